import tomllib

import attrs
import casadi as ca
import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from dcep.calibration import calibrate
from dcep.commands.calibrate import calibrate as command
from dcep.studies import simulate
from dcep_assembly.description.plant_file import plant_path
from dcep_assembly.plant import load_plant
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import parameter
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.eir_chiller import EIRChiller
from dcep_components.chillers.reformulated_chiller import ReformulatedChiller

ROWS = 1500
CHILLER = {"cooling_kW": (300, 1000), "supply_temp_C": (5, 10), "condenser_temp_C": (18, 33)}
WATER = {"flow (kg/s)": (80, 200), "inlet_temp_C": (35, 40), "wet_bulb_C": (22, 27)}
EIR = {"cop": 5.2, "part_load_curve": (0.3, 0.1, 0.6), "eir_curve": (0.81, -0.03, 0.0, -0.004, 0.000586, 0.0)}


@attrs.frozen
class LinearChiller(Chiller):
    idle: float = parameter("kW", default=20.0, lower=0, doc="Power at no load")
    slope: float = parameter("1/K", default=0.004, lower=0, doc="Power per cooling and lift")

    def power(self, cooling, supply_temp, condenser_temp):
        return self.idle + self.slope * cooling * (condenser_temp - supply_temp)


def simulated(equation, ranges, target="power_kW", noise=0.02, spikes=0.02):
    """A log of random conditions, with noise and a meter's spikes."""
    random = np.random.default_rng(1)
    columns = {name: random.uniform(*ends, ROWS) for name, ends in ranges.items()}
    exact = np.ravel(equation(*map(ca.DM, columns.values())).full())
    reading = exact * random.normal(1, noise, ROWS) * np.where(random.random(ROWS) < spikes, 4, 1)
    return pd.DataFrame({"time": pd.date_range("2024-06-01", periods=ROWS, freq="10min"), **columns, target: reading})


def truth(plant, name, **values):
    return attrs.evolve(load_plant(plant).components[name], **values)


@pytest.fixture
def fit(tmp_path):
    def run(plant, name, frame, **options):
        frame.to_csv(tmp_path / "log.csv", index=False)
        return calibrate(plant, name, tmp_path / "log.csv", **options)

    return run


@pytest.mark.parametrize(
    ("plant", "name", "values", "method", "ranges"),
    [
        ("paper", "chillers", {"beta1": 700, "beta2": 3.6, "beta3": 260}, "power", CHILLER),
        ("campus", "condenser_pump", {"efficiency": 0.6, "fixed_head_share": 0.5}, "power", {"flow": (60, 380)}),
        ("paper", "condenser_pump", {"a1": 25, "a2": 0.05, "a3": 0.15, "a4": 0}, "power", {"flow": (8, 300)}),
        ("paper", "tower", {"fan_coefficient": 4e-6}, "power", {"air_flow": (50, 350)}),
        ("campus", "tower_1", {"fan_power": 55}, "power", {"fan_speed": (0.2, 1), "running": (2, 2)}),
        ("paper", "tower", {"c1": 2.2, "c2": 0.8, "c3": 0.9}, "capacity", WATER | {"air_flow": (50, 350)}),
        (
            "campus",
            "tower_1",
            {"design_approach": 5, "air_exponent": 0.75, "natural_draught": 0.08},
            "capacity",
            WATER | {"fan_speed": (0, 1), "running": (2, 2)},
        ),
    ],
)
def test_known_parameters_are_recovered(fit, plant, name, values, method, ranges):
    target = "power_kW" if method == "power" else "heat_rejected_kW"
    log = simulated(getattr(truth(plant, name, **values), method), ranges, target, noise=0.01)
    found = fit(plant, name, log).plant.components[name]
    for key, value in values.items():
        assert getattr(found, key) == pytest.approx(value, rel=0.06, abs=0 if value else 1), key


def test_eir_curves_are_recovered(fit):
    true = truth("campus", "chillers", **EIR)
    found = fit("campus", "chillers", simulated(true.power, CHILLER | {"cooling_kW": (300, 1400)}))
    chiller = found.plant.components["chillers"]
    assert chiller.cop == pytest.approx(5.2, rel=0.01)
    assert chiller.part_load_curve == pytest.approx(EIR["part_load_curve"], abs=0.02)
    for point in [(400, 5, 19), (1400, 5, 32), (900, 10, 25)]:
        assert float(chiller.power(*point)) == pytest.approx(float(true.power(*point)), rel=0.01)
    assert chiller.capacity == true.capacity


@pytest.mark.parametrize("logged", ["condenser_flow (kg/s)", "condenser_leaving_temp_C"])
@pytest.mark.parametrize("kind", [EIRChiller, ReformulatedChiller])
def test_condenser_flow_is_allowed_for(fit, kind, logged):
    """The machine runs short of condenser water, which a fit that ignored it would blame on the COP."""
    size = {"capacity": 1500, "count": 4, "design_delta_t": 7, "condenser_flow_ratio": 1.6}
    true = kind(cop=5.2, part_load_curve=(0.3, 0.1, 0.6), **size)
    ranges = CHILLER | {"cooling_kW": (400, 1300), "ratio": (0.48, 0.52)}
    log = simulated(true.steady_power, ranges, noise=0.01, spikes=0)
    flow = log.pop("ratio") * true.rated_condenser_flow
    log[logged] = flow if "flow" in logged else log.condenser_temp_C + (log.cooling_kW + log.power_kW) / (4.186 * flow)
    found = fit(load_plant("campus").replace({"chillers": kind(cop=6.5, **size)}), "chillers", log)
    assert found.changes["cop"] == pytest.approx(5.2, rel=0.01)
    assert found.fits[0].cv_rmse < 0.013


def test_an_air_cooled_chiller_is_fitted_on_the_dry_bulb(fit):
    true = truth("air_cooled", "chillers", cop=2.7)
    ranges = {"cooling_kW": (0.3 * true.capacity, 0.9 * true.capacity), "CHWS (C)": (6, 9), "OAT (C)": (15, 38)}
    chiller = fit("air_cooled", "chillers", simulated(true.power, ranges, noise=0.01)).plant.components["chillers"]
    for point in [(0.4 * true.capacity, 6, 18), (0.85 * true.capacity, 7, 35), (0.6 * true.capacity, 8, 43)]:
        assert float(chiller.power(*point)) == pytest.approx(float(true.power(*point)), rel=0.015)


def test_a_buildings_low_delta_t_is_recovered(fit):
    def flow(load, supply):  # 5 K at design, a tenth of the design flow leaking, and 10% more for each K
        return 0.1 * 3000 / (4.186 * 5) + 0.9 * load / (4.186 * 5) * 1.1 ** (supply - 6)

    log = simulated(flow, {"cooling_kW": (300, 2300), "supply_temp_C": (6, 9)}, "flow (kg/s)", noise=0.01)
    found = fit("campus", "laboratory", log).changes
    assert found == pytest.approx({"design_delta_t": 5, "leak": 0.1, "flow_growth": 0.1}, rel=0.03)


def test_a_users_chiller_is_fitted_on_its_own_parameters(fit):
    plant = load_plant("paper").replace({"chillers": LinearChiller(capacity=1046.5, count=7, design_flow=50)})
    found = fit(plant, "chillers", simulated(LinearChiller(capacity=1000, idle=45, slope=0.006).power, CHILLER))
    assert found.changes == pytest.approx({"idle": 45, "slope": 0.006}, rel=0.02)


def test_a_bank_is_read_from_flow_temperatures_and_a_running_count(fit):
    log = simulated(truth("paper", "chillers", beta1=600, beta2=2.9).power, CHILLER, spikes=0)
    running = np.arange(ROWS) % 4
    supply = log.supply_temp_C * 1.8 + 32
    raw = {
        "Timestamp": log.time,
        "Chillers Running": running,
        "Chiller kW": log.power_kW * running,
        "CHW Flow (gpm)": running * 50 / 0.0630902,
        "CHW Supply Temp": supply,
        "CHW Return Temp": supply + 1.8 * log.cooling_kW / (4.186 * 50),
        "Condenser Water Supply": log.condenser_temp_C * 1.8 + 32,
    }
    found = fit("paper", "chillers", pd.DataFrame(raw)[::-1])
    assert found.fits[0].measured == pytest.approx(raw["Chiller kW"][running > 0])
    assert found.fits[0].cv_rmse < 0.025
    assert found.plant.components["chillers"].beta1 == pytest.approx(600, rel=0.03)
    assert "375 not running" in str(found)


@pytest.mark.parametrize(
    ("plant", "values"),
    [
        ("paper", {"chillers.beta1": 700, "chillers.beta2": 3.3, "tower.c1": 2.4, "tower.c2": 0.7}),
        ("campus", {"chillers.cop": 5.2, "tower_1.design_approach": 5, "tower_1.air_exponent": 0.75}),
    ],
)
def test_parameters_are_recovered_from_a_run(fit, tmp_path, plant, values):
    hours = np.arange(720) / 6
    conditions = {
        "time": pd.date_range("2024-06-01", periods=720, freq="10min"),
        "load_kW": 2800 + 1500 * np.sin(hours / 24 * 2 * np.pi),
        "wet_bulb_C": 22 + 6 * np.sin(hours / 7),
        "price_per_kWh": 0.1,
    }
    pd.DataFrame(conditions).to_csv(tmp_path / "scenario.csv", index=False)
    run = simulate(load_plant(plant).replace(values), tmp_path / "scenario.csv").to_frame()
    run["chillers.power"] *= np.random.default_rng(2).normal(1, 0.01, len(run))
    run = run if "time" in run else run.reset_index()
    found = {name: fit(plant, name, run).changes for name in {key.partition(".")[0] for key in values}}
    assert {key: found[key.partition(".")[0]][key.partition(".")[2]] for key in values} == pytest.approx(values, 0.04)


def test_held_out_rows_are_scored_whole_and_never_fitted(fit):
    log = simulated(truth("campus", "chillers", **EIR).power, CHILLER, spikes=0)
    clean = fit("campus", "chillers", log)
    log.loc[1200:, "power_kW"] *= 1.25
    log.loc[1300:1310, "cooling_kW"] *= 3
    drifted = fit("campus", "chillers", log)
    assert drifted.changes == clean.changes
    errors = log.power_kW[1200:] - drifted.fits[0].predicted[1200:]
    assert drifted.fits[0].nmbe == pytest.approx(errors.mean() / log.power_kW[1200:].mean())
    assert drifted.fits[0].cv_rmse == pytest.approx(np.sqrt((errors**2).mean()) / log.power_kW[1200:].mean())
    assert "fitted poorly" in str(drifted)
    assert "fitted poorly" not in str(clean)


def test_what_the_log_cannot_identify_keeps_its_prior(fit):
    log = simulated(truth("paper", "chillers", beta3=170).power, CHILLER | {"supply_temp_C": (6.9, 7.1)})
    bank = fit("paper", "chillers", log)
    assert list(bank.fits[0].unidentified) == ["beta3"]
    assert set(bank.changes) == {"beta1", "beta2"}
    pump = fit("campus", "condenser_pump", simulated(lambda flow: flow * 0.2, {"flow": (295, 305)}))
    assert set(pump.fits[0].unidentified) == {"head", "fixed_head_share"}
    assert set(pump.changes) == {"efficiency"}


def test_a_speed_stands_for_a_flow_and_known_values_are_held(fit):
    pump = truth("campus", "condenser_pump", design_flow=100, head=300, efficiency=0.5)
    log = simulated(lambda hertz: pump.power(hertz / 60 * 100), {"Drive": (20, 48)}, "kW_P")
    found = fit(
        "campus", "condenser_pump", log, columns={"speed": "Drive:60Hz"}, known={"design_flow": 100, "efficiency": 0.5}
    )
    assert found.changes["head"] == pytest.approx(300, rel=0.01)
    assert found.changes["efficiency"] == 0.5


def test_a_stuck_meter_is_left_out(fit):
    log = simulated(truth("campus", "condenser_pump", efficiency=0.6).power, {"flow": (60, 380)})
    log.loc[100:899, "power_kW"] = 40
    found = fit("campus", "condenser_pump", log)
    assert "800 with a stuck sensor" in str(found)
    assert found.changes["efficiency"] == pytest.approx(0.6, rel=0.01)


@pytest.mark.parametrize("size", [0.1, 6])
def test_a_machine_of_another_size_is_fitted_and_named(fit, size):
    true = truth("campus", "chillers", capacity=1500 * size, **EIR)
    found = fit("campus", "chillers", simulated(true.power, CHILLER | {"cooling_kW": (400 * size, 1400 * size)}))
    assert np.median(np.abs(found.fits[0].predicted / found.fits[0].measured - 1)) < 0.02
    assert "--set" in str(found)
    assert found.plant.components["chillers"].rated_flow == pytest.approx(1500 / 4.186 / 7)


def test_power_stays_physical_beyond_a_misleading_log(fit):
    log = simulated(lambda flow: 2 * flow - 150 - 0.004 * flow**2, {"flow": (120, 220)})
    pump = fit("paper", "condenser_pump", log).plant.components["condenser_pump"]
    power = [pump.power(flow) for flow in np.linspace(20, 300, 30)]
    assert power[0] > 0
    assert np.diff(power).min() > -0.05
    narrow = CHILLER | {"cooling_kW": (700, 1000), "condenser_temp_C": (20, 24)}
    log = simulated(lambda cooling, _, condenser: (cooling - 500) * (0.9 - 0.025 * condenser), narrow)
    chiller = fit("campus", "chillers", log).plant.components["chillers"]
    assert chiller.power(200, 6, 22) > 0
    assert chiller.power(900, 6, 32) > 0.99 * chiller.power(900, 6, 26)


def test_saving_keeps_comments_and_the_other_components(fit, tmp_path):
    before = load_plant("variable_primary")
    found = fit(before, "large", simulated(truth("variable_primary", "large", **EIR).power, CHILLER))
    plot = found.save(tmp_path / "new" / "plant.toml")
    text, after = (tmp_path / "new" / "plant.toml").read_text(), load_plant(tmp_path / "new" / "plant.toml")
    assert after.components == found.plant.components
    assert [name for name, each in after.components.items() if each != before.components[name]] == ["large"]
    assert all(line.partition("#")[2] in text for line in plant_path("variable_primary").read_text().splitlines())
    assert "written.\n[components.medium]" in text
    assert "<script src" not in plot.read_text().partition("plotly.js v")[0]


@pytest.mark.parametrize("name", ["hall_2", "tower"])
def test_one_copy_or_all_are_saved(fit, tmp_path, name):
    plant = "district" if name == "hall_2" else "campus"
    if name == "tower":
        log = simulated(lambda speed: 55 * (0.02 + 0.98 * speed**3), {"Fan speed": (0.2, 1)}, "kW_CT")
    else:
        log = simulated(truth(plant, name, **EIR).power, CHILLER | {"cooling_kW": (900, 3300)})
    fit(plant, name, log).save(tmp_path / "plant.toml")
    after = load_plant(tmp_path / "plant.toml").components
    if name == "tower":
        assert after["tower_1"].fan_power == after["tower_2"].fan_power == pytest.approx(55, rel=0.01)
    else:
        assert [after[f"hall_{n}"].cop for n in (1, 2, 3)] == pytest.approx([6.6, 5.2, 6.0], rel=0.01)
        assert after["hall_1"].power(2000, 5, 25) == load_plant(plant).components["hall_1"].power(2000, 5, 25)


def test_the_command_writes_both_files_and_keeps_headers_as_text(tmp_path):
    log = simulated(truth("campus", "condenser_pump", efficiency=0.6).power, {"flow": (60, 380)}, "<b>meter</b>")
    log.to_csv(tmp_path / "log.csv", index=False)
    app = typer.Typer()
    app.command()(command)
    arguments = ["campus", "condenser_pump", str(tmp_path / "log.csv"), "--column", "power=<b>meter</b>:kW"]
    result = CliRunner().invoke(app, [*arguments, "--set", "head=200 kPa", "--out", str(tmp_path / "p.toml")])
    assert "CV(RMSE)" in result.output
    saved = tomllib.loads((tmp_path / "p.toml").read_text())["components"]["condenser_pump"]
    assert saved["efficiency"] == pytest.approx(0.6 * 200 / 180, rel=0.01)
    assert "&lt;b&gt;meter" in (page := (tmp_path / "p.condenser_pump.html").read_text())
    assert "<b>meter" not in page
    assert "is the log" in str(CliRunner().invoke(app, [*arguments, "--out", str(tmp_path / "log.csv")]).exception)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("tank", lambda log: log, "not a chiller, pump or tower"),
        ("chiller", lambda log: log, "Did you mean 'chillers'"),
        ("chillers", lambda log: log.drop(columns="cooling_kW"), r"(?s)for cooling.*Quantities: power.*'power_kW'"),
        ("chillers", lambda log: log.head(20), "A fit needs 30"),
        ("chillers", lambda log: log.assign(power_kW=0), "1,500 not running"),
        ("chillers", lambda log: log.assign(power_kW=log.power_kW * 1000), "a COP of"),
        ("chillers", lambda log: log.rename(columns={"cooling_kW": "Load"}), "has no unit"),
    ],
)
def test_bad_input_is_explained(fit, name, change, message):
    with pytest.raises(InputError, match=message):
        fit("paper", name, change(simulated(truth("paper", "chillers").power, CHILLER)))


@pytest.mark.parametrize(("plant", "limit"), [("campus", 0.035), ("paper", 0.07)])
def test_nashville_chiller(shared, plant, limit):
    (found,) = calibrate(plant, "chillers", shared / "data/logs/nashville_chiller.csv").fits
    assert (len(found.measured), found.training_rows) == (8291, 6632)
    assert found.cv_rmse <= limit


def test_tropical_tower_has_a_stuck_wet_bulb(shared):
    columns = {"heat_rejected": "RT+kW_CHH"}
    found = calibrate("campus", "tower", shared / "data/logs/tropical_plant.csv", columns=columns)
    assert "'WBT' looks stuck in 1,599 rows" in str(found)
    assert np.median(found.fits[0].measured) == pytest.approx(18.9, abs=0.2)


def test_an_idf_is_found_from_another_folder(shared, tmp_path):
    (tmp_path / "chillers.idf").write_bytes((shared / "data/equipment/Chillers.idf").read_bytes())
    record = 'idf = "chillers.idf"\nrecord = "ElectricEIRChiller McQuay WSC 471kW/5.89COP/Vanes"'
    (tmp_path / "old.toml").write_text(plant_path("campus").read_text().replace("cop = 6.1", record))
    found = calibrate(tmp_path / "old.toml", "chillers", shared / "data/logs/nashville_chiller.csv")
    found.save(tmp_path / "elsewhere" / "new.toml")
    assert load_plant(tmp_path / "elsewhere" / "new.toml").components == found.plant.components
    assert found.fits[0].cv_rmse <= 0.035
