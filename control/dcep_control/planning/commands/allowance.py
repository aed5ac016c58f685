"""Feedback for a plant that does less than its model."""

import math

import attrs
import numpy as np

from dcep_assembly.equations.step import COOLING
from dcep_assembly.plant import Plant
from dcep_control.planning.outlook import Outlook
from dcep_control.running.controller import Observation
from dcep_control.site.columns import LOAD

ALLOWED = "allowed for more load than there was, as the plant had fallen short of its model,"
_NOTABLE, _EXTRA, _MOST = 1e-4, 0.01, 0.5  # shares of the load
_MEMORY = 3 * 86_400  # seconds


class Allowance:
    """The cheapest command is often at the edge of what meets the load, and a real plant's edge lies elsewhere.

    So where load was lost although the model said that it would be met, commands are chosen for that much more load.
    """

    def __init__(self, plant: Plant) -> None:
        self.share, self._promised = 0.0, 0.0
        self._kept = math.exp(-plant.step / _MEMORY)
        self._is_load = np.array([item.is_load for item in plant.system.disturbances.values()], bool)

    def promise(self, load: float) -> None:
        """Notes the kW that the command just issued should deliver; 0 if the model expects it to fail."""
        self._promised = load

    def applied(self, observation: Observation, present: Outlook) -> tuple[Observation, Outlook]:
        """The present with the allowance added to its loads. Call it once in each step."""
        self.share *= self._kept
        if self._promised > 0:
            lost = 1 - observation.last_outputs.get(COOLING, self._promised) / self._promised
            if lost > _NOTABLE:
                self.share = min(self.share + (1 + self.share) * 1.2 * lost + _EXTRA, _MOST)
        if self.share < _NOTABLE:
            self.share = 0.0
            return observation, present
        disturbances = observation.disturbance_vector * (1 + self.share * self._is_load)
        loads = {name: (1 + self.share) * values for name, values in present.columns.items() if name.endswith(LOAD)}
        return (
            attrs.evolve(observation, disturbance_vector=disturbances),
            attrs.evolve(present, columns={**present.columns, **loads}),
        )
