"""Explore, evaluate the policy, improve it; and then run every iterate to find the best."""

from collections.abc import Iterator

import numpy as np

from dcep_control.learning.lspi.evaluation import evaluate
from dcep_control.learning.lspi.over_actions.simulator import Position, Simulator
from dcep_control.learning.lspi.settings import Recipe

_MEMBERS = 4  # of each group of trajectories
_LEVEL_JUMP_HOURS, _MODE_JUMP_HOURS = 8.0, 1.0  # the mean time between random moves of each
_RIDGE = 1e-3
_TRIAL_HOURS = 84


class PolicyIteration:
    """Learns one store's P. Iterating gives each iteration's theta, by restart."""

    def __init__(self, simulator: Simulator, store: int, recipe: Recipe, random: np.random.Generator) -> None:
        self.simulator, self.store, self.recipe, self.random = simulator, store, recipe, random
        self.q, self.failures = simulator.q, 0

    def __iter__(self) -> Iterator[np.ndarray]:
        recipe, quadratic = self.recipe, self.q.quadratic
        thetas = np.zeros((recipe.restarts, len(quadratic.terms)))
        for number in range(recipe.iterations):
            for restart, last in enumerate(thetas):
                found = evaluate(quadratic, *_fixed_point(*self._explore(last)), last, (number + 1) / recipe.beta)
                if found is None:
                    self.failures += 1
                else:
                    thetas[restart] = found + (last - found) * (recipe.averaging if number else 0)
            yield thetas.copy()

    def _explore(self, theta: np.ndarray) -> list[np.ndarray]:
        """By sample: the terms of Q, the same less those after the next greedy action, and the cost to be matched."""
        simulator, q, random, recipe = self.simulator, self.q, self.random, self.recipe
        shape, count = (recipe.trajectories // _MEMBERS, _MEMBERS), len(q.running)
        matrix, hours, by_size = q.quadratic.matrix(theta), simulator.programme.hours, np.argsort(q.running)
        at = Position(random.integers(len(simulator), size=shape[0]), random.random(shape), np.zeros(shape, int))
        at, samples = simulator.advance(self.store, at, matrix)[0], []
        for _ in range(recipe.steps):
            jumps = np.rint(random.normal(0, max(count / 8, 1), shape)).astype(int)
            jumps *= random.random(shape) < hours / _MODE_JUMP_HOURS
            modes = by_size[np.clip(np.argsort(by_size)[at.modes] + jumps, 0, count - 1)]
            levels = np.where(random.random(shape) < hours / _LEVEL_JUMP_HOURS, random.random(shape), at.levels)
            left = Position(at.periods, levels, modes)
            at, costs, _ = simulator.advance(self.store, left, matrix)
            before, money = left.periods - 1, simulator.money[left.periods, None]
            terms, following = (
                q.quadratic.products(q.variables(simulator.known[periods, None], place.levels, place.modes))
                for periods, place in ((before, left), (left.periods, at))
            )
            costs = costs / money - q.stock_worth[self.store] * (at.levels - left.levels)
            samples.append(np.dstack([terms, terms - recipe.discount * following, costs]))
        # What a group has in common came from the data and not from an action, and is only noise in the fit.
        table = np.array(samples)
        table = (table - table.mean(axis=2, keepdims=True)).reshape(-1, table.shape[-1])
        return [table[:, : len(theta)], table[:, len(theta) : -1], table[:, -1]]


def _fixed_point(terms: np.ndarray, differences: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Bellman residual's part that the terms can express. The rest is chance, and fitting it would flatten Q."""
    sizes, directions = np.linalg.eigh(terms.T @ terms)
    ridge = _RIDGE * sizes.mean() + 1e-12
    weights = directions.T / np.sqrt(np.maximum(sizes, 0) + ridge)[:, None]
    return weights @ (terms.T @ differences + ridge * np.eye(len(sizes))), weights @ (terms.T @ costs)


def trial(simulator: Simulator, store: int, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Runs each theta over the data, in stretches side by side: their whole costs, their bills, and the periods run."""
    length = min(max(round(_TRIAL_HOURS / simulator.programme.hours), 1), len(simulator))
    firsts = np.linspace(0, len(simulator) - length, -(-len(simulator) // length)).astype(int)
    shape, matrices = (len(firsts), len(thetas)), simulator.q.quadratic.matrix(thetas)
    at, totals = Position(firsts, np.full(shape, 0.5), np.zeros(shape, int)), np.zeros((2, *shape))
    for _ in range(length):
        at, *spent = simulator.advance(store, at, matrices)
        totals += spent
    totals -= simulator.q.stock_worth[store] * simulator.money[at.periods - 1, None] * (at.levels - 0.5)
    return *totals.sum(axis=1), (firsts[:, None] + np.arange(length)).ravel()
