"""Whose column is whose, under the tags that building management systems give."""

import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.calibration.operation.meters import deal
from dcep.checking.description import describe
from dcep.readers import read_table, read_times

PLANT = """format = 1
connections = [
  ["hall.outlet", "tes.warm", "pchwp1.inlet", "pchwp2.inlet"],
  ["pchwp1.outlet", "ch1.evaporator_in"],
  ["pchwp2.outlet", "ch11.evaporator_in"],
  ["ch1.evaporator_out", "ch11.evaporator_out", "tes.cold", "mains.inlet"],
  ["mains.outlet", "hall.inlet"],
]
[components]
ch1 = { type = "air_cooled_chiller", capacity = 1000, cop = 3 }
ch11 = { type = "air_cooled_chiller", capacity = 500, cop = 3 }
pchwp1 = { type = "pump", controlled = false, design_flow = 48 }
pchwp2 = { type = "pump", controlled = false, design_flow = 24 }
tes = { type = "stratified_tank", size = "900 m3", max_flow = 80, controlled = false }
hall = { type = "coil", capacity = 1400, pressure_drop = 60 }
mains = { type = "centrifugal_pump", flows = [0, 70, 100], heads = [300, 240, 170], control = "pressure" }
"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text(PLANT)
    return dcep.load_plant(path)


def written(folder, columns):
    times = pd.date_range("2024-06-20", periods=12, freq="10min")
    pd.DataFrame({"Time": times, "Wet bulb (C)": 24} | columns).to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def takers(plant, folder, header, others=("Tons",)):
    table = read_table(written(folder, dict.fromkeys([*others, header], 0.5)))
    meters = deal(plant, table, read_times(table).clock, len(table))
    logs = {"plant": meters.whole} | {unit.name: unit.log for unit in meters.units}
    return [
        f"{name}.{quantity}"
        for name, log in logs.items()
        for quantity, columns in log.offered.items()
        if header in [column.header for column in columns]
    ]


@pytest.mark.parametrize(
    ("header", "taker"),
    [
        ("CH1 kW", "ch1.power"),
        ("CH-1 kW", "ch1.power"),
        ("Plant.CH_01.kW", "ch1.power"),
        ("Chiller #1 Tons", "ch1.cooling"),
        ("CH-11 kW", "ch11.power"),
        ("PCHWP-2 kW", "pchwp2.power"),
        ("Secondary pump kW", "mains.power"),
        ("DP Setpoint (psi)", "mains.dp_setpoint"),
        ("CHW Differential Pressure SP (kPa)", "mains.dp_setpoint"),
        ("Tank Level (%)", "tes.level"),
        ("CHW Flow (gpm)", "plant.flow"),
    ],
)
def test_a_column_goes_to_the_equipment_that_it_means(plant, tmp_path, header, taker):
    others = ("Tons",) if "Tons" not in header else ("Campus load (RT)",)
    assert [name for name in takers(plant, tmp_path, header, others) if name != "plant.cooling"] == [taker]


@pytest.mark.parametrize(
    "header", ["CH-12 kW", "TES Flow (gpm)", "Decoupler flow (gpm)", "Tank CHW return temp (C)", "SCHW Flow (gpm)"]
)
def test_other_readings_are_not_taken_for_the_chillers(plant, tmp_path, header):
    assert not [name for name in takers(plant, tmp_path, header) if name.startswith(("plant", "ch"))]


def test_a_secondary_flow_serves_where_nothing_else_shows_the_cooling(plant, tmp_path):
    assert "plant.flow" in takers(plant, tmp_path, "SCHW Flow (gpm)", others=())


def test_a_bank_does_not_take_one_machines_meter_under_another_word(plant, tmp_path):
    assert takers(plant.replace({"ch1.count": 2}), tmp_path, "Chiller 1 kW") == []


def test_the_commands_follow_each_machines_own_tags(plant, tmp_path):
    columns = {"Tons": 100, "CH-1 Status": "Off", "CH-11 Status": "On", "DP Setpoint (kPa)": 70}
    log = dcep.read_log(plant, written(tmp_path, columns))
    assert [np.unique(log.commands[name]).tolist() for name in plant.inputs] == [[0], [1], [70]]


def test_a_note_says_when_machines_meters_name_none_of_the_plants(plant, tmp_path):
    log = dcep.read_log(plant, written(tmp_path, {"Tons": 100, "CH-3 kW": 0, "CH-4 kW": 120}))
    assert any("count as one meter" in note for note in log.scenario.notes)


def test_a_check_says_whose_default_is_whose(plant):
    rows = describe(plant)["Further columns that it reads"]
    assert rows == [("dry_bulb_C", "or else 30 for ch1, ch11"), ("dry_bulb_C", "or else 25 for tes")]


def test_a_percentage_in_place_of_a_share_is_pointed_out(plant):
    with pytest.raises(dcep.InputError, match=r"percentage, write 0\.74"):
        plant.replace({"mains.efficiencies": [0, 74, 70]})
