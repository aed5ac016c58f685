"""Algorithm 1 of the paper: explore, evaluate the policy, improve it. Restarts run side by side."""

from collections.abc import Iterator

import numpy as np

from dcep_components.chillers.chiller import installed_capacity
from dcep_control.learning.lspi.evaluation import evaluate
from dcep_control.learning.lspi.over_inputs.simulator import Simulator, Trajectories
from dcep_control.learning.lspi.quadratic import ONE
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD

_GREEDY, _RANDOM, _BASELINE = range(3)
_EARLY_ITERATIONS, _EARLY_ODDS, _LATER_ODDS = 6, (0.0, 0.1, 0.9), (0.5, 0.25, 0.25)
_FIRST_THETA = 0.01  # the most that each square starts at
_SURVEYS = 64  # baseline trajectories of a day, from which the features are scaled


class PolicyIteration:
    """Making one sets the actor's scaling of its features. Iterating gives each iteration's theta, by restart."""

    def __init__(self, simulator: Simulator, random: np.random.Generator) -> None:
        self.simulator, self.actor, self.random = simulator, simulator.actor, random
        self.recipe, self.failures = self.actor.recipe, 0
        roles, outputs = self.actor.rules.roles, list(simulator.plant.outputs)
        self._makers = [outputs.index(f"{name}.cooling") for name in roles.chillers]
        self._makers += [outputs.index(f"{name}.heat") for name in roles.economisers]
        self._rating = installed_capacity(roles.chillers)
        self._survey()

    def __iter__(self) -> Iterator[np.ndarray]:
        recipe, basis = self.recipe, self.actor.basis
        is_square = basis.pairs[0] == basis.pairs[1]
        thetas = _FIRST_THETA * self.random.random((recipe.restarts, len(basis.terms))) * is_square
        at = self._scattered(recipe.restarts * recipe.trajectories)
        for number in range(recipe.iterations):
            odds = _EARLY_ODDS if number < _EARLY_ITERATIONS else _LATER_ODDS
            differences, costs = self._explore(at, thetas, odds)
            for restart, last in enumerate(thetas):
                found = evaluate(basis, differences[restart], costs[restart], last, number / recipe.beta)
                if found is None:
                    self.failures += 1
                else:
                    thetas[restart] = found + (last - found) * (recipe.averaging if number else 0)
            yield thetas.copy()

    def _scattered(self, count: int) -> Trajectories:
        return self.simulator.start(self.random.integers(len(self.simulator.scenario), size=count))

    def _survey(self) -> None:
        simulator, actor, at = self.simulator, self.actor, self._scattered(_SURVEYS)
        seen, totals = [], np.zeros(len(simulator.plant.outputs))
        for _ in range(max(round(DAY / simulator.scenario.step), 1)):
            seen.append(actor.basis.measure(at.state, simulator.signals[at.rows]))
            totals += simulator.advance(at, simulator.baseline(at)).sum(axis=0)
        features = np.concatenate(seen)
        varies = np.array([name != ONE and not self.recipe.as_printed for name in actor.basis.features], bool)
        actor.centre[:] = features.mean(axis=0) * varies
        # A feature that the baseline holds still may move under another policy, so its spread has a floor.
        spread = np.maximum(np.sqrt(((features - actor.centre) ** 2).mean(axis=0)), 0.05 * np.abs(actor.centre))
        actor.spread[:] = np.where(spread > 1e-9, spread, 1.0)
        self._power_per_cooling = totals[simulator.power] / max(totals[simulator.cooling], 1e-9)

    def _explore(self, at: Trajectories, thetas: np.ndarray, odds: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """By restart and sample: the terms of Q(x, u) - discount Q(next x, greedy), and the cost to be matched."""
        simulator, actor, recipe, greedy = self.simulator, self.actor, self.recipe, self.actor.greedy
        matrices = np.repeat(actor.basis.matrix(thetas), recipe.trajectories, axis=0)
        taken, best, starts, costs = [], [], [], []
        for step in range(recipe.steps + 1):
            now, rows = simulator.situation(at), at.rows
            features, inputs = actor.features(now), actor.act(now, matrices).inputs
            best.append(np.hstack([features, greedy.scaled(inputs)]))
            starts.append(actor.start_costs(now, inputs[:, None, greedy.running])[:, 0])
            if step == recipe.steps:
                break
            way = self.random.choice(3, len(rows), p=odds)
            inputs = np.where((way == _BASELINE)[:, None], simulator.baseline(at), inputs)
            if (drawn := way == _RANDOM).any():
                inputs[drawn] = greedy.at_random(now.state[drawn], now.weather[drawn], self.random)
            taken.append(np.hstack([features, greedy.scaled(inputs)]))
            costs.append(self._stage_cost(rows, simulator.advance(at, inputs)))
        products = actor.basis.products
        differences = products(np.array(taken)) - recipe.discount * products(np.array(best[1:]))
        # Q leaves out the cost of this step's starts, which the greedy step adds exactly, but not that of later ones.
        samples = np.dstack([differences, np.array(costs) + recipe.discount * np.array(starts[1:])])
        samples = samples.swapaxes(0, 1).reshape(recipe.restarts, -1, samples.shape[-1])
        if not recipe.as_printed:  # a constant added to the cost changes no policy, so let it be the one that fits best
            samples = samples - samples.mean(axis=1, keepdims=True)
        return samples[..., :-1], samples[..., -1]

    def _stage_cost(self, rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        simulator, hours = self.simulator, self.simulator.scenario.step / 3600
        load, price = simulator.scenario.columns[LOAD][rows], simulator.signals[rows, 2]
        power, served = outputs[:, simulator.power], outputs[:, simulator.cooling]
        if self.recipe.as_printed:
            return price * power * hours + self.recipe.kappa * (load - served) ** 2
        # No input changes the second term. The third credits cold that was made and kept, as the settled cost does.
        kept = outputs[:, self._makers].sum(axis=1) - served
        cost = price * power - self._power_per_cooling * (price * load + simulator.usual_price[rows] * kept)
        return cost * hours / self.actor.energy + self.recipe.kappa * ((load - served) / self._rating) ** 2
