"""What warm supply water and poor valves cost."""

import pytest

import dcep
import dcep.gym
from dcep.components import CP, Coil
from dcep.testing import rig


def settled(coil, supply, load):
    plant = rig(coil)
    state = plant.initial_state({"rig_inlet.temp": supply})
    for _ in range(3):
        state, outputs = plant.advance(state, {}, {"load_kW": load})
    return outputs["Coil.flow"], plant.violated(state, {}, {"load_kW": load})


def test_warm_supply_takes_more_water_as_in_energyplus():
    def flows(coil):
        return [settled(coil, supply, 600)[0] * CP * 5 / 600 for supply in (7, 8.7, 14)]

    assert flows(Coil(capacity=1000)) == pytest.approx([1, 1.37, 1.25 / 0.6], rel=0.01)
    assert flows(Coil(capacity=1000, flow_growth=0)) == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("design_delta_t", [4, 8])
@pytest.mark.parametrize("supply", [-5, 4, 6.5])
def test_cold_supply_takes_less_but_returns_no_warmer(design_delta_t, supply):
    assert (
        design_delta_t
        < Coil(capacity=1000, design_delta_t=design_delta_t).delta_t(supply)
        <= 7 + design_delta_t - supply
    )


def test_a_leak_lowers_delta_t_at_low_load_only():
    coil = Coil(capacity=1000, leak=0.2)
    assert [load / (CP * settled(coil, 7, load)[0]) for load in (1000, 200)] == pytest.approx([5, 5 * 0.2 / 0.36])
    assert settled(coil, 7, 0)[0] == 0


def test_water_too_warm_to_dry_the_air_is_a_violation_only_under_load():
    coil = Coil(capacity=1000, max_delivered_temp=9)
    broken = [settled(coil, supply, load)[1] for supply, load in ((8.9, 300), (9.1, 300), (9.1, 0))]
    assert broken == [[], ["Coil.max_delivered_temp"], []]


def test_a_run_reports_the_warmest_water_that_met_a_load():
    plant = dcep.load_plant("campus")
    run = dcep.simulate(plant, dcep.synthetic_scenario(0.5).with_columns(**{"library.load_kW": 0}))
    assert run.summary["max_delivered_temp"] == run["laboratory.supply_temp"].max() > run.summary["max_supply_temp"]
    assert dcep.simulate(plant, run.scenario.with_columns(load_kW=0)).summary["max_delivered_temp"] is None


def test_the_sensed_temperature_is_the_last_steps_mean_and_programs_need_not_know_it():
    plant, day = dcep.load_plant("variable_primary"), dcep.synthetic_scenario(0.2)
    run = dcep.simulate(plant, day, initial={"large.supply_temp": 9})
    assert run["buildings.sensed_temp"][1:] == pytest.approx(run["buildings.supply_temp"][:-1])
    point = dict(zip(plant.inputs, run.inputs[0], strict=True)), {"load_kW": 900, "wet_bulb_C": 20}
    without = {name: value for name, value in plant.initial_state().items() if "sensed" not in name}
    assert plant.advance(without, *point) == plant.advance(plant.initial_state(), *point)
    assert "buildings.sensed_temp" not in dcep.gym.PlantEnv(plant, dcep.synthetic_scenario(8)).observation_names
