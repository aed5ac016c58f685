import json

import attrs
import numpy as np
import pandas as pd
import pytest

from dcep_components.base.errors import InputError
from dcep_control.site.tariffs.rates import Limit, Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

AFTERNOONS = tuple(int(not weekend and 12 <= h < 18) for _ in range(12) for weekend in (0, 1) for h in range(24))
TARIFF = Tariff(
    "test",
    energy=Rates(((Tier(0.1),), (Tier(0.3),)), AFTERNOONS),
    flat_demand=Rates(((Tier(10, (Limit(100),)), Tier(4)),)),
    time_of_use_demand=Rates(((Tier(0),), (Tier(7),)), AFTERNOONS),
    fixed_monthly=60,
)
HOURS_OF_USE = Tariff("blocks", energy=Rates(((Tier(0.05, (Limit(300, per_kw=True),)), Tier(0.03)),)))


def rows(start, count, step=3600):
    return np.datetime64(start, "s") + np.arange(count) * np.timedelta64(step, "s")


def wall_clock(start, end):
    times = pd.date_range(start, end, freq="10min", tz="America/New_York", inclusive="left")
    return times.tz_localize(None).to_numpy().astype("datetime64[s]")


def test_a_part_month_is_prorated_and_says_so():
    power = np.full(72, 200.0)
    power[30] = 500  # Saturday morning
    bill = TARIFF.bill(rows("2024-06-07", 72), 3600, power)
    expected = {"energy": 1470 + 240, "flat_demand": 260, "time_of_use_demand": 140, "fixed": 6, "minimum_top_up": 0}
    assert bill.items == pytest.approx(expected)
    assert "2024-06 (10%)" in bill.notes[0] and "prorated" in bill.notes[0]
    (month,) = json.loads(json.dumps(bill.to_dict()))["months"]
    assert (month["month"], month["share"], month["peak_kW"], month["energy_kWh"]) == ("2024-06", 0.1, 500, 14700)
    assert month["total"] == bill.total == pytest.approx(2116)


@pytest.mark.parametrize("limit", [Limit(30_000), Limit(1000, daily=True), Limit(150, per_kw=True)])
def test_a_part_month_reaches_the_same_tiers_as_a_whole_one(limit):
    tariff = Tariff("tiers", energy=Rates(((Tier(0.2, (limit,)), Tier(0.1)),)))
    whole, part = (tariff.bill(rows("2024-06-01", 24 * days), 3600, [200] * 24 * days) for days in (30, 3))
    assert (whole.total, part.total) == pytest.approx((17_400, 1740))


@pytest.mark.parametrize(("start", "end", "hours"), [("2024-03", "2024-04", 743), ("2024-11", "2024-12", 721)])
def test_a_month_with_a_clock_change_is_whole(start, end, hours):
    clock = wall_clock(start, end)
    bill = TARIFF.bill(clock, 600, np.ones(len(clock)))
    assert (bill.months[0].share, bill.items["fixed"]) == (1, 60)
    assert bill.months[0].energy_kWh == pytest.approx(hours)
    assert not any("prorated" in note for note in bill.notes)


def test_a_repeated_hour_is_its_own_demand_window():
    clock = wall_clock("2024-11-03", "2024-11-04")
    power = np.zeros(len(clock))
    power[6:12] = 90
    assert attrs.evolve(TARIFF, demand_window=3600).bill(clock, 600, power).months[0].peak_kW == pytest.approx(90)


@pytest.mark.parametrize(("window", "peak"), [(None, 900), (300, 900), (900, 600), (1800, 300), (7200, 75)])
def test_demand_is_averaged_over_the_window(window, peak):
    bill = attrs.evolve(TARIFF, demand_window=window).bill(rows("2024-06-01", 12, 600), 600, [900] + [0] * 11)
    assert bill.months[0].peak_kW == pytest.approx(peak)
    assert ("higher peaks inside" in bill.notes[-1]) == (window == 300)


def test_a_row_that_crosses_a_period_or_month_is_split():
    clock = rows("2024-06-03T11:45", 1)
    assert TARIFF.bill(clock, 3600, [100]).items["energy"] == pytest.approx(25)
    assert (TARIFF.energy_price(clock)[0], TARIFF.energy_price(clock, 3600)[0]) == pytest.approx((0.1, 0.25))
    months = TARIFF.bill(rows("2024-02-29T23:15", 1), 3600, [100]).months
    assert [(month.month, month.energy_kWh) for month in months] == [("2024-02", 75), ("2024-03", 25)]


def test_minimums_are_prorated():
    clock, idle = rows("2024-06-01", 360), np.zeros(360)
    for minimum in ({"minimum_monthly": 300}, {"minimum_daily": 10}, {"minimum_annual": 3600}):
        bill = attrs.evolve(TARIFF, **minimum).bill(clock, 3600, idle)
        assert (bill.total, bill.items["minimum_top_up"]) == pytest.approx((150, 120))


def test_demand_charges_match_the_bill_and_keep_their_keys():
    clock = rows("2024-05-30", 144 * 6, 600)
    power = np.random.default_rng(1).uniform(0, 900, len(clock))
    charges = TARIFF.demand_charges(clock, 600)
    items = TARIFF.bill(clock, 600, power).items
    cost = sum(charge.share * charge.cost(power[charge.rows].max()) for charge in charges)
    assert cost == pytest.approx(items["flat_demand"] + items["time_of_use_demand"])
    assert len({charge.key for charge in charges}) == 4
    assert [charge.key for charge in TARIFF.demand_charges(clock[-144:], 600)] == [x.key for x in charges[2:]]
    assert charges[0].cost([[0, 50], [100, 200]]).tolist() == [[0, 500], [1000, 1400]]
    assert TARIFF.has_demand_charges and not HOURS_OF_USE.has_demand_charges
    assert TARIFF.demand_charges(clock[:0], 600) == []


def test_price_and_implied_demand_charge_add_up_to_hours_of_use_tiers():
    clock = rows("2024-06-01", 720)
    power = np.random.default_rng(2).uniform(400, 1200, 720)
    assert HOURS_OF_USE.demand_charges(clock, 3600) == []
    (charge,) = HOURS_OF_USE.demand_charges(clock, 3600, energy_tiers=True)
    cost = HOURS_OF_USE.energy_price(clock) @ power + charge.cost(power.max())
    assert cost == pytest.approx(HOURS_OF_USE.bill(clock, 3600, power).total)
    assert Tariff.from_dict(HOURS_OF_USE.to_dict()) == HOURS_OF_USE


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_power_that_cannot_be_billed_is_refused(value):
    with pytest.raises(InputError, match="2024-06-01T01:00"):
        TARIFF.bill(rows("2024-06-01", 2), 3600, [1, value])
