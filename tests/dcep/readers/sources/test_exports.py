"""Made-up files in the layouts of markets and weather services."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dcep_components.base.errors import InputError

ERCOT = (
    "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,Settlement Point Type,"
    "Settlement Point Price"
)
LOS_ANGELES = "America/Los_Angeles"


def per_mwh(frame):
    return (frame["price_per_kWh"] * 1000).round(6)


def test_ercot_quarter_hours_with_the_repeated_hour_interleaved(write, join):
    quarters = [(1, i, "N", 10) for i in range(1, 5)]
    quarters += [(2, i, flag, price) for i in range(1, 5) for flag, price in (("N", 20), ("Y", 30))]
    rows = [
        f"11/03/2024,{hour},{i},{flag},{name},{kind},{price + i + more}"
        for hour, i, flag, price in [*quarters, *((3, i, "N", 40) for i in range(1, 5))]
        for name, kind, more in (("LZ_WEST", "LZ", 0), ("LZ_WEST", "LZEW", 500), ("HB_WEST", "HU", 900))
    ]
    with pytest.raises(InputError, match="--node: HB_WEST, LZ_WEST"):
        join(price=write(ERCOT, *rows))
    prices = per_mwh(join(price=write(ERCOT, *rows), node="LZ_WEST", step="15min", max_gap="0h")[0])
    assert prices.tolist() == [base + i for base in (10, 20, 30, 40) for i in range(1, 5)]
    assert prices.index[[0, 8]].tolist() == ["2024-11-03T00:00-05:00", "2024-11-03T01:00-06:00"]


@pytest.mark.parametrize(("day", "hours"), [("03/10", [1, 2, 4, 5]), ("11/03", [1, 2, 2, 3])])
def test_ercot_day_ahead_across_the_changes(write, join, day, hours):
    rows = [f"{day}/2024,{hour:02}:00,HB_A, {i},{'NY'[hour == i]}" for i, hour in enumerate(hours)]
    path = write("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", *rows)
    prices = per_mwh(join(price=path, max_gap="0h")[0])
    assert prices.tolist() == [0, 1, 2, 3]
    assert "T00:00" in prices.index[0]


def test_a_workbook_with_a_sheet_a_month(tmp_path, join):
    book = openpyxl.Workbook()
    for title, date, price in (("Jan", "01/31/2024", 20), ("Feb", "02/01/2024", 30), ("Mar", None, 0)):
        sheet = book.create_sheet(title)
        sheet.append(ERCOT.split(","))
        for quarter in range(96 if date else 0):
            sheet.append([date, quarter // 4 + 1, quarter % 4 + 1, "N", "HB_A", "HU", price])
    book.save(tmp_path / "year.xlsx")
    frame, notes = join(price=tmp_path / "year.xlsx")
    assert per_mwh(frame).tolist() == [20] * 24 + [30] * 24
    assert "joined 2 sheets" in notes


@pytest.mark.parametrize("value", ["MW", "VALUE", "PRC"])
def test_caiso_in_any_order(write, join, value):
    rows = [
        f"2024-07-15T{7 + h:02}:00:00-00:00,2024-07-15T{8 + h:02}:00:00-00:00,2024-07-15,{h + 1},0,N1,{kind},{p + h}"
        for kind, p in (("MCE", 30), ("LMP", 40), ("MCC", 10))
        for h in (2, 0, 1)
    ]
    header = f"INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,{value}"
    prices = per_mwh(join(price=write(header, *rows))[0])
    assert prices.to_dict() == {f"2024-07-15T0{h}:00-07:00": 40 + h for h in range(3)}


def test_miso_has_hours_across_and_no_summer_time(write, join):
    rows = [
        f"{node},Hub,{kind}," + ",".join(str(base + more + hour) for hour in range(24))
        for node, base in (("A.HUB", 20), ("B.HUB", 50))
        for kind, more in (("LMP", 0), ("MCC", 100))
    ]
    title = ("Real Time Market LMPs", "07/05/2024", "", ",,,All Hours-Ending are Eastern Standard Time (EST)")
    daily = (*title, "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25)), *rows)
    header = "MARKET_DAY,NODE,TYPE,VALUE," + ",".join(f"HE{hour}" for hour in range(1, 25))
    for lines in (daily, (header, *(f"7/5/2024,{row}" for row in rows))):
        prices = per_mwh(join(price=write(*lines), node="B.HUB", timezone="America/Detroit")[0])
        assert (prices.tolist(), prices.index[0]) == (list(range(50, 74)), "2024-07-05T01:00-04:00")


@pytest.mark.parametrize("encoding", ["cp932", "utf-8"])
def test_jepx(write, join, encoding):
    header = (
        "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh),エリアプライス関西(円/kWh)"
    )
    path = write(header, *(f"2024/07/15,{code},1000,10,{11 + code},9" for code in range(1, 5)), encoding=encoding)
    with pytest.raises(InputError, match="--node: tokyo, kansai, system"):
        join(price=path)
    for node, prices in (("Tokyo", [12.5, 14.5]), ("関西", [9, 9]), ("system", [10, 10])):
        frame, _ = join(price=path, node=node)
        assert (frame["price_per_kWh"].tolist(), frame.index[0]) == (prices, "2024-07-15T00:00+09:00")


def epw(location):
    records = (f"1999,7,15,{hour},0,?,{10 + hour},5,50,101325" for hour in range(1, 25))
    return (f"LOCATION,{location}", "DESIGN CONDITIONS,0", *records)


@pytest.mark.parametrize(
    "location", ["A,CA,USA,TMY3,722950,34.2,-118.4,-8.0,235,Csb", "A, B,CA,USA,TMY3,10,34.2,-118.4,-8,235,4,5"]
)
def test_epw_temperatures_are_instants_whatever_else_the_location_has(write, join, location):
    frame, _ = join(weather=write(*epw(location), name="site.epw"))
    assert frame["dry_bulb_C"].tolist() == [34, *range(11, 34)]
    assert frame.index[8] == "1999-07-15T08:00-08:00"


def test_tmy3_is_laid_over_the_dates(write, join):
    days = ("02/27/1988", "02/28/1988", "03/01/1995")
    rows = [f"{day},{h:02}:00,{10 * i + h / 10},A,-5,A,60,A,990,A" for i, day in enumerate(days) for h in range(1, 25)]
    names = ("Dry-bulb (C)", "Dew-point (C)", "RHum (%)", "Pressure (mbar)")
    header = "Date (MM/DD/YYYY),Time (HH:MM)," + ",".join(f"{name},{name.split()[0]} source" for name in names)
    path = write('723170,"SOMEWHERE",NC,-5.0,36.0,-80.0,270', header, *rows)
    assert len(join(weather=path)[0]) == 72
    dry = join(weather=path, start="2023-02-28", end="2023-03-02")[0]["dry_bulb_C"]
    assert dry[["2023-02-28T08:00-05:00", "2023-03-01T00:00-05:00", "2023-03-01T01:00-05:00"]].tolist() == [
        10.8,
        12.4,
        20.1,
    ]


def test_a_pvgis_year_is_in_utc(write, join):
    hours = pd.date_range("2023-01-01", periods=8760, freq="h")
    rows = [f"{2005 + t.month * 5 % 12}{t:%m%d:%H%M},{t.month + t.hour},50,0.0,-0.0,1.8,99000.0" for t in hours]
    above = ("Latitude (decimal degrees): 45.0", "Elevation (m): 250.0", "month,year")
    path = write(
        *above,
        *(f"{month},{2005 + month * 5 % 12}" for month in range(1, 13)),
        "time(UTC),T2m,RH,G(h),Gb(n),WS10m,SP",
        *rows,
        "",
        "T2m: 2-m air temperature (degree Celsius)",
        "PVGIS (c) European Union, 2001-2024",
    )
    frame, _ = join(weather=path, timezone="Europe/Rome", start="2024-07-01", end="2024-07-02")
    assert frame.loc["2024-07-01T14:00+02:00", "dry_bulb_C"] == 7 + 12
    load = write("time,load_kW", "2024-07-01 00:00,1", "2024-07-01 01:00,1", name="load.csv")
    with pytest.raises(InputError, match=r"in UTC\. Give --timezone"):
        join(load, path)


@pytest.mark.parametrize(("wet", "pressure"), [((67, 69), 29.9), ((19.5, 20.5), 1012.5)])
def test_lcd_averages_reports_and_keeps_standard_time(write, join, wet, pressure):
    header = "STATION,DATE,REPORT_TYPE,DailyAverageWetBulbTemperature,HourlyStationPressure,HourlyWetBulbTemperature"
    rows = [
        f"1,2024-07-15T{hour}:00:00,FM-1{i},,{pressure},{value}" for hour in (21, 22, 23) for i, value in enumerate(wet)
    ]
    path = write(header, *rows, "1,2024-07-15T23:59:00,SOD,70,,")
    frame, notes = join(weather=path, timezone="America/New_York")
    assert (frame["wet_bulb_C"].tolist(), frame.index[0]) == (pytest.approx([20] * 3), "2024-07-15T22:00-04:00")
    assert "averaged 3 report" in notes


WEATHER = "time,temperature_2m (°C),relative_humidity_2m (%)"
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation"


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ((OPEN_METEO, "34.0,-118.0,90.0,0,GMT,GMT", ""), "2024-07-14T17"),
        ((OPEN_METEO, f"34.0,-118.0,90.0,-28800,{LOS_ANGELES},GMT-8", ""), "2024-07-15T01"),
        (("Time zone: UTC",), "2024-07-14T17"),
        (("Station,North", "Time Zone:,(UTC-05:00) Eastern Time (US & Canada)"), "2024-07-14T21"),
        (("All times are in Central Standard Time",), "2024-07-14T23"),
        (("Exported 2024-08-01 10:00 UTC",), "2024-07-15T00"),
    ],
)
def test_a_zone_above_the_header(write, join, above, first):
    rows = [f"2024-07-15T0{hour}:00,2{hour},50" for hour in range(6)]
    daily = ("", "time,temperature_2m_max (°C)", "2024-07-15,35")
    frame, _ = join(weather=write(*above, WEATHER, *rows, *daily), timezone=LOS_ANGELES)
    assert (frame.index[0], frame["dry_bulb_C"].tolist()) == (f"{first}:00-07:00", list(range(20, 26)))


@pytest.mark.parametrize("years", [(2021, 2021), (2004, 2015)])
def test_nsrdb_of_one_year_or_a_typical_one(write, join, years):
    above = ("Source,Location ID,Time Zone,Elevation,Local Time Zone,Temperature Units", "NSRDB,1,-8,90,-8,c")
    days = (f"{years[0]},6,30", f"{years[1]},7,1")
    rows = [f"{day},{hour},30,{10 + hour},5,1000" for day in days for hour in range(24)]
    path = write(*above, "Year,Month,Day,Hour,Minute,Temperature,Dew Point,Pressure", *rows)
    frame, _ = join(weather=path, timezone=LOS_ANGELES, start="2021-07-01T06:00", end="2021-07-01T12:00", step="30min")
    assert frame["dry_bulb_C"].to_numpy() == pytest.approx(np.arange(14.5, 20.5, 0.5))
