"""Savings on plants that differ from the controllers' model."""

import itertools
import threading

import numpy as np
import pytest

import dcep
import dcep.testing
from dcep.report import render
from dcep.report.doubts import doubts
from dcep.savings import trials
from dcep.savings.errors import ERRORS, perturbations, perturbed
from dcep.savings.ranges import perturbed_warnings, saving_range
from dcep_assembly.description.plant_file import bundled_plants, read_layout
from dcep_assembly.plant import assembled

HOURS = dcep.synthetic_scenario(1)[60:96]


class Counting(dcep.Controller):
    """Remembers its earlier runs, which no perturbed run may see, and checks that its model is the true one."""

    other_inputs_from = "baseline"
    runs = 0

    def reset(self, context):
        self.runs += 1
        assert self.runs == 1 and context.plant.components["chillers"].capacity == pytest.approx(1046, abs=1)

    def decide(self, observation):
        return {"tank.flow": 0}


@pytest.fixture(scope="module")
def paper():
    return dcep.load_plant("paper")


def test_ranges_come_from_controllers_that_keep_their_model(paper, monkeypatch):
    chosen = [perturbations(paper.layout)[number] for number in (0, 7)]
    monkeypatch.setattr(trials, "perturbations", lambda layout: chosen)
    results = dcep.compare(paper, HOURS, ["baseline", Counting()], uncertainty=True)
    own, savings = results.summary["Counting"], [results.summary["Counting"]["saving"]]
    for errors, found in zip(chosen, own["perturbed"], strict=True):
        again = dcep.compare(assembled(perturbed(paper.layout, errors)), HOURS, ["baseline", Counting()], model=paper)
        assert (found["errors"], found["settled_cost"]) == (errors, again.summary["Counting"]["settled_cost"])
        savings.append(again.summary["Counting"]["saving"])
    assert own["saving_range"] == pytest.approx([min(savings), max(savings)]) and min(savings) < max(savings)
    assert results.summary["baseline"]["saving_range"] == [0, 0]
    assert own["saving_over_rules_range"] == own["saving_range"]  # the baseline is the only rule here
    assert any("chiller efficiency -10% to +5%" in line for line in doubts(results))
    assert "If the plant differs from its model" in render(results)


def test_a_controller_that_cannot_travel_is_named(paper):
    stuck = Counting()
    stuck.lock = threading.Lock()
    with pytest.raises(dcep.InputError, match="controller 'Counting' cannot be sent"):
        dcep.compare(paper, HOURS, [stuck], uncertainty=True)


def test_any_two_errors_meet_in_all_four_ways(paper):
    plants = perturbations(paper.layout)
    assert plants[0] == {key: error.worse for key, error in ERRORS.items()}
    for one, other in itertools.combinations(ERRORS, 2):
        assert len({(plant[one], plant[other]) for plant in plants}) == 4
    assert "tower_approach" not in perturbations(read_layout("air_cooled")[0])[0]


@pytest.mark.parametrize("name", bundled_plants())
def test_every_bundled_plant_can_take_every_error(name):
    layout, _ = read_layout(name)
    for errors in perturbations(layout):
        changed = perturbed(layout, errors).components
        assert not any(unit.faults() for unit in changed.values())
        for key, unit in layout.components.items():
            assert getattr(changed[key], "rated_flow", 0) == getattr(unit, "rated_flow", 0)


@pytest.mark.parametrize("name", ["paper", "campus"])
def test_each_error_does_what_it_says(name):
    plant = dcep.load_plant(name)
    start = dcep.simulate(plant, HOURS[:1], settings={"baseline.tank_rate": 0})
    inputs = {key: np.full(12, start[key][0]) for key in plant.inputs} | {"tank.flow": np.full(12, -20.0)}

    def under(load=1.0, **errors):
        scenario = HOURS[:12].with_columns(load_kW=load * HOURS.columns["load_kW"][0])
        return dcep.simulate(assembled(perturbed(plant.layout, errors)), scenario, inputs=inputs)

    true, tower = under(), next(key for key in plant.states if key.startswith("tower") and "supply" in key)
    assert under(efficiency=-0.1)["chillers.power"][0] == pytest.approx(true["chillers.power"][0] / 0.9, 1e-3)
    most = [run.plant.components["chillers"].available_cooling(7, 29) for run in (true, under(capacity=-0.1))]
    assert float(most[1]) == pytest.approx(0.9 * float(most[0]))
    assert 0.2 < under(tower_approach=0.3)[tower][-1] - true[tower][-1] < 2
    mixed, edge = under(tank_mixing=0.5), "tank.cold_temp" if name == "paper" else "tank.temp_4"
    assert mixed[edge][-1] > true[edge][-1] and abs(mixed.ledger["unexplained"]["plant"]) < 1e-6
    if name == "campus":
        assert under(delta_t=-0.15)["library.flow"][0] == pytest.approx(true["library.flow"][0] / 0.85, 0.02)
    else:
        assert under(3, delta_t=-0.15)["coil.return_temp"].max() == pytest.approx(7 + 0.85 * 8)


@pytest.mark.parametrize("kind", [dcep.components.StratifiedTank, dcep.components.TwoTank])
def test_a_stirred_tank_conserves_heat(kind):
    dcep.testing.check(kind(size=5e5, max_flow=50, mixing=2), examples=10)


def outcome(cost, unmet_cost=0.0):
    return {"settled_cost": cost + unmet_cost, "unmet_cost": unmet_cost, "unmet_fraction": unmet_cost / 1000}


def test_a_yardsticks_failure_makes_no_saving_and_a_controllers_own_is_charged_and_said():
    def summary(cost, *plants):
        return {"settled_cost": cost, "limit_violations": 0, "perturbed": [{"limit_violations": 0} | p for p in plants]}

    rules = summary(100, outcome(100, 50), outcome(100), outcome(100))
    own = summary(90, outcome(88), outcome(90, 15), {"error": "It broke."})
    assert saving_range(own, rules) == pytest.approx([-0.05, 0.12])
    assert saving_range(rules, rules) == [0, 0]
    failed, short = perturbed_warnings(own)
    assert "failed on 1 of the 3" in failed and "It broke." in failed and "up to 1.5% unmet" in short


def test_a_trained_policy_travels_with_what_it_learnt(paper):
    policy = dcep.train(paper, HOURS, "tuned")
    sent = trials.Parcel.of(trials._unused(policy), "It").open()
    assert np.array_equal(*(dcep.simulate(paper, HOURS, each).inputs for each in (policy, sent)))
