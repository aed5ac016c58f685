"""The air-cooled chiller, and what ice and hot water cost any chiller with curves."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.components import AirCooledChiller, Coil, EIRChiller, Pump
from dcep.testing import rig
from dcep_components.chillers.idf import chiller_names

SCHOOL = {
    "capacity": 1000,
    "cop": 3.1,
    "fan_power": 20,
    "design_flow": 43,
    "setpoint": 6.67,
    "min_part_load": 0.15,
    "capacity_curve": (1.0433825, 0.0407073, 0.0004506, -0.0041514, -0.0000886, -0.0003467),
    "eir_curve": (0.5961907, -0.0099493, 0.0007888, 0.0004506, 0.0004875, -0.0007623),
}
IDF = """
Chiller:Electric:EIR, Roof, 500000, 2.9, 6.67, 35, 0.0215, autosize, Cap, EIR, PLR, 0.1, 1, 1, 0.15,
  in, out, air, , AirCooled, 0.03, 1, 2, ConstantFlow;
Curve:Biquadratic, Cap, 1.1499, 0.03, 0, -0.01, 0, 0, 5, 10, 15, 46;
Curve:Biquadratic, EIR, 0.29175, -0.025, 0, 0.025, 0, 0, 5, 10, 15, 46;
Curve:Quadratic, PLR, 0.1, 0.6, 0.3, 0, 1;
"""


def test_an_hour_matches_energyplus():
    # EnergyPlus 25.2 gives 222.588 kW for the compressor and 20 for the fans.
    assert AirCooledChiller(**SCHOOL).power(894.887, 6.67, 26.1) == pytest.approx(242.588, rel=1e-3)


def test_two_weeks_match_energyplus(shared):
    hours = pd.read_csv(shared / "reference/energyplus/c_air_cooled.csv")
    parts = {
        "pump": Pump(design_flow=86, head=250, controlled=False),
        "chillers": AirCooledChiller(count=2, **SCHOOL),
        "load": Coil(design_flow=86, design_supply_temp=6.67, design_delta_t=5.56, valve=False),
    }
    junctions = [["pump.outlet", "chillers.evaporator_in"], ["chillers.evaporator_out", "load.inlet"]]
    plant = dcep.Plant(parts, [*junctions, ["load.outlet", "pump.inlet"]], step="1 h")
    state, rows = plant.initial_state(), []
    for hour in hours.to_dict("records"):
        state, outputs = plant.advance(state, {"chillers.running": hour["running"]}, hour)
        rows.append(outputs)
    ours, chillers = pd.DataFrame(rows), hours.chiller_kW + hours.condenser_fan_kW
    errors = [
        ours["chillers.power"].sum() / chillers.sum() - 1,
        ours["chillers.fan_power"].sum() / hours.condenser_fan_kW.sum() - 1,
        ours["power"].sum() / (chillers + hours.chilled_pump_kW).sum() - 1,
    ]
    assert np.abs(errors).max() < 0.003


def test_a_record_brings_its_fans_and_scales_them_with_its_capacity(tmp_path):
    (tmp_path / "roof.idf").write_text(IDF)
    chiller = AirCooledChiller.from_idf(tmp_path / "roof.idf", "Roof")
    assert chiller.power(500, 6.67, 35) == pytest.approx(500 / 2.9 + 15)
    assert AirCooledChiller.from_idf(tmp_path / "roof.idf", "Roof", capacity=1000).fan_power == pytest.approx(30)
    assert not chiller.warnings()


@pytest.mark.parametrize("reference", [{}, {"reference_supply_temp": 8, "reference_condenser_temp": 46}])
def test_the_generic_curves_give_the_rating_at_its_reference_point(reference):
    chiller = AirCooledChiller(capacity=700, cop=3, **reference)
    temps = chiller.reference_supply_temp, chiller.reference_condenser_temp
    assert chiller.available_cooling(*temps) == pytest.approx(700)
    assert chiller.power(700, *temps) == pytest.approx(700 / 3, rel=2e-3)


def test_fans_hold_their_power_at_part_load_and_cycle_below_it():
    chiller = AirCooledChiller(**SCHOOL)
    least = 0.15 * chiller.available_cooling(6.67, 35)
    assert [chiller.fans(cooling, 6.67, 35) for cooling in (0, least / 2, 500)] == pytest.approx([0, 10, 20])
    plant = rig(chiller)
    assert plant.advance(plant.initial_state(), {"AirCooledChiller.running": 0}, {})[1]["power"] == 0


def test_a_scenario_with_no_dry_bulb_gets_a_warning():
    day = dcep.synthetic_scenario(0.1)
    blind, hot = (
        dcep.simulate("air_cooled", scenario, "baseline").summary
        for scenario in (day, day.with_columns(dry_bulb_C=np.full(len(day), 40.0)))
    )
    assert any("no dry_bulb_C, so chillers took it to be always 30" in text for text in blind["warnings"])
    assert not any("dry_bulb_C" in text for text in hot["warnings"])
    assert hot["kw_per_ton"] > 1.15 * blind["kw_per_ton"]


def test_a_key_about_condenser_water_is_named_as_idle():
    assert [key for key, _ in AirCooledChiller(capacity=700, cop=3, max_condenser_temp=50).warnings()] == [
        "max_condenser_temp"
    ]


def ice_ratios(chiller, condenser=27.0):
    """Capacity and full-load COP at -3.9 degC, over those at 6.67."""
    cold, usual = (float(chiller.available_cooling(supply, condenser)) for supply in (-3.9, 6.67))
    return cold / usual, float(
        chiller.power(usual, 6.67, condenser) / chiller.power(cold, -3.9, condenser)
    ) * cold / usual


def colder_is_dearer(chiller, condenser=27.0):
    edge = min(chiller.eir_curve_range[0], chiller.reference_supply_temp, 6.67)
    supplies, most = ca.DM(np.linspace(edge, -6, 25)), float(chiller.available_cooling(-6, condenser))
    powers = [chiller.power(share * most, supplies, condenser).full().ravel() for share in (0.05, 0.2, 0.3, 0.5, 1)]
    return all((power[1:] > power[0]).all() and power[-1] > 1.25 * power[0] for power in powers)


@pytest.mark.parametrize(
    "chiller",
    [
        EIRChiller(capacity=1000, cop=6),
        AirCooledChiller(capacity=1000, cop=3),
    ],
)
def test_ice_costs_capacity_and_efficiency_at_every_load(chiller):
    capacity, cop = ice_ratios(chiller)
    assert 0.6 < capacity < 0.7
    assert 0.7 < cop < 0.8
    assert colder_is_dearer(chiller)


def test_ice_is_dearer_even_where_most_of_the_power_does_not_fall_with_load():
    assert colder_is_dearer(EIRChiller(capacity=1000, cop=6, part_load_curve=(0.6, 0.1, 0.3)))


def test_no_real_chiller_makes_ice_for_free(shared):
    path = shared / "data/equipment/Chillers.idf"
    chillers = [EIRChiller.from_idf(path, name, capacity=1000) for name in chiller_names(path)[::3]]
    assert all(map(colder_is_dearer, chillers))
    assert np.median([ice_ratios(chiller) for chiller in chillers], axis=0) == pytest.approx([0.65, 0.76], abs=0.02)


def test_hot_water_beyond_the_curves_costs_its_lift():
    chiller = EIRChiller(capacity=1000, cop=6)
    for cooling in (100, 300, 700):
        assert chiller.power(cooling, 7, 50) > 1.3 * chiller.power(cooling, 7, 38)
