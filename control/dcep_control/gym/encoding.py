"""What an agent sees. The environments and the controller share this."""

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from dcep_assembly.plant import Plant
from dcep_components.base.declaration import Variable
from dcep_components.chillers.chiller import Chiller, installed_capacity
from dcep_control.gym.actions import RATES
from dcep_control.gym.further import LEVELS, Further, as_wanted
from dcep_control.planning.outlook import Columns
from dcep_control.planning.points.bench import USUAL_KW_PER_KW
from dcep_control.rules.baseline import MovingAverage, window_rows
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.site.clock import DAY

_PRICE_HOURS = (4, 24)
_CONDITIONS = ("day_sin", "day_cos", "week_sin", "week_cos", "load", "wet_bulb", "price")
_TEMP_SPAN, _USUAL_WET_BULB, _WET_BULB_SPAN, _USUAL_PRICE = 5.0, 20.0, 10.0, 0.1
_CAPACITY_WITHOUT_CHILLERS = 1000.0


class Encoding:
    """Every scale comes from the plant and none from a scenario, which would leak its future."""

    def __init__(self, plant: Plant, actions: str, observe: Any, given: Collection[str]) -> None:
        """`given` names the scenario's columns."""
        chillers = {name: unit for name, unit in plant.components.items() if isinstance(unit, Chiller)}
        self.step, self.capacity = plant.step, installed_capacity(chillers) or _CAPACITY_WITHOUT_CHILLERS
        running, wanted = [f"{name}.running" for name in chillers], as_wanted(observe)
        if actions == RATES:  # they cannot be chosen well without these
            running, wanted = list(counted_machines(plant).values()), wanted | {LEVELS}
        self._running = np.array([list(plant.inputs).index(name) for name in running], int)
        self._further = Further(plant, wanted, given, USUAL_KW_PER_KW * self.capacity)
        self.columns = self._further.columns  # of a scenario, that `observations` reads
        prices = (f"price_vs_{hours}h" for hours in _PRICE_HOURS)
        observed = {name: item for name, item in plant.states.items() if not item.sampled}
        self._observed = np.flatnonzero([name in observed for name in plant.states])
        self.names = (*_CONDITIONS, *prices, *observed, *running, *self._further.names)
        scales = [_scale(variable) for variable in (*observed.values(), *map(plant.inputs.__getitem__, running))]
        self._centres, self._spans = np.array(scales).reshape(-1, 2).T

    def space(self) -> Box:
        """Temperatures have no bounds and are not clipped, hence the wide box."""
        most = float(np.finfo(np.float32).max)
        return Box(-most, most, (len(self.names),))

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

    def observations(
        self, conditions: np.ndarray, states: np.ndarray, inputs: np.ndarray, columns: Columns, peaks: np.ndarray
    ) -> np.ndarray:
        """A row for each row of the arguments. `inputs` are those of the step before."""
        own = np.concatenate([states[:, self._observed], inputs[:, self._running]], axis=1)
        further = self._further(states, columns, peaks) if self._further.names else []
        return np.concatenate([conditions, (own - self._centres) / self._spans, *further], axis=1, dtype=np.float32)


def _scale(variable: Variable) -> tuple[float, float]:
    """The value that is observed as 0, and the change that is observed as 1."""
    if 0 < variable.upper - variable.lower < math.inf:
        return (variable.lower + variable.upper) / 2, (variable.upper - variable.lower) / 2
    return variable.start, _TEMP_SPAN if variable.unit == "degC" else max(abs(variable.start), 1.0)
