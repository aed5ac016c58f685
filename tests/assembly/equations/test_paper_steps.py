"""The paper's plant against the benchmark's reference steps."""

import csv

import numpy as np
import pytest

from dcep import load_plant
from dcep_assembly.equations.ledger import ledger

PAPER = load_plant("paper")
RATED = 7 * 1046.5


@pytest.fixture(scope="module")
def steps(shared):
    with open(shared / "benchmark/steps.csv") as file:
        return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def results(row, solver="auto"):
    following, outputs = PAPER.advance(row, row, row, solver)
    return {f"next.{name}": value for name, value in following.items()} | outputs


def test_the_reduced_step_reproduces_every_row(steps):
    assert len(steps) == 400
    assert any(row["chillers.running"] == 0 for row in steps)
    for row in steps:
        found = results(row)
        expected = {name: value for name, value in row.items() if name in found}
        assert len(expected) == 16
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_ipopt_agrees_on_every_row(steps):
    for row in steps:
        found = results(row, "ipopt")
        for name in ("coil.cooling", "chillers.cooling", "tower.heat_rejected", "power"):
            assert found[name] == pytest.approx(row[name], abs=1e-4 * RATED)


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_infeasible_rows_name_their_limit(steps, solver):
    count = 0
    for row in steps:
        broken = {
            "tower.min_approach": row["next.tower.supply_temp"] < row["wet_bulb_C"] + 1 - 1e-6,
            "chillers.max_condenser_temp": row["next.chillers.condenser_temp"] > 40 + 1e-6,
        }
        assert set(PAPER.violated(row, row, row, solver)) == {name for name in broken if broken[name]}
        count += any(broken.values())
    assert count == 38


def test_a_batch_equals_its_rows(steps):
    states, inputs = (
        np.array([[row[name] for name in names] for row in steps]) for names in (PAPER.states, PAPER.inputs)
    )
    columns = {name: np.array([row[name] for row in steps]) for name in ("load_kW", "wet_bulb_C")}
    following, outputs = PAPER.advance(states, inputs, PAPER.disturbance_values(columns))
    assert np.hstack([following, outputs]).tolist() == [list(results(row).values()) for row in steps]


def test_the_ledger_names_the_delays_imbalance(steps):
    for row in steps[:20]:
        following, outputs = (np.array(list(part.values())) for part in PAPER.advance(row, row, row))
        terms = ledger(PAPER, np.array([row[name] for name in PAPER.states]), following, outputs)
        coil = 4.186 * row["secondary_pump.flow"] * (row["coil.return_temp"] - row["next.coil.return_temp"]) / 6
        assert terms["delay_imbalance"]["coil"] == pytest.approx(coil, abs=1e-6)
        assert abs(terms["unexplained"]["plant"]) < 1e-9 * RATED


def test_the_step_stays_small():
    assert PAPER.function().n_instructions() <= 415
