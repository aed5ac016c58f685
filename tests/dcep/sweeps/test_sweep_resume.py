"""A stored case is reused if, and only if, nothing that it depends on has changed."""

import json
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest

import dcep
from dcep.sweeps import plan
from dcep.sweeps.grid import variants
from dcep.sweeps.store import Store
from dcep.workers import user_code
from dcep.workers.processes import run_job
from dcep_control.rules.baseline import Baseline
from dcep_control.site.tariffs.tariff import Tariff

PAPER = dcep.load_plant("paper")
DAY = dcep.synthetic_scenario(1, 0, peak_kW=3300)
LOADER = """
import pathlib, threading, dcep

class Loader(dcep.Controller):
    def __init__(self):
        self.gain = pathlib.Path("gain.txt").read_text()

class Locked(dcep.Controller):
    def __init__(self):
        self.lock = threading.Lock()
"""
SCRIPT = """
import attrs, dcep
from dcep_components.distribution.curve_pump import CurvePump
from dcep_control.rules.baseline import Baseline

FLOW = {flow}

class Mine(Baseline):
    def __init__(self):
        super().__init__()
        self.name = "mine"

    def decide(self, observation):
        return dict(super().decide(observation), **{{"tank.flow": FLOW}})

@attrs.frozen
class MyPump(CurvePump):
    age: float = dcep.parameter("1", default=1.0, doc="Unused")

plant = dcep.load_plant("paper").replace({{"secondary_pump": MyPump(min_flow=20, max_flow=350)}})
results = dcep.sweep(plant, {{"chillers.count": [7]}}, dcep.synthetic_scenario(1, 0)[:12], [Mine()], out="out")
print(results.reused, *results.to_frame().loc[0, ["status", "bill", "error"]])
"""


def job(plant=PAPER, count=7, scenario=DAY, train=DAY, controller="tuned", settings=None, seed=0, tariff=None):
    grid = variants(plant.layout, {"chillers.count": [count]})
    chosen = plan.contenders([controller], settings or {}, True)
    data = plan.conditions(plant, scenario, train, seed)
    _, (only,) = plan.cases_and_jobs(grid, chosen, data, tariff, plant.layout, False)
    return only


def key(**changes):
    (only,) = job(**changes).scenarios
    return only


def test_every_input_is_in_the_key():
    dearer = DAY.with_columns(price_per_kWh=DAY.columns["price_per_kWh"] + 1e-9)
    changes = [
        {},
        {"count": 6},
        {"plant": PAPER.replace({"tower.c1": 2.91})},
        {"plant": PAPER.replace({"baseline.tank_rate": 0.5})},
        {"plant": PAPER.replace({"step": "5 min"})},
        {"scenario": dearer},
        {"scenario": attrs.evolve(DAY, clock=DAY.clock + np.timedelta64(1, "D"))},
        {"train": dearer},
        {"controller": "baseline"},
        {"settings": {"start_cost": 7}},
        {"seed": 1},
        {"tariff": Tariff("flat", fixed_daily=1.0)},
        {"tariff": Tariff("flat", fixed_daily=2.0)},
    ]
    assert len({key(**change) for change in changes}) == len(changes)
    assert key() == key(plant=dcep.load_plant("paper"), scenario=DAY[:], count=7.0)
    assert key(controller="baseline") == key(controller="baseline", train=dearer)


def test_a_policy_counts_by_its_content_and_travels_without_its_file(tmp_path):
    policy, path = dcep.train(PAPER, DAY, "tuned"), tmp_path / "saved.json"
    policy.save(path)
    made, expected = job(controller=str(path)), dcep.simulate(PAPER, DAY, path).summary["bill"]
    assert key(controller=path) in made.scenarios
    document = json.loads(path.read_text())
    document["settings"]["start_cost"] = 123.0
    path.write_text(json.dumps(document))
    assert key(controller=path) not in made.scenarios
    path.unlink()
    (outcome,) = run_job(made, "test").values()
    assert outcome["bill"] == pytest.approx(expected, rel=1e-9)
    dcep.simulate(PAPER, DAY[:3], policy)
    assert key(controller=policy)  # though it now holds solvers


def test_users_source_is_in_the_key_with_what_it_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sweep_kit").mkdir()
    sources = {
        "__init__": "",
        "rules": "import dcep\nclass Rules(dcep.Controller):\n    def decide(self, _):\n        from . import gains\n",
        "gains": "GAIN = 1\n",
        "parts": "from dcep_components.distribution.pipe import Pipe\nclass Main(Pipe):\n    pass\n",
        "unused": "",
    }
    for name, source in sources.items():
        (tmp_path / "sweep_kit" / f"{name}.py").write_text(source)
    from sweep_kit.parts import Main

    arguments = {"plant": PAPER.replace({"supply_main": Main()}), "controller": "sweep_kit.rules:Rules"}
    for name, source in sources.items():
        before = key(**arguments)
        (tmp_path / "sweep_kit" / f"{name}.py").write_text(source + "CHANGED = True\n")
        assert (key(**arguments) == before) == (name == "unused")


def test_what_a_named_controller_loads_as_it_is_made_is_in_the_key(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sweep_loader.py").write_text(LOADER)

    def key_with(gain, kind):
        (tmp_path / "gain.txt").write_text(gain)
        return key(controller=f"sweep_loader:{kind}")

    assert key_with("1", "Loader") == key_with("1", "Loader") != key_with("2", "Loader")
    assert job(controller="sweep_loader:Locked").setup.controller.open()[0] == "sweep_loader:Locked"


def test_dceps_own_code_is_in_the_key_and_a_worker_with_other_code_refuses(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sweep_part.py").write_text("A = 1\n")
    monkeypatch.setattr(user_code, "_OWN", (*user_code._OWN, "sweep_part"))
    made = job(controller="baseline")
    (tmp_path / "sweep_part.py").write_text("A = 2\n")
    assert key(controller="baseline") not in made.scenarios
    (outcome,) = run_job(made, "test").values()
    assert "The worker's sweep_part is not" in outcome["error"]


def test_a_damaged_case_is_run_again(tmp_path):
    def run():
        return dcep.sweep(PAPER, {"chillers.count": [5, 6, 7]}, DAY[:12], out=tmp_path)

    first = run().to_frame()
    cut, edited, _ = (tmp_path / "cases").iterdir()
    cut.write_text(cut.read_text()[:100])
    edited.write_text(edited.read_text().replace('"bill": ', '"bill": 1'))
    again = run()
    assert again.reused == 1 and "run again: 2" in again.notes[0]
    assert again.to_frame().drop(columns="decision_ms").equals(first.drop(columns="decision_ms"))
    assert run().reused == 3


def test_cases_of_another_version_are_kept_and_run_again_with_a_note(tmp_path):
    def run():
        return dcep.sweep(PAPER, {"chillers.count": [5]}, DAY[:12], out=tmp_path)

    Store(tmp_path / "cases").put("0" * 32, {"bill": 1.0})
    first, again = run(), run()
    assert first.reused == 0 and "another version of dcep" in first.notes[0]
    assert again.reused == 1 and not again.notes
    assert Store(tmp_path / "cases").get("0" * 32) == {"bill": 1.0}


def test_a_script_without_a_main_guard_sweeps_its_own_classes(tmp_path):

    def run(flow):
        (tmp_path / "study.py").write_text(SCRIPT.format(flow=flow))
        return subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, text=True).split()

    first, same, changed = run(0.0), run(0.0), run(10.0)
    assert first[:2] == changed[:2] == ["0", "ok"]
    assert same == ["1", *first[1:]] and changed[2] != first[2]


def test_a_controller_that_cannot_travel_is_refused():
    controller = Baseline()
    controller.name, controller.lock = "locked", threading.Lock()
    with pytest.raises(dcep.InputError, match="'locked' cannot be sent to another process"):
        job(controller=controller)
