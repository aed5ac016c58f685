"""The ice store, alone and against NIST's measurements and EnergyPlus."""

import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.components import AirCooledChiller, Coil, IceStore, Pump
from dcep.testing import rig

GLYCOL = "30% ethylene glycol"
RIG = rig(IceStore(capacity=5000, settable_setpoint=True), fluid=GLYCOL, step=60)
# NIST's tank as the Modelica Buildings library publishes it: the curve is for 10 s.
NIST_CURVE = 360 * np.array([5.54e-5, -1.45679e-4, 9.28e-5, 1.126122e-3, -1.1012e-3, 3.00544e-4])
NIST = IceStore(capacity=2846.35 * 333.55 / 3600, melt_curve=NIST_CURVE, setpoint=0, design_flow=1, hourly_loss=0)


def minute(level, inlet, flow=50, setpoint=0):
    state = RIG.initial_state({"IceStore.ice": level, "rig_inlet.temp": inlet})
    following, outputs = RIG.advance(state, {"rig_inlet.flow": flow, "IceStore.setpoint": setpoint}, {})
    return following["IceStore.ice"], outputs["IceStore.freezing"], outputs["IceStore.melting"]


def test_rates_rise_with_the_difference_from_zero_and_fall_as_the_ice_grows_or_goes():
    assert minute(0.2, -6)[1] > minute(0.2, -3)[1] > minute(0.8, -3)[1] > 0
    assert minute(0.8, 12)[2] > minute(0.8, 6)[2] > minute(0.2, 6)[2] > 0
    assert minute(0.5, -3)[2] == minute(0.5, 6)[1] == 0


def test_the_rate_is_the_curve_at_the_log_mean_difference():
    melting = minute(0.5, 10)[2]
    outlet = 10 - melting / (50 * 3.658)
    log_mean = (10 - outlet) / np.log(10 / outlet)
    assert melting == pytest.approx(5000 * (0.045 - 0.0375 + (0.612 - 0.162 - 0.054) * log_mean / 10), rel=5e-3)


def test_the_default_store_freezes_in_ten_hours_at_makers_temperatures():
    rate = 500 / 2.8  # kW/K
    for level, inlet in ((0.5, -3.9), (1, -5.6)):
        assert IceStore(capacity=5000).most_freeze(level, rate, inlet) == pytest.approx(500, rel=0.03)


def test_the_bypass_melts_only_what_the_setpoint_needs():
    assert minute(0.8, 9, setpoint=7)[2] == pytest.approx(50 * 3.658 * 2)
    assert minute(0.8, 5, setpoint=7)[1:] == (0, 0)


def test_it_stops_when_empty_or_full_and_loses_ice_at_rest():
    assert minute(0, 12) == (0, 0, 0)
    assert minute(1e-5, 12)[0] == pytest.approx(0, abs=1e-15)
    assert minute(1, -12)[0] == pytest.approx(1)
    assert minute(0.5, 12, flow=0)[0] == pytest.approx(0.5 - 0.0003 / 60, abs=1e-12)


def test_a_curve_that_ignores_temperature_is_refused():
    with pytest.raises(dcep.InputError, match=r"freeze_curve.*ignores the brine's temperature"):
        IceStore(capacity=100, freeze_curve=(0.06, 0, 0, 0, 0, 0))


@pytest.mark.parametrize(
    ("level", "inlet", "flow", "outlet"), [(0.806, 12.556, 0.895, 0.722), (0.5, 12.611, 0.851, 2.722)]
)
def test_readings_from_nists_melt(level, inlet, flow, outlet):
    rate = 3.803 * flow
    assert NIST.most_melt(level, rate, inlet) == pytest.approx(rate * (inlet - outlet), rel=0.1)


def test_nists_whole_melt(shared):
    readings = np.loadtxt(shared / "reference/modelica/nist_ice_discharging1.txt", skiprows=2)
    _, inlets, outlets, flows, levels = readings[: len(readings) // 6 * 6].reshape(-1, 6, 5).mean(axis=1).T
    plant = rig(NIST, fluid="30% propylene glycol", step=60, residence_time=5)
    state, ours = plant.initial_state({"IceStore.ice": readings[0, 4], "IceStore.supply_temp": outlets[0]}), []
    for inlet, flow in zip(inlets, flows, strict=True):
        state, _ = plant.advance(state | {"rig_inlet.temp": inlet}, {"rig_inlet.flow": flow}, {})
        ours.append((state["IceStore.ice"], state["IceStore.supply_temp"]))
    level, outlet = np.transpose(ours)
    assert np.abs(level - levels).max() < 0.03
    assert np.sqrt(np.mean((outlet - outlets) ** 2)) < 1
    assert levels[0] - level[-1] == pytest.approx(levels[0] - levels[-1], rel=0.02)


def test_daily_energy_matches_energyplus(shared):
    hours = pd.read_csv(shared / "reference/energyplus/d_ice.csv")
    curves = {
        "capacity_curve": (1.1499, 0.03, 0, -0.01, 0, 0),
        "eir_curve": (0.29175, -0.025, 0, 0.025, 0, 0),
        "part_load_curve": (0.1, 0.6, 0.3),
        **dict.fromkeys(("capacity_curve_range", "eir_curve_range"), (-10, 15, 10, 50)),
    }
    limits = {"min_part_load": 0.15, "settable_setpoint": True, "min_supply_temp": -10}
    parts = {
        "pump": Pump(design_flow=57.77, head=250, controlled=False, fluid=GLYCOL),
        "chiller": AirCooledChiller(capacity=1100, cop=3.1, design_flow=57.77, **curves, **limits),
        "ice": IceStore(capacity=5000, setpoint=6.67, start_level=0.49),
        "load": Coil(design_flow=57.77, valve=False, min_return_temp=-10),
    }
    junctions = [["pump.outlet", "chiller.evaporator_in"], ["chiller.evaporator_out", "ice.inlet"]]
    junctions += [["ice.outlet", "load.inlet"], ["load.outlet", "pump.inlet"]]
    plant = dcep.Plant(parts, junctions, step="1 h", residence_time=20)
    state, rows = plant.initial_state(), []
    for hour in hours.to_dict("records"):
        command = {"chiller.running": 1, "chiller.setpoint": hour["chiller_setpoint_C"]}
        state, outputs = plant.advance(state, command, hour)
        rows.append(outputs)
    ours, days = pd.DataFrame(rows), hours.time.str[:10]
    pairs = {"chiller.power": "chiller_kW", "ice.melting": "ice_discharge_kW", "ice.freezing": "ice_charge_kW"}
    errors = pd.DataFrame({a: ours[a].groupby(days).sum() / hours[b].groupby(days).sum() - 1 for a, b in pairs.items()})
    assert errors.abs().max(axis=None) < 0.05
