"""The tower away from its design point: its air, its fans and its water."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcep
from dcep.components import CP, CoolingTower


def enthalpy(temp):
    """Of saturated air at sea level, by Buck's formula."""
    vapour = 0.61121 * math.exp((18.678 - temp / 234.5) * temp / (257.14 + temp))
    return 1.006 * temp + 0.622 * vapour / (101.325 - vapour) * (2501 + 1.86 * temp)


def merkel_heat(fill, air, water, inlet, wet_bulb):
    """Merkel's integral, solved by bisection with no exchanger analogy."""
    low, high = 0.0, inlet - wet_bulb
    for _ in range(30):
        fall = (low + high) / 2
        rises = [(slice_ + 0.5) / 40 * fall for slice_ in range(40)]
        gaps = [enthalpy(inlet - fall + rise) - enthalpy(wet_bulb) - CP * water * rise / air for rise in rises]
        fits = min(gaps) > 0 and sum(CP * water * fall / 40 / gap for gap in gaps) < fill
        low, high = (fall, high) if fits else (low, fall)
    return CP * water * low


@pytest.mark.parametrize(
    ("wet_bulb", "fall", "approach", "air"), [(25.6, 5.5, 3.9, 62), (28, 5, 3, 85), (20, 8, 7, 60)]
)
def test_other_towers_follow_merkels_integral_from_their_design_point_alone(wet_bulb, fall, approach, air):
    tower = CoolingTower(design_flow=100, design_wet_bulb=wet_bulb, design_range=fall, design_approach=approach)
    inlet, low, high = wet_bulb + fall + approach, 1.0, 2000.0
    for _ in range(14):
        fill = (low + high) / 2
        low, high = (fill, high) if merkel_heat(fill, air, 100, inlet, wet_bulb) < CP * 100 * fall else (low, fill)
    for speed in (0.25, 0.4, 0.6, 0.8):
        expected = merkel_heat(fill * (1.3 * speed - 0.3 * speed**2), air * speed, 100, inlet, wet_bulb)
        assert tower.capacity(100, inlet, wet_bulb, speed, 1) == pytest.approx(expected, rel=0.1)


@given(st.floats(1, 125), st.floats(0, 30), st.floats(0.5, 15), st.floats(0.2, 1))
def test_the_air_carries_no_more_than_saturates_it(flow, wet_bulb, excess, speed):
    tower = CoolingTower(design_flow=100, design_air_flow=70)
    most = 70 * speed * (enthalpy(wet_bulb + excess) - enthalpy(wet_bulb))
    assert tower.capacity(flow, wet_bulb + excess, wet_bulb, speed, 1) < 1.005 * most


def test_fans_cycle_below_their_least_speed_and_follow_their_curve():
    tower = CoolingTower(design_flow=100, fan_power=50, min_fan_speed=0.4, fan_curve=(0.1, 0, 0.9))
    assert [tower.power(speed, 1) for speed in (0, 0.1, 0.4, 1)] == pytest.approx([0, 12.2 / 4, 12.2, 50])
    off, cycling, least = (tower.capacity(100, 32, 24, speed, 1) for speed in (0, 0.1, 0.4))
    assert cycling == pytest.approx(0.75 * off + 0.25 * least)
    assert tower.capacity(100, 35, 25.6, 0, 1) == pytest.approx(0.09 * CP * 100 * 5.5, rel=0.06)


@pytest.mark.parametrize("values", [{"design_air_flow": 30}, {"fan_curve": (-0.3, 1.3)}])
def test_an_impossible_tower_is_refused(values):
    with pytest.raises(dcep.InputError, match=next(iter(values))):
        CoolingTower(design_flow=100, **values)


def test_make_up_water_is_counted_and_may_be_billed():
    plant, day = dcep.load_plant("variable_primary"), dcep.synthetic_scenario(0.5)
    free, billed = (dcep.simulate(it, day) for it in (plant, plant.replace({"tower.water_price": 2})))
    # A MWh evaporates 1.72 m³, and at three cycles half as much again is drained.
    assert free.summary["water_m3"] == pytest.approx(free["tower.heat_rejected"].sum() / 6000 * 2.58, rel=1e-3)
    assert billed.summary["bill"] - free.summary["bill"] == pytest.approx(2 * free.summary["water_m3"])
