"""Heat recovery: the heating load alone, and the bundled layout held steady."""

import pytest

import dcep
from dcep.components import CP, HeatingLoad
from dcep.testing import rig

PLANT = dcep.load_plant("heat_recovery")


def settled(plant, heating, running=1):
    """The state and outputs after six hours."""
    inputs = {name: variable.start for name, variable in plant.inputs.items()}
    inputs |= {"chillers.running": 2, "condenser_pump.flow": 142, "recovery.running": running}
    inputs |= {"hot_pump.flow": 22 * running}
    state, conditions = plant.initial_state(), {"load_kW": 2000, "wet_bulb_C": 22, "heating_kW": heating}
    for _ in range(36):
        state, outputs = plant.advance(state, inputs, conditions)
    assert not plant.violated(state, inputs, conditions)
    return state, outputs


@pytest.mark.parametrize(
    ("inlet", "flow", "recovered"),
    [(35, 10, 0), (42, 15, 100), (48, 15, 400), (60, 15, 400), (48, 5, 40 * CP), (48, 0, 0)],
)
def test_water_serves_the_load_as_far_as_it_is_warm_and_plentiful_and_gas_does_the_rest(inlet, flow, recovered):
    plant = rig(HeatingLoad(capacity=500, boiler_efficiency=0.8))
    state = plant.initial_state() | {"rig_inlet.temp": inlet}
    _, outputs = plant.advance(state, {"rig_inlet.flow": flow}, {"heating_kW": 400, "gas_price_per_kWh": 0.1})
    assert outputs["HeatingLoad.heat_recovered"] == pytest.approx(recovered)
    assert outputs["other_cost"] == pytest.approx((400 - recovered) / 0.8 * 0.1)


def test_recovery_replaces_the_gas_and_follows_the_heating_load():
    assert settled(PLANT, 500, running=0)[1]["other_cost"] == pytest.approx(500 / 0.85 * 0.03)
    for heating in (20, 200, 500):
        state, outputs = settled(PLANT, heating)
        assert outputs["heating.heat_recovered"] == pytest.approx(heating, rel=1e-3)
        assert outputs["recovery.cooling"] + outputs["recovery.power"] == pytest.approx(heating, abs=5)
        assert state["recovery.condenser_temp"] == pytest.approx(48)


def test_hotter_water_takes_more_power():
    hotter = PLANT.replace({"recovery.max_condenser_temp": 60, "heating.supply_temp": 60, "heating.return_temp": 52})
    usual, hot = (settled(plant, 500)[1] for plant in (PLANT, hotter))
    assert hot["heating.heat_recovered"] == pytest.approx(500, rel=1e-3)
    assert hot["recovery.power"] > 1.15 * usual["recovery.power"]
    assert (
        usual["recovery.power"] / usual["recovery.cooling"] > 1.5 * usual["chillers.power"] / usual["chillers.cooling"]
    )
