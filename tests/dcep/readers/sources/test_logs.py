"""Made-up logs, as building systems and simulations write them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dcep
from dcep.readers import read_table, read_times
from dcep_components.base.errors import InputError
from dcep_components.base.units import KW_PER_TON, parse_quantity

HOURS = [f"2024-07-15 {hour:02}:00" for hour in range(12)]


def tons(frame):
    return (frame["load_kW"] / KW_PER_TON).round(6).tolist()


def test_tons_are_preferred_to_a_load_that_may_be_a_percent(write, join):
    for percent in ("CH Load", "Load", "Cooling Load (%)"):
        path = write(f"Time,{percent},RT,kW_RT,WBT", *(f"{time},45,300,0.8,77" for time in HOURS))
        frame, notes = join(path, path)
        assert (tons(frame), frame["wet_bulb_C"].tolist()) == ([300] * 12, pytest.approx([25] * 12))
        assert "'RT': is taken as load, in RT" in notes and "taken to be in degF" in notes


@pytest.mark.parametrize(
    ("header", "cause", "choice", "kW"),
    [
        ("CH Load", "no known unit", ":ton", 60 * KW_PER_TON),
        ("Load (MBtu/h)", "thousand.*million", ":MBH", 17.584),
        ("CH_01_POWER_KILOWATT(kW)", "looks like electricity", "#2", 60),
    ],
)
def test_a_doubtful_load_is_refused_until_it_is_settled(write, join, header, cause, choice, kW):
    path = write(f"Time,{header}", *(f"{time},60" for time in HOURS))
    with pytest.raises(InputError, match=f"{cause}.*--column"):
        join(path)
    assert join(path, columns={"load": choice})[0]["load_kW"].iloc[0] == pytest.approx(kW, rel=1e-4)


def test_coarse_stuck_and_spiking_loads_are_named(write, join):
    assert "one load_kW every 24 h" in join(write("Time,Load (kW)", "2024-07-15,1", "2024-07-16,2"))[1]
    loads = [*range(100, 130), *[77] * 30, 99999]
    times = pd.date_range("2024-07-15", periods=len(loads), freq="h")
    notes = join(write("Time,Load (kW)", *map("{},{}".format, times, loads)))[1]
    assert "stays at 77 for 30 h" in notes and "up to 99,999 kW" in notes


@pytest.mark.parametrize("stagger", [0, 1])
@pytest.mark.parametrize("by_point", [False, True])
def test_a_long_log(write, join, stagger, by_point):
    points = [("CH1 Tons", 300, "tons"), ("CH2 Tons", 100, "tons"), ("OAT", 86, "degrees-fahrenheit"), ("RH", 100, "%")]
    rows = [
        f"2024-07-15 {hour:02}:{stagger * place:02},{name},{value + hour * (place == 0)},{unit},ok"
        for hour in range(12)
        for place, (name, value, unit) in enumerate(points)
    ]
    rows = sorted(rows, key=lambda row: row[17:22]) if by_point else rows
    path = write("Timestamp,Point Name,Value,Units,Status", *rows)
    with pytest.raises(InputError, match="several columns fit"):
        join(path)
    assert tons(join(path, columns={"load": "CH1 Tons+CH2 Tons"})[0]) == list(range(400, 412))
    assert join(weather=path)[0]["wet_bulb_C"].iloc[0] == pytest.approx(30, abs=1e-3)
    table = read_times(read_table(path)).table
    assert table.numbers("OAT", "degC").values == pytest.approx([30] * 12)


def test_meters_that_share_a_column_are_not_blended(write, join):
    rows = [f"{time[:-1]}{i},{name},{load}" for time in HOURS for i, (name, load) in enumerate([("A", 5), ("B", 9)])]
    path = write("Time,Building,Cooling Load (tons)", *rows)
    with pytest.raises(InputError, match="several columns fit"):
        join(path)
    assert set(tons(join(path, columns={"load": "B Cooling Load"})[0])) == {9}


def test_a_column_of_units(write, join):
    rows = [f"{time},CHW Load,{'100,tons' if i % 2 else '351.6853,kW'}" for i, time in enumerate(HOURS)]
    assert tons(join(write("Timestamp,Point Name,Value,Units", *rows))[0]) == [100] * 12
    assert tons(join(write("Time,Load,Unit", *(f"{time},100,RT" for time in HOURS)))[0]) == [100] * 12


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Trend Flags,Status,Value (tonR)", "{ },{overridden},500", '{ },"{down,stale}",0'),
        ("Tons,Quality", "500,192", "0,24"),
        ("Tons,Reliability", "500,no-fault-detected", "0,open-loop"),
        ("Tons,Status Flags", '500,"{1,0,0,0}"', '0,"{0,1,0,0}"'),
        ("Flow,Status,Tons,Status", "1,Bad,500,Good", "1,Good,0,Bad"),
        ("Tons,Flow,Flow Quality,Tons Quality", "500,1,Bad,Good", "0,1,Good,Bad"),
    ],
)
def test_readings_flagged_as_faults_are_gaps(write, join, header, good, bad):
    rows = [f"15-Jul-24 {hour}:00:00 AM EDT,{bad if hour in (4, 5) else good}" for hour in range(1, 12)]
    frame, notes = join(write("history:Plant/CHW_Tons", "", f"Timestamp,{header}", *rows))
    assert tons(frame) == [500] * 11
    assert "filled 1 gap" in notes


def test_siemens_points_take_their_names_from_the_key(write, join):
    numbers = range(1, 401)
    path = write(
        '"Key            Name:Suffix                                Trend Definitions Used"',
        *(f'"Point_{n}:","PLANT.M{n}","","1 hour"' for n in numbers),
        '"Date Range:","2024/7/15 00:00:00 - 2024/7/15 23:59:59"',
        '""',
        '"<>Date","Time",' + ",".join(f'"Point_{n}"' for n in numbers),
        *(
            f'"2024/7/15","0{h}:00:00",' + ",".join('"No Data"' if h == 2 else f'"{n}"' for n in numbers)
            for h in range(5)
        ),
        '" **** End of Report ****"',
    )
    for name in ("PLANT.M350", "Point_350"):
        assert tons(join(path, columns={"load": f"{name}:ton"})[0]) == [350] * 5


def test_a_log_of_changes_is_held(write, join):
    seconds = np.cumsum(np.random.default_rng(0).integers(200, 2000, 30))
    start = pd.Timestamp("2024-07-15 06:00")
    day = [f"{start + pd.Timedelta(seconds=s)},{300 + i}" for i, s in enumerate([0, *seconds])]
    path = write("Time,Load (tons)", *day, "2024-07-15 18:00:00,0", *(row.replace("07-15", "07-16") for row in day))
    frame, notes = join(path, step="10min")
    assert set(tons(frame.loc["2024-07-15T18:00":"2024-07-16T05:50"])) == {0}
    assert "changes of value" in notes


def test_a_sum_follows_the_changes_of_each_part(write, join):
    seconds = np.cumsum(np.random.default_rng(1).integers(20, 200, 20))
    start = pd.Timestamp("2024-07-15")
    rows = [f"{start + pd.Timedelta(seconds=s)},A,{i}" for i, s in enumerate([0, *seconds])]
    rows += [f"2024-07-15 0{hour}:00:00,B,{100 * hour}" for hour in range(4)]
    frame, _ = join(write("Time,Point,Value (tons)", *rows), columns={"load": "A+B"}, end="2024-07-15T03:00")
    assert tons(frame)[1:] == [120, 220]


def test_a_polled_log_that_falls_silent_at_zero_is_held(write, join):
    rows = [f"{time},{300 + i}" for i, time in enumerate(HOURS)]
    frame, _ = join(write("Time,Tons", *rows, "2024-07-15 12:00,0", "2024-07-15 23:00,200"))
    assert tons(frame)[12:] == [0] * 11 + [200]


def test_mbtu_in_a_constant_or_a_plant_file(join):
    with pytest.raises(InputError, match="thousand Btu"):
        join("6000 MBtu/h")
    with pytest.warns(UserWarning, match=r"read as 1,758\.43 kW"):
        parse_quantity("6 MBtu/h", "kW")


def test_an_hourly_load_is_held_on_request(write, join):
    path = write("time,load_kW,wet_bulb_C,price_per_kWh", "2024-07-15 00:00,100,20,1", "2024-07-15 01:00,200,22,1")
    assert join(path, step="30min")[0]["load_kW"].tolist() == [100, 150, 200, 200]
    assert join(path, step="30min", hold=["load"])[0]["load_kW"].tolist() == [100, 100, 200, 200]
    held = dcep.read_scenario(path, hold="load").resample("30 min").columns
    assert (held["load_kW"].tolist(), held["wet_bulb_C"].tolist()) == ([100, 100, 200, 200], [20, 21, 22, 22])


def test_a_step_may_be_text(write):
    made = dcep.synthetic_scenario(1, step="15min")
    made.save(path := write(""))
    assert (made.step, len(dcep.read_scenario(path, step="1h")), len(made.resample("2 h"))) == (900, 24, 12)
    assert dcep.Scenario.from_frame(made[:1].to_frame(), step="5min").step == 300
    for wrong in ("soon", "15 kW", [900]):
        with pytest.raises(InputError):
            made.resample(wrong)


def test_energyplus_output_without_a_year(write, join):
    days = (("07/21", 9), ("01/21", 0), ("12/31", 3.6), ("01/01", 7.2))
    rows = [
        f" {day}  {hour:02}:00:00,{(joules + hour % 2 * 3.6) * 1e9}" for day, joules in days for hour in range(1, 25)
    ]
    path = write("Date/Time,DistrictCooling:Facility [J](Hourly) ", *rows)
    frame, notes = join(path, start="2023-12-31", step="30min")
    assert frame["load_kW"].to_numpy() == pytest.approx([2000, 2000, 1000, 1000] * 12 + [3000, 3000, 2000, 2000] * 12)
    assert frame.index[-1] == "2024-01-01T23:30" and "design days" in notes


def test_energy_becomes_power_but_a_running_total_is_refused(write, join):
    times = pd.date_range("2024-07-15", periods=8, freq="15min")
    path = write("Time,Cooling (ton-hr)", *(f"{time},{25 + i % 2 * 25}" for i, time in enumerate(times)))
    assert tons(join(path)[0]) == [150, 150]
    with pytest.raises(InputError, match="running total"):
        join(write("Time,Cooling (kWh)", *(f"{time},{1000 + 25 * i}" for i, time in enumerate(times))))


@pytest.mark.parametrize("counter", [False, True])
def test_rows_without_times_follow_the_start_and_the_step(write, join, counter):
    path = write("Hour," * counter + "KW,Tons", *(f"{i + 1}," * counter + f"900,{i}" for i in range(5)))
    with pytest.raises(InputError, match="--start and --step"):
        dcep.build_scenario(load=path, weather=20, price=0.1, start="2024-03-10")
    frame, _ = join(path, start="2024-03-10", timezone="America/New_York")
    assert (tons(frame), frame.index[2]) == ([0, 1, 2, 3, 4], "2024-03-10T03:00-04:00")
    assert list(frame) == ["load_kW", "wet_bulb_C", "price_per_kWh"]


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("rest", ["%d/%m/%Y %H:%M", None])
def test_days_and_months_that_a_spreadsheet_exchanged(tmp_path, join, swapped, rest):
    book, times = openpyxl.Workbook(), pd.date_range("2025-03-01", "2025-05-20", freq="12h")
    book.active.append(["Date", "Load (kW)"])
    for i, t in enumerate(times):
        early = datetime.datetime(t.year, t.day, t.month, t.hour) if swapped and t.day <= 12 else t
        book.active.append([t.strftime(rest) if rest and t.day > 12 else early, i])
    book.save(tmp_path / "log.xlsx")
    frame, notes = join(tmp_path / "log.xlsx", step="12h")
    assert frame["load_kW"].tolist() == list(range(len(times)))
    assert ("exchanged" in notes) == swapped


def test_real_logs(shared, join):
    for name, load, wet_bulb in (("tropical_plant", "RT", "WBT"), ("nashville_chiller", "Tons", "Ambient Wet-Bulb")):
        raw = pd.read_csv(path := shared / f"data/logs/{name}.csv")
        frame, _ = join(path, path, max_gap="11h")
        assert frame["load_kW"].mean() == pytest.approx(raw[load].mean() * KW_PER_TON, rel=0.01)
        assert frame["wet_bulb_C"].mean() == pytest.approx((raw[wet_bulb].mean() - 32) / 1.8, abs=0.1)
