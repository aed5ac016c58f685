"""Logs are made by running a known plant, and then given the headers, units and gaps of a real site's."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dcep
from dcep.calibration.logs import sensing
from dcep.calibration.operation import counts
from dcep.calibration.operation.readings import Readings
from dcep.calibration.whole.sensors import sensor_faults
from dcep.cli import app
from dcep.readers import read_table, read_times

PLANT = """# A site.
format = 1
step = "30 min"
connections = [
  ["chillers.evaporator_out", "buildings.inlet", "bypass.inlet"],
  ["buildings.outlet", "bypass.outlet", "chilled_pump.inlet"],
  ["chilled_pump.outlet", "chillers.evaporator_in"],
  ["chillers.condenser_out", "tower.inlet"],
  ["tower.outlet", "condenser_pump.inlet"],
  ["condenser_pump.outlet", "chillers.condenser_in"],
]
[components]
chillers = { type = "eir_chiller", count = 3, capacity = 1000, cop = 6 }
buildings = { type = "coil", capacity = 3000, design_delta_t = 6 }
bypass = { type = "bypass" }
chilled_pump = { type = "pump", design_flow = 145, controlled = false }
condenser_pump = { type = "pump", design_flow = 175 }
tower = { type = "cooling_tower", design_flow = 175 }
"""
TRUTH = {
    "chillers.cop": 5.0,
    "buildings.design_delta_t": 5.5,
    "chilled_pump.efficiency": 0.6,
    "condenser_pump.efficiency": 0.65,
    "tower.fan_power": 55.0,
    "tower.design_approach": 5.0,
}
DAYS, ROWS = 10, 480


class Operator(dcep.Controller):
    def decide(self, observation):
        running, sway = np.ceil(observation.load / 800), np.sin(observation.index / 17)
        return {
            "chillers.running": running,
            "condenser_pump.flow": running * (52 + 4 * sway),
            "tower.running": 1,
            "tower.fan_speed": 0.75 + 0.2 * np.cos(observation.index / 29),
        }


@pytest.fixture(scope="module")
def plant_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text(PLANT)
    return path


@pytest.fixture(scope="module")
def run(plant_file):
    hours = np.arange(ROWS) / 2
    conditions = {
        "time": pd.date_range("2024-06-01", periods=ROWS, freq="30min"),
        "load_kW": 1400 + 800 * np.sin(hours / 24 * 2 * np.pi) + 100 * np.sin(hours / 31),
        "wet_bulb_C": 21 + 4 * np.sin(hours / 9),
        "price_per_kWh": np.where(hours % 24 < 12, 0.05, 0.2),
    }
    scenario = dcep.Scenario.from_frame(pd.DataFrame(conditions))
    return dcep.simulate(dcep.load_plant(plant_file).replace(TRUTH), scenario, Operator())


@pytest.fixture(scope="module")
def sensors(run):
    random = np.random.default_rng(3)

    def noisy(values):
        return values * random.normal(1, 0.005, ROWS)

    def fahrenheit(values):
        return values * 1.8 + 32 + random.normal(0, 0.03, ROWS)

    cooling, supply = run["chillers.cooling"], np.full(ROWS, 7.0)
    leaving = np.append(run["chillers.condenser_temp"][1:], run["chillers.condenser_temp"][-1])
    rise = (cooling + run["chillers.power"]) / (4.186 * run["condenser_pump.flow"])
    columns = {
        "Timestamp": run.scenario.clock,
        "Plant kW": noisy(run["power"]),
        "Chiller kW": noisy(run["chillers.power"]),
        "Tons": noisy(cooling / 3.516853),
        "CHW Flow (gpm)": noisy(run["chillers.flow"] / 0.0630902),
        "CHWS": fahrenheit(supply),
        "CHWR": fahrenheit(supply + cooling / (4.186 * run["chillers.flow"])),
        "Cond Entering Water Temp": fahrenheit(leaving - rise),
        "Cond Leaving Water Temp": fahrenheit(leaving),
        "Cond Water Flow (gpm)": noisy(run["condenser_pump.flow"] / 0.0630902),
        "CHW Pump kW": noisy(run["chilled_pump.power"]),
        "CW Pump kW": noisy(run["condenser_pump.power"]),
        "Fan kW": noisy(run["tower.power"]),
        "Fan Speed (%)": 100 * run["tower.fan_speed"],
        "Buildings flow (kg/s)": noisy(run["buildings.flow"]),
        "Wet Bulb": fahrenheit(run["wet_bulb_C"]),
    }
    return pd.DataFrame(columns)


@pytest.fixture
def written(tmp_path):
    def write(frame):
        frame.to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return write


@pytest.fixture(scope="module")
def log_file(sensors, plant_file):
    sensors.to_csv(path := plant_file.with_name("log.csv"), index=False)
    return path


@pytest.fixture(scope="module")
def found(plant_file, log_file):
    return dcep.calibrate(plant_file, "all", log_file)


def test_one_command_recovers_every_component(found):
    assert {key: found.changes[key] for key in TRUTH} == pytest.approx(TRUTH, rel=0.04)
    assert (found.unfitted, found.faults) == ({}, ())
    assert len(found.score.measured) - found.score.training_rows == 48
    assert found.score.cv_rmse < 0.015
    assert found.score.prior_scores[0] > 0.1
    assert "Guideline 14" in str(found)


def test_the_last_days_are_scored_and_never_fitted(found, plant_file, sensors, written):
    changed = sensors.copy()
    changed.loc[8 * 48 :, [name for name in sensors if name.endswith("kW")]] *= 1.6
    worse = dcep.calibrate(plant_file, "all", written(changed))
    assert worse.changes == found.changes
    assert worse.score.nmbe == pytest.approx(1 - 1 / 1.6, abs=0.01)
    assert "NOT MET" in str(worse)


@pytest.mark.parametrize(
    ("dropped", "evidence"),
    [([], "chilled flow"), (["CHW Flow (gpm)"], "their flow|chilled flow"), (["CHW Flow (gpm)", "CHWR"], "power of")],
)
def test_machines_running_are_inferred(run, sensors, written, dropped, evidence):
    log = dcep.read_log(run.plant, written(sensors.drop(columns=dropped)))
    assert log.commands["chillers.running"].tolist() == run["chillers.running"].tolist()
    assert pd.Series(log.scenario.notes).str.contains(f"inferred from .*(?:{evidence})").any()


def test_a_count_comes_from_power_but_never_from_that_of_held_out_rows():
    random = np.random.default_rng(0)
    true = np.repeat(random.integers(2, 5, 60), 20)
    loading, lift = true * random.uniform(0.5, 0.95, 1200), random.uniform(18, 26, 1200)
    power = (40 * true + 110 * loading) * (1 + 0.02 * (lift - 22)) * random.normal(1, 0.005, 1200)
    seen = np.arange(1200) < 1000
    inferred, _ = counts.from_power(power, loading, lift, 4, seen)
    assert (inferred == true)[seen].mean() > 0.9
    assert (counts.from_power(np.where(seen, power, 2 * power), loading, lift, 4, seen)[0] == inferred).all()


def test_a_log_gives_its_scenario_commands_and_states(run, sensors, written):
    log = dcep.read_log(run.plant, written(sensors.drop(columns="Cond Water Flow (gpm)").drop(range(100, 110))[::-1]))
    known = ~log.filled
    assert np.flatnonzero(log.filled).tolist() == list(range(100, 110))
    assert log.scenario.columns["load_kW"][known].sum() == pytest.approx(run["load_kW"][known].sum(), rel=0.003)
    assert np.median(np.abs(log.commands["condenser_pump.flow"] / run["condenser_pump.flow"] - 1)) < 0.02
    assert log.power[known] == pytest.approx(run["power"][known], rel=0.03)
    assert log.initial(-1)["chillers.supply_temp"] == pytest.approx(7, abs=0.1)


def by_machine(run, sensors):
    """Idle machines show the warm water that stands in them."""
    frame, running = sensors.drop(columns=["Chiller kW", "Tons", "CHWS"]), run["chillers.running"]
    for number in (1, 2, 3):
        on = running >= number
        frame[f"CH-{number} kW"] = on * sensors["Chiller kW"] / running
        frame[f"CH-{number} Tons"] = on * sensors["Tons"] / running
        frame[f"CH-{number} CHWS Temp"] = np.where(on, sensors["CHWS"], 60)
    return frame


def long_with_changes(run, sensors):
    """Each point is some seconds late, and a status is logged only when it changes."""
    statuses = {f"Chiller {n} Status": (run["chillers.running"] >= n) * 1 for n in (1, 2, 3)}
    rows = sensors.assign(**statuses).melt("Timestamp", var_name="Point", value_name="Value")
    rows = rows[~rows.Point.isin(statuses) | (rows.Value.diff() != 0) | (rows.Point != rows.Point.shift())]
    late = np.where(rows.Point.isin(statuses), 0, np.random.default_rng(0).integers(1, 9, len(rows)))
    return rows.assign(Timestamp=rows.Timestamp + pd.to_timedelta(late, unit="s"))


def energies(run, sensors):
    frame = sensors.drop(columns="Plant kW").assign(**{"Plant (kWh)": sensors["Plant kW"] / 2})
    return frame.assign(**{"Chiller energy (kWh)": frame["Chiller kW"] / 2})  # beside its kW, and not added to that


def totals(run, sensors):
    so_far = 5e5 + sensors["Plant kW"].cumsum().shift(fill_value=0) / 2
    return sensors.drop(columns="Plant kW").assign(**{"Plant kWh": so_far})


def with_holes(run, sensors):
    return sensors.assign(**{name: sensors[name].mask(sensors.index % 48 == 6) for name in sensors if "gpm" in name})


def in_celsius_beside_fahrenheit_weather(run, sensors):
    water = [name for name in sensors if "CHWS" in name or "CHWR" in name or "Temp" in name]
    return sensors.assign(**{name: (sensors[name] - 32) / 1.8 for name in water})


@pytest.mark.parametrize(
    "shape", [by_machine, long_with_changes, energies, totals, with_holes, in_celsius_beside_fahrenheit_weather]
)
def test_logs_of_other_shapes_say_the_same(run, sensors, written, shape):
    log = dcep.read_log(run.plant, written(shape(run, sensors)))
    assert log.scenario.clock.tolist() == run.scenario.clock.tolist()
    assert log.scenario.columns["load_kW"] == pytest.approx(run["load_kW"], rel=0.03)
    assert log.power[:-1] == pytest.approx(sensors["Plant kW"][:-1], rel=0.002)
    assert log.states["chillers.supply_temp"] == pytest.approx(7, abs=0.1)
    for name in ("chillers.running", "tower.running"):
        assert log.commands[name].tolist() == run[name].tolist()


@pytest.mark.parametrize("header", ["Total Chiller kW", "Chiller kW"])
def test_a_total_is_not_added_to_its_parts(run, sensors, written, header):
    frame = by_machine(run, sensors).assign(**{header: sensors["Chiller kW"], "Total kW": sensors["Plant kW"] + 1})
    log = dcep.read_log(run.plant, written(frame))
    assert log.power == pytest.approx(run["power"], rel=0.02)
    assert log.commands["chillers.running"].tolist() == run["chillers.running"].tolist()


def test_a_loggers_codes_and_zeros_are_gaps(run, sensors, written):
    broken = sensors.copy()
    broken.loc[20:29, "Tons"], broken.loc[40, "Plant kW"], broken.loc[50, "Plant kW"] = 9999, -500, 81234
    broken.iloc[100:110, 1:] = 0
    log = dcep.read_log(run.plant, path := written(broken))
    assert np.flatnonzero(log.filled).tolist() == [*range(20, 30), *range(100, 110)]
    assert np.flatnonzero(np.isnan(log.power)).tolist() == [40, 50, *range(100, 110)]
    faults = " ".join(sensor_faults(Readings.of(run.plant, read_times(read_table(path))), {}))
    assert "'Tons' has 10 reading(s)" in faults
    assert "reads 0 in 10 row(s)" in faults


def test_a_machine_that_seldom_runs_is_no_code():
    standby = np.where(np.arange(1000) < 20, 300.0, 2.0)
    assert not sensing.wild(standby, 1.0, signed=False).any()


def test_what_cannot_be_fitted_is_listed_and_left_out_of_the_score(plant_file, sensors, written):
    few = sensors.drop(columns=["Plant kW", "Fan kW"]).rename(columns={"CW Pump kW": "P-7 kW"})
    found = dcep.calibrate(plant_file, "all", written(few), known={"chillers.cop": 5.0})
    assert found.unfitted == {
        "condenser_pump": "Its power needs --column condenser_pump.power=HEADER.",
        "tower": "Its power needs --column tower.power=HEADER.",
    }
    assert "No component took the power in 'P-7 kW'" in str(found)
    assert "leaves out condenser_pump, tower" in str(found)
    assert found.changes["chillers.cop"] == 5.0
    assert found.score.cv_rmse < 0.02


@pytest.mark.parametrize(
    ("column", "factor", "fault"),
    [
        ("CHW Flow (gpm)", np.full(ROWS, 1.15), r"'Tons' disagrees with the energy balance: it is 13% below"),
        ("CHW Flow (gpm)", np.linspace(1, 1.15, ROWS), r"drifts by -1\d%.*Check 'CHW Flow \(gpm\)', 'CHWR', 'CHWS'\."),
        ("Cond Water Flow (gpm)", np.where(np.arange(ROWS) < 240, 1, 0.85), r"jumps by \+1[78]% on 2024-06-06"),
        ("Plant kW", np.where(np.arange(ROWS) < 144, 1, 1.1), r"^'Plant kW' jumps by \+10% on 2024-06-04"),
    ],
)
def test_faulty_sensors_are_found(run, sensors, written, column, factor, fault):
    table = read_table(written(sensors.assign(**{column: sensors[column] * factor})))
    faults = sensor_faults(Readings.of(run.plant, read_times(table)), {})
    assert pd.Series(faults).str.contains(fault).tolist() == [True]


@pytest.mark.parametrize(("column", "noise"), [("Tons", 0.15), ("Chiller kW", 0.0)])
def test_a_balance_that_could_not_show_a_fault_clears_no_sensor(run, sensors, written, column, noise):
    by_day = np.repeat(1 + noise * (-1) ** np.arange(DAYS), 48)
    changed = {column: sensors[column] * np.where(np.arange(ROWS) < 240, 1, 1.2)}
    table = read_table(
        written(sensors.assign(**changed, **{"Cond Water Flow (gpm)": sensors["Cond Water Flow (gpm)"] * by_day}))
    )
    (jump,) = (fault for fault in sensor_faults(Readings.of(run.plant, read_times(table)), {}) if "jumps" in fault)
    assert f"'{column}'" in jump.partition("Check")[2]


def test_a_failed_wet_bulb_is_replaced_by_what_the_towers_show(run, sensors, written):
    broken = sensors.copy()
    broken.loc[300:, "Wet Bulb"], broken.loc[50, "Wet Bulb"] = 70.0, 32.0
    log = dcep.read_log(run.plant, written(broken))
    assert np.flatnonzero(log.estimated).tolist() == [50, *range(300, ROWS)]
    assert np.abs(log.scenario.columns["wet_bulb_C"] - run["wet_bulb_C"]).mean() < 0.1
    assert ["jumps" in log.faults[0], "stuck in 180 rows" in log.faults[1]] == [True, True]


def test_the_fitted_file_records_the_range_and_runs_say_when_they_leave_it(found, run, tmp_path):
    found.save(tmp_path / "fitted.toml")
    fitted = dcep.load_plant(tmp_path / "fitted.toml")
    assert fitted.components == found.plant.components
    assert fitted.layout.covered == found.plant.layout.covered
    assert fitted.layout.covered["chillers.condenser_flow"] == pytest.approx((48, 56), abs=1)
    assert (tmp_path / "fitted.toml").read_text().startswith("# A site.")
    inputs = {name: run[name][:200].copy() for name in fitted.inputs}
    assert dcep.simulate(fitted, run.scenario[:200], inputs=inputs).summary["time_outside"] < 0.03
    inputs["tower.fan_speed"][:50] = 0.4
    slow = dcep.simulate(fitted, run.scenario[:200], inputs=inputs).summary
    assert slow["time_outside"] == pytest.approx(0.25, abs=0.03)
    assert any("tower.fan_speed (25.0%)" in warning for warning in slow["warnings"])


def test_a_saving_is_placed_inside_or_outside_the_range(found, run, log_file):
    class Frugal(Operator):
        def decide(self, observation):
            command = super().decide(observation)
            return command | {"condenser_pump.flow": 0.82 * command["condenser_pump.flow"]}

    scores = dcep.compare(found.plant, run.scenario, [Frugal()], as_run=log_file).summary["Frugal"]
    assert scores["saving"] > 0
    assert scores["saving_outside"] > 0.95
    assert any("of its saving" in warning for warning in scores["warnings"])


@pytest.mark.parametrize("table", ["covered = 3", "[covered]\nload_kW = [5, 1]", "[covered]\ntower.fan_speed = 'a'"])
def test_a_wrong_range_is_refused(tmp_path, table):
    text = PLANT.replace("[components]", f"{table}\n[components]")
    (tmp_path / "plant.toml").write_text(text)
    with pytest.raises(dcep.PlantError, match="covered"):
        dcep.load_plant(tmp_path / "plant.toml")


def test_model_error_is_never_a_saving(plant_file, run, log_file):
    """The unfitted plant draws far less than the meter showed, yet doing the same again saves nothing."""
    scores = dcep.compare(plant_file, run.scenario, [Operator(), "baseline"], as_run=log_file).summary
    assert scores["as-run"]["metered"]["bill"] == pytest.approx(run.summary["bill"], rel=0.002)
    assert scores["as-run"]["bill"] < 0.9 * run.summary["bill"]
    assert scores["Operator"]["saving"] == pytest.approx(0, abs=0.002)
    assert scores["baseline"]["saving"] == 1 - scores["baseline"]["settled_cost"] / scores["as-run"]["settled_cost"]
    assert any("OUTSIDE ASHRAE" in warning for warning in scores["as-run"]["warnings"])


def test_load_that_the_replay_misses_is_no_saving(run, log_file):
    small = run.plant.replace({"buildings.capacity": 2000, "buildings.design_flow": 120})
    scores = dcep.compare(small, run.scenario, [Operator()], as_run=log_file).summary
    assert scores["as-run"]["unmet_fraction"] < 1e-4
    assert any("no run is asked for that" in warning for warning in scores["Operator"]["warnings"])


def test_the_replay_starts_no_chiller_that_never_ran(run, sensors, written):
    """Valves at too narrow a delta-T would need more water than the logged chillers gave."""
    narrow, path = (
        run.plant.replace({"buildings.design_delta_t": 3.5}),
        written(sensors.drop(columns=sensors.filter(like="Buildings").columns)),
    )
    commands = {name: run[name] for name in narrow.inputs}
    assert (dcep.simulate(narrow, run.scenario, inputs=commands)["chillers.running"] > run["chillers.running"]).any()
    found = dcep.calibrate(narrow, "all", path)
    assert 3.5 < found.changes["buildings.design_delta_t"] <= TRUTH["buildings.design_delta_t"]
    again = dcep.simulate(found.plant, run.scenario, inputs=commands)
    assert (again["chillers.running"] > run["chillers.running"]).mean() < 0.01


def test_a_run_replays_exactly(run, written):
    scores = dcep.compare(run.plant, None, ["baseline"], as_run=written(run.to_frame()[100:300])).summary["as-run"]
    assert scores["bill"] == pytest.approx(run["power"][100:300] @ run["price_per_kWh"][100:300] / 2, rel=1e-9)
    assert scores["metered"]["cv_rmse"] < 1e-9


def test_a_log_that_does_not_suit_is_refused(run, sensors, written, log_file):
    doubled = run.scenario.with_columns(load_kW=0.5 * run["load_kW"])
    with pytest.raises(dcep.InputError, match="its load differs"):
        dcep.compare(run.plant, doubled, ["baseline"], as_run=log_file)
    with pytest.raises(dcep.InputError, match="the log's own days"):
        dcep.compare(run.plant, run.scenario[300:], ["baseline"], as_run=written(sensors[:200]))
    with pytest.raises(dcep.InputError, match="--max-gap 50h"):
        dcep.compare(run.plant, None, ["baseline"], as_run=written(sensors.drop(range(100, 200))))
    with pytest.raises(dcep.InputError, match="at least 2"):
        dcep.calibrate(run.plant, "all", written(sensors[:48]))
    for option, message in (("pump.power", "no component"), ("tower.pwr", "no such quantity"), ("speed", "whose")):
        with pytest.raises(dcep.InputError, match=message):
            dcep.read_log(run.plant, log_file, columns={option: "Fan kW"})


def test_the_commands(plant_file, run, sensors, written, tmp_path):
    log = str(written(sensors.rename(columns={"Fan kW": "<b>x"})))
    column, fitted = ["--column", "tower.power=<b>x:kW"], str(tmp_path / "fitted.toml")
    result = CliRunner().invoke(app, ["calibrate", str(plant_file), "all", log, *column, "--out", fitted])
    assert "limits by hour: met" in result.output
    assert "<b>x" not in (tmp_path / "fitted.all.html").read_text()
    written(sensors.rename(columns={"Fan kW": "<b>x"}).drop(columns="Wet Bulb")[:100])
    run.scenario.save(tmp_path / "scenario.csv")
    arguments = ["--scenario", str(tmp_path / "scenario.csv"), "--controllers", "baseline", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, ["compare", fitted, "--as-run", log, *column, *arguments])
    assert "as metered" in result.output
    assert json.loads((tmp_path / "summary.json").read_text())["as-run"]["metered"]["cv_rmse"] < 0.02


def simulated(plant, run, rows=288):
    """The baseline's run of a bundled layout, over the first days of the same weather."""
    return dcep.simulate(plant, run.scenario.resample(plant.step)[:rows])


def test_different_chillers_are_told_apart_by_their_names(run, written):
    true = dcep.load_plant("variable_primary").replace(
        {"medium.cop": 5.0, "baseline.order": ["medium", "small", "large"]}
    )
    real = simulated(true, run)
    columns = {
        "Time": real.scenario.clock,
        **{f"{name.title()} (kW)": real[f"{name}.power"] for name in ("large", "medium", "small")},
        "Cooling (kW)": sum(real[f"{name}.cooling"] for name in ("large", "medium", "small")),
        "CHWS (C)": real["medium.supply_temp"],
        "Cond entering (C)": real["tower.supply_temp"],
        "Cond flow (kg/s)": real["condenser_pump.flow"],
        "Wet bulb (C)": real["wet_bulb_C"],
    }
    found = dcep.calibrate("variable_primary", "all", written(pd.DataFrame(columns)))
    assert found.changes["medium.cop"] == pytest.approx(5.0, rel=0.03)
    assert found.changes["small.cop"] == pytest.approx(true.components["small"].cop, rel=0.03)


def test_an_air_cooled_chillers_fans_may_have_their_own_meter(run, written):
    plant = dcep.load_plant("air_cooled")
    hot = run.scenario.with_columns(dry_bulb_C=run["wet_bulb_C"] + 8, load_kW=0.5 * run["load_kW"])
    real = dcep.simulate(plant, hot.resample(plant.step)[:144])
    columns = {
        "Time": real.scenario.clock,
        "Chiller kW": 0.9 * real["chillers.power"],
        "Condenser fans (kW)": 0.1 * real["chillers.power"],
        "Cooling (kW)": real["chillers.cooling"],
        "OAT (C)": real["dry_bulb_C"],
    }
    path = written(pd.DataFrame(columns))
    guessed, chosen = (
        dcep.read_log(plant, path, columns=choice)
        for choice in ({}, {"chillers.power": "Chiller kW+Condenser fans (kW)"})
    )
    assert guessed.power == pytest.approx(real["chillers.power"])
    assert chosen.commands["chillers.running"].min() <= 1  # two meters are not two machines


def test_a_tank_is_followed_by_its_level(run, written):
    real = simulated(dcep.load_plant("campus"), run)
    columns = {"Time": real.scenario.clock, "Cooling (kW)": real["chillers.cooling"], "TES": 100 * real["tank.level"]}
    path = written(pd.DataFrame(columns | {"Wet bulb (C)": real["wet_bulb_C"]}))
    log = dcep.read_log(real.plant, path, columns={"tank.level": "TES:%"})
    assert np.corrcoef(log.commands["tank.flow"], real["tank.flow"])[0, 1] > 0.9
    state = list(real.plant.initial_state(log.initial(-1)).values())
    assert real.plant.store_levels(np.array(state)) == pytest.approx([real["tank.level"][-1]], abs=1e-6)


def test_a_network_pump_is_fitted_on_its_duty(run, written):
    ring = dcep.load_plant("ring")
    worn = tuple(0.8 * each for each in ring.components["network_pump"].efficiencies)
    real = simulated(ring.replace({"network_pump.efficiencies": worn}), run).to_frame()
    kept = ["time", "load_kW", "wet_bulb_C", *ring.inputs, "network_pump.power"]
    found = dcep.calibrate(ring, "all", written(real[kept]))
    assert found.changes["network_pump.efficiencies"] == pytest.approx(worn, rel=0.01)


def test_fitted_values_override_a_table_of_buildings(run, sensors, written, tmp_path):
    rows = "name,from,to,capacity,design_delta_t\nnorth,cold,warm,1500,7\nsouth,cold,warm,1500,7\n"
    (tmp_path / "buildings.csv").write_text(rows)
    text = PLANT.replace("capacity = 3000, design_delta_t = 6", 'csv = "buildings.csv"')
    text = text.replace('"buildings.inlet"', '"cold"').replace('"buildings.outlet"', '"warm"')
    (tmp_path / "site.toml").write_text(text)
    log = written(sensors[["Timestamp", "CHWS"]].assign(flow=run["buildings.flow"] / 2, half=run["load_kW"] / 2))
    options = {"flow": "flow:kg/s", "cooling": "half:kW"}
    (tmp_path / "out").mkdir()
    dcep.calibrate(tmp_path / "site.toml", "north", log, columns=options).save(tmp_path / "out/fitted.toml")
    saved = dcep.load_plant(tmp_path / "out/fitted.toml").components
    assert [saved[name].design_delta_t for name in ("north", "south")] == pytest.approx([5.5, 7], rel=0.02)


def test_the_autumn_change_of_the_clocks_needs_a_zone(run, sensors, written):
    clock = pd.date_range("2024-11-02", periods=ROWS, freq="30min", tz="America/Chicago").tz_localize(None)
    path = written(sensors.assign(Timestamp=clock))
    with pytest.raises(dcep.InputError, match="--timezone"):
        dcep.read_log(run.plant, path)
    log = dcep.read_log(run.plant, path, timezone="America/Chicago")
    assert log.power == pytest.approx(sensors["Plant kW"])


NASHVILLE = {
    "chilled_pump.power": "Output Power (Watts)",
    "condenser_pump.power": "Output Power (Watts).1",
    "tower.power": "Output Power (kW)+Output Power (kW).1",
}


@pytest.mark.parametrize(("name", "columns"), [("tropical_plant", {}), ("nashville_chiller", NASHVILLE)])
def test_real_logs_meet_the_target(shared, plant_file, name, columns):
    plant = dcep.load_plant(plant_file).replace({"chillers.count": 1, "chillers.capacity": "600 ton", "tower.cells": 3})
    found = dcep.calibrate(plant, "all", shared / f"data/logs/{name}.csv", columns=columns)
    assert list(found.unfitted) == ["buildings"]
    assert found.score.cv_rmse < 0.10
    assert abs(found.score.nmbe) < 0.05
    assert any("'WBT' is stuck" in fault for fault in found.faults) == (name == "tropical_plant")
