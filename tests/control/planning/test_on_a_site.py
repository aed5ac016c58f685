"""Planners under a site's meter, limits and tariff."""

import json

import attrs
import numpy as np
import pytest

import dcep
from dcep.components import TwoTank
from dcep_assembly.plant import assembled
from small_plants import Machine, plant_of

TANK = TwoTank(size=800_000, max_flow=50, cold_temp=6, warm_temp=13)
PLANT = plant_of({"chillers": Machine(mist_kW=30)}, {"tank": TANK}, step=3600)
CLOCK = np.arange("2024-07-30", "2024-08-02", 3600, dtype="datetime64[s]")  # the month ends after two days
HOUR = np.arange(len(CLOCK)) % 24.0
DAY = np.arange(len(CLOCK)) // 24
LOAD = 1100 + 1100 * np.exp(-(((HOUR - 15) / 3) ** 2))
DAYS = dcep.Scenario(CLOCK, 3600, {"load_kW": LOAD, "wet_bulb_C": 24 + 0 * HOUR, "price_per_kWh": 0.06 + 0 * HOUR})
PAST = dcep.Scenario(CLOCK - np.timedelta64(7, "D"), 3600, DAYS.columns)
EVENT = (DAY == 1) & (HOUR >= 14) & (HOUR < 17)
DEMAND = {"name": "Demand", "market_energy": True, "flatdemandstructure": [[{"rate": 20}]]}


def run_of(name, days=DAYS, past=PAST, **options):
    run = dcep.simulate(PLANT, days, name, train=past, **options)
    assert (run.summary["limit_violations"], run.summary["repaired_commands"]) == (0, 0)
    assert run.summary["unmet_fraction"] < 1e-6
    return run


def level(run):
    return PLANT.store_levels(run.states)[:-1, 0]


@pytest.fixture
def tariff(tmp_path):
    def write(record):
        (tmp_path / "rate.json").write_text(json.dumps(record))
        return dcep.read_tariff(tmp_path / "rate.json")

    return write


@pytest.fixture(scope="module")
def plain():
    return run_of("foresight")


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_the_sites_peak_is_shaved_and_not_the_plants(name, tariff, plain):
    site = 1000 + 600 * ((HOUR >= 7) & (HOUR < 10))
    days, past = (part.with_columns(site_kW=site)[:48] for part in (DAYS, PAST))
    run = run_of(name, days, past, tariff=tariff(DEMAND))
    assert run.summary["site_peak_kW"] < (plain["power"] + site).max() - 100
    assert run["power"][site[:48] > 1000].max() < run.summary["peak_kW"] - 200
    assert not any("only the tariff" in line for line in run.summary["warnings"])


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_a_solar_surplus_is_soaked_up(name):
    is_sunny = (HOUR >= 8) & (HOUR < 13)
    days, past = (part.with_columns(site_kW=np.where(is_sunny, -900, 100)) for part in (DAYS, PAST))
    gains = np.diff(level(run_of(name, days, past)), append=0)
    assert gains[is_sunny & (DAY == 1)].sum() > 0.4


def test_an_outage_is_charged_for_only_if_it_is_forecast():
    days = DAYS.with_columns(**{"chillers.available": np.where(EVENT, 1, np.inf)})[:48]
    told, surprised = run_of("mpc", days, forecast=days), dcep.simulate(PLANT, days, "mpc", train=PAST)
    first, last = np.flatnonzero(EVENT)[[0, -1]]
    np.testing.assert_array_equal(surprised.inputs[:first], run_of("mpc", DAYS[:48]).inputs[:first])
    assert not told.events and level(told)[first] > 0.5 and told["chillers.running"][EVENT[:48]].max() == 1
    assert level(surprised)[first] < level(told)[first] and surprised["chillers.running"][first] == 1
    assert not any("chillers.running" in repaired for repaired in surprised.repairs.values())
    assert surprised["cooling"][last + 2 :] == pytest.approx(LOAD[last + 2 : 48])


@pytest.mark.parametrize("name", ["mpc-perfect", "foresight"])
def test_a_cap_is_prepared_for_and_gives_way_to_the_load(name, plain):
    cap = 0.5 * plain["power"][EVENT].mean()
    kept, missed = (
        run_of(name, DAYS.with_columns(max_power_kW=np.where(EVENT, most, np.inf))[:48]) for most in (cap, 50)
    )
    assert kept.summary["cap_misses"] == 0 and kept["power"][EVENT[:48]].max() <= cap
    assert missed.summary["cap_misses"] == EVENT.sum()


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_a_reserve_is_kept_however_dear_power_is(name):
    days, past = (part.with_columns(price_per_kWh=np.where(HOUR > 12, 0.3, 0.05)) for part in (DAYS, PAST))
    run = run_of(name, days.with_columns(**{"tank.min_level": 0.4}), past)
    assert run.summary["reserve_misses"] == 0 and 0.4 <= level(run).min() < 0.45
    assert level(run).max() > 0.8


def test_a_reserve_that_is_forecast_is_there_in_time():
    run = run_of("mpc-perfect", DAYS.with_columns(**{"tank.min_level": 0.9 * EVENT})[:48])
    assert run.summary["reserve_misses"] == 0


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_a_price_on_carbon_steers_and_is_not_billed(name):
    days, past = (part.with_columns(carbon_kg_per_kWh=np.where(HOUR > 12, 0.8, 0.1)) for part in (DAYS, PAST))
    free, priced = (run_of(name, days, past, settings={"carbon_price": price}) for price in (0, 0.3))
    assert priced.summary["carbon_kg"] < 0.85 * free.summary["carbon_kg"]
    assert priced.summary["bill"] == pytest.approx(0.06 * priced.summary["energy_kWh"])


@pytest.mark.parametrize("name", ["mpc-perfect", "foresight"])
def test_a_months_last_day_sets_no_new_peak(name, tariff, plain):
    peaks = run_of(name, tariff=tariff(DEMAND))["power"].reshape(3, -1).max(axis=1)
    assert peaks[1] <= 1.02 * peaks[0] and peaks.max() < 0.9 * plain.summary["peak_kW"]


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_power_that_a_ratchet_has_paid_for_is_used(name, tariff):
    ratchet = {"lookbackpercent": 0.8, "lookbackrange": 11, "earlier_peaks": {"2024-06": 2000}}
    days, past = (part.with_columns(price_per_kWh=np.where(HOUR < 6, 0.02, 0.1))[:48] for part in (DAYS, PAST))
    shaved, paid = (run_of(name, days, past, tariff=tariff(DEMAND | more)).summary for more in ({}, ratchet))
    assert shaved["peak_kW"] + 50 < paid["peak_kW"] < 1600


@pytest.mark.parametrize("name", ["mpc-perfect", "foresight"])
def test_a_coincident_peak_is_dodged(name, tariff, plain):
    record = {"coincidentratestructure": [[{"rate": 20}]], "coincidentrateschedule": [[0] * 24] * 12}
    rate = tariff({"name": "Coincident", "market_energy": True} | record)
    run = run_of(name, DAYS.with_columns(coincident_peak=1.0 * EVENT)[:48], tariff=rate)
    assert run["power"][EVENT[:48]].max() < 0.8 * plain["power"][EVENT].max()


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_no_power_is_burnt_at_a_negative_price(name):
    full = {"tank.cold_mass": 760_000, "tank.warm_mass": 40_000}
    run = run_of(name, DAYS.with_columns(price_per_kWh=np.where(HOUR < 8, -0.02, 0.06))[:24], initial=full)
    assert run["chillers.running"][:8].mean() <= 2 and run["chillers.mist"][:8].max() < 0.7  # at 1 it wastes power
    assert run["chillers.cooling"][:8].sum() < 1.03 * LOAD[:8].sum() and level(run)[8] > 0.85


def test_a_band_holds_an_input_and_costs_something(plain):
    run = run_of("foresight", settings={"bands.chillers.mist": "0 to 0.2"})
    assert run["chillers.mist"].max() <= 0.2 < np.median(plain["chillers.mist"])
    assert run.summary["settled_cost"] > plain.summary["settled_cost"]


def test_a_setting_keeps_planners_within_the_range_of_the_log():
    fitted = assembled(attrs.evolve(PLANT.layout, covered={"chillers.mist": (0, 0.3), "chillers.cooling": (300, 850)}))
    free, kept = (dcep.simulate(fitted, DAYS[:24], "mpc", train=PAST, settings=s) for s in ({}, {"bands": "covered"}))
    assert free.summary["time_outside"] > 0.5 and kept.summary["time_outside"] < 0.05
    assert kept.summary["unmet_fraction"] < 1e-6


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bands.chillers.mst": [1, 2]}, "Did you mean 'chillers.mist'"),
        ({"bands.chillers.mist": [4, 5]}, "outside its range"),
        ({"bands.chillers.mist": [0.9, 0.8]}, "not a range"),
        ({"bands": "covered"}, "no .covered. table"),
        ({"min_on.pump": "1 h"}, "names no machine"),
        ({"start_cost.chillers": -1}, "out of range"),
    ],
)
def test_a_wrong_setting_is_refused(settings, words):
    with pytest.raises(dcep.InputError, match=words):
        dcep.simulate(PLANT, DAYS[:2], "mpc", settings=settings)


def test_with_no_history_mpc_holds_its_stores_for_a_day_under_demand_charges(tariff):
    run = run_of("mpc", DAYS[:48], None, tariff=tariff(DEMAND))
    assert np.ptp(level(run)[:25]) < 0.03 and list(run.events.values()) == [24]


def test_a_forecast_may_give_some_columns_only():
    run = run_of("mpc", DAYS[:4], forecast=lambda observation, steps: {"price_per_kWh": 0.06 + (np.arange(steps) > 4)})
    assert level(run)[-1] > 0.8
    for given, words in (({"price": 0.1}, "columns by name"), ({"load_kW": [1, 2]}, "for load_kW, or 24")):
        with pytest.raises(dcep.InputError, match=words):
            run_of("mpc", DAYS[:4], forecast=lambda observation, steps, given=given: given)
