"""All that a planner takes from the rules: a command to fall back on, and the inputs that a plant file holds."""

from collections.abc import Mapping

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.rules.baseline import Baseline
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.rules.settings import rule_settings
from dcep_control.running.controller import Context, Observation, quietly

FALLBACK = "fell back to the baseline's rules"


def held_inputs(plant: Plant) -> Mapping[str, float]:
    return rule_settings(plant).hold


class Fallback:
    """The baseline's command with its tanks at rest, where the plant has a baseline."""

    def __init__(self, context: Context) -> None:
        self._context, self._is_built = attrs.evolve(context, progress=quietly), False
        self._rules: Baseline | None = Baseline(recovery=1.0, tank_rate=0.0)

    def __call__(self, observation: Observation) -> np.ndarray | None:
        if self._rules and not self._is_built:
            self._is_built = True
            try:
                self._rules.reset(self._context)
            except UnsuitablePlantError:
                self._rules = None
        if self._rules is None:
            return None
        command = self._rules.decide(observation)
        return np.array([command[name] for name in self._context.plant.inputs])
