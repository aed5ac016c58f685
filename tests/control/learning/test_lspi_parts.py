"""The learner's two optimisations, each against an independent answer."""

import itertools

import numpy as np
import pytest

from dcep_assembly.plant import load_plant
from dcep_control.learning.lspi.evaluation import evaluate
from dcep_control.learning.lspi.over_actions.q_function import QFunction, quadratic_in
from dcep_control.learning.lspi.over_inputs.actor import Actor
from dcep_control.learning.lspi.over_inputs.basis import Basis
from dcep_control.learning.lspi.prices import SeenPrices, seen_prices
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.rules.operation import Rules


@pytest.fixture(scope="module")
def plant():
    return load_plant("paper")


@pytest.fixture(scope="module")
def samples(plant):
    basis = Basis(Rules(plant), ["price*load", "price", "load"])
    return basis, basis.products(np.random.default_rng(0).standard_normal((200, basis.size)))


def theta_of(basis, corner):
    matrix = np.zeros((basis.size, basis.size))
    matrix[:3, :3] = corner
    return matrix[tuple(basis.pairs)]


def test_evaluation_recovers_a_semidefinite_quadratic(samples):
    basis, products = samples
    theta = theta_of(basis, [[2, 1, 0], [1, 3, -1], [0, -1, 1]])
    assert evaluate(basis, products, products @ theta, 0 * theta, 0.0) == pytest.approx(theta, abs=1e-4)


def test_evaluation_keeps_the_matrix_semidefinite(samples):
    basis, products = samples
    theta = theta_of(basis, [[1, 3, 0], [3, 1, 0], [0, 0, -2]])
    least, *_, most = np.linalg.eigvalsh(basis.matrix(evaluate(basis, products, products @ theta, 0 * theta, 0.0)))
    assert least > -1e-12
    assert most > 1


def test_a_large_gain_holds_theta_at_the_last(samples):
    basis, products = samples
    theta, last = theta_of(basis, np.eye(3)), theta_of(basis, 5 * np.eye(3))
    assert evaluate(basis, products, products @ theta, last, 1e3) == pytest.approx(last, abs=1e-3)


def conditions(plant, load):
    state = np.array([list(plant.initial_state().values())])
    return state, plant.disturbance_values({"load_kW": load, "wet_bulb_C": 24.0})[None]


@pytest.mark.parametrize("seed", range(4))
def test_no_admissible_point_of_a_grid_beats_the_greedy_step(plant, seed):
    greedy, random = Actor(plant, LSPISettings(preset="paper")).greedy, np.random.default_rng(seed)
    root = random.standard_normal((5, 5))
    hessian, (state, weather) = root @ root.T, conditions(plant, 2000.0)
    gradient = -hessian @ random.random(5)
    chosen = greedy(state, weather, (hessian[None], gradient[None]), np.zeros((1, 8))).inputs
    axes = [np.linspace(item.lower, item.upper, 8) for item in plant.inputs.values()]
    points = np.vstack([chosen, list(itertools.product(*axes))])
    admissible = plant.inadmissibility.batch(state[0], points, weather[0])[0][:, 0] < 1e-7
    scaled = greedy.scaled(points[admissible])
    values = ((scaled @ hessian + 2 * gradient) * scaled).sum(axis=1)
    assert admissible[0]
    assert values[0] <= values[1:].min()


@pytest.mark.parametrize("name", ["paper", "paper_conserving", "campus", "variable_primary", "economiser"])
def test_even_random_inputs_serve_the_load(name):
    plant, random = load_plant(name), np.random.default_rng(0)
    greedy = Actor(plant, LSPISettings(basis="load")).greedy
    state, weather = (np.repeat(part, 10, axis=0) for part in conditions(plant, 1500.0))
    for _ in range(6):
        inputs = greedy.at_random(state, weather, random)
        state, outputs = plant.advance(state, inputs, weather)
        assert outputs[:, list(plant.outputs).index("cooling")] == pytest.approx(1500)
        assert outputs[:, -1].max() < 1e-6
    running = inputs[inputs[:, greedy.running].any(axis=1)]  # with none, the load alone decides every input
    assert len(np.unique(running, axis=0)) == len(running) > 1


@pytest.mark.parametrize("has_store", [False, True])
def test_the_greedy_step_reads_the_q_that_was_fitted(has_store):
    random, q = np.random.default_rng(0), QFunction.__new__(QFunction)
    q.quadratic, q.stock_worth, q.running = quadratic_in("ab", has_store), np.array([3.0]), np.linspace(-1, 1, 4)
    theta, known, levels = random.normal(size=len(q.quadratic.terms)), np.array([1, 0.3, -2]), random.random(4)
    constant, slope, square = q.polynomial(q.quadratic.matrix(theta), known, np.array(0))
    fitted = q.quadratic.products(q.variables(known, levels, np.arange(4))) @ theta
    assert constant + slope * levels + square * levels**2 == pytest.approx(fitted - 3 * levels)


@pytest.mark.parametrize("raw", [False, True])
def test_a_run_sees_prices_as_training_did(raw):
    prices, seen = np.random.default_rng(0).normal(0.03, 0.05, 400), SeenPrices(600, raw)
    assert pytest.approx(seen_prices(prices, 600, raw)) == np.array([seen(price) for price in prices]).T
