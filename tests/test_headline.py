"""The savings on the benchmark: the targets, and the figures that the README prints."""

import functools
import re
from pathlib import Path

import pytest
import savings

import dcep

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
pytestmark = pytest.mark.usefixtures("shared")


@functools.cache
def scores_on(layout, controllers="baseline,schedule,guideline36,tuned,value,mpc,foresight"):
    plant = dcep.load_plant(layout)
    train, test = savings.data(plant)
    return dcep.compare(plant, test, controllers, train=train).summary


def test_the_benchmark_targets():
    scores = scores_on("paper")
    for name, target in (("value", 0.195), ("mpc", 0.195), ("foresight", 0.205)):
        assert scores[name]["saving"] > target
        assert scores[name]["starts"] <= scores["baseline"]["starts"]
        assert scores[name]["imbalance_fraction"] < 0.005 and scores[name]["max_supply_temp"] <= 8.5
    assert 0.8 < scores["value"]["share_of_foresight"] < 1
    conserving = scores_on("paper_conserving", "baseline,value")
    assert conserving["value"]["saving"] == pytest.approx(scores["value"]["saving"], abs=0.02)


@pytest.mark.parametrize(("layout", "columns"), [("campus", slice(0, 2)), ("paper", slice(2, 4))])
def test_the_readme_prints_what_is_measured(layout, columns):
    scores, rows = scores_on(layout), re.findall(r"^\| `(\w+)`[^|]*\|(.*%) \|$", README, re.M)
    assert [name for name, _ in rows] == ["guideline36", "value", "mpc", "foresight"]
    for name, cells in rows:
        printed = [float(cell.strip(" %")) / 100 for cell in cells.split("|")][columns]
        # Solvers round differently on other machines, and a plan may then switch a step earlier.
        assert printed == pytest.approx([scores[name]["saving_over_rules"], scores[name]["saving"]], abs=0.002)
    for each in scores.values():
        assert each["unmet_fraction"] < 1e-4
        assert (each["limit_violations"], each["repaired_commands"]) == (0, 0)
