"""The cost of starting chillers, and the least times for which they stay on and off."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from dcep_components.base.parameters import Parameters, parameter
from dcep_components.chillers.chiller import Chiller

BREACH = "broke a minimum on or off time to meet the load"
# By default a start costs this long at full load. Without a tank to play with, starts only follow the load.
_START_HOURS, _START_HOURS_WITHOUT_TANK = 0.1, 0.02
_RATING_CONDENSER_TEMP = 29.0


@attrs.frozen
class SwitchingSettings(Parameters):
    """The settings that every optimising controller has."""

    start_cost: float | None = parameter(
        "1", default=None, lower=0, doc="Money for each start; by default, minutes at full load and the mean price"
    )
    min_on: float = parameter(
        "s", default=0.0, lower=0, upper=43_200, doc="After a start, no chiller stops for so long"
    )
    min_off: float = parameter("s", default=0.0, lower=0, upper=43_200, doc="After a stop, none starts for so long")


class Switching:
    """Remembers which chillers run and since when. A setting is a vector of how many run in each component."""

    def __init__(
        self, settings: SwitchingSettings, chillers: Mapping[str, Chiller], step: float, has_tank: bool = True
    ) -> None:
        self.settings, self.step = settings, step
        self.on_steps, self.off_steps = (math.ceil(time / step - 1e-9) for time in (settings.min_on, settings.min_off))
        rated = [unit.power(unit.capacity, unit.setpoint, _RATING_CONDENSER_TEMP) for unit in chillers.values()]
        self._start_energy = (_START_HOURS if has_tank else _START_HOURS_WITHOUT_TANK) * np.array(rated, float)
        self.running: np.ndarray | None = None
        self.until_stop = self.until_start = 0  # steps to wait

    def costs(self, before: np.ndarray | None, after: np.ndarray, mean_price: float) -> np.ndarray:
        """The cost of the starts between settings, along their last axis. The first step of a run has none."""
        each = self._start_energy * abs(mean_price) if self.settings.start_cost is None else self.settings.start_cost
        return (np.maximum(after - (after if before is None else before), 0) * each).sum(axis=-1)

    def allowed(self, options: np.ndarray) -> np.ndarray:
        """Which settings keep the minimum times, along their last axis."""
        if self.running is None or not (self.until_stop or self.until_start):
            return np.ones(options.shape[:-1], bool)
        change = options - self.running
        return ~(((change < 0) & (self.until_stop > 0)) | ((change > 0) & (self.until_start > 0))).any(axis=-1)

    def record(self, running: np.ndarray) -> bool:
        """Notes this step's setting. Returns whether it kept the minimum times."""
        kept = bool(self.allowed(running))
        if self.running is not None and (self.on_steps or self.off_steps):
            self.until_stop = max((self.on_steps if (running > self.running).any() else self.until_stop) - 1, 0)
            self.until_start = max((self.off_steps if (running < self.running).any() else self.until_start) - 1, 0)
        self.running = running.copy()
        return kept


def price_scale(prices: np.ndarray) -> float:
    """The usual size of a price. It is never zero, so that free electricity still leaves the load met."""
    return max(float(np.abs(prices).mean()), 1e-9)
