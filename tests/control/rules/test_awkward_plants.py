"""Plants and weather on which simple rules shed load or need repair."""

import numpy as np
import pytest

import dcep
from dcep.components import Bypass, Coil, CoolingTower, EIRChiller, Pipe, Pump, StratifiedTank, TwoTank

DAYS = dcep.synthetic_scenario(2, peak_kW=1400)
RULES = ["baseline", "schedule", "guideline36"]


def assert_sound(run):
    assert run.summary["unmet_fraction"] < 1e-3
    assert (run.summary["limit_violations"], run.summary["repaired_commands"]) == (0, 0), run.summary["warnings"]


def two_chillers(components, chilled, **pump):
    """Unlike chillers, each with its own condenser pump."""
    components |= {"a": EIRChiller(capacity=1200, cop=6), "b": EIRChiller(capacity=800, cop=5.5)}
    components |= {"pa": Pump(design_flow=69, **pump), "pb": Pump(design_flow=46, **pump)}
    components |= {"tower": CoolingTower(design_flow=115, cells=2)}
    warm = ["tower.outlet pa.inlet pb.inlet", "pa.outlet a.condenser_in", "pb.outlet b.condenser_in"]
    warm += ["a.condenser_out b.condenser_out tower.inlet"]
    ends = [f"a.evaporator_out b.evaporator_out {chilled[0]}", f"a.evaporator_in b.evaporator_in {chilled[1]}"]
    return dcep.Plant(components, [junction.split() for junction in (*ends, *chilled[2:], *warm)])


def plain(**pump):
    components = {"coil": Coil(capacity=2000), "by": Bypass()}
    return two_chillers(components, ["coil.inlet by.inlet", "coil.outlet by.outlet"], **pump)


@pytest.mark.parametrize("controller", RULES)
def test_no_load_is_shed_to_a_hot_condenser_in_humid_weather(controller):
    day = dcep.synthetic_scenario(1, peak_kW=2980).with_columns(wet_bulb_C=31)
    assert_sound(dcep.simulate("series_counterflow", day, controller))


def test_fans_allow_for_the_pumps_heat():
    steady = DAYS[:30].with_columns(load_kW=1100, wet_bulb_C=20)
    assert dcep.simulate(plain(head=1500), steady)["tower.supply_temp"][-1] == pytest.approx(29, abs=0.1)


def test_each_running_chiller_can_get_its_design_condenser_flow():
    plant = dcep.load_plant("variable_primary").replace({"baseline.condenser_flow": "design"})
    run = dcep.simulate(plant, dcep.synthetic_scenario(1, peak_kW=3000))
    assert len(set(run["medium.running"])) == 2
    for name in ("large", "medium", "small"):
        design = plant.components[name].rated_condenser_flow
        np.testing.assert_allclose(run[f"{name}.condenser_flow"], design * run[f"{name}.running"], atol=1e-9)


@pytest.mark.parametrize("controller", RULES)
def test_the_next_chiller_starts_when_the_lead_is_held_off(controller):
    plant = plain().replace({"baseline.hold": {"a.running": 0}})
    run = dcep.simulate(plant, dcep.synthetic_scenario(0.5, peak_kW=700), controller)
    assert_sound(run)
    assert run["b.running"].all() and not run["a.running"].any()


@pytest.mark.parametrize("controller", RULES)
def test_a_pump_is_off_or_above_its_least_flow(controller):
    run = dcep.simulate(plain(min_flow=35, can_stop=True), DAYS, controller)
    assert_sound(run)
    flow = run["pb.flow"]
    assert (flow == 0).any() and flow[flow > 0].min() >= 35
    np.testing.assert_array_equal(run["pb.running"], run["b.running"])


@pytest.mark.parametrize("controller", RULES)
def test_a_pump_that_cannot_stop_keeps_its_chiller_on_and_the_run_says_so(controller):
    run = dcep.simulate(plain(min_flow=35), DAYS[:72], controller)
    assert_sound(run)
    assert run["b.running"].all()
    assert any("pb always runs, so b can never stop" in warning for warning in run.summary["warnings"])


def test_a_stopped_pump_admits_no_flow_and_a_running_one_none_below_its_least():
    plant = plain(min_flow=35, can_stop=True)
    state, conditions = plant.initial_state(), {"load_kW": 500, "wet_bulb_C": 20}
    command = {name: item.start for name, item in plant.inputs.items()}
    assert "pb.min_flow" in plant.violated(state, command | {"pb.flow": 30}, conditions)
    assert "pb.stopped" in plant.violated(state, command | {"pb.running": 0}, conditions)


@pytest.mark.parametrize("controller", RULES)
@pytest.mark.parametrize("kind", [StratifiedTank, TwoTank])
def test_a_floating_tank_is_steered_through_the_chillers(controller, kind):
    components = {"coil": Coil(capacity=2000), "tank": kind(size=1e6, max_flow=70, controlled=False)}
    plant = two_chillers(components, ["coil.inlet tank.cold", "coil.outlet tank.warm"])
    hours = np.arange(len(DAYS)) / 6 % 24
    days = DAYS.with_columns(price_per_kWh=0.1 - 0.05 * np.cos((hours - 3) * np.pi / 12))
    run = dcep.simulate(plant, days, controller, train=days)
    assert_sound(run)
    if controller != "baseline":  # whose price rule is for tanks with a flow to set
        flow, price = run["tank.flow"], run["price_per_kWh"]
        assert np.average(price, weights=np.maximum(flow, 0)) < np.average(price, weights=np.maximum(-flow, 0))
        assert flow.min() < -20 and run.summary["starts"] <= 8


@pytest.mark.parametrize("controller", RULES)
def test_a_distant_tank_gives_no_more_than_the_buildings_beyond_it_take(controller):
    components = {"near": Coil(capacity=1500), "far": Coil(capacity=500), "by": Bypass(), "out": Pipe(), "back": Pipe()}
    components |= dict.fromkeys(("here", "there"), StratifiedTank(size=4e5, max_flow=30))
    chilled = ["by.inlet here.cold near.inlet out.inlet", "by.outlet here.warm near.outlet back.outlet"]
    chilled += ["out.outlet far.inlet there.cold", "far.outlet there.warm back.inlet"]
    run = dcep.simulate(two_chillers(components, chilled), DAYS, controller)
    assert_sound(run)
    assert run["there.flow"].min() < -5 and run["here.flow"].min() < -5
