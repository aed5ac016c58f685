"""Ratchets, coincident peaks, holidays, market prices and the shared meter."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import casadi as ca
import numpy as np
import pytest

import dcep
from dcep_control.site.meter import power_cost
from dcep_control.site.tariffs.demand import Ratchet
from dcep_control.site.tariffs.peaks import Peaks
from dcep_control.site.tariffs.rates import Limit, Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

AFTERNOONS = tuple(int(not weekend and 12 <= h < 18) for _ in range(12) for weekend in (0, 1) for h in range(24))
FLAT = Tariff("flat", energy=Rates(((Tier(0.1),),)), flat_demand=Rates(((Tier(10),),)))
WHOLE = Tariff(
    "whole",
    energy=Rates(((Tier(0.1),), (Tier(0.3),)), AFTERNOONS),
    flat_demand=Rates(((Tier(10, (Limit(100),)), Tier(4)),)),
    time_of_use_demand=Rates(((Tier(0),), (Tier(7),)), AFTERNOONS),
    coincident_demand=Rates(((Tier(5),),)),
    ratchet=Ratchet((0.8,) * 12, 11),
    holidays=["2024-07-04"],
    earlier_peaks={"2024-05": 700},
)
JUNE = np.arange("2024-06-01", "2024-07-01", 3600, "datetime64[s]")
PEAKS = [400, 400, 400, 500, 700, 900, 1000, 950, 700, 500, 400, 400]


# The billed kW are those of NREL PySAM 7.1.1.
@pytest.mark.parametrize(
    ("ratchet", "billed"),
    [
        (Ratchet((0.8,) * 12, 11), [*PEAKS[:8], 800, 800, 800, 800]),
        (Ratchet((0.8,) * 12, 3), [*PEAKS[:8], 800, 800, 760, 560]),
        (Ratchet((0,) * 4 + (0.8,) + (0,) * 7, 11), [*PEAKS[:9], 560, 560, 560]),
    ],
)
def test_a_ratchet_bills_a_share_of_earlier_peaks_and_all_of_a_new_one(ratchet, billed):
    clock = np.arange("2023-01-01", "2024-01-01", 3600, "datetime64[s]")
    power = np.array(PEAKS)[clock.astype("datetime64[M]").astype(int) % 12]
    bill = attrs.evolve(FLAT, ratchet=ratchet).bill(clock, 3600, power)
    assert [month.billed_kW for month in bill.months] == pytest.approx(billed)
    assert bill.items["flat_demand"] == pytest.approx(10 * sum(billed))
    assert "takes each peak that it was not given as zero" in " ".join(bill.notes)


@pytest.mark.parametrize(
    ("earlier", "billed"), [("2024-02", 100), ("2024-03", 800), ("2024-06", 1000), ("2024-07", 100)]
)
def test_earlier_peaks_bind_within_the_window_and_in_their_own_month(earlier, billed):
    tariff = attrs.evolve(FLAT, ratchet=Ratchet((0.8,) * 12, 3), earlier_peaks={earlier: 1000})
    assert tariff.bill(JUNE, 3600, [100] * 720).items["flat_demand"] == pytest.approx(10 * billed)


def test_a_holiday_is_a_weekend():
    clock = np.array(["2024-07-03T13", "2024-07-04T13"], "datetime64[s]")
    assert WHOLE.energy_price(clock).tolist() == [0.3, 0.1]
    (month,) = WHOLE.bill(clock, 3600, [10, 900]).months
    assert month.items["time_of_use_demand"] == pytest.approx(7 * 10 * month.share)


def test_a_coincident_charge_falls_on_the_marked_steps_or_else_on_all_its_hours():
    power, marked = np.linspace(100, 819, 720), np.isin(np.arange(720), [5, 300])
    assert WHOLE.bill(JUNE, 3600, power, {"coincident_peak": marked}).items["coincident_demand"] == pytest.approx(2000)
    unmarked = WHOLE.bill(JUNE, 3600, power)
    assert unmarked.items["coincident_demand"] == 5 * 819 and "the most that it can be" in " ".join(unmarked.notes)


def test_demand_charges_go_on_top_of_a_market_price():
    prices, power = np.random.default_rng(1).uniform(-0.02, 0.2, (2, 720)) * [[1], [1000]] + [[0], [50]]
    tariff = attrs.evolve(FLAT, market_energy=True, fuel_adjustments=(0.01,) * 12)
    assert tariff.bill(JUNE, 3600, power, {"price_per_kWh": prices}).total == pytest.approx(
        prices @ power + 10 * power.max()
    )
    with pytest.raises(dcep.InputError, match="from the market"):
        tariff.bill(JUNE, 3600, power)


def test_the_plant_pays_what_it_adds_to_the_sites_bill():
    tariff = attrs.evolve(FLAT, energy=Rates(((Tier(0.1, (Limit(100_000),)), Tier(0.05)),)), fixed_monthly=99)
    site, power = np.full(720, 200.0), np.full(720, 100.0)
    site[10], power[10], power[20] = 600, 30, 400  # the plant's own peak is not the meter's
    bill = tariff.bill(JUNE, 3600, power, {"site_kW": site})
    assert bill.items == pytest.approx(
        {"energy": 0.05 * power.sum(), "flat_demand": 300, "time_of_use_demand": 0, "fixed": 0, "minimum_top_up": 0}
    )
    assert bill.site_alone == pytest.approx(tariff.bill(JUNE, 3600, site).total)


@pytest.mark.parametrize(
    ("sell_rates", "columns", "earned"),
    [((), {}, 0), ((0.03,), {}, 0.03), ((0.03,), {"export_price_per_kWh": 0.02}, 0.02)],
)
def test_exports_earn_the_sell_rate_or_the_export_price_or_nothing(sell_rates, columns, earned):
    tariff = attrs.evolve(FLAT, flat_demand=Rates(), sell_rates=sell_rates)
    columns = {name: np.full(3, value) for name, value in columns.items()}
    assert tariff.bill(JUNE[:3], 3600, [100, -40, 0], columns).total == pytest.approx(10 - 40 * earned)
    # Of 300 kWh, a surplus covers 100 and 60, which would have been exported.
    shared = columns | {"site_kW": np.array([-150.0, -60, 20])}
    assert tariff.bill(JUNE[:3], 3600, [100] * 3, shared).total == pytest.approx(14 + 160 * earned)


def test_the_cost_of_a_step_is_the_bills_on_numbers_and_on_symbols():
    random = np.random.default_rng(3)
    site, power = random.uniform(-500, 500, (2, 720))
    columns = {"site_kW": site, "price_per_kWh": random.uniform(-0.1, 0.3, 720), "carbon_kg_per_kWh": np.full(720, 0.4)}
    columns["export_price_per_kWh"] = random.uniform(0, 0.05, 720)
    cost = power_cost(power, columns)
    assert cost.sum() == pytest.approx(Tariff("market", market_energy=True).bill(JUNE, 3600, power, columns).total)
    symbol = ca.SX.sym("power", 720)
    priced = ca.Function("cost", [symbol], [power_cost(symbol, columns, carbon_price=0.5)])(power).full().ravel()
    assert priced - cost == pytest.approx(0.2 * (np.maximum(site + power, 0) - np.maximum(site, 0)))


def summer(step, seed):
    """Load that falls from June to August, so that the ratchet binds."""
    clock = np.arange("2024-06-20T00:03", "2024-08-10", step, "datetime64[s]")
    random = np.random.default_rng(seed)
    power = np.linspace(1000, 200, len(clock)) * random.uniform(0.3, 1, len(clock))
    return clock, power, {"coincident_peak": (random.random(len(clock)) < 0.01) * 1.0}


def test_the_description_of_demand_charges_gives_the_bill():
    clock, power, columns = summer(3600, 0)
    clock = clock.astype("datetime64[h]")
    charges = WHOLE.demand_charges(clock, 3600, columns=columns)
    bill = WHOLE.bill(clock, 3600, power, columns)
    assert bill.months[-1].billed_kW > bill.months[-1].peak_kW and charges[0].floor == 560
    assert sum(x.share * x.cost(x.billed_kW(power)) for x in charges) == pytest.approx(
        bill.total - bill.items["energy"]
    )


@pytest.mark.parametrize(("step", "window"), [(600, None), (600, 900), (600, 3600), (3600, 900)])
def test_peaks_followed_step_by_step_are_those_that_are_billed(step, window):
    tariff = attrs.evolve(WHOLE, demand_window=window, earlier_peaks=())
    clock, power, _ = summer(step, 1)
    clock, power, peaks = clock[:200], power[:200], Peaks(tariff, step)
    power[-10:] = 0
    for row, time in enumerate(clock):
        peaks.observe(time, power[row - 1] - 50, {"site_kW": 50.0})
        charges = peaks.charges(clock[row : row + 1])
    (june,) = tariff.bill(clock, step, power).months
    floors = {charge.key[:2]: charge.floor for charge in charges}
    assert floors["2024-06", "flat_demand"] == pytest.approx(june.peak_kW)
    assert floors["2025-05", "flat_demand"] == pytest.approx(0.8 * june.peak_kW)


def test_a_ratchet_reaches_only_the_months_that_are_billed():
    charges = Peaks(WHOLE, 3600, np.datetime64("2024-08-10")).charges(JUNE[:24])
    later = [(charge.key[0], charge.weights.tolist(), charge.floor) for charge in charges if not charge.rows.any()]
    assert later == [("2024-07", [0.8] * 24, 560), ("2024-08", [0.8] * 24, 560)]


def test_threads_may_share_a_scenario_and_a_tariff():
    scenario = dcep.synthetic_scenario(3, step=3600).with_columns(site_kW=300)

    def total(tariff, scale):
        finer = scenario.resample(600)
        return tariff.bill(finer.clock, 600, scale * finer.columns["load_kW"], finer.columns).total

    fresh, scales = Tariff.from_dict(WHOLE.to_dict()), np.linspace(0.1, 1, 40)
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(total, [fresh] * 40, scales)) == [total(WHOLE, scale) for scale in scales]


def test_peaks_given_for_the_runs_later_months_do_not_hide_its_own():
    clock = np.arange("2024-06-30", "2024-07-02", 3600, "datetime64[s]")
    bill = attrs.evolve(FLAT, earlier_peaks={"2024-06": 900, "2024-07": 900}).bill(clock, 3600, [100] * 48)
    assert [month.billed_kW for month in bill.months] == [900, 100]
    assert "2024-07 come after the run's start" in " ".join(bill.notes)
