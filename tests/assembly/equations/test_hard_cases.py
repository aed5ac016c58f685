"""Situations in which plant simulators are known to fail. Every step here is also audited."""

import pytest

from dcep import load_plant
from dcep.components import CP
from dcep.testing.audit import Audit

PRIMARY, ECONOMISER, CAMPUS, TWO_TANK, SERIES = map(
    load_plant, ("variable_primary", "economiser", "campus", "paper_conserving", "series_counterflow")
)
# With no leak, the coils draw exactly the flow that carries their load.
PRIMARY = PRIMARY.replace({"buildings.leak": 0})
CAMPUS = CAMPUS.replace({f"{name}.leak": 0 for name in ("laboratory", "library", "residence")})


def step(plant, inputs, load, wet_bulb=24, state=None):
    """One audited step in which every input that is not named is off."""
    off = {name: max(v.lower, 0) if v.unit != "degC" else v.start for name, v in plant.inputs.items()}
    situation = plant.initial_state(state), off | inputs, {"load_kW": load, "wet_bulb_C": wet_bulb}
    Audit(plant)(*situation)
    following, outputs = plant.advance(*situation)
    return following | outputs, plant.violated(*situation)


LARGE = {"large.running": 1, "primary_pump.flow": 100, "condenser_pump.flow": 120, "tower.running": 3}
LARGE |= {"tower.fan_speed": 1}
PAPER = {"chillers.running": 4, "secondary_pump.flow": 150, "condenser_pump.flow": 240, "tower.air_flow": 300}


def test_zero_flow_in_a_branch():
    found, violated = step(PRIMARY, LARGE, load=100 * CP * 5)
    assert found["bypass.flow"] == pytest.approx(0, abs=1e-9)
    assert found["cooling"] == pytest.approx(100 * CP * 5)
    assert not violated


@pytest.mark.parametrize("plant", [PRIMARY, ECONOMISER, SERIES], ids=lambda plant: plant.name)
def test_zero_flow_in_every_branch_changes_nothing(plant):
    found, violated = step(plant, {}, load=0)
    assert {name: found[name] for name in plant.states} == plant.initial_state()
    assert found["power"] == found["cooling"] == 0
    assert not violated


@pytest.mark.parametrize("flow", [1e-300, 1e-12, 1e-9, 2e-9, 1e-6])
def test_flows_next_to_zero(flow):
    inputs = {"winter_pump.flow": flow, "winter_tower.running": 1, "diverter.position": 0.5}
    found, violated = step(ECONOMISER, inputs, load=flow * CP * 5, wet_bulb=0)
    assert found["buildings.return_temp"] == pytest.approx(12, abs=1e-4)
    assert not violated


def test_a_branch_reverses():
    inputs = {"chillers.running": 1, "condenser_pump.flow": 70, "tower.running": 3, "tower.fan_speed": 1}
    for load, flow in ((600, 600), (1800, -600)):
        found, violated = step(ECONOMISER, inputs, load)
        assert found["decoupler.flow"] == pytest.approx(flow / (CP * 5))
        assert not violated
    # A third of the supply is now return water.
    assert found["buildings.supply_temp"] > 8.5


def test_a_one_way_branch_that_would_reverse_is_named():
    situation = PRIMARY.initial_state(), {name: v.start for name, v in PRIMARY.inputs.items()}
    inputs = situation[1] | {"primary_pump.flow": 90}
    assert "bypass.flow_reversed" in PRIMARY.violated(situation[0], inputs, {"load_kW": 3000, "wet_bulb_C": 20})


@pytest.mark.parametrize(("flow", "end", "source"), [(60, 12, "chillers.supply_temp"), (-60, 1, "library.return_temp")])
def test_a_small_tank_turns_over_many_times_without_slowing_the_plant(flow, end, source):
    plant = CAMPUS.replace({"tank.size": 10})
    inputs = {"chillers.running": 3, "condenser_pump.flow": 200, "tower_1.running": 2, "tower_1.fan_speed": 1}
    found, _ = step(plant, inputs | {"tank.flow": flow}, load=2000)
    assert found[f"tank.temp_{end}"] == pytest.approx(found[source], abs=0.5)
    assert plant.system.substeps == CAMPUS.system.substeps


def test_an_idle_parallel_chiller_passes_no_water():
    found, _ = step(PRIMARY, LARGE | {"small.running": 1}, load=1500)
    assert found["medium.flow"] == found["medium.condenser_flow"] == found["medium.power"] == 0
    assert (found["large.flow"], found["small.flow"]) == pytest.approx((75, 25))


def test_an_idle_series_chiller_passes_the_water_of_a_running_one():
    inputs = {"downstream.running": 1, "primary_pump.flow": 80, "condenser_pump.flow": 150, "tower.running": 2}
    found, violated = step(SERIES, inputs | {"tower.fan_speed": 1}, load=1000)
    assert (found["upstream.flow"], found["upstream.cooling"], found["upstream.power"]) == (80, 0, 0)
    assert not violated


@pytest.mark.parametrize(("cold_mass", "flow", "limit"), [(900_000, 30, "tank.full"), (45_000, -30, "tank.empty")])
def test_a_full_or_empty_tank_admits_flow_one_way_only(cold_mass, flow, limit):
    state = {"tank.cold_mass": cold_mass}
    assert step(TWO_TANK, PAPER | {"tank.flow": flow}, 3000, state=state)[1] == [limit]
    found, violated = step(TWO_TANK, PAPER | {"tank.flow": -flow}, 3000, state=state)
    assert found["tank.cold_mass"] == pytest.approx(cold_mass - 600 * flow)
    assert not violated


def test_an_empty_stratified_tank_cools_nothing():
    found, _ = step(CAMPUS.replace({"tank.start_level": 0}), {"tank.flow": -50}, load=50 * CP * 7)
    assert found["library.supply_temp"] > 13
    assert found["cooling"] < 50 * CP * 7


def test_zero_load():
    found, violated = step(PRIMARY, LARGE, load=0)
    assert found["cooling"] == found["buildings.flow"] == 0
    assert found["large.supply_temp"] == pytest.approx(7)
    assert not violated


def test_load_above_capacity_is_left_unmet():
    inputs = {"medium.running": 1, "small.running": 1, "primary_pump.flow": 252.05, "condenser_pump.flow": 245}
    found, _ = step(PRIMARY, LARGE | inputs, load=9000)
    assert 3000 < found["cooling"] <= 1200 * 3.516853


@pytest.mark.parametrize(("plant", "inputs"), [(PRIMARY, LARGE), (TWO_TANK, PAPER)], ids=["tower", "curve tower"])
def test_a_wet_bulb_above_the_condenser_water_rejects_nothing(plant, inputs):
    found, violated = step(plant, inputs, load=2000, wet_bulb=42)
    assert found["tower.heat_rejected"] == 0
    assert found["tower.supply_temp"] > 29
    assert ("tower.min_approach" in violated) == (plant is TWO_TANK)


def test_a_hot_condenser_cuts_the_cooling():
    state = {"large.condenser_temp": 40, "tower.supply_temp": 38}
    found, violated = step(PRIMARY, LARGE | {"tower.fan_speed": 0.1}, load=2000, wet_bulb=33, state=state)
    assert found["large.condenser_temp"] == pytest.approx(40, abs=1e-6)
    assert "large.max_condenser_temp" not in violated
    assert found["large.cooling"] < 1500


@pytest.mark.parametrize(
    ("inputs", "state", "limit"),
    [
        ({"condenser_pump.flow": 20}, {}, "large.min_condenser_flow"),
        ({"primary_pump.flow": 30}, {}, "large.min_flow"),
        ({"primary_pump.flow": 150}, {}, "large.flow_too_high"),
        ({"large.running": 0.5}, {}, "large.running_out_of_range"),
        ({}, {"large.condenser_temp": 12, "tower.supply_temp": 10}, "large.min_lift"),
        ({}, {"large.supply_temp": 20}, "large.max_supply_temp"),
    ],
)
def test_the_limits_of_a_real_chiller_are_named(inputs, state, limit):
    everything = {name: v.start if v.unit == "degC" else 0 for name, v in PRIMARY.inputs.items()} | LARGE | inputs
    assert limit in PRIMARY.violated(PRIMARY.initial_state(state), everything, {"load_kW": 500, "wet_bulb_C": 20})
