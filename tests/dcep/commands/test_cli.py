import json
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import dcep
from dcep.cli import main
from dcep_assembly.description.plant_file import plant_path

SCORES = {"bill", "settled_cost", "saving", "energy_kWh", "peak_kW", "kw_per_ton", "unmet_fraction", "starts"}
SCORES |= {"imbalance_fraction", "limit_violations", "repaired_commands", "max_supply_temp", "decision_ms"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    dcep.synthetic_scenario(1).save("day.csv")

    def run(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        out, errors = capsys.readouterr()
        assert ended.value.code == status, errors
        return out + errors

    return run


def test_check_describes_a_plant_and_draws_it(command):
    text = command("check district --diagram plant.svg")
    assert all(words in text for words in ("20 chillers", "hall_4.running", "tank_2.temp_12", "Circuits", "by clip"))
    assert "<svg" in Path("plant.svg").read_text()


def test_check_reports_the_baseline_table_with_the_other_faults(command):
    text = plant_path("paper").read_text().replace("count = 7", "cuont = 7") + "tower_tmep = 3\n"
    Path("plant.toml").write_text(text)
    lines = command("check plant.toml", 2).splitlines()
    assert [line.split(": ")[2] for line in lines] == ["chillers.cuont", "baseline.tower_tmep"]
    assert f"plant.toml:{len(text.splitlines())}:" in lines[1]


def test_simulate_writes_the_contracts_files_and_its_csv_replays(command):
    assert "synthetic" in command("simulate paper --scenario day.csv --controller baseline --out out")
    assert json.loads(Path("out/summary.json").read_text())["baseline"].keys() >= SCORES
    command("simulate paper --scenario day.csv --inputs out/baseline.csv --out out")
    first, again = (pd.read_csv(f"out/{name}.csv") for name in ("baseline", "replay"))
    pd.testing.assert_frame_equal(first, again)
    assert list(first)[:4] == ["time", "load_kW", "wet_bulb_C", "price_per_kWh"]
    command("simulate paper --scenario day.csv --inputs out/baseline.csv --solver ipopt --out check")
    assert (pd.read_csv("check/replay.csv")["power"] - first["power"]).abs().max() < 0.1


def test_train_then_compare_with_a_policy_and_a_users_class(command):
    Path("own_rules.py").write_text(
        "import dcep\nclass Flat(dcep.Controller):\n    def __init__(self, flow=80): self.flow = flow\n"
        "    def reset(self, context): self.names = context.plant.inputs\n"
        "    def decide(self, now): return dict(zip(self.names, (3, self.flow, 0, 120, 100)))\n"
    )
    command("train paper --scenario day.csv --controller tuned --out mine.json")
    command(
        "compare paper --scenario day.csv --controllers baseline,mine.json,own_rules:Flat"
        " --setting Flat.flow=99 --out o"
    )
    assert list(json.loads(Path("o/summary.json").read_text())) == ["baseline", "mine", "Flat"]
    assert (pd.read_csv("o/Flat.csv")["secondary_pump.flow"] == 99).all()


def test_compare_says_what_it_left_out_and_when_it_scores_on_training_data(command):
    dcep.synthetic_scenario(1)[:6].save("hour.csv")
    assert "value needs training data" in command("compare paper --scenario hour.csv")
    assert "not out of sample" in command("compare paper --scenario hour.csv --train day.csv --controllers tuned")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("check papre", "Did you mean 'paper'"),
        ("simulate paper --scenario none.csv --controller baseline --out out", "none.csv"),
        ("simulate paper --scenario day.csv --out out", "either --controller or --inputs"),
        ("simulate paper --scenario day.csv --controller valeu --out out", "Did you mean 'value'"),
        ("simulate paper --scenario day.csv --controller value --out out", "--train"),
        ("simulate paper --scenario day.csv --controller os:getcwd --out out", "not a subclass"),
        ("simulate paper --scenario day.csv --controller day.csv --out out", "not valid JSON"),
        ("simulate paper --scenario day.csv --controller baseline --solver x --out out", "not a solver"),
        ("simulate paper --scenario day.csv --controller baseline --out day.csv", "Name a folder"),
        ("simulate paper --scenario day.csv --controller baseline --initial tank.cold_mass=1 --out out", "45000 to"),
        ("simulate paper --scenario day.csv --controller baseline --initial tank.cold_mass=[1] --out out", "number"),
        ("compare --controllers baseline,baseline --out out", "Two controllers"),
        ("compare --controllers mpc --setting mpc.horizn=3 --out out", "Did you mean 'horizon'"),
        ("compare --controllers mpc --setting value.sweeps=3 --out out", "belongs to no controller"),
        ("compare --train day.csv --out out", "--scenario"),
        ("compare --seed -1 --out out", "seed"),
        ("train paper --scenario day.csv --controller mpc --out out/p.json", "tuned, lspi, value"),
        ("train paper --scenario day.csv --controller value --out out/p.json", "two days"),
        ("train paper --scenario day.csv --controller tuned --out day.csv", "would replace"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy_and_writes_nothing(command, line, words):
    assert words in command(line, 2)
    assert not Path("out").exists()


def test_a_failed_write_leaves_earlier_results_whole(command, monkeypatch):
    command("simulate paper --scenario day.csv --controller baseline --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def interrupted(columns):
        yield b"half"
        raise KeyboardInterrupt

    monkeypatch.setattr("dcep.results.csv_pieces", interrupted)
    command("simulate campus --scenario day.csv --controller baseline --out out", 130)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("work", ["--controllers mpc", "--controllers baseline --solver ipopt", "--controllers lspi"])
def test_ctrl_c_ends_a_command_and_leaves_no_file(work, tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-m", "dcep", "compare", *work.split(), "--out", str(tmp_path / "out")],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    process.stderr.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.7)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (130, -signal.SIGINT)  # a shell shows both as 130
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    script = "import sys, dcep.cli; print({'casadi', 'numpy', 'pandas', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
