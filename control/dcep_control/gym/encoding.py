"""What an agent sees and what its actions mean. The environments and the controller share this."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_components.base.declaration import Variable
from dcep_components.base.errors import InputError
from dcep_components.chillers.chiller import Chiller, installed_capacity
from dcep_control.rules.baseline import MovingAverage, window_rows
from dcep_control.site.clock import DAY

_PRICE_HOURS = (4, 24)
_CONDITIONS = ("day_sin", "day_cos", "week_sin", "week_cos", "load", "wet_bulb", "price")
_TEMP_SPAN, _USUAL_WET_BULB, _WET_BULB_SPAN, _USUAL_PRICE = 5.0, 20.0, 10.0, 0.1
_CAPACITY_WITHOUT_CHILLERS = 1000.0


class Encoding:
    """Every scale comes from the plant and none from a scenario, which would leak its future."""

    def __init__(self, plant: Plant) -> None:
        if not plant.inputs:
            raise InputError(f"'{plant.name}' has no inputs, so an agent has nothing to choose. Use dcep.simulate.")
        self.step, self.action_names = plant.step, tuple(plant.inputs)
        self.chillers = {name: unit for name, unit in plant.components.items() if isinstance(unit, Chiller)}
        self.capacity = installed_capacity(self.chillers) or _CAPACITY_WITHOUT_CHILLERS
        running = [f"{name}.running" for name in self.chillers]
        self.running = np.array([self.action_names.index(name) for name in running], int)  # places among the inputs
        prices = (f"price_vs_{hours}h" for hours in _PRICE_HOURS)
        observed = {name: item for name, item in plant.states.items() if not item.sampled}
        self._observed = np.flatnonzero([name in observed for name in plant.states])
        self.observation_names = (*_CONDITIONS, *prices, *observed, *running)
        scales = [_scale(variable) for variable in (*observed.values(), *map(plant.inputs.__getitem__, running))]
        self._centres, self._spans = np.array(scales).reshape(-1, 2).T

        inputs = plant.inputs.values()
        self._lower, self._upper = np.array([(item.lower, item.upper) for item in inputs], float).T
        self._whole = np.array([item.integer for item in inputs])

    def spaces(self) -> tuple[Box, Box]:
        """(observations, actions). Temperatures have no bounds and are not clipped, hence the wide box."""
        most = float(np.finfo(np.float32).max)
        return Box(-most, most, (len(self.observation_names),)), Box(-1.0, 1.0, (len(self.action_names),))

    def averages(self) -> list[MovingAverage]:
        """An empty memory of prices, for `conditions`."""
        return [MovingAverage(window_rows(hours * 3600, self.step)) for hours in _PRICE_HOURS]

    def conditions(self, rows: Iterable[tuple[int, float, float, float]], averages: list[MovingAverage]) -> np.ndarray:
        """The first part of the observation, for successive rows of (seconds since Monday, load, wet bulb, price)."""

        def encode(seconds: int, load: float, wet_bulb: float, price: float) -> list[float]:
            means = [average(price) for average in averages]
            return [
                *(wave(math.tau * seconds / period) for period in (DAY, 7 * DAY) for wave in (math.sin, math.cos)),
                load / self.capacity,
                (wet_bulb - _USUAL_WET_BULB) / _WET_BULB_SPAN,
                math.asinh(price / _USUAL_PRICE),  # tames spikes, and currencies with small units
                *((price - mean) / (abs(price) + abs(mean) or 1) for mean in means),
            ]

        return np.fromiter((encode(*row) for row in rows), (np.float32, len(_CONDITIONS) + len(averages)))

    def observations(self, conditions: np.ndarray, states: np.ndarray, running: np.ndarray) -> np.ndarray:
        """A row for each row of the arguments. `running` counts the chillers that ran in the step before."""
        scaled = (np.concatenate([states[:, self._observed], running], axis=1) - self._centres) / self._spans
        return np.concatenate([conditions, scaled], axis=1, dtype=np.float32)

    def as_actions(self, given: Any, rows: tuple[int, ...] = ()) -> np.ndarray:
        """`given` as numbers, with the right shape."""
        shape = (*rows, len(self.action_names))
        try:
            actions = np.asarray(given, float)
            found = f"has the shape {actions.shape}"
            if actions.shape == shape:
                return actions
        except (TypeError, ValueError):
            found = f"is a {type(given).__name__}, not an array of numbers"
        raise InputError(f"The action {found}. Give an array of shape {shape}, for {listing(self.action_names)}.")

    def commands(self, actions: np.ndarray) -> np.ndarray:
        """-1 to 1 spans each input's range, and whole numbers share it equally. Beyond it is left for the repair."""
        if not np.isfinite(actions).all():
            wrong = np.compress(~np.isfinite(actions).all(axis=0), self.action_names).tolist()
            raise InputError(f"The action for {listing(wrong)} is NaN or infinite. Give numbers from -1 to 1.")
        commands = self._lower + (actions + 1) / 2 * (self._upper - self._lower + self._whole)
        commands = np.where(self._whole, np.floor(commands), commands)
        return np.where(actions <= 1, np.minimum(commands, self._upper), commands)


def _scale(variable: Variable) -> tuple[float, float]:
    """The value that is observed as 0, and the change that is observed as 1."""
    if 0 < variable.upper - variable.lower < math.inf:
        return (variable.lower + variable.upper) / 2, (variable.upper - variable.lower) / 2
    return variable.start, _TEMP_SPAN if variable.unit == "degC" else max(abs(variable.start), 1.0)
