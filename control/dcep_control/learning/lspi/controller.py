"""The paper's learner as a controller."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.learning.lspi.actor import Actor, Situation
from dcep_control.learning.lspi.iteration import PolicyIteration
from dcep_control.learning.lspi.prices import SeenPrices
from dcep_control.learning.lspi.selection import Trial
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.learning.lspi.simulator import Simulator
from dcep_control.rules.baseline import Baseline
from dcep_control.running.controller import Context, Observation
from dcep_control.running.policy import Policy, finite_array
from dcep_control.running.switching import BREACH
from dcep_control.site.scenario import Scenario

NO_BETTER = "followed the baseline, because training found nothing better,"
WORSE = "used a policy that did no better than the baseline in training"
FELL_BACK = "found no admissible input of its own, and took the baseline's"
_HEATS, _FINAL = (6, 1.5), (24, 3.5)  # stretches and their days: for every iterate, and for the best few
_FINALISTS = 4


class LSPI(Policy):
    """Policy iteration on a quadratic Q. Of all the iterates, it keeps the one that does best on the training data."""

    kind = "lspi"
    Settings = LSPISettings

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        def progress(begun: float, share: float) -> Callable[[float], None]:
            return lambda done: context.progress("Training lspi", begun + share * done)

        context.progress("Training lspi", 0.0)
        actor = Actor(context.plant, self.settings)
        simulator, recipe = Simulator(actor, scenario), actor.recipe
        iteration, iterates = PolicyIteration(simulator, np.random.default_rng(context.seed)), []
        for thetas in iteration:
            iterates.append(thetas)
            progress(0.0, 0.5)(len(iterates) / recipe.iterations)
        if iteration.failures:
            message = "lspi: %d of %d policy evaluations found no optimum, and each kept the policy before it."
            logging.getLogger("dcep").warning(message, iteration.failures, recipe.iterations * recipe.restarts)
        thetas = np.concatenate(iterates)
        heats = Trial(simulator, *_HEATS).compare(thetas, progress(0.5, 0.3))
        self.learning_curve = heats.costs.reshape(recipe.iterations, -1).min(axis=1).tolist()
        finalists = thetas[-1:] if recipe.as_printed else thetas[heats.order[:_FINALISTS]]
        final = Trial(simulator, *_FINAL).compare(finalists, progress(0.8, 0.2))
        best = final.order[0]
        return actor.saved(finalists[best]) | {
            "preset": self.settings.preset,
            "beats_baseline": bool(final.costs[best] < 1 and not final.excess[best]),
            "failed_evaluations": iteration.failures,
        }

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        if learned["preset"] != self.settings.preset:
            raise InputError(f"'{self.name}' was trained with the preset {learned['preset']}. Keep it, or train again.")
        self._actor = actor = Actor(context.plant, self.settings, learned)
        self._matrix = actor.basis.matrix(finite_array(actor.basis.theta(learned["theta"]), (-1,)))[None]
        self._prices, self._beats = SeenPrices(context.plant.step, actor.recipe.as_printed), learned["beats_baseline"]
        self._baseline, self._names = Baseline(), tuple(context.plant.inputs)
        self._baseline.reset(context)

    def decide(self, observation: Observation) -> Mapping[str, float]:
        actor, switching = self._actor, self._actor.switching
        if self._beats or actor.recipe.as_printed:
            inputs = self._greedy(observation)
        else:
            inputs = np.array(list(self._baseline.decide(observation).values()))
        if not self._beats:
            self.events[WORSE if actor.recipe.as_printed else NO_BETTER] += 1
        if not switching.record(inputs[actor.greedy.running]):
            self.events[BREACH] += 1
        return dict(zip(self._names, inputs.tolist(), strict=True))

    def _greedy(self, observation: Observation) -> np.ndarray:
        actor, running = self._actor, self._actor.switching.running
        price, average, money, _ = self._prices(observation.price)
        now = Situation(
            observation.state_vector[None],
            observation.disturbance_vector[None],
            np.array([[observation.load, observation.wet_bulb, price, average]]),
            np.array([money]),
            None if running is None else running[None],
        )
        choice = actor.act(now, self._matrix, actor.switching.allowed(actor.greedy.settings))
        if choice.fell_back[0]:
            self.events[FELL_BACK] += 1
        return choice.inputs[0]
