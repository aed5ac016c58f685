"""How circuits with pressures behave: sharing, control, starving, reversal and convergence."""

import re

import attrs
import casadi as ca
import epanet
import numpy as np
import pytest
from epanet import joined, pump

import dcep
from dcep import components as parts
from dcep.checking.duty import duty_doubts
from dcep.testing import check
from dcep_assembly.description.plant_file import bundled_plants
from dcep_assembly.equations.hydraulics import newton
from dcep_components.base.water import CP

MAIN = parts.Pipe(length=250, diameter=0.15)
BUILDING = parts.Coil(design_flow=20, pressure_drop=60, flow_growth=0, max_return_temp=25)
FULL = 20 * CP * 5  # kW, a building's design load


def street(feed, **more):
    """Two buildings along one pair of mains."""
    return {
        "vessel": (parts.ExpansionVessel(pressure=200), "R0", "suction"),
        "pump": (feed, "suction", "S0"),
        "out_1": (MAIN, "S0", "S1"),
        "out_2": (MAIN, "S1", "S2"),
        "back_2": (MAIN, "R2", "R1"),
        "back_1": (MAIN, "R1", "R0"),
        "near": (BUILDING, "S1", "R1"),
        "far": (BUILDING, "S2", "R2"),
    } | more


def outputs(plant, load=2 * FULL, **inputs):
    state = {name: 7 if name.startswith("out") else start for name, start in plant.initial_state().items()}
    given = {name: item.start for name, item in plant.inputs.items()}
    given |= {name.replace("__", "."): value for name, value in inputs.items()}
    return plant.advance(state, given, {"load_kW": load, "wet_bulb_C": 20})[1]


def lost(flow):
    return float(MAIN.pressure_drop(flow, 1000, 0.0013))


@pytest.fixture(scope="module")
def held():
    return joined(street(pump(400, 100, control="pressure", dp_setpoint=90, min_dp_setpoint=10)))


@pytest.fixture(scope="module")
def ring():
    return dcep.load_plant("ring")


def test_a_pump_holds_its_setpoint_at_the_worst_building_and_pays_for_it(held):
    found = outputs(held)
    assert found["far.differential_pressure"] == pytest.approx(90)
    assert found["near.differential_pressure"] == pytest.approx(90 + 2 * lost(20), rel=1e-3)
    assert found["pump.head"] == pytest.approx(90 + 2 * lost(20) + 2 * lost(40), rel=1e-3)
    assert found["pump.head"] == pytest.approx(400 * (found["pump.speed"] ** 2 - 0.4**2))
    assert found["far.valve_opening"] == pytest.approx((60 / 90) ** 0.5)
    lower = outputs(held, pump__dp_setpoint=65)
    assert (lower["cooling"], found["cooling"]) == pytest.approx((2 * FULL, 2 * FULL))
    assert 0.04 * lower["pump.head"] / 0.8 / 0.93 <= lower["power"] < 0.95 * found["power"]


def test_a_pump_holds_its_setpoint_at_a_named_building(held):
    found = outputs(held.replace({"pump.building": "near"}), pump__dp_setpoint=70)
    assert found["near.differential_pressure"] == pytest.approx(70)
    assert (found["near.starved"], found["far.starved"]) == (0, 1)


def test_a_starved_building_gets_what_its_pressure_passes_and_loses_load(held):
    found = outputs(held, pump__dp_setpoint=60 * 0.9**2)
    assert (found["near.flow"], found["far.flow"]) == pytest.approx((20, 18))
    assert (found["near.starved"], found["far.starved"], found["far.valve_opening"]) == (0, 1, 1)
    # Its water warms by 5 of the 19 K to the air, so a tenth less of it costs 2.8% of the load.
    assert found["far.cooling"] / FULL == pytest.approx(1 / (1 + 5 / 19 * (1 / 0.9 - 1)))


def test_a_pump_that_runs_out_says_so(held):
    found = outputs(held.replace({"pump": pump(180, 100, control="pressure")}))
    assert (found["pump.at_full_speed"], found["pump.speed"]) == pytest.approx((1, 1))
    assert found["far.differential_pressure"] < 60


def test_with_no_load_nothing_flows_and_nothing_is_drawn(held):
    found = outputs(held, load=0)
    assert (found["pump.flow"], found["power"], found["violation"], found["far.starved"]) == pytest.approx((0, 0, 0, 0))


def test_a_run_names_the_starved_buildings(ring):
    scenario = dcep.synthetic_scenario(1, peak_kW=5000)
    weak = ring.replace({"network_pump.heads": [230, 220, 185, 145]})
    summary = dcep.simulate(weak, scenario).summary
    starved = re.findall(r"building_\d+", " ".join(line for line in summary["warnings"] if "starved" in line))
    assert "building_7" in starved
    assert "building_1" not in starved
    assert summary["unmet_fraction"] > 1e-3
    assert summary["imbalance_fraction"] < 1e-9


def test_a_second_plant_pushes_back_the_first_and_reverses_a_main():
    plant = joined(street(pump(300, 100), second=(pump(300, 100), "R2", "S2")))
    alone = outputs(plant, second__speed=0.3)
    assert (alone["second.flow"], alone["out_2.flow"]) == pytest.approx((0, 20))
    both = outputs(plant, pump__speed=0.9)
    assert both["pump.flow"] + both["second.flow"] == pytest.approx(40)
    assert both["out_2.flow"] == pytest.approx(20 - both["second.flow"])
    assert max(both["out_2.flow"], both["out_2.pressure_drop"]) < -1
    found = check(plant, examples=8, ipopt=False)
    assert max(found.mass_error, found.energy_error) < 1e-9


def test_a_second_plant_may_set_its_flow_while_the_first_holds_the_pressure():
    feeds = pump(400, 100, control="pressure"), pump(400, 100, control="flow")
    found = outputs(joined(street(feeds[0], second=(feeds[1], "R2", "S2"))), second__flow=30)
    assert (found["pump.flow"], found["out_2.flow"]) == pytest.approx((10, -10))
    assert found["near.differential_pressure"] == pytest.approx(100)
    assert found["second.head"] == pytest.approx(100 + 2 * lost(10), rel=1e-3)


def test_unlike_pumps_share_one_signal():
    lead = pump(400, 60, control="pressure")
    found = outputs(joined(street(lead, other=(pump(400, 30, control="pressure", lead="pump"), "suction", "S0"))))
    assert (found["pump.flow"], found["other.flow"]) == pytest.approx((80 / 3, 40 / 3))


def test_a_set_flow_splits_by_resistance_with_no_curve_at_all():
    narrow = attrs.evolve(MAIN, diameter=0.1)
    plant = joined({"pump": (parts.Pump(design_flow=50), 0, 1), "wide": (MAIN, 1, 0), "narrow": (narrow, 0, 1)})
    found = outputs(plant)
    assert found["wide.flow"] - found["narrow.flow"] == pytest.approx(50)
    assert found["wide.pressure_drop"] == pytest.approx(-found["narrow.pressure_drop"])
    assert found["wide.flow"] / found["narrow.flow"] == pytest.approx(-(1.5**2.6), rel=0.03)


def test_a_valve_with_a_pressure_drop_splits_by_its_openings():
    valve, volume = parts.Valve(pressure_drop=40, design_flow=30), parts.Volume(design_flow=60)
    plant = dcep.Plant(
        {"pump": pump(200, 60), "valve": valve, "volume": volume},
        [
            ["pump.outlet", "valve.inlet"],
            ["valve.outlet", "valve.branch", "volume.inlet"],
            ["volume.outlet", "pump.inlet"],
        ],
    )
    total = (200 / (200 / 60**2 + 40 / 30**2)) ** 0.5
    for position in (0, 0.25, 1):
        found = outputs(plant, valve__position=position)
        shares = total * position, total * (1 - position)
        assert (found["valve.branch_flow"], found["valve.flow"]) == pytest.approx(shares, abs=1e-4)


def test_chillers_and_exchangers_lose_their_design_pressure_by_the_square_of_the_flow():
    chillers = parts.AirCooledChiller(capacity=500, cop=3, count=2, variable_flow=True, pressure_drop=50)
    plant = dcep.Plant(
        {
            "pump": pump(400, 100, control="flow"),
            "chillers": chillers,
            "plate": parts.HeatExchanger(design_flow=40, hot_pressure_drop=32),
            "coil": parts.Coil(design_flow=40, valve=False, pressure_drop=16),
            "other": parts.Pump(design_flow=40),
        },
        [
            ["pump.outlet", "chillers.evaporator_in"],
            ["chillers.evaporator_out", "plate.hot_in"],
            ["plate.hot_out", "coil.inlet"],
            ["coil.outlet", "pump.inlet"],
            ["plate.cold_out", "other.inlet"],
            ["other.outlet", "plate.cold_in"],
        ],
    )
    for running in (1, 2):
        head = outputs(plant, pump__flow=20, chillers__running=running)["pump.head"]
        assert head == pytest.approx(50 * (20 / running / chillers.rated_flow) ** 2 + 8 + 4, rel=1e-4)


def test_height_costs_pressure_but_no_pumping(held):
    hill = held.replace({"out_2.outlet_height": 30})
    level, high = outputs(held), outputs(hill)
    assert high["power"] == pytest.approx(level["power"])
    assert level["back_2.inlet_pressure"] - high["back_2.inlet_pressure"] == pytest.approx(30 * 9.80665)
    assert hill.violated(hill.initial_state(), {"pump.dp_setpoint": 90}, {"load_kW": 800}) == ["vessel.min_pressure"]


def test_a_step_that_does_not_converge_is_a_violated_limit(ring, monkeypatch):
    monkeypatch.setattr(newton, "_GOAL", 1e3)  # so that it stops after one pass
    summary = dcep.simulate(ring.replace({}), dcep.synthetic_scenario(1, peak_kW=4000)).summary
    assert summary["limit_violations"] > 100
    assert any("network_pump.flow_pressures_not_converged" in line for line in summary["warnings"])


def test_mains_start_with_the_water_that_feeds_them(ring):
    starts = ring.replace({"chillers.setpoint": 5, "supply_2.start_temp": 20}).initial_state()
    assert [starts[f"{name}.temp_1"] for name in ("supply_1", "supply_2", "supply_13", "return_1")] == [5, 20, 5, 13]


def test_water_that_nothing_could_move_is_refused_or_counted():
    with pytest.raises(dcep.PlantError, match="nothing moves water through out, back"):
        joined({"out": (MAIN, 0, 1), "back": (MAIN, 1, 0)})
    with pytest.raises(dcep.PlantError, match="no pressure reaches far"):
        joined(street(pump(400, 100), bypass=(parts.Bypass(), "S2", "R2")))
    pumpless = joined(street(parts.Pipe()))
    assert "far.too_little_pressure" in pumpless.violated(pumpless.initial_state(), {}, {"load_kW": FULL})
    assert "far.too_little_pressure is violated" in " ".join(duty_doubts(pumpless))


def test_a_pump_that_follows_gives_what_the_neediest_building_takes():
    found = outputs(joined(street(pump(400, 100, control="follow"))))
    assert (found["pump.head"], found["violation"]) == pytest.approx((60 + 2 * lost(20) + 2 * lost(40), 0), rel=1e-3)


def test_a_tree_takes_one_pass(held, monkeypatch):
    monkeypatch.setattr(newton, "_GOAL", 1e3)
    assert outputs(held.replace({})) == pytest.approx(outputs(held))


def test_a_mesh_converges_at_any_loads_and_speeds():
    plant, rng = epanet.joined(epanet.district(1, 12, 6, 3, control="pressure"), step=60), np.random.default_rng(0)
    lower, upper = np.array([(item.lower, item.upper) for item in plant.inputs.values()]).T
    inputs = lower + (upper - lower) * rng.uniform(-0.1, 1.1, (400, len(lower))).clip(0, 1)
    loads = rng.uniform(-100, 600, (400, len(plant.disturbances))).clip(0) * rng.choice([0, 1e-4, 0.1, 1], (400, 1))
    (excess,) = plant.kernel(excess=True).batch(np.array([*plant.initial_state().values()]), inputs, loads)
    assert not excess[:, plant.limits.index("pump.flow_pressures_not_converged")].any()


@pytest.mark.parametrize(("seed", "step"), [(3, 60), (4, 600), (5, 3600)])
def test_generated_districts_conserve_mass_and_energy(seed, step):
    links = epanet.district(seed, buildings=3, loops=2, plants=2)
    links |= {
        name: (attrs.evolve(part, ua=0.3, cells=3), *ends) for name, (part, *ends) in links.items() if "pipe" in name
    }
    found = check(joined(links, step=step), examples=6, ipopt=False)
    assert max(found.mass_error, found.energy_error) < 1e-9


def test_the_slopes_are_right_where_buildings_are_starved(ring):
    setpoint, place = ca.MX.sym("setpoint"), list(ring.inputs).index("network_pump.dp_setpoint")
    inputs = ca.MX(ca.DM([item.start for item in ring.inputs.values()]))
    inputs[place] = setpoint
    weather = ring.disturbance_values({"load_kW": 5500, "wet_bulb_C": 20})
    found = ring.function()([*ring.initial_state().values()], inputs, weather)[1]
    found = found[[list(ring.outputs).index(name) for name in ("power", "cooling", "supply_7.flow")]]
    value, slope = (ca.Function("f", [setpoint], [item]) for item in (found, ca.jacobian(found, setpoint)))
    assert slope(45).full() == pytest.approx((value(45.01) - value(44.99)).full() / 0.02, rel=1e-3)
    assert np.abs(slope(45).full()).min() > 0.01


def test_only_circuits_that_ask_have_pressures(ring):
    assert len(ring.system.hydraulics.circuits) == 1
    assert not ring.system.methods()["ipopt"]
    assert not [
        name for name in bundled_plants() if name != "ring" and dcep.load_plant(name).system.hydraulics.circuits
    ]
