"""Training on the plant's own step, and acting by a quadratic programme in its inputs."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dcep_control.learning.lspi.over_inputs.actor import Actor, Situation
from dcep_control.learning.lspi.over_inputs.iteration import PolicyIteration
from dcep_control.learning.lspi.over_inputs.selection import Trial
from dcep_control.learning.lspi.over_inputs.simulator import Simulator
from dcep_control.learning.lspi.prices import SeenPrices
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.rules.baseline import Baseline
from dcep_control.running.controller import Context, Observation
from dcep_control.running.policy import finite_array
from dcep_control.running.switching import BREACH
from dcep_control.site.scenario import Scenario

NO_BETTER = "followed the baseline, because training found nothing better,"
WORSE = "used a policy that did no better than the baseline in training"
FELL_BACK = "found no admissible input of its own, and took the baseline's"
_HEATS, _FINAL = (6, 1.5), (24, 3.5)  # stretches and their days: for every iterate, and for the best few
_FINALISTS = 4


def learn(
    context: Context, settings: LSPISettings, scenario: Scenario, progress: Callable[[float], None]
) -> tuple[dict[str, Any], list[float], int]:
    """The policy as JSON data, its learning curve, and the number of policy evaluations."""
    actor = Actor(context.plant, settings)
    simulator, recipe = Simulator(actor, scenario), actor.recipe
    iteration, iterates = PolicyIteration(simulator, np.random.default_rng(context.seed)), []
    for thetas in iteration:
        iterates.append(thetas)
        progress(0.5 * len(iterates) / recipe.iterations)
    thetas = np.concatenate(iterates)
    heats = Trial(simulator, *_HEATS).compare(thetas, lambda done: progress(0.5 + 0.3 * done))
    finalists = thetas[-1:] if recipe.as_printed else thetas[heats.order[:_FINALISTS]]
    final = Trial(simulator, *_FINAL).compare(finalists, lambda done: progress(0.8 + 0.2 * done))
    best = final.order[0]
    learned = actor.saved(finalists[best]) | {
        "beats_baseline": bool(final.costs[best] < 1 and not final.excess[best]),
        "failed_evaluations": iteration.failures,
    }
    return learned, heats.costs.reshape(recipe.iterations, -1).min(axis=1).tolist(), len(thetas)


class Agent:
    """The greedy policy of a saved Q."""

    def __init__(
        self, context: Context, settings: LSPISettings, learned: Mapping[str, Any], events: Counter[str]
    ) -> None:
        self._actor = actor = Actor(context.plant, settings, learned)
        self._matrix = actor.basis.matrix(finite_array(actor.basis.theta(learned["theta"]), (-1,)))[None]
        self._prices, self._beats = SeenPrices(context.plant.step, actor.recipe.as_printed), learned["beats_baseline"]
        self._baseline, self._names, self.events = Baseline(), tuple(context.plant.inputs), events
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
