"""Sweeps on this machine's cores: their results, failures, files and command."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time

import attrs
import pytest

import dcep
from dcep.cli import main
from dcep.commands.sweep import _values
from dcep_control.rules.baseline import Baseline

DAY = dcep.synthetic_scenario(1, 0, peak_kW=3300)
MORNING = attrs.evolve(DAY[:36], name="morning")
FAULTY = """
import os, time
from dcep_control.rules.baseline import Baseline

class Faulty(Baseline):
    def __init__(self):
        super().__init__()
        self.name = "faulty"

    def reset(self, context):
        print("noise on standard output")
        count = context.plant.components["chillers"].count
        if count == 5:
            os._exit(3)
        if count == 6:
            raise ZeroDivisionError("no luck")
        super().reset(context)

class Stuck(Faulty):
    def reset(self, context):
        if context.plant.components["chillers"].count == 7 and not os.path.exists("free"):
            with open("pid", "w") as file:
                file.write(f"{os.getpid()}\\n")
            time.sleep(600)
        Baseline.reset(self, context)
"""


class Idle(Baseline):
    """Defined in a module that no worker could find by its name."""

    def __init__(self):
        super().__init__()
        self.name = "idle"

    def decide(self, observation):
        return {**super().decide(observation), "tank.flow": 0.0}


def command(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["sweep", *map(str, arguments)])
    return ended.value.code


def read_rows(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_case_is_what_compare_gives_with_a_policy_retrained_for_its_variant():
    training, values = dcep.synthetic_scenario(1, 1, peak_kW=3300), {"tank.size": ["300 m3", "900 m3"]}
    table = dcep.sweep("paper", values, [DAY, MORNING], "baseline,tuned", train=training, seeds=3).to_frame()
    assert list(table["tank.size"].unique()) == pytest.approx([300e3, 900e3], rel=0.01)
    assert len(table) == 8 and table["settled_cost"].is_unique
    variant = dcep.load_plant("paper").replace({"tank.size": "300 m3"})
    expected = dcep.compare(variant, MORNING, "baseline,tuned", train=training, seed=3).summary
    rows = table[(table["variant"] == "tank.size=300 m3") & (table["scenario"] == "morning")].set_index("controller")
    for name, summary in expected.items():
        for score in ("bill", "settled_cost", "saving", "starts", "peak_kW"):
            assert rows.loc[name, score] == pytest.approx(summary[score], rel=1e-9)


def test_a_swept_step_keeps_the_scenarios_own_detail():
    fine = dcep.synthetic_scenario(1, 0, peak_kW=3300, step=300)[:72]
    table = dcep.sweep("paper", {"step": ["5 min"]}, fine, [Idle()], seeds=range(2)).to_frame()
    expected = dcep.simulate(dcep.load_plant("paper").replace({"step": 300}), fine, Idle()).summary["bill"]
    assert (list(table["seed"]), list(table["step"]), list(table["error"])) == ([0, 1], [300, 300], ["", ""])
    assert list(table["bill"]) == pytest.approx([expected] * 2, rel=1e-9)


def test_an_undersized_plant_is_never_the_answer(tmp_path, capsys):
    assert command("paper", "--set", "chillers.count=1,7,-1", "--out", tmp_path) == 0
    small, large, invalid = read_rows(tmp_path)
    assert float(small["bill"]) < float(large["bill"]) and float(small["settled_cost"]) > float(large["settled_cost"])
    assert float(small["unmet_fraction"]) > 0.2  # so the load did not shrink with the plant
    assert [row["meets_load"] for row in (small, large, invalid)] == ["False", "True", "False"]
    assert (invalid["status"], invalid["chillers.count"], invalid["bill"]) == ("failed", "-1", "")
    assert "out of range" in invalid["error"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, page):
        assert "meets the load is chillers.count=7 " in text
        assert "NOT MET" in text and "synthetic" in text and "1 of 3 cases failed" in text
    assert page.index("meets the load is") < page.index('<div class="figure"') < page.index("<svg")
    line, crosses = json.loads(re.search('<script type="application/json">(.*?)</script>', page)[1])["data"]
    assert (line["x"], line["y"]) == ([1, 7], [None, float(large["settled_cost"])])
    assert (crosses["x"], crosses["name"]) == ([1], "load NOT met")


def test_a_design_must_meet_the_load_in_every_scenario(tmp_path):
    light = attrs.evolve(MORNING.with_columns(load_kW=500), name="=1+1 <b>")
    results = dcep.sweep("paper", {"chillers.count": [1]}, [light, DAY], out=tmp_path)
    assert list(results.to_frame()["meets_load"]) == [True, False]
    assert results.to_frame()["scenario"][0] == "=1+1 <b>"
    assert read_rows(tmp_path)[0]["scenario"] == "'=1+1 <b>"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "NO variant meets the load" in page
    assert "=1+1 &lt;b&gt;" in page and "=1+1 <b>" not in page


def test_a_crash_or_an_error_fails_its_own_case_only(tmp_path, monkeypatch):
    (tmp_path / "sweep_faults.py").write_text(FAULTY)
    monkeypatch.syspath_prepend(tmp_path)
    values = {"chillers.count": [5, 6, 7]}
    table = dcep.sweep("paper", values, MORNING, "sweep_faults:Faulty", out=tmp_path).to_frame()
    assert list(table["status"]) == ["failed", "failed", "ok"]
    assert "exit status 3" in table["error"][0]
    assert table["error"][1] == "ZeroDivisionError: no luck"
    assert len(list((tmp_path / "cases").iterdir())) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set tank.sise=1,2", "Did you mean 'size'"),
        ("--set tnak.size=1,2", "Did you mean 'tank'"),
        ("--set tank.size=1kW,2kW", "No variant"),
        ("--set baseline.nonsense=1,2", "nonsense"),
        ("--set tank.size", "KEY=V,V"),
        ("--set chillers.count=5,5", "twice"),
        ("--set chillers.count=5,,6", "empty value"),
        ("--set tank.size=945,000", "thousands"),
        ("--set tank.size=500,900m3", "each value its unit"),
        ("--set chillers.count=5 --seeds 0,x", "seed 'x'"),
        ("--set chillers.count=5 --seed 1 --seed 1", "each once"),
        ("--set chillers.count=5 --workers 0", "workers"),
        ("--set chillers.count=5 --max-unmet 5", "fraction"),
        ("--set chillers.count=5 --controllers basline", "Did you mean 'baseline'"),
        ("--set chillers.count=5 --setting baseline.nonsense=1", "nonsense"),
        ("--set chillers.count=5 --scenario day.csv --controllers tuned", "needs training data"),
        ("--set chillers.count=5 --train day.csv", "no scenario"),
    ],
)
def test_what_would_fail_every_case_is_refused_before_any_work(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MORNING.save("day.csv")
    assert command("paper", *arguments.split(), "--out", "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_values_may_have_units_and_be_lists():
    assert _values("k", "500 m3, 1e6, true, delay") == ["500 m3", 1e6, True, "delay"]
    assert _values("k", '[1, 2.5],[3,4],"a,b"') == [[1, 2.5], [3, 4], "a,b"]


@pytest.mark.skipif(os.name != "posix", reason="sends a terminal's signal")
def test_ctrl_c_ends_the_workers_and_the_sweep_resumes(tmp_path):
    (tmp_path / "faults.py").write_text(FAULTY)
    MORNING.save(tmp_path / "day.csv")
    arguments = "sweep paper --set chillers.count=6,7 --scenario day.csv --controllers faults:Stuck --workers 1 --out o"
    start = [sys.executable, "-m", "dcep", *arguments.split()]
    with subprocess.Popen(
        start,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a test runner may have it ignored
    ) as process:
        try:
            while not ((tmp_path / "pid").exists() and (tmp_path / "pid").read_text()):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and "resume" in errors and "Traceback" not in errors
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    (kept,) = (path for path in (tmp_path / "o").rglob("*") if path.is_file())
    before = kept.stat()
    (tmp_path / "free").touch()
    resumed = subprocess.run(start, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "cases: 2, reused: 1, failed: 0" in resumed.stdout
    assert (kept.stat().st_ino, kept.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
