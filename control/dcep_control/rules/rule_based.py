"""What all rule-based controllers share: they work within outages, and around inputs that another controller sets."""

from collections.abc import Mapping

import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.controller import Controller, Observation


class RuleBased(Controller):
    """A subclass calls `take_charge` when it is reset, and gives a `command`."""

    is_rule_based = True
    reads_forecast = False

    def take_charge(self, plant: Plant) -> None:
        self._plant, self._places = plant, {name: place for place, name in enumerate(plant.inputs)}
        self._ranges = np.array(
            [getattr(item, end) for end in ("lower", "upper") for item in plant.inputs.values()], float
        )
        self._has_outages: bool | None = None

    def command(self, observation: Observation, ranges: np.ndarray) -> np.ndarray:
        """The vector of inputs. `ranges` holds every input's lower bound at this step, then every upper one."""
        raise NotImplementedError

    def decide(self, observation: Observation) -> Mapping[str, float]:
        return self.decide_around(observation, {})

    def decide_around(self, observation: Observation, given: Mapping[str, float]) -> dict[str, float]:
        """Every input, chosen to suit those that are `given`. A tank's flow may come back cut to what is possible."""
        if self._has_outages is None:
            self._has_outages = has_outages(observation.columns)
        ranges = self._ranges
        if given or self._has_outages:
            lower, upper = (ranges := ranges.copy()).reshape(2, -1)
            upper[:] = upper_bounds(self._plant, observation.columns)
            for name, value in given.items():
                place = self._places[name]
                value = round(value) if self._plant.inputs[name].integer else value
                lower[place] = upper[place] = min(max(value, lower[place]), upper[place])
        return dict(zip(self._places, self.command(observation, ranges).tolist(), strict=True))
