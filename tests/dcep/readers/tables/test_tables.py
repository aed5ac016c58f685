import datetime
import re

import numpy as np
import openpyxl
import pytest

from dcep.readers import read_inputs, read_scenario, read_table, read_times
from dcep.readers.tables.layout import SIZE_LIMIT
from dcep_components.base.errors import InputError
from dcep_control.site.synthetic import synthetic_scenario

HEADER = "time,load_kW,wet_bulb_C,price_per_kWh\n"
ROWS = "2024-06-13T12:00,1200.5,24.5,0.05\n2024-06-13T13:00,1300.25,25,-0.125\n2024-06-13T14:00,900,23.75,0.2\n"
CLEAN = HEADER + ROWS
VALUES = {"load_kW": [1200.5, 1300.25, 900], "wet_bulb_C": [24.5, 25, 23.75], "price_per_kWh": [0.05, -0.125, 0.2]}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def dated(form):
    return re.sub(r"2024\S{12}", lambda time: datetime.datetime.fromisoformat(time[0]).strftime(form), CLEAN)


def assert_clean(scenario):
    assert scenario.stamps() == ["2024-06-13T12:00", "2024-06-13T13:00", "2024-06-13T14:00"]
    assert {name: values.tolist() for name, values in scenario.columns.items()} == VALUES


VARIANTS = {
    "utf-16, tabs, crlf": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.replace("wet_bulb_C", "Wet bulb (°C)").encode("cp1252"),
    "decimal comma": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("1300.25", "1\u00a0300.25"),
    "titles": "Plant report\nExported,2024-07-01 10:00\nSite,North\n\n" + CLEAN + "\n,,,\nTotal,3400.75,,\n",
    "repeated header": CLEAN.replace("0.05\n", "0.05\n\n" + HEADER),
    "units row": ",Plant,Air,Grid\nTime,Load,Wet bulb,Price\n,kW,°C,$/kWh\n" + ROWS,
    "split at capitals": "Time,Load K W,Wet Bulb C,Price Per K Wh\n" + ROWS,
    "trailing minus": CLEAN.replace("-0.125", "0.125-"),
    "capitals": HEADER.upper() + ROWS,
    "marks": CLEAN.replace("1200.5", "1200.5*").replace("24.5", "24.5 °C {ok}").replace("-0.125", "($0.125)"),
    "newest first": HEADER + "".join(reversed(ROWS.splitlines(True))),
    "a repeated row": CLEAN + ROWS.splitlines()[-1],
    "quoted lines": "".join('"' + line.replace(",", ',""', 1).replace(",w", '"",w') + '"\n' for line in [HEADER[:-1]])
    + "".join('"{},""{}"",{}"\n'.format(*line.split(",", 2)) for line in ROWS.splitlines()),
    "date and time": "date," + dated("%d/%m/%Y,%H:%M"),
    "date and hour": "date,hour beginning" + dated("%Y-%m-%d,%H").removeprefix("time"),
    "year, month, day": "year,month,day,hour,minute" + dated("%Y,%m,%d,%H,0").removeprefix("time"),
    "serials": CLEAN.replace("2024-06-13T12:00", "45456.5")
    .replace("2024-06-13T13:00", "45456.54167")
    .replace("2024-06-13T14:00", "45456.58333"),
    **{
        form: dated(form)
        for form in ("%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M", "%d-%b-%y %H:%M", '"%a, %B %d, %Y %I %p"', "%Y%m%d%H%M")
    },
}


@pytest.mark.parametrize("name", VARIANTS)
def test_an_ordinary_variant_reads_as_the_clean_file(write, name):
    assert_clean(read_scenario(write(VARIANTS[name])))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in (["Title"], [], HEADER.strip().split(",")):
        sheet.append(row)
    for hour, *values in zip((12, 13, 14), *VALUES.values(), strict=True):
        sheet.append([datetime.datetime(2024, 6, 13, hour), *values])
    book.save(path := tmp_path / "book.xlsx")
    assert_clean(read_scenario(path))
    book.copy_worksheet(sheet)["B4"] = 1
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_scenario(path)
    assert_clean(read_scenario(path, sheet="data"))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable xlsx"):
        read_scenario(path)


@pytest.mark.parametrize(("price", "value"), [("price_per_MWh", 50), ("Price (cents) per kWh", 5)])
def test_units_in_headers(write, price, value):
    scenario = read_scenario(write(f"Time,Load (tons),Wet Bulb °F,{price}\n2024-01-01,100,77,{value}\n"), step=600)
    assert [values[0] for values in scenario.columns.values()] == pytest.approx([351.6853, 25, 0.05])
    assert (len(scenario), scenario.step) == (1, 600)


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (dated("06/07/%Y %H:%M"), "line 2.*--day-first or --month-first", {"day_first": True}),
        (CLEAN.replace("load_kW", "load (blorps)"), "not a known unit.*--column", {"columns": {"load": ":kW"}}),
        (CLEAN.replace("load_kW", "load_blorps"), "no known unit.*--column", {"columns": {"load": ":kW"}}),
        (HEADER + '2024-01-01,"1,200",24,1\n2024-01-02,900,24,1', "line 2.*--decimal", {"decimal": "point"}),
        (CLEAN.replace("1300.25", "Bad"), "line 3: 'Bad'.*--max-gap", {"max_gap": "1h"}),
        (CLEAN.replace("1300.25", "1300 {fault}"), "line 3.*not a usable", {"max_gap": "1h"}),
        (CLEAN.replace("1300.25", "-5"), "line 3.*zero or more", {"max_gap": "1h"}),
        (CLEAN.replace("T14", "T16"), "gap of 2 h, from 2024-06-13T14:00 to 2024-06-13T16:00", {"max_gap": "2h"}),
        (
            dated("2024-11-03T0%H").replace("012", "01").replace("013", "01").replace("014", "02"),
            "twice.*--timezone",
            {"timezone": "america/new_york"},
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, text, message, option):
    with pytest.raises(InputError, match=message):
        read_scenario(write(text))
    assert read_scenario(write(text), **option).columns["load_kW"][-1] == 900


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        (HEADER, "no rows"),
        (b"\x89PNG\0\x81\x8d", "not text"),
        (CLEAN.replace("1300.25", "1,300.25"), "line 3: more cells"),
        (CLEAN.replace("13T13", "33T13"), "line 3.*not a valid time"),
        (CLEAN.replace("T14:00", "T14:20"), "off the regular step"),
        (CLEAN.replace("wet_bulb_C", "colour"), "no column for wet_bulb_C"),
        (CLEAN.replace("T13:00", "T13:00Z"), "only some times have an offset"),
        (CLEAN.replace("1300.25", "inf"), "line 3"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_scenario(write(text))


def test_a_file_past_the_limit_is_refused(write):
    with open(path := write(CLEAN), "ab") as file:
        file.truncate(SIZE_LIMIT + 1)
    with pytest.raises(InputError, match="limit of 2,000 MB"):
        read_scenario(path)


def test_a_log_with_duplicate_headers_and_bad_cells(write):
    table = read_table(
        write("Time,Power (W),Power (W),Flow\n2024-01-01 0:00,1000,2000,100\n2024-01-01 0:05,1500,I/O,\n")
    )
    with pytest.raises(InputError, match=r"'Power \(W\)#1', 'Power \(W\)#2'"):
        table.column("power")
    second = table.numbers("power (w)#2", "kW")
    assert (second.values[0], second.bad, second.unit) == (2, 1, "W")
    assert table.numbers("Flow:gpm", "kg/s").values[0] == pytest.approx(6.30902)
    assert table.numbers("#4", "kg/s").unit is None
    assert np.diff(read_times(table).clock) == np.timedelta64(5, "m")


def test_a_saved_scenario_comes_back_exactly_and_still_synthetic(tmp_path):
    made = synthetic_scenario(1).with_columns(**{"East.load_kW": 100.0, "dry_bulb_C": 30.0})
    made.save(tmp_path / "made.csv")
    read = read_scenario(tmp_path / "made.csv")
    assert read.synthetic
    assert read.to_frame().to_dict() == made.to_frame().to_dict()


def test_inputs_keep_every_digit_and_fill_nothing(write):
    flows = np.random.default_rng(0).normal(size=50).tolist()
    units = {"tank.flow": "kg/s", "bank.running": "1"}
    for separator in ",;":
        text = "\n".join(["note,TANK.FLOW,bank.running", *(f"x,{flow!r},2" for flow in flows)]).replace(",", separator)
        assert read_inputs(write(text), units)["tank.flow"].tolist() == flows
    assert read_inputs(write("tank.flow (m3/h),bank.running\n36,1"), units)["tank.flow"] == pytest.approx([10])
    with pytest.raises(InputError, match="line 3"):
        read_inputs(write("tank.flow,bank.running\n1,2\n,2\n1,2"), units)
    with pytest.raises(InputError, match=r"no column for bank\.running"):
        read_inputs(write("tank.flow\n1\n"), units)


def test_an_impossible_date_in_a_long_file_is_named(tmp_path):
    times = [str(time) for time in np.arange("2023-01-01", "2023-03-01", 600, dtype="datetime64[s]")]
    times[5000] = "2023-02-30T00:00:00"
    rows = "".join(f"{time},1000,24,0.1\n" for time in times)
    (tmp_path / "long.csv").write_text(f"time,load_kW,wet_bulb_C,price_per_kWh\n{rows}")
    with pytest.raises(InputError, match=r"line 5002.*not a valid time"):
        read_scenario(tmp_path / "long.csv")
