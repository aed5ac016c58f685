"""`schedule` and `guideline36`."""

import numpy as np
import pytest

import dcep
from dcep_assembly.description.plant_file import bundled_plants
from dcep_control.rules.sequences.settings import minutes_of
from dcep_control.rules.sequences.timetable import Sizes, cheap_and_dear
from dcep_control.site.tariffs.rates import Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

SEQUENCES = ["schedule", "guideline36"]
CAMPUS = dcep.load_plant("campus")
DAYS = dcep.synthetic_scenario(2, peak_kW=4200)
HOURS = np.arange(len(DAYS)) / 6 % 24


def assert_sound(run):
    assert run.summary["unmet_fraction"] < 1e-4
    assert (run.summary["limit_violations"], run.summary["repaired_commands"]) == (0, 0), run.summary["warnings"]


def hours_of(mask):
    return sorted({int(hour) for hour in HOURS[: len(mask)][mask]})


def afternoon_rates(usual, dear):
    """Dear from 14:00 to 18:00 on weekdays."""
    day = tuple(int(14 <= hour < 18) for hour in range(24))
    return Rates(((Tier(usual),), (Tier(dear),)), (day + (0,) * 24) * 12)


@pytest.mark.parametrize("controller", SEQUENCES)
@pytest.mark.parametrize("name", bundled_plants())
def test_every_layout_meets_its_load_with_no_repair_and_few_starts(name, controller):
    plant = dcep.load_plant(name)
    chillers = [unit for unit in plant.components.values() if isinstance(unit, dcep.components.Chiller)]
    peak = 0.75 * sum(unit.count * unit.capacity for unit in chillers)
    day, past = (dcep.synthetic_scenario(days, seed, peak_kW=peak) for days, seed in ((1, 0), (7, 1)))
    run = dcep.simulate(plant, day, controller, train=past)
    assert_sound(run)
    assert run.summary["starts"] <= max(4, sum(unit.count for unit in chillers) + 1)


def test_on_the_benchmark_campus_starts_three_chillers_a_day_and_beats_the_price_rule(shared):
    past, week = (dcep.read_scenario(shared / "benchmark" / name)[:1008] for name in ("train.csv", "test.csv"))
    past, week = (each.with_columns(load_kW=1.4 * each.columns["load_kW"]) for each in (past, week))
    summary = dcep.compare(CAMPUS, week, ["baseline", *SEQUENCES], train=past).summary
    for name in SEQUENCES:
        assert summary[name]["starts"] <= 3.5 * 7 and summary[name]["saving"] > 0.08


def test_the_plant_file_sets_the_hours_of_weekdays_and_weekends(tmp_path):
    text = bundled_plants()["campus"].read_text()
    table = '[schedule]\ncharge = "23:30-05:00"\ndischarge = "09:00-11:00, 15-17"\nweekend_discharge = "none"\n'
    (tmp_path / "plant.toml").write_text(f"{text}\n{table}")
    run = dcep.simulate(
        tmp_path / "plant.toml", dcep.synthetic_scenario(2, peak_kW=4000, start="2024-06-07"), "schedule"
    )
    friday, saturday = run["tank.flow"].reshape(2, -1)
    assert hours_of(friday < -20) == [9, 10, 15, 16]
    assert set(hours_of(friday > 1)) <= {23, 0, 1, 2, 3, 4} and friday[-3:].min() > 1 and not friday[-6:-3].any()
    assert saturday.min() > -20 and saturday.max() > 20
    assert not run.summary["events"]


@pytest.mark.parametrize("charge", ["energy", "time_of_use_demand"])
def test_the_hours_default_to_the_tariffs(charge):
    rates = {"energy": Rates(((Tier(0.1),),))} | {charge: afternoon_rates(*{"energy": (0.1, 0.3)}.get(charge, (0, 15)))}
    run = dcep.simulate(CAMPUS, DAYS, "schedule", tariff=Tariff("afternoons", **rates))
    assert_sound(run)
    assert hours_of(run["tank.flow"] < -30) == [14, 15, 16, 17]


def test_a_holiday_is_a_weekend():
    tariff = Tariff("afternoons", energy=afternoon_rates(0.1, 0.3), holidays=("2024-06-03",))
    monday, tuesday = dcep.simulate(CAMPUS, DAYS, "schedule", tariff=tariff)["tank.flow"].reshape(2, -1)
    assert tuesday[84:108].max() < -30 < monday[84:108].min()


def test_the_hours_default_to_the_training_prices_and_never_to_the_scenarios():
    past = DAYS.with_columns(price_per_kWh=np.where((HOURS >= 5) & (HOURS < 10), 0.3, 0.1))
    assert hours_of(dcep.simulate(CAMPUS, DAYS, "schedule", train=past)["tank.flow"] < -30) == [5, 6, 7, 8, 9]
    untrained = dcep.simulate(CAMPUS, past, "schedule")
    assert set(hours_of(untrained["tank.flow"] < -30)) <= set(range(12, 18))
    assert any("for want of a tariff" in warning for warning in untrained.summary["warnings"])


def test_dear_hours_may_be_two_blocks_and_a_small_spread_is_left_alone():
    prices, sizes = np.full(24, 0.1), Sizes(charge_hours=6, discharge_hours=4, loss=0.1)
    prices[[7, 8, 18, 19]], prices[:6] = 0.3, 0.05
    cheap, dear = (np.flatnonzero(hours).tolist() for hours in cheap_and_dear(prices, sizes))
    assert (cheap, dear) == ([0, 1, 2, 3, 4, 5], [7, 8, 18, 19])
    assert not cheap_and_dear(1 + prices / 10, sizes)[1].any()
    assert np.flatnonzero(cheap_and_dear(prices - 0.2, sizes)[1]).tolist() == [7, 8, 18, 19]


def test_full_storage_stops_the_chillers_where_the_tank_is_large_enough():
    plant = CAMPUS.replace({"tank.size": "6000 m3", "tank.max_flow": 160, "schedule.discharge": "13-17"})
    run = dcep.simulate(plant, DAYS, "schedule")
    assert_sound(run)
    assert hours_of(run["chillers.running"] == 0) == [13, 14, 15, 16]


def test_a_flat_demand_charge_brings_load_levelling_which_lowers_the_peak():
    days = DAYS.with_columns(load_kW=3000 + 1400 * np.sin((HOURS - 9) * np.pi / 12))
    tariff = Tariff("demand", energy=Rates(((Tier(0.1),),)), flat_demand=Rates(((Tier(15),),)))
    levelled, full = (
        dcep.simulate(CAMPUS, days, "schedule", train=days, tariff=tariff, settings=settings)
        for settings in ({}, {"schedule.strategy": "full_storage"})
    )
    assert_sound(levelled)
    assert levelled["power"][144:].max() < 0.85 * full["power"][144:].max()


def test_stock_is_kept_for_a_peak_that_the_chillers_cannot_meet():
    plant = CAMPUS.replace({"chillers.count": 3, "schedule.discharge": "08:00-12:00"})
    days = DAYS.with_columns(load_kW=np.where((HOURS >= 14) & (HOURS < 18), 5000, 2400))
    assert_sound(dcep.simulate(plant, days, "schedule", train=days))


@pytest.mark.parametrize(("controller", "steps"), [("schedule", 3), ("guideline36", 2)])
def test_a_stop_waits_for_its_delay(controller, steps):
    load = np.where(np.arange(30) < 10, 2000, 700)
    running = dcep.simulate("economiser", DAYS[:30].with_columns(load_kW=load), controller)["chillers.running"]
    assert running.tolist() == [2] * (9 + steps) + [1] * (21 - steps)


def test_guideline_36_stages_up_at_its_part_load_ratio_after_15_minutes():
    day = DAYS[:20].with_columns(load_kW=np.where(np.arange(20) < 10, 1000, 1140))
    assert (dcep.simulate("economiser", day, "schedule")["chillers.running"] == 1).all()
    assert dcep.simulate("economiser", day, "guideline36")["chillers.running"].tolist() == [1] * 11 + [2] * 9


def test_unlike_chillers_are_staged_by_what_they_draw_unless_an_order_is_given():
    light = DAYS[:6].with_columns(load_kW=900)
    free = dcep.simulate("variable_primary", light, "schedule")
    ordered = dcep.simulate("variable_primary", light, "schedule", settings={"schedule.order": ["large"]})
    assert free["medium.running"].all() and not free["large.running"].any()
    assert ordered["large.running"].all() and ordered.summary["bill"] > free.summary["bill"]


def test_guideline_36_warms_the_supply_at_low_load_and_cools_it_when_valves_open():
    day = DAYS[:144].with_columns(load_kW=np.interp(np.arange(144), [0, 50, 80, 143], [900, 900, 3900, 3900]))
    run = dcep.simulate("variable_primary", day, "guideline36")
    assert_sound(run)
    setpoint = run["medium.setpoint"]
    assert setpoint[0] == setpoint[-1] == 7 and setpoint[45] > 8.4
    assert np.diff(setpoint).max() <= 2 * 0.02 * 2 * (setpoint[45] - 7) + 1e-9  # two trims in a step
    assert (dcep.simulate("variable_primary", day, "schedule")["medium.setpoint"] == 7).all()


def test_guideline_36_lowers_the_pressure_on_the_ring_and_restores_it_before_a_building_starves():
    hours, ring = DAYS[:30].with_columns(load_kW=np.where(np.arange(30) < 20, 1500, 5500)), dcep.load_plant("ring")
    reset, fixed = (dcep.simulate(ring, hours, name) for name in ("guideline36", "schedule"))
    assert_sound(reset)
    assert reset.summary["unmet_fraction"] < 1e-9 and (fixed["network_pump.dp_setpoint"] == 110).all()
    setpoint = reset["network_pump.dp_setpoint"]
    assert np.diff(setpoint[2:12]) == pytest.approx(-2 * 0.02 * 2 * (110 - 35))  # two trims in a step
    assert (setpoint[0], setpoint[19], setpoint[20]) == (110, 35, 110)
    assert reset["network_pump.power"][19] < 0.5 * fixed["network_pump.power"][19]


def test_condenser_flow_follows_the_cooling_and_not_the_flow_that_warm_supply_swells():
    hours = DAYS[:48].with_columns(load_kW=1300)
    settings = {"guideline36.condenser_flow": "proportional", "guideline36.condenser_ratio": 1.2}
    run = dcep.simulate("variable_primary", hours, "guideline36", settings=settings | {"guideline36.order": ["large"]})
    assert run["primary_pump.flow"][-1] > 1.2 * run["primary_pump.flow"][0]
    assert run["condenser_pump.flow"] == pytest.approx(1.2 * 1300 / (4.186 * 5), rel=1e-3)


@pytest.mark.parametrize("load", [1000, 2000, 3200])
def test_guideline_36_holds_a_lift_that_falls_with_the_load(load):
    hours = DAYS[:12].with_columns(load_kW=load, wet_bulb_C=12)
    run = dcep.simulate(dcep.load_plant("economiser").replace({"tower.setpoint": 10}), hours, "guideline36")
    most = 27 + 3.5 + 5 - 7
    lift = max(most - 1.1 * (most - 12) * (1 - run["chillers.cooling"][-1] / 3600), 12)
    assert run["chillers.condenser_temp"][-1] - 7 == pytest.approx(lift, abs=0.3)


@pytest.mark.parametrize("controller", SEQUENCES)
def test_the_economiser_takes_over_as_the_weather_cools(controller):
    days = DAYS.with_columns(load_kW=1800, wet_bulb_C=np.linspace(16, -10, len(DAYS)))
    run = dcep.simulate("economiser", days, controller)
    assert_sound(run)
    is_on = run["exchanger.hot_flow"] > 0
    assert np.count_nonzero(np.diff(is_on)) == 1 and is_on[-1]
    assert run["chillers.running"][0] and not run["chillers.running"][-40:].any() and not run.summary["starts"]


def test_spans_of_the_day_may_cross_midnight():
    assert np.flatnonzero(minutes_of("23:58 - 0:02")).tolist() == [0, 1, 1438, 1439]
    assert minutes_of("0-24").all() and not minutes_of("None").any()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"charge": "night"}, 'like "22:00-06:00"'),
        ({"charge": "25:00-03:00"}, "not a span"),
        ({"charge": [22, 6]}, "is not text"),
        ({"charge": "22-8", "discharge": "7:30-12"}, "07:30 is in charge too"),
        ({"strategy": "load_leveling"}, "'load_levelling'?"),
        ({"chrage": "1-2"}, "'charge'?"),
        ({"order": ["tank"]}, "not a chiller"),
        ({"tower_approach": -1}, "out of range"),
    ],
)
def test_a_fault_in_the_table_is_named(table, words):
    with pytest.raises(dcep.PlantError, match="schedule") as caught:
        dcep.simulate(CAMPUS.replace({f"schedule.{key}": value for key, value in table.items()}), DAYS, "schedule")
    assert words in str(caught.value)
