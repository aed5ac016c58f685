import numpy as np
import pandas as pd
import psychrolib
import pytest
import typer
from typer.testing import CliRunner

from dcep.commands.scenario import scenario
from dcep.readers import build_scenario, read_scenario
from dcep_components.base.errors import InputError

NEW_YORK = "America/New_York"
NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr)"


def joined(load=1000, weather=24, price=0.1, step=3600, **options):
    made = build_scenario(load=load, weather=weather, price=price, step=step, **options)
    return made.to_frame().set_index("time"), " ".join(made.notes)


def per_mwh(price, **options):
    return (joined(price=price, **options)[0]["price_per_kWh"] * 1000).round(6)


def wet_bulb(dry, dew, pascal):
    psychrolib.SetUnitSystem(psychrolib.SI)
    return psychrolib.GetTWetBulbFromTDewPoint(dry, dew, pascal)


def test_pjm(shared):
    raw = pd.read_csv(path := shared / "data/prices/pjm_2024.csv").query("row_is_current")
    raw = raw.iloc[np.argsort(pd.to_datetime(raw["datetime_beginning_utc"], format="%m/%d/%Y %I:%M:%S %p").to_numpy())]
    prices = per_mwh(path)
    assert len(prices) == 8784
    assert prices.to_numpy() == pytest.approx(raw["total_lmp_rt"].to_numpy(), abs=1e-6)
    assert prices.index[0] == "2024-01-01T00:00-05:00"
    assert prices.index[prices.index.get_loc("2024-03-10T01:00-05:00") + 1] == "2024-03-10T03:00-04:00"
    assert prices[["2024-11-03T01:00-04:00", "2024-11-03T01:00-05:00"]].round(2).tolist() == [10.28, 12.44]


def test_nyiso(shared):
    path = shared / "data/prices/nyiso_autumn_change.csv"
    for node in (None, "Atlantis"):
        with pytest.raises(InputError, match=r"--node.* CAPITL, .*N\.Y\.C\., .*WEST"):
            per_mwh(path, node=node)
    prices = per_mwh(path, node="nyc")
    assert len(prices) == 25
    assert prices[["2019-11-03T01:00-04:00", "2019-11-03T01:00-05:00"]].tolist() == [17.44, 17.35]


def test_entsoe(shared):
    frame, notes = joined(price=shared / "data/prices/entsoe_2021.csv", timezone="Europe/Paris")
    prices = (frame["price_per_kWh"] * 1000).round(6)
    assert (len(prices), prices.min()) == (8760, -70)
    assert prices[["2021-03-28T01:00+01:00", "2021-03-28T03:00+02:00"]].tolist() == [38.62, 35.43]
    assert prices[["2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00"]].tolist() == [75.88, 67.87]
    assert "filled" not in notes


def test_aemo(shared):
    prices = per_mwh(shared / "data/prices/aemo_2021_09.csv", step=1800)
    assert (len(prices), prices.min()) == (1440, -179.59)
    assert prices.iloc[[0, -1]].to_dict() == {"2021-09-01T00:00+10:00": 57.7, "2021-09-30T23:30+10:00": 47.07}


def test_singapore_market(shared):
    frame, notes = joined(price=shared / "data/prices/singapore_2023_01.csv", step=1800)
    prices = frame["price_per_kWh"]
    assert len(prices) == 31 * 48
    assert prices[["2023-01-01T00:00+08:00", "2023-01-31T23:30+08:00"]].tolist() == pytest.approx([0.15862, 0.1068])
    assert prices["2023-01-22T06:30+08:00"] == prices["2023-01-22T06:00+08:00"] != prices["2023-01-22T07:00+08:00"]
    assert "filled 1 gap" in notes


def test_a_typical_year_covers_a_leap_year_in_local_time(shared):
    raw = pd.read_csv(path := shared / "data/weather/tampa.epw", skiprows=8, header=None).set_index([1, 2, 3])
    frame, notes = joined(weather=path, start="2024-01-01", end="2025-01-02", timezone=NEW_YORK)
    assert len(frame) == 367 * 24
    for time, record in {
        "2024-01-01T00:00-05:00": (12, 31, 24),
        "2024-02-29T14:00-05:00": (2, 28, 14),
        "2024-03-01T00:00-05:00": (2, 28, 24),
        "2024-07-04T15:00-04:00": (7, 4, 14),
        "2024-07-15T09:00-04:00": (7, 15, 8),
        "2024-12-31T23:00-05:00": (12, 31, 23),
        "2025-01-01T05:00-05:00": (1, 1, 5),
    }.items():
        dry, dew, pascal = raw.loc[record][[6, 7, 9]]
        assert frame.loc[time, ["dry_bulb_C", "wet_bulb_C"]].tolist() == pytest.approx(
            [dry, wet_bulb(dry, dew, pascal)]
        )
    assert "29 February repeats" in notes


def test_the_building_log_reproduces_the_benchmark(shared):
    log = shared / "data/logs/singapore_building.csv"
    with pytest.raises(InputError, match=r"gap of 8\.5 h, from 20.* to 20.*--max-gap 9h"):
        joined(log, log)
    period = {"start": "2021-06-14", "end": "2021-10-04", "timezone": "UTC-4"}
    frame, _ = joined(log, log, step=600, max_gap="9h", shift={"load": 82, "weather": 82}, **period)
    benchmark = pd.concat(pd.read_csv(shared / f"benchmark/{name}.csv") for name in ("train", "test"))
    assert frame.index.tolist() == (benchmark["time"] + "-04:00").tolist()
    assert np.abs(frame["load_kW"].to_numpy() - benchmark["load_kW"]).max() <= 0.1
    assert np.abs(frame["wet_bulb_C"].to_numpy() - benchmark["wet_bulb_C"]).max() <= 0.02


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
def test_five_minute_nyiso_prices_end_their_intervals(write, day):
    ends = pd.date_range(f"{day} 00:05", periods=48, freq="5min", tz=NEW_YORK)
    rows = [
        f"{end:%m/%d/%Y %H:%M:%S},{name},{len(name)},{i // 12}" for i, end in enumerate(ends) for name in ("A", "BB")
    ]
    prices = per_mwh(write(NYISO, *rows), node="BB")
    assert prices.tolist() == [0, 1, 2, 3]
    assert prices.index[0].startswith(f"{day}T00:00")


def test_an_extra_dispatch_counts_for_as_long_as_it_lasted(write):
    rows = [f"07/01/2024 00:{minute:02}:00,A,1,{70 if minute == 21 else 10}" for minute in [*range(5, 60, 5), 21]]
    assert per_mwh(write(NYISO, *sorted(rows), "07/01/2024 01:00:00,A,1,10")).tolist() == [11]


def test_aemo_changes_from_thirty_to_five_minutes(write):
    ends = [
        *pd.date_range(end="2021-10-01", periods=8, freq="30min"),
        *pd.date_range("2021-10-01 00:05", periods=24, freq="5min"),
    ]
    rows = [f"NSW1,{end:%Y/%m/%d %H:%M:%S},{i}" for i, end in enumerate(ends)]
    prices = per_mwh(write("REGION,SETTLEMENTDATE,RRP", *rows), max_gap="0h", timezone="UTC")
    assert prices.tolist() == [0.5, 2.5, 4.5, 6.5, 13.5, 25.5]
    assert prices.index[0] == "2021-09-30T10:00+00:00"


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_quarter_hours_in_the_newer_entsoe_layout(write, day):
    edges = pd.date_range(day, periods=21, freq="15min", tz="Europe/Berlin")
    stamps = [f"{edge:%d/%m/%Y %H:%M:%S}" + (f" ({edge:%Z})" if edge.hour in (2, 3) else "") for edge in edges]
    rows = [
        f'"{stamps[i]} - {stamps[i + 1]}","BZN|DE-LU","Sequence {sequence}","{i * sequence}","",""'
        for i in range(20)
        for sequence in (1, 2)
    ]
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price"
    assert per_mwh(write(header, *rows), node="DE-LU", max_gap="0h").tolist() == [1.5, 5.5, 9.5, 13.5, 17.5]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", [1, 2, 4, 5]), ("2024-11-03", [1, 2, 2, 3])])
def test_hour_ending_tables_across_the_changes(write, day, hours):
    for header, form in (("Date,Hour Ending", "{},{}"), ("Interval End", "{} {}:00")):
        path = write(f"{header},Price ($/MWh)", *(f"{form.format(day, hour)},{i}" for i, hour in enumerate(hours)))
        prices = per_mwh(path, timezone=NEW_YORK, max_gap="0h")
        assert prices.tolist() == [0, 1, 2, 3]
        assert prices.index[0].startswith(f"{day}T00:00")


def test_a_plain_price_without_a_unit_is_not_guessed_at(write):
    path = write("when,value", "2024-01-01 00:00,40", "2024-01-01 01:00,50")
    with pytest.raises(InputError, match="no known unit"):
        per_mwh(path)
    assert per_mwh(path, columns={"price": "value:$/MWh"}).tolist() == [40, 50]


def test_options_meant_for_the_load_leave_a_market_alone(write):
    price = write(NYISO, "07/01/2024 00:00,A,1,10", "07/01/2024 01:00,A,1,20", name="price.csv")
    load = write("time,load_kW", "01/07/2024 04:00,1", "01/07/2024 05:00,2")
    frame, _ = joined(load, price=price, day_first=True, columns={"load.time": ":UTC"})
    assert frame["load_kW"].to_dict() == {"2024-07-01T00:00-04:00": 1, "2024-07-01T01:00-04:00": 2}
    with pytest.raises(InputError, match="which file"):
        joined(load, price=price, day_first=True, columns={"time": ":UTC"})


def test_a_column_for_each_node(write):
    path = write("time,North (EUR/MWh),South (EUR/MWh)", "2024-01-01 00:00,1,2", "2024-01-01 01:00,3,4")
    assert per_mwh(path, node="south").tolist() == [2, 4]


def test_gaps_of_three_hours_are_filled_and_longer_ones_matter_only_within_the_period(write):
    path = write("time,load_kW", *(f"2024-01-01 {hour}:00,{hour * 10}" for hour in (0, 1, 2, 6, 7, 8, 13)))
    with pytest.raises(InputError, match="gap of 4 h, from 2024-01-01T09:00 to 2024-01-01T13:00"):
        joined(path)
    frame, notes = joined(path, end="2024-01-01T08:00", step=7200)
    assert frame["load_kW"].tolist() == [5, 25, 45, 65]
    assert "filled 1 gap(s) in load_kW, 3 h" in notes


def test_dew_point_is_preferred_and_humidity_stands_in(write):
    path = write("time,Temperature (°C),Dew point (°C),RH", "2024-01-01 0:00,30,20,100", "2024-01-01 1:00,30,,100")
    assert joined(weather=path)[0]["wet_bulb_C"].tolist() == pytest.approx([wet_bulb(30, 20, 101325), 30], abs=1e-3)


def test_an_epw_with_half_hours_missing_values_and_its_own_leap_day(write):
    def record(day, hour, minute):
        dry = 99.9 if (day, hour, minute) == (29, 2, 30) else day + minute / 60
        return f"2020,2,{day},{hour},{minute},?,{dry},10,50,999999"

    records = [record(day, hour, minute) for day in (28, 29) for hour in range(1, 25) for minute in (30, 60)]
    path = write("LOCATION,Hill,,,,1,40,-105,-7,1600", *records, name="hill.epw")
    frame, notes = joined(weather=path, start="2024-02-29", end="2024-03-01", step=1800)
    assert frame["dry_bulb_C"].tolist()[:5] == [29, 29.5, 30, 30, 30]
    assert frame["wet_bulb_C"].iloc[1] == pytest.approx(wet_bulb(29.5, 10, 83523), abs=2e-3)
    assert "filled 1 gap" in notes
    with pytest.raises(InputError, match="do not all cover"):
        joined(weather=path, start="2024-02-29", end="2024-03-05")


def test_alignment_keeps_weekday_hour_and_season(write):
    old, new = pd.date_range("2019-02-01", "2019-05-01", freq="h"), pd.date_range("2024-03-04", "2024-03-18", freq="h")
    load = write("time (GMT+8),load_kW", *(f"{t},{t.month * 1000 + t.weekday() * 100 + t.hour}" for t in old), name="a")
    price = write("time_utc,price_per_kWh", *(f"{time},0.1" for time in new))
    with pytest.raises(InputError, match=r"covers 2024.*covers 2019.*--align"):
        joined(load, price=price, timezone=NEW_YORK)
    frame, notes = joined(load, price=price, timezone=NEW_YORK, align=True)
    clock = pd.to_datetime(frame.index.str[:16])
    assert frame["load_kW"].tolist() == [3000 + time.weekday() * 100 + time.hour for time in clock]
    assert (len(frame), "moved forward 261 week" in notes) == (len(new), True)


def test_the_command(tmp_path):
    app, out = typer.Typer(), tmp_path / "out.csv"
    app.command()(scenario)
    given = [
        "--load",
        "100 ton",
        "--weather",
        "77 F",
        "--price",
        "-50 $/MWh",
        "--out",
        str(out),
        "--start",
        "2024-03-10",
    ]
    result = CliRunner().invoke(app, [*given, "--end", "2024-03-11", "--timezone", NEW_YORK])
    assert "138 rows of 10 min" in result.output
    written = read_scenario(out)
    assert [values[0] for values in written.columns.values()] == pytest.approx([351.6853, 25, -0.05])
    assert written.stamps()[11:13] == ["2024-03-10T01:50-05:00", "2024-03-10T03:00-04:00"]
    for wrong, cause in (
        ([], "--start and --end"),
        (["--end", "2024-03-01"], "not after"),
        (["--end", "2024-03-11", "--timezone", "New York"], "Did you mean 'America/New_York'"),
        (["--end", "2024-03-11", "--node", "A"], "--node needs"),
        (["--column", "laod=A"], "Did you mean 'load'"),
    ):
        error = CliRunner().invoke(app, given + wrong).exception
        assert isinstance(error, InputError) and cause in str(error)
    assert len(read_scenario(out)) == 138
