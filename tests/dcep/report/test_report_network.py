import json
import re

import numpy as np
import pytest

import dcep
from dcep.report import render
from dcep.report.network import network


def run_of(plant, loads):
    clock = np.datetime64("2023-07-03T12:00") + np.arange(len(loads)) * np.timedelta64(10, "m")
    columns = {"load_kW": loads, "wet_bulb_C": [22] * len(loads), "price_per_kWh": [0.1] * len(loads)}
    return dcep.simulate(plant, dcep.Scenario(clock, 600, {name: np.array(x, float) for name, x in columns.items()}))


def test_it_follows_the_pressure_to_the_worst_building_and_counts_starved_hours():
    plant = dcep.load_plant("ring").replace({"network_pump.dp_setpoint": 50})
    run = run_of(plant, [2000, 2000, 4600, 4700, 4600, 2000])
    section = network({"baseline": run}, {"baseline": "#000"})
    (trace,) = json.loads(re.search('<script type="application/json">(.*?)</script>', section)[1])["data"]
    assert "building_7" in trace["name"]
    pipes = list(dict.fromkeys(trace["text"]))
    # Water reaches it backwards round the ring.
    assert pipes == [f"supply_{n}" for n in range(13, 7, -1)] + [f"return_{n}" for n in range(8, 14)]
    middle, step = len(trace["y"]) // 2, int(np.argmax(run["network_pump.flow"]))
    assert (trace["x"][0], trace["x"][middle], trace["x"][-1]) == (0, 1460, 0)
    assert trace["y"][middle - 1] - trace["y"][middle] == pytest.approx(
        run["building_7.differential_pressure"][step], abs=0.11
    )
    assert (trace["y"][0], trace["y"][-1]) == pytest.approx((300 + run["network_pump.head"][step], 300), abs=0.06)
    assert "building_7 0.5" in " ".join(re.sub("<.*?>", " ", section).split())
    assert "Pressure on the way to the worst building" in render(dcep.Results([run]))


def test_a_plant_without_pressures_has_no_such_section():
    assert network({"baseline": run_of("paper", [2000, 2000])}, {"baseline": "#000"}) == ""
