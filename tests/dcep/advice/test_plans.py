"""What the commands do on the plant, judged by replaying them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcep
from dcep.cli import main
from dcep_control.site.tariffs.rates import Rates, Tier
from dcep_control.site.tariffs.tariff import Tariff

NOW = "2024-07-10T06:00"


def is_sound(run):
    return not run.repairs and not run.violations and run.summary["unmet_fraction"] < 1e-6


def replay(advice, scenario):
    commands = {name: advice.run[name] for name in advice.run.plant.inputs}
    return dcep.simulate(advice.run.plant, scenario, inputs=commands, initial=advice.initial)


def test_few_round_moves_meet_the_load_for_less_than_the_rules(advice, plant, ran, past, tomorrow):
    run, changes = replay(advice, tomorrow), np.flatnonzero(np.diff(advice.run.inputs, axis=0).any(axis=1)) + 1
    assert is_sound(run) and not advice.warnings
    assert 1 <= len(changes) <= 7 and not (changes % 3).any()
    assert [move.time for move in advice.moves] == [tomorrow.stamps()[step] for step in (0, *changes)]
    assert not (run.inputs % 1).any()
    assert list(advice.initial.values()) == pytest.approx(ran.states[-1])
    ruled = dcep.simulate(plant, tomorrow, "schedule", train=past, initial=advice.initial)
    assert advice.costs["advice"]["total"] == pytest.approx(run.summary["settled_cost"])
    assert advice.costs["rules"]["total"] == pytest.approx(ruled.summary["settled_cost"])
    assert advice.summary["saving"] > 0.03
    assert run["tank.flow"][run["price_per_kWh"] > 0.1].mean() < -15


def test_it_holds_for_the_loads_that_it_claims_and_no_more(advice, tomorrow):
    low, high = advice.holds_for
    assert low <= 0.95 and 1.05 <= high < 1.3
    for share, holds in ((low, True), (high, True), (high + 0.05, False)):
        assert is_sound(replay(advice, tomorrow.with_columns(load_kW=share * tomorrow.columns["load_kW"]))) == holds


def test_it_forgives_a_level_that_is_a_little_off(advice, plant, tomorrow):
    commands = {name: advice.run[name] for name in plant.inputs}
    lower = {"tank.level": advice.run["tank.level"][0] - 0.015}
    assert is_sound(dcep.simulate(plant, tomorrow, inputs=commands, initial=lower))


def test_a_reason_is_what_happens_without_the_move(advice, plant, tomorrow):
    steps = [tomorrow.stamps().index(move.time) for move in advice.moves] + [len(tomorrow)]
    assert any("while power is dear" in move.reason for move in advice.moves)
    for move, first, end in zip(advice.moves[1:], steps[1:-1], steps[2:], strict=True):
        inputs = advice.run.inputs.copy()
        inputs[first:end] = inputs[first - 1]
        run = dcep.simulate(
            plant, tomorrow, inputs=dict(zip(plant.inputs, inputs.T, strict=True)), initial=advice.initial
        )
        if found := re.search(r"tank is (full|empty) at (\S+)\.", move.reason):
            assert tomorrow.stamps()[min(run.repairs)][11:] == found[2]
            assert (run["tank.level"][min(run.repairs)] > 0.5) == (found[1] == "full")
        elif found := re.search(r"costs ([\d.]+) more", move.reason):
            extra = run.summary["settled_cost"] - advice.costs["advice"]["total"]
            assert extra == pytest.approx(float(found[1]), rel=0.005, abs=0.005)
        else:
            assert "Without this move" in move.reason


def test_limits_hold_and_their_cost_is_shown(advice, plant, ran, tomorrow):
    limits = {"chillers": "3 to 4", "tank.flow": "-150 gpm to 150 gpm"}
    limited = dcep.advise(plant, ran, forecast=tomorrow, limits=limits, units="ip", now=NOW)
    assert is_sound(replay(limited, tomorrow))
    assert set(limited.run["chillers.running"]) <= {3, 4} and np.abs(limited.run["tank.flow"]).max() <= 9.464
    assert limited.rules["chillers.running"].min() >= 3 and np.abs(limited.rules["tank.flow"]).max() <= 9.464
    lost = limited.costs["advice"]["total"] - advice.costs["advice"]["total"]
    assert lost > 30 and limited.summary["cost_of_limits"] == pytest.approx(lost, rel=0.25)
    assert "chillers.running 3 to 4; tank.flow -150 gpm to 150 gpm" in limited.facts()[0]
    for move in limited.moves:  # what the sheet says is what the CSV holds
        for gpm in re.findall(r"charge at (\d+) gpm", " ".join(move.actions)):
            assert abs(move.inputs["tank.flow"]) == pytest.approx(int(gpm) * 3.785411784 / 60)


def test_a_load_that_cannot_be_met_is_never_confident(plant, ran, tomorrow):
    outage = tomorrow.with_columns(**{"chillers.available": 1})
    short = dcep.advise(plant, ran, forecast=outage, settings={"margin": 0, "moves": 2}, now=NOW)
    assert short.run["chillers.running"].max() == 1 and not short.run.repairs and not short.summary["confident"]
    assert re.search("meets the load|above its setpoint", short.warnings[0])


def test_an_outage_a_cap_and_a_reserve_are_prepared_for(plant, ran, tomorrow):
    hour = (6 + np.arange(144) / 6) % 24
    further = {
        "chillers.available": np.where((hour >= 14.1) & (hour < 16), 2, 7),
        "max_power_kW": np.where((hour >= 22) & (hour < 23), 330, np.inf),
        "tank.min_level": 0.2,
    }
    day = tomorrow.with_columns(**further)
    made = dcep.advise(plant, ran, forecast=day, initial={"tank.level": "70%"}, now=NOW)
    run = replay(made, day)
    assert is_sound(run) and not run.misses and not made.warnings
    assert run["tank.level"][0] == pytest.approx(0.7)


def test_a_machine_that_has_just_started_runs_its_time(plant, ran, tomorrow):
    columns = dict(ran.columns)
    columns["chillers.running"] = np.append(ran["chillers.running"][:-3], [6, 6, 6])
    history = dcep.Scenario(ran.scenario.clock, 600, columns)
    made = dcep.advise(plant, history, forecast=tomorrow, settings={"min_on": "2 h", "margin": 0}, now=NOW)
    assert made.machines == {"chillers": {"running": 6, "hours": 0.5, "change_seen": True}}
    assert made.run["chillers.running"][:9].min() == 6 > made.run["chillers.running"][12]


def test_the_months_peak_is_taken_from_the_history(advice, plant, ran, tomorrow):
    rates = Rates(((Tier(15.0),),), (0,) * 576)
    tariff, peak = Tariff("demand", flat_demand=rates, market_energy=True), 0.93 * advice.run["power"].max()
    history = dcep.Scenario(ran.scenario.clock, 600, ran.columns | {"power": np.minimum(ran["power"], peak)})
    made = dcep.advise(plant, history, forecast=tomorrow, tariff=tariff, settings={"margin": 0}, now=NOW)
    assert made.peak_so_far_kW == pytest.approx(peak) and made.run["power"].max() <= peak
    assert made.costs["advice"]["demand"] == 0
    assert made.costs["rules"]["demand"] == pytest.approx(15 * (made.rules["power"].max() - peak))


def test_the_command_writes_files_that_replay_and_keeps_them_if_it_fails(tmp_path, monkeypatch, capsys, past):
    monkeypatch.chdir(tmp_path)
    past.save("past.csv")

    def command(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, "".join(capsys.readouterr())

    status, printed = command("advise paper --history past.csv --initial tank.level=0.6 --out out")
    assert status == 0 and "warning: The history is stale" in printed and "is not known" not in printed
    written = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert set(written) == {"advice.html", "advice.json", "advice.csv", "expected.csv"}
    table, summary = pd.read_csv("out/advice.csv"), json.loads(written["advice.json"])
    assert list(table) == ["time", *dcep.load_plant("paper").inputs] and len(table) == 144
    assert table["time"][0] == summary["start"] == NOW and summary["confident"] is False
    line = "simulate paper --scenario out/expected.csv --inputs out/advice.csv --initial tank.level=0.6 --out again"
    assert command(line)[0] == 0
    again = json.loads(Path("again/summary.json").read_text())["replay"]
    assert again["repaired_commands"] == 0 and again["settled_cost"] == pytest.approx(
        summary["costs"]["advice"]["total"]
    )
    past[-60:].save("past.csv")
    status, printed = command("advise paper --history past.csv --out out")
    assert status == 2 and "too short" in printed
    assert command("advise paper --history out/expected.csv --out out")[0] == 2
    assert written == {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"limits": {"chiler": "off"}}, "names no machine.*chillers"),
        ({"limits": {"tank.flwo": [0, 1]}}, "names nothing.*tank.flow"),
        ({"limits": {"chillers": [1.2, 1.8]}}, "no whole number"),
        ({"limits": {"tank.flow": [50, 60]}}, "outside its range"),
        ({"settings": {"moves": 0}}, "moves"),
        ({"units": "metric"}, "ip or si"),
        ({"now": "today"}, "not a time"),
        ({"initial": {"tank.level": 60}}, "level"),
    ],
)
def test_bad_arguments_are_refused(plant, past, arguments, words):
    with pytest.raises(dcep.InputError, match=words):
        dcep.advise(plant, past, **arguments)
