"""Pins what later releases must keep. The fixture's lines may be added to or extended, but never removed."""

import inspect
import re
from pathlib import Path

import attrs
import typer

import dcep
import dcep.gym
import dcep.testing
from dcep.advice.limits import AdviceSettings
from dcep.advice.result import Advice
from dcep.calibration.fit import Fit
from dcep.calibration.operation.plant_log import PlantLog
from dcep.calibration.result import Calibration
from dcep.calibration.whole.result import PlantCalibration
from dcep.cli import app
from dcep.readers.tables.options import TableOptions
from dcep.sweeps.results import SweepResults
from dcep_assembly.description.layout import Settings
from dcep_assembly.description.plant_file import bundled_plants
from dcep_components.base.passage import Passage
from dcep_components.catalogue import BUNDLED
from dcep_control.gym.episodes import Episodes
from dcep_control.gym.reward import Penalties
from dcep_control.registry import NAMES, make_controller
from dcep_control.rules.sequences.settings import Sequence
from dcep_control.rules.settings import Constants
from dcep_control.running.policy import Policy
from dcep_control.site.columns import AVAILABLE, KINDS, MIN_LEVEL
from dcep_control.site.tariffs.bill import Bill, MonthlyBill
from dcep_control.site.tariffs.tariff import Tariff

PINNED = Path(__file__).parent / "fixtures" / "public_api.txt"
parts = dcep.components
# The documented members of each class. `__init__` is there only where users make the object themselves.
MEMBERS = {
    dcep.Plant: "__init__ replace initial_state disturbance_values advance violated function warnings stores",
    dcep.Scenario: "from_frame to_frame with_columns resample save clock step columns name synthetic notes",
    dcep.Run: "name plant scenario columns summary ledger to_frame violations repairs events misses",
    dcep.Results: "__init__ summary save",
    dcep.Controller: "name events train reset decide sees_future optimises_demand other_inputs_from",
    dcep.Context: "plant tariff forecast seed progress price_lag",
    dcep.Observation: "index time week_seconds load wet_bulb price last_power state state_vector disturbance_vector"
    " columns last_outputs",
    dcep.Component: "declare faults warnings",
    dcep.Declaration: "substep passage input output state advance freedom pursue unknown equation throttle require"
    " limit alarm notice load wet_bulb ambient draws gains loses serves stores holds signal buys fills sample",
    Passage: "flow inlet_temp backflow_temp heated_by leaves_at cp density heat_rate",
    parts.Chiller: "power available_cooling rated_flow declare_fuel steady_power water_cooled",
    parts.EIRChiller: "from_idf",
    parts.ReformulatedChiller: "from_idf",
    parts.AirCooledChiller: "from_idf",
    parts.Tower: "reject fan_for staged",
    parts.Tank: "connect usable_mass stock_and_room end_temps",
    Policy: "save",
    Tariff: "bill energy_price",
    Bill: "total items months notes to_dict",
    MonthlyBill: "month share energy_kWh peak_kW items total billed_kW",
    Calibration: "plant changes fits notes save",
    PlantCalibration: "plant changes fits notes save parts unfitted score faults",
    PlantLog: "scenario commands states power initial",
    Advice: "summary save run rules initial warnings",
    Fit: "quantity cv_rmse nmbe unidentified",
    SweepResults: "to_frame save notes reused",
    dcep.gym.PlantEnv: "__init__ action_names observation_names",
    dcep.gym.PlantVectorEnv: "__init__ action_names observation_names",
    dcep.gym.AgentController: "__init__ act",
}


def arguments(member):
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return ""
    signature = inspect.signature(member)
    bare = [parameter.replace(annotation=signature.empty) for parameter in signature.parameters.values()]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))


def surface():
    for module in (dcep, parts, dcep.testing, dcep.gym):
        yield from (f"{module.__name__}.{name}{arguments(getattr(module, name))}" for name in module.__all__)
    for kind, names in MEMBERS.items():
        for name in names.split():
            member = getattr(kind, name) if hasattr(kind, name) else attrs.fields_dict(kind)[name]
            yield f"{kind.__name__}.{name}{arguments(member)}"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"dcep {name}: " + " ".join(
            flag for option in command.params for flag in option.opts + option.secondary_opts
        )
    tables = {"plant file": Settings, "[baseline]": Constants, "table options": TableOptions, **BUNDLED}
    tabled = ("baseline", "schedule", "guideline36")  # their settings are the plant file's tables
    tables |= {f"controller {name}": make_controller(name).Settings for name in NAMES if name not in tabled}
    tables |= {"[schedule]": Sequence, "advice": AdviceSettings}
    yield from (f"{name}: {' '.join(attrs.fields_dict(kind))}" for name, kind in tables.items())
    yield f"controllers: {' '.join(NAMES)}"
    yield f"scenario columns: {' '.join(KINDS)} {AVAILABLE} {MIN_LEVEL}"
    keywords = [name for name, each in inspect.signature(Episodes).parameters.items() if each.kind is each.KEYWORD_ONLY]
    yield f"environment settings: {' '.join([*keywords, *attrs.fields_dict(Penalties)])}"
    yield f"bundled plants: {' '.join(bundled_plants())}"
    results = dcep.compare("paper", dcep.synthetic_scenario(0.1), ["baseline"])
    for name in ("name", "step", "components", "inputs", "states", "outputs", "disturbances"):
        yield f"Plant.{name}: {type(getattr(results['baseline'].plant, name)).__name__}"
    yield f"summary.json: {' '.join(results.summary['baseline'])}"
    yield f"baseline.csv: {' '.join(results['baseline'].to_frame())}"


def test_the_public_api_is_as_pinned():
    assert list(surface()) == PINNED.read_text().splitlines()


def lacks(found, keys):
    return set(keys.split()) - set(found)


def test_a_summary_keeps_the_keys_that_only_some_runs_have():
    """Those of a site and a tariff are in the stored summary of tests/test_format_1.py."""
    plant = dcep.load_plant("paper").replace({"tower.water_price": 1.5})
    day = dcep.synthetic_scenario(0.1).with_columns(max_power_kW=1)
    results = dcep.compare(plant, day, ["baseline", "schedule"])
    summary = results.summary["schedule"]
    assert not lacks(summary["purchases"], "electricity water") and "cost" in summary["purchases"]["water"]
    assert not lacks(summary["saving_parts"], "timing chillers pumps fans demand_charges settlement purchases")
    assert not lacks(results["schedule"].to_frame(), "missed_limits other_cost")


def test_advice_keeps_its_keys():
    stored = PINNED.with_name("format_1")
    advice = dcep.advise(stored / "plant.toml", stored / "baseline.csv", settings={"moves": 2}).summary
    assert advice["format"] == 1
    assert not lacks(
        advice,
        "start confident warnings verdict notes moves costs saving cost_of_limits initial machines peak_so_far_kW "
        "holds_for end_levels unmet_fraction repaired_commands limit_violations starts",
    )
    assert not lacks(advice["moves"][0], "time actions reason inputs levels peak_load_kW")
    for plan in ("advice", "rules"):
        assert not lacks(advice["costs"][plan], "energy purchases stores unmet demand total energy_kWh peak_kW")
