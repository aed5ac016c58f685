import copy
import json

import numpy as np
import pytest

from dcep.readers.tariffs.urdb import read_tariff
from dcep_components.base.errors import InputError
from dcep_control.site.tariffs.tariff import Tariff

AFTERNOONS = [[int(12 <= hour < 18) for hour in range(24)]] * 12
NEVER = [[0] * 24] * 12
RECORD = {
    "name": "Général 3",
    "energyratestructure": [[{"rate": 0.05, "adj": 0.01, "sell": 0.02}], [{"rate": 0.2, "unit": "kWh"}]],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": NEVER,
    "demandratestructure": [
        [{"rate": 0, "max": 400}, {"rate": 0}],
        [{"rate": 9, "max": 400}, {"rate": 6, "adj": 1, "max": 1e38}],
    ],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 3}], [{"rate": 5}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
    "fixedchargefirstmeter": 120,
    "fixedchargeunits": "$/month",
}


def read(folder, data=RECORD, encoding="utf-8"):
    path = folder / "rate.json"
    path.write_text(json.dumps(data, ensure_ascii=False), encoding=encoding)
    return read_tariff(path)


def energy(*tiers):
    return {"energyratestructure": [[dict(zip(("rate", "unit", "max"), tier, strict=False)) for tier in tiers]] * 2}


def year(step, scale):
    """2018 starts on a Monday, as PySAM's year does."""
    clock = np.arange("2018-01-01", "2019-01-01", step, dtype="datetime64[s]")
    day = np.arange(len(clock)) * step / 86400
    # The load factor moves with the season, so that months end in different kWh/kW tiers.
    shape = np.sin(np.pi * day) ** 2
    shape = shape ** (3.5 + 3 * np.cos(2 * np.pi * day / 365)) * (1 - 0.4 * np.cos(2 * np.pi * day / 365))
    return clock, scale * (0.05 + shape) * np.random.default_rng(5).uniform(0.8, 1, len(clock))


def assert_agrees_with_pysam(tariff, record, step, scale, **by_hand):
    module = pytest.importorskip("PySAM.Utilityrate5")
    tools = pytest.importorskip("PySAM.UtilityRateTools")
    clock, power = year(step, scale)
    rates = tools.URDBv8_to_ElectricityRates(json.loads(json.dumps(record)))
    # PySAM's converter knows only the newest names of these three.
    older = {
        "fixedmonthlycharge": "ur_monthly_fixed_charge",
        "minmonthlycharge": "ur_monthly_min_charge",
        "annualmincharge": "ur_annual_min_charge",
    }
    rates |= {name: record[field] for field, name in older.items() if field in record}
    model = module.new()
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]} | by_hand)
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": [0] * len(power), "degradation": [0]})
    model.Load.assign({"load": power.tolist(), "load_escalation": [0]})
    model.execute(0)
    bill = tariff.bill(clock, step, power)
    outputs = model.Outputs
    # At 10 minutes PySAM is off by 3e-8, the rounding of a sixth in single precision.
    for item, name in [("energy", "ec_charge"), ("flat_demand", "dc_fixed"), ("time_of_use_demand", "dc_tou")]:
        expected = getattr(outputs, f"year1_monthly_{name}_without_system")
        assert [month.items[item] for month in bill.months] == pytest.approx(expected, rel=1e-7), item
    assert bill.total == pytest.approx(outputs.utility_bill_wo_sys_year1, rel=1e-7)
    return bill


@pytest.mark.parametrize("name", ["large_power", "time_of_use"])
@pytest.mark.parametrize(("step", "scale"), [(3600, 1500), (600, 1500), (3600, 100), (3600, 0.4)])
def test_a_year_of_a_published_tariff_agrees_with_pysam(shared, name, step, scale):
    path = shared / f"data/tariffs/{name}.json"
    record = json.loads(path.read_text())
    record = json.loads(record)["items"][0] if isinstance(record, str) else record
    assert_agrees_with_pysam(read_tariff(path), record, step, scale)


@pytest.mark.parametrize(
    "change",
    [
        {},
        energy((0.1, "kWh daily", 4000), (0.07, "kWh daily", 9000), (0.03, "kWh daily")),
        energy((0.1, "kWh/kW daily", 6), (0.03, "kWh/kW daily")),
        energy(
            (0, "kWh/kW", 200),
            *[(0.14, "kWh", 3000), (0.12, "kWh", 150_000), (0.09, "kWh")],
            *[(0.02, "kWh/kW", 400), (0.01, "kWh/kW")],
        ),
        {"fixedchargeunits": "$/day"},
        {"fixedchargeunits": "$/year"},
        {"mincharge": 45_000, "minchargeunits": "$/month"},
        {"mincharge": 2_000_000, "minchargeunits": "$/year"},
    ],
)
def test_other_features_agree_with_pysam(tmp_path, change):
    bill = assert_agrees_with_pysam(read(tmp_path, RECORD | change), RECORD | change, 3600, 1000)
    assert (bill.items["minimum_top_up"] > 0) == ("mincharge" in change)


def test_wrappers_encodings_and_idle_fields_change_nothing(tmp_path):
    plain = read(tmp_path)
    idle = {
        "dgrules": "Net Metering",
        "usenetmetering": True,
        "fixedchargeeaaddl": 9,
        "peakkwcapacitymin": 50,
        "startdate": 1_500_000_000,
        "lookbackpercent": 0,
        "lookbackmonths": [False] * 12,
        "demandratchetpercentage": [0] * 12,
        "coincidentratestructure": [[{"rate": 0, "max": 10}]],
        "coincidentrateunit": "kVA",
        "mincharge": None,
    }
    for data in ({"items": [RECORD]}, [RECORD], json.dumps({"items": [RECORD]}), RECORD | idle):
        assert read(tmp_path, data) == plain
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert read(tmp_path, encoding=encoding) == plain
    assert Tariff.from_dict(json.loads(json.dumps(plain.to_dict(), allow_nan=False))) == plain


@pytest.mark.parametrize(
    ("months", "listed", "earlier"),
    [
        (11, [True] * 12, [0] * 12),
        (3, [True] * 12, [0] * 12),
        (11, [False] * 5 + [True] * 3 + [False] * 4, [0] * 12),
        # SAM looks one month too far into the year before, so the peaks that it alone would see are low.
        (11, [True] * 12, [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1900]),
    ],
)
@pytest.mark.parametrize("tiers", [{}, energy((0.1, "kWh/kW", 200), (0.03, "kWh/kW"))])
def test_a_ratchet_agrees_with_pysam(tmp_path, months, listed, earlier, tiers):
    peaks = {f"2017-{month:02}": peak for month, peak in enumerate(earlier, 1)}
    lookback = {"lookbackpercent": 0.8, "lookbackrange": months, "lookbackmonths": listed, "earlier_peaks": peaks}
    record = RECORD | tiers | {"demandratestructure": [[{"rate": 0}]] * 2}  # SAM would ratchet these periods too
    # PySAM's converter bills only 80% of a new peak, so its ratchet is set by hand.
    bill = assert_agrees_with_pysam(
        read(tmp_path, record | lookback),
        record,
        3600,
        1500,
        ur_enable_billing_demand=1,
        ur_billing_demand_lookback_period=months,
        ur_billing_demand_lookback_percentages=[[80 * counts, 1] for counts in listed],
        ur_billing_demand_minimum=0,
        ur_dc_billing_demand_periods=[[1, 1], [2, 1]],
        ur_yearzero_usage_peaks=earlier,
    )
    assert any(month.billed_kW > month.peak_kW for month in bill.months)


def test_a_reactive_power_charge_is_left_out_and_named(tmp_path):
    record = energy((0.1,)) | {"flatdemandstructure": [[{"rate": 15}]], "demandreactivepowercharge": 0.5}
    record["energyratestructure"].pop()
    bill = read(tmp_path, record).bill(np.arange("2024-06-01", "2024-07-01", 3600, "datetime64[s]"), 3600, [100] * 720)
    assert bill.total == pytest.approx(0.1 * 72_000 + 15 * 100)
    assert any("reactive power charge (0.5 per kVAR) is left out" in note for note in bill.notes)


def test_coincident_charges_sell_rates_and_the_older_ratchet_are_read(tmp_path):
    more = {
        "coincidentratestructure": [[{"rate": 0}], [{"rate": 4}]],
        "coincidentSchedule": AFTERNOONS,
        "demandratchetpercentage": [0] * 6 + [0.9] * 2 + [0] * 4,
    }
    tariff = read(tmp_path, RECORD | more)
    clock = np.arange("2024-08-01", "2024-10-01", 3600, "datetime64[s]")
    power = np.where(clock == np.datetime64("2024-08-03T13"), 500, 100)  # on a Saturday
    august, september = tariff.bill(clock, 3600, power).months
    assert (august.items["coincident_demand"], september.items["coincident_demand"]) == (2000, 400)
    assert september.billed_kW == 450 and "check it against the tariff's text" in tariff.notes[0]
    assert tariff.export_price(clock[11:13]).tolist() == [0.02, 0]
    assert Tariff.from_dict(json.loads(json.dumps(tariff.to_dict()))) == tariff


def test_a_sites_own_keys_come_from_the_record_a_second_file_or_the_caller(tmp_path):
    own = {"holidays": ["2024-07-04"], "earlier_peaks": {"2024-06": 900}, "market_energy": True}
    within, beside = read(tmp_path, RECORD | own), read(tmp_path, {"items": [RECORD]} | own)
    assert read(tmp_path) != within
    (tmp_path / "site.json").write_text(json.dumps({"tariff": "rate.json"} | own))
    assert within == beside == read_tariff(tmp_path / "site.json") == read_tariff(tmp_path / "rate.json", **own)
    assert not read_tariff(tmp_path / "site.json", market_energy=False).market_energy
    (tmp_path / "site.json").write_text(json.dumps({"tariff": "site.json"}))
    with pytest.raises(InputError, match="the rates themselves"):
        read_tariff(tmp_path / "site.json")


def test_the_bulk_downloads_spelling(tmp_path):
    bulk = copy.deepcopy(RECORD)
    bulk["rateName"] = bulk.pop("name")
    bulk["energyRateStrux"] = [{"energyRateTiers": tiers} for tiers in bulk.pop("energyratestructure")]
    bulk["energyWeekdaySched"] = bulk.pop("energyweekdayschedule")
    bulk["fixedChargeFirstMeter"] = str(bulk.pop("fixedchargefirstmeter"))
    assert read(tmp_path, bulk) == read(tmp_path)


def test_fuel_window_and_cautions_are_read(tmp_path):
    change = {"fueladjustmentsmonthly": [0.01] + [0] * 11, "demandwindow": 30, "description": "Add 4% tax."}
    tariff = read(tmp_path, RECORD | change | energy((0.1, "kWh/kW", 500), (0.2, "kWh")) | {"servicetype": "Delivery"})
    assert tariff.energy_price(np.array(["2024-01-31", "2024-02-01"], "datetime64[s]")) == pytest.approx([0.11, 0.1])
    assert tariff.demand_window == 1800
    assert "delivery service only" in tariff.notes[0] and "free text (description)" in tariff.notes[1]
    capped = read(tmp_path, RECORD | energy((0.1, "kWh", 10)))
    assert "ends at 10" in capped.notes[0]
    assert capped.bill(np.array(["2024-01-01"], "datetime64[s]"), 3600, [500]).items["energy"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demandratchetpercentage": [0.8] * 12, "lookbackPercent": 0.5, "lookbackrange": 3}, "different ratchets"),
        ({"lookbackpercent": 0.8}, "no months to look back to"),
        ({"lookbackpercent": 80, "lookbackrange": 11}, "Give a fraction"),
        ({"lookbackpercent": 0.8, "lookbackrange": 1e9}, "lookbackrange"),
        ({"lookbackpercent": 0.8, "lookbackmonths": ["June"] * 12}, "true or false"),
        ({"coincidentratestructure": [[{"rate": 4}]], "coincidentrateunit": "kVA"}, "coincidentrateunit"),
        ({"holidays": ["4 July"]}, "holidays holds '4 July'"),
        ({"holidays": "2024-07-04"}, "not a list"),
        ({"holiday": ["2024-07-04"]}, "Did you mean 'holidays'"),
        ({"earlier_peaks": {"2024-13": 900}}, "names the month"),
        ({"earlier_peaks": {"2024-12": -1}}, "0 or more"),
        ({"earlier_peaks": [900] * 12}, "kW by month"),
        ({"market_energy": "yes"}, "true or false"),
        ({"flatdemandunit": "kVA"}, "flatdemandunit .demand in kVA"),
        ({"demandrateunit": "kW daily"}, "demandrateunit"),
        ({"demandunits": "hp"}, "demandunits"),
        ({"salestax": 0.07}, "salestax"),
        ({"fixedchargeunits": "$/kW"}, "fixedchargeunits"),
        ({"fixedmonthlycharge": 7}, "disagree"),
        ({"FixedChargeFirstMeter": 7}, "given twice"),
        ({"demandwindow": 7}, "demandwindow"),
        ({"energyweekendschedule": None}, "energyweekendschedule is missing"),
        ({"energyweekendschedule": NEVER[:11]}, "list of 12"),
        ({"flatdemandmonths": [2] * 12}, r"flatdemandmonths\[0\] names period 2"),
        ({"flatdemandstructure": [[{"rates": 3}], []]}, "Did you mean 'rate'"),
        ({"flatdemandstructure": [[{"rate": 3}], []]}, r"flatdemandstructure\[1\] is scheduled"),
        (energy((float("nan"),)), r"energyratestructure\[0\]\[0\].rate is 'nan'"),
        (energy((0.1, "kWh/hp", 5), (0.2,)), "kWh/hp"),
        (energy((None, "kWh", 5), (0.2,)), "tier with no rate"),
        (energy((0.1,), (0.2,)), "never reached"),
        (energy((0.1, "kWh", 50), (0.2, "kWh", 20), (0.3,)), "falls from 50 to 20"),
        (energy((0.1, "kWh/kW", 50), (0.2, "kWh", 2000), (0.3,)), "inside it or after it"),
    ],
)
def test_what_cannot_be_billed_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"rate\.json: .*{message}"):
        read(tmp_path, RECORD | change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"items": [{"name": "A", "label": "1"}, {"name": "B", "label": "2"}]}', r"2 tariffs: 'A' \(1\), 'B' \(2\)"),
        ('{"items": []}', "no tariff"),
        ('{"items": [{"name": "A"}]}', "detail=full"),
        ('{"error": {"code": 1}}', "error reply"),
        ('{\n"name": }', "line 2, column 9"),
        ("[" * 100_000, "nested too deeply"),
        ("7", "no tariff"),
    ],
    ids=range(7),
)
def test_files_without_one_tariff(tmp_path, text, message):
    (tmp_path / "rate.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_tariff(tmp_path / "rate.json")
