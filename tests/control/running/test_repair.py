import itertools

import attrs
import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

import dcep
from dcep.arguments import demo_scenarios
from dcep_components.distribution.pipe import Pipe
from dcep_control.running import repair as repairing
from dcep_control.running.repair import Repair

PLANTS = ["paper", "paper_conserving", "campus", "district", "economiser", "series_counterflow", "variable_primary"]


def situations(plant, count, seed=0):
    """Commands in and out of range, loads from none to the design flow, and tanks that are often full or empty."""
    random = np.random.default_rng(seed)
    lower, upper = np.array([(item.lower, item.upper) for item in plant.inputs.values()], float).T
    commands = lower + (upper - lower) * random.uniform(-0.2, 1.2, (count, len(lower)))
    commands[::5, 0] = 0  # no chillers
    masses = np.clip(random.uniform(-2e5, 11e5, count), 45_000, 900_000)
    changes = [{"tank.cold_mass": mass} if "tank.cold_mass" in plant.states else {} for mass in masses]
    states = np.array([list(plant.initial_state(change).values()) for change in changes])
    peak = demo_scenarios(plant, 0)[0].columns["load_kW"].max()
    loads = np.maximum(random.uniform(-0.2, 2.2, count), 0) * peak
    return states, commands, plant.disturbance_values({"load_kW": loads, "wet_bulb_C": 20.0})


class Oracle:
    """Brute force over the whole numbers, with slopes from differences, and HiGHS for all that is linear."""

    def __init__(self, plant):
        self.excess = ca.Function("excess", plant.system.symbols, [ca.vertcat(*plant.requirements.values())])
        self.lower, self.upper = np.array([(item.lower, item.upper) for item in plant.inputs.values()], float).T
        self.whole = np.array([item.integer for item in plant.inputs.values()])
        self.span = (self.upper - self.lower)[~self.whole]
        ends = zip(self.lower[self.whole], self.upper[self.whole], strict=True)
        self.settings = np.array(list(itertools.product(*(np.arange(low, high + 1) for low, high in ends))))

    def rounded(self, command):
        return np.clip(np.floor(command + 0.5), self.lower, self.upper)[self.whole]

    def shares(self, inputs):
        return (inputs - self.lower)[~self.whole] / self.span

    def linear(self, state, setting, disturbance):
        """The requirements as slopes @ shares <= room."""
        corner = self.lower.copy()
        corner[self.whole] = setting
        points = np.vstack([corner, corner + np.diag(self.upper - self.lower)[~self.whole]])
        values = self.excess(state, points.T, disturbance).full()
        return values[:, 1:] - values[:, :1], 1e-9 - values[:, 0]

    def least_broken(self, state, setting, disturbance, weights):
        slopes, room = self.linear(state, setting, disturbance)
        size, bounds = slopes.shape[1], [(0, 1)] * slopes.shape[1] + [(0, None)] * len(room)
        found = linprog([*np.zeros(size), *weights], np.hstack([slopes, -np.eye(len(room))]), room, bounds=bounds)
        assert found.status == 0
        return found.x[size:].sum()

    def minimum(self, cost, state, setting, disturbance):
        """The least of a linear cost over the admissible shares of the ranges; None if there are none."""
        found = linprog(cost, *self.linear(state, setting, disturbance), bounds=(0, 1))
        assert found.status in (0, 2)
        return found.fun

    def check(self, state, command, disturbance, repaired):
        assert np.all((self.lower <= repaired) & (repaired <= self.upper))
        assert self.excess(state, repaired, disturbance).full().max() <= 1e-7
        # A point of a convex set is the nearest exactly if none lies further along the direction to the target.
        away = self.shares(repaired) - self.shares(command)
        best = self.minimum(away, state, repaired[self.whole], disturbance)
        assert best == pytest.approx(away @ self.shares(repaired), abs=1e-6)
        changed = np.abs(repaired[self.whole] - self.rounded(command)).sum()
        nearer = self.settings[np.abs(self.settings - self.rounded(command)).sum(axis=1) < changed]
        # The district has thousands of nearer settings; those just short of the chosen distance are the likeliest.
        for setting in sorted(nearer, key=lambda other: -np.abs(other - self.rounded(command)).sum())[:40]:
            assert self.minimum(away, state, setting, disturbance) is None
        return changed


@pytest.mark.parametrize("name", PLANTS)
def test_repairs_are_the_nearest_admissible_inputs(name):
    plant = dcep.load_plant(name)
    rows, oracle = situations(plant, 12 if name == "district" else 40), Oracle(plant)
    changed = [oracle.check(*row) for row in zip(*rows, Repair(plant).batch(*rows), strict=True)]
    assert 0 < np.count_nonzero(changed) < len(changed)


@pytest.mark.parametrize("name", PLANTS)
def test_a_batch_equals_its_rows_and_admissible_rows_stay(name):
    plant = dcep.load_plant(name)
    repair, (states, commands, disturbances) = Repair(plant), situations(plant, 40, seed=1)
    given, repaired = commands.copy(), repair.batch(states, commands, disturbances)
    assert np.array_equal(commands, given)
    assert np.array_equal(repaired, [repair(*row) for row in zip(states, commands, disturbances, strict=True)])
    within_tolerance = repaired + 1e-12
    assert np.array_equal(repair.batch(states, within_tolerance, disturbances), within_tolerance)


def repaired(plant, command, load=2000.0, state=None):
    state = np.array(list(plant.initial_state(state).values()))
    disturbance = plant.disturbance_values({"load_kW": load, "wet_bulb_C": 20.0})
    inputs = Repair(plant)(state, np.array([command.get(name, 100.0) for name in plant.inputs]), disturbance)
    broken = [name for name in plant.violated(state, inputs, disturbance) if name in plant.requirements]
    return dict(zip(plant.inputs, inputs, strict=True)), broken


def test_flows_give_way_before_a_chiller_starts_and_in_proportion_to_their_squared_ranges():
    command = {"chillers.running": 2.4, "secondary_pump.flow": 150, "tank.flow": 0}
    inputs, _ = repaired(dcep.load_plant("paper"), command)
    share = 60**2 / (60**2 + 330**2)
    assert list(inputs.values()) == pytest.approx([2, 150 - 50 * (1 - share), -50 * share, 100, 100])


def test_a_chiller_starts_when_the_tank_is_empty_and_huge_commands_are_no_different():
    command = {"chillers.running": -1e300, "secondary_pump.flow": 1e300, "tank.flow": -5}
    inputs, broken = repaired(dcep.load_plant("paper"), command, state={"tank.cold_mass": 45_000})
    assert (list(inputs.values()), broken) == (pytest.approx([1, 50, 0, 100, 100]), [])


def test_when_nothing_is_admissible_the_least_is_broken_and_the_tank_is_not_overdrawn():
    plant = dcep.load_plant("paper").replace({"chillers.count": 2, "secondary_pump.min_flow": 200})
    command = {"chillers.running": 0, "secondary_pump.flow": 300, "tank.flow": 20}
    for stock, drawn in ((400_000, 30), (6_000, 10), (0, 0)):
        inputs, broken = repaired(plant, command, state={"tank.cold_mass": 45_000 + stock})
        assert list(inputs.values()) == pytest.approx([2, 200, -drawn, 100, 100])
        assert broken == ["bypass.flow_reversed"]


@pytest.mark.parametrize("name", PLANTS)
def test_an_impossible_requirement_is_eased_as_far_as_it_goes_on_every_plant(name):
    plant, pump = dcep.load_plant(name), "condenser_pump"

    @attrs.frozen
    class Thirsty(type(plant.components[pump])):
        def declare(self, model):
            super().declare(model)
            model.require("thirst", model.passages[0].flow >= 1e4)

    plant = plant.replace({pump: Thirsty(**attrs.asdict(plant.components[pump], recurse=False))})
    repair, rows, oracle = Repair(plant), situations(plant, 1 if name == "district" else 3), Oracle(plant)
    results = repair.batch(*rows)
    assert np.array_equal(results, [repair(*row) for row in zip(*rows, strict=True)])
    assert np.all((oracle.lower <= results) & (results <= oracle.upper))
    assert np.array_equal(results[:, oracle.whole], np.round(results[:, oracle.whole]))
    assert results[:, list(plant.inputs).index(f"{pump}.flow")] == pytest.approx(plant.inputs[f"{pump}.flow"].upper)
    weights = [1e3 if key.endswith("thirst") else 1 for key in plant.requirements]  # a component's own comes first
    for state, _, disturbance, result in zip(*rows, results, strict=True):
        least = min(oracle.least_broken(state, setting, disturbance, weights) for setting in oracle.settings[-64:])
        assert np.maximum(oracle.excess(state, result, disturbance).full(), 0).sum() == pytest.approx(least, abs=1e-4)


def test_a_requirement_that_no_input_affects_changes_nothing():
    @attrs.frozen
    class Delicate(Pipe):
        def declare(self, model):
            super().declare(model)
            model.require("cool", model.ambient(20.0) <= 10)

    plant = dcep.load_plant("paper").replace({"supply_main": Delicate()})
    command = dict(zip(plant.inputs, [3, 100, 0, 100, 100], strict=True))
    assert repaired(plant, command) == (command, ["supply_main.cool"])


def with_rules(rules):
    """The paper plant with two more inputs from 0 to 2, and requirements on them."""

    @attrs.frozen
    class Knobs(Pipe):
        def declare(self, model):
            super().declare(model)
            for number, rule in enumerate(rules(*(model.input(key, "1", lower=0, upper=2) for key in "xy"))):
                model.require(f"rule_{number}", rule)

    return dcep.load_plant("paper").replace({"supply_main": Knobs()})


@pytest.mark.parametrize(
    ("rules", "wanted", "nearest"),
    [
        (lambda x, y: [2 * x + y <= 2, x + 2 * y <= 2], (2, 1.8), (2 / 3, 2 / 3)),  # a corner of two
        (lambda x, y: [x * x + y * y <= 1], (1.5, 2), (0.6, 0.8)),
        (lambda x, y: [x * y >= 1], (0.3, 0.3), (1, 1)),  # bilinear, as a valve makes flows
    ],
)
def test_what_the_closed_form_cannot_certify_is_solved(rules, wanted, nearest):
    command = {"chillers.running": 3, "tank.flow": 0, "supply_main.x": wanted[0], "supply_main.y": wanted[1]}
    inputs, broken = repaired(with_rules(rules), command)
    assert (inputs["supply_main.x"], inputs["supply_main.y"]) == pytest.approx(nearest, abs=1e-5)
    assert (inputs["chillers.running"], broken) == (3, [])


def test_a_narrowed_search_still_finds_admissible_inputs(monkeypatch):
    monkeypatch.setattr(repairing, "_MOST_SETTINGS", 1000)
    plant = dcep.load_plant("district")
    states, commands, disturbances = situations(plant, 10)
    inputs = Repair(plant).batch(states, commands * 0, disturbances)
    assert plant.inadmissibility.batch(states, inputs, disturbances)[0].max() <= 1e-7
