"""Columns beyond load, weather and price."""

import numpy as np
import pytest
from typer.testing import CliRunner

from dcep import read_scenario
from dcep.cli import app
from dcep_components.base.errors import InputError

MORNING = {"start": "2024-08-01T00:00", "end": "2024-08-01T04:00"}
NONE = np.inf


def hourly(*values):
    return [f"2024-08-01 0{hour}:00,{value}" for hour, value in enumerate(values)]


@pytest.mark.parametrize(
    ("name", "header", "value", "expected"),
    [
        ("site_kW", "Net demand (MW)", -1.5, -1500),
        ("carbon_kg_per_kWh", "Carbon Intensity gCO₂eq/kWh (direct)", 400, 0.4),
        ("carbon_kg_per_kWh", "MOER (lbs/MWh)", 1000, 0.45359237),
        ("export_price_per_kWh", "Price (EUR/MWh)", 40, 0.04),
        ("heating_kW", "Heat (MBH)", 1000, 293.07107),
        ("tank.min_level", "Reserve (%)", 30, 0.3),
        ("occupancy", "People", 12, 12),
    ],
)
def test_a_column_from_a_file_of_its_own(write, join, name, header, value, expected):
    frame, notes = join(extra={name: write(f"Time,{header}", *hourly(*[value] * 4))}, **MORNING)
    assert frame[name].tolist() == pytest.approx([expected] * 4)
    assert f"is taken as {name}" in notes


def test_limits_from_events_and_from_changes(write, tmp_path):
    events = ("Start,End,Cap (MW)", "2024-08-01 01:30,2024-08-01 02:00,0.5", "2024-08-01 01:00,2024-08-01 03:00,0.8")
    outage = ("Time,big,small", "2024-08-01 01:00,1,2", "2024-08-01 02:10,,0")
    extras = {
        "max_power_kW": write(*events, name="events.csv"),
        "big.available": write(*outage),
        "small.available": write(*outage),
        "site_kW": "2 MW",
    }
    given = {"load": 1, "weather": 20, "price": 0.1, "step": "1h", "out": tmp_path / "out.csv", **MORNING}
    arguments = [f"--{option}={value}" for option, value in given.items()]
    result = CliRunner().invoke(app, ["scenario", *arguments, *(f"--extra={n}={x}" for n, x in extras.items())])
    assert result.exit_code == 0, result.output
    columns = read_scenario(tmp_path / "out.csv").columns
    assert {name: columns[name].tolist() for name in extras} == {
        "max_power_kW": [NONE, 500, 800, NONE],
        "big.available": [NONE, 1, 1, NONE],
        "small.available": [NONE, 2, 0, 0],
        "site_kW": [2000] * 4,
    }


@pytest.mark.parametrize(
    "lines",
    [("Date,Start,End,Cap (kW)", "2024-07-31,23:00,02:00,900"), ("Start,End,Cap (kW)", "45504.95833,45505.08333,900")],
)
def test_an_event_ends_however_its_end_is_written(write, join, lines):
    frame, _ = join(extra={"max_power_kW": write(*lines)}, **MORNING)
    assert frame["max_power_kW"].fillna(NONE).tolist() == [900, 900, NONE, NONE]


@pytest.mark.parametrize(
    ("name", "lines", "cause"),
    [
        ("big.available", ["Time,n", *hourly(1, -1)], "line 3.*negative"),
        ("big.available", ["Time,n", *hourly(1, 1.5)], "whole number"),
        ("tank.min_level", ["Time,n", *hourly(30, 30)], "outside 0 to 1"),
        ("max_power_kW", ["Time,n", *hourly(1, "soon")], "not a number"),
        ("max_power_kW", ["Time,n", "2023-08-01 00:00,1", "2023-08-01 01:00,1"], "Check its dates"),
        ("carbon_kg_per_kWh", ["Time,carbon", *hourly(400, 400, 400, 400)], "g/kWh"),
        ("site_kW", ["Time,site_kW", *hourly(1, 2)], "do not all cover"),
        ("site", ["Time,n", *hourly(1, 2)], "Did you mean 'site_kW'"),
    ],
)
def test_refusals(write, join, name, lines, cause):
    with pytest.raises(InputError, match=cause):
        join(extra={name: write(*lines)}, **MORNING)


def test_a_scenario_keeps_its_further_columns(write, join):
    header = "time,load_kW,wet_bulb_C,price_per_kWh,Site (MW),MAX_POWER_KW,tank.min_level,people,remark"
    path = write(header, *hourly("1,20,0.1,2,,0.5,7,", "1,20,0.1,3,900,,8,hot"))
    scenario = read_scenario(path)
    assert {name: values.tolist() for name, values in list(scenario.columns.items())[3:]} == {
        "site_kW": [2000, 3000],
        "max_power_kW": [NONE, 900],
        "tank.min_level": [0.5, 0],
        "people": [7, 8],
    }
    assert "left out 'remark'" in " ".join(scenario.notes)
    assert list(join(path)[0])[3:] == ["max_power_kW", "tank.min_level"]
