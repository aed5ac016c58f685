"""Sweeps that weigh designs against their price, and try them with a chiller out."""

import csv
import re

import attrs
import pytest

import dcep
from dcep.cli import main
from dcep.sweeps.designs import answer
from dcep.sweeps.findings import Findings
from dcep.sweeps.grid import reference_variant, variants
from dcep.sweeps.jobs import Case
from dcep.sweeps.payback import checked_terms
from dcep_control.running.scoring.summary import REVERSED

PAPER = dcep.load_plant("paper")
DAY = dcep.synthetic_scenario(1, 0, peak_kW=2000)
SIZES = {"tank.size": ["300 m3", "900 m3"]}


def test_a_tank_is_appraised_against_the_plant_without_one(tmp_path, capsys):
    DAY.with_columns(price_per_kWh=[0.02, *[0.01] * 71, *[0.5] * 24, *[0.01] * 48], **{"tank.min_level": 0}).save(
        tmp_path / "day.csv"
    )
    arguments = ["--set", "tank.size=300 m3,900 m3", "--reference", "tank=none", "--scenario", tmp_path / "day.csv"]
    arguments += ["--capital", "fixed=1000", "--capital", "tank.size=2 per m3", "--discount-rate", 0.1, "--life", 2]
    with pytest.raises(SystemExit) as ended:
        main(["sweep", "paper", *map(str, arguments), "--out", str(tmp_path)])
    assert ended.value.code == 0
    with (tmp_path / "sweep.csv").open() as file:
        reference, *designs = rows = list(csv.DictReader(file))
    assert (reference["variant"], reference["reference"], reference["npv"]) == ("no tank", "True", "0.0")
    for row, capital in zip(designs, (1600, 2800), strict=True):
        saving = 365 * (float(reference["settled_cost"]) - float(row["settled_cost"]))
        figures = [float(row[key]) for key in ("capital", "yearly_saving", "npv")]
        assert figures == pytest.approx([capital, saving, saving / 1.1 + saving / 1.21 - capital])
        assert float(row["payback_years"]) == pytest.approx(capital / saving)
    assert [row for row in rows if row["best"] == "True"] == [max(rows, key=lambda row: float(row["npv"]))]
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "BEST" in text and "extrapolated from 24 h" in text and "discount rate of 10%" in text
    assert "baseline, reference: no tank" in text  # its line in the plot


def appraised(*changes):
    """The answer and warnings for the reference and two tanks, whose scores are each a plain one with some changes."""
    grid = variants(PAPER.layout, SIZES)
    grid = [reference_variant(PAPER.layout, grid, {"tank": None}), *grid]
    plain = {"bill": 100, "settled_cost": 100, "unmet_fraction": 0, "limit_violations": 0, "warnings": []}
    cases = [Case(variant, "mpc", "day", 0, variant.label, 86_400) for variant in grid]
    stored = {case.key: plain | change for case, change in zip(cases, changes, strict=True)}
    terms = checked_terms(PAPER.layout, grid, {"fixed": 1}, None, None)
    found = Findings(PAPER, cases, stored, 0.001, [], 0, [], terms, grid[0])
    return " ".join([*answer(found._designs), *found._warnings()])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bill": 110, "settled_cost": 110}, "1 of 3 ranked designs cost more to buy and more to run"),
        ({"bill": 60, "settled_cost": 80}, "saves 40.00 on the bill, but 20.00 once"),
        ({"bill": 80, "settled_cost": 80, "cap_misses": 7}, "It exceeded the power cap in 7 steps"),
        ({"bill": 80, "settled_cost": 80, "reserve_misses": 4}, "It missed a reserve in 4 steps"),
        ({"warnings": [REVERSED], "imbalance_fraction": 0.11}, "1 of 3 cases failed, and their designs are not ranked"),
        ({"events": {"fell back": 9}}, "mpc: It fell back in 1 of 3 cases, for up to 9 steps"),
    ],
)
def test_what_undermines_a_payback_is_said_with_the_answer(change, words):
    sound = {"bill": 90, "settled_cost": 90}
    assert words in appraised({}, sound, change)
    assert not re.search("more to run|on the bill|steps", appraised({}, sound, sound))


def test_the_best_design_must_ride_through_the_loss_of_a_chiller():
    hours = attrs.evolve(DAY[:36].with_columns(load_kW=2500), name="hours")
    values, idle = {"chillers.count": [3, 4]}, {"baseline.tank_rate": 0}
    terms = {"capital": {"chillers.count": 1e6}, "reference": {"chillers.count": 3}}
    results = dcep.sweep("paper", values, hours, settings=idle, chiller_out=True, **terms)
    table = results.to_frame()
    assert table["meets_load"].all() and table["reference"].tolist() == [True, False]
    assert table["capital"].tolist() == [0, 1e6] and table["best"].tolist() == [False, True]
    outage = hours.with_columns(**{"chillers.available": 2})
    unmet = dcep.simulate(PAPER.replace({"chillers.count": 3}), outage, settings=idle).summary["unmet_fraction"]
    assert unmet > 0.01 and table["unmet_with_chiller_out"].tolist() == pytest.approx([unmet, 0])


def test_cold_that_a_reversed_flow_creates_does_not_carry_a_design_through_an_outage():
    plant, hours = dcep.load_plant("campus").replace({"bypass.reversible": False}), DAY[:12].with_columns(load_kW=3500)
    (row,) = dcep.sweep(plant, {"chillers.count": [2]}, hours, chiller_out=True).to_frame().to_dict("records")
    assert row["meets_load"] and row["unmet_with_chiller_out"] is None
    assert "does not show that the load can be met" in row["warnings"] and "reversible = true" in row["warnings"]


def test_capital_counts_from_the_reference_in_the_unit_given():
    grid = variants(PAPER.layout, SIZES)
    reference = reference_variant(PAPER.layout, grid, PAPER.replace({"tank.size": "600 m3"}))
    terms = checked_terms(PAPER.layout, [reference, *grid], {"fixed": 50, "tank.size": "0.5/gal"}, 0, 10)
    smaller, larger = (terms.payback(variant, reference, saving) for variant, saving in zip(grid, (-9, 9), strict=True))
    assert (larger.capital, smaller.capital) == pytest.approx((50 + 39_625.8, 50 - 39_625.8))
    assert smaller.payback_years is None and smaller.npv == pytest.approx(39_625.8 - 50 - 90)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"capital": {"tank.size": 150}}, "Add the unit"),
        ({"capital": {"tank.size": "150/kW"}}, "tank.size=150/kW"),
        ({"capital": {"tank.sise": "150/m3"}}, "Did you mean 'tank.size'"),
        ({"capital": {"fixed": "50,000"}}, "no currency or commas"),
        ({"capital": {"fixed": -1}}, "0 or more"),
        ({"capital": {"fixed": 1}, "discount_rate": 8}, "such as 0.08"),
        ({"capital": {"fixed": 1}, "life": 0}, "cannot be a life"),
        ({"capital": {"fixed": 1}, "reference": {"tnak": None}}, "Did you mean 'tank'"),
        ({"capital": {"fixed": 1}, "reference": {"tower": None}}, r"reference \(no tower\) is no sound plant"),
        ({"life": 10}, "needs capital costs"),
    ],
)
def test_terms_that_cannot_be_used_are_refused_before_any_run(arguments, words):
    with pytest.raises(dcep.InputError, match=words):
        dcep.sweep(PAPER, SIZES, DAY, **arguments)
