"""Forecasts of a scenario's columns from the past alone."""

from collections.abc import Sequence

import numpy as np

from dcep_control.site.clock import DAY
from dcep_control.site.columns import DRY_BULB, LOAD, PRICE, REQUIRED, WET_BULB, kind_of

_HOUR = 3600
_MEMORY = 20 * _HOUR  # time spent in one hour's bin over which its mean fades: about 20 such days
_SLOW_SPAN = DAY  # over which the departure from the profile is averaged
# Hours for which that departure is expected to last, and likewise for what is left of the present one.
_FADES = {LOAD: (72, 3), WET_BULB: (72, 6), DRY_BULB: (72, 6), PRICE: (48, 6)}
_LEAST_SIZE = 0.3  # of its mean size: the least price against which a departure is measured


class Forecaster:
    """A mean for each hour of weekdays and of weekends, plus the recent departure from it, which fades.

    A price departs in proportion: a dear noon foretells a dearer evening.
    """

    def __init__(self, step: float, columns: Sequence[str] = REQUIRED) -> None:
        self._step, self.columns = step, tuple(columns)
        self._sums, self._weights = np.zeros((2, 24, len(columns))), np.zeros((2, 24, 1))
        self._slow, self._latest = np.zeros(len(columns)), np.zeros(len(columns))
        self._mean_size, self._seen = np.zeros(len(columns)), 0
        self._slow_fade, self._fast_fade = _HOUR * np.array([_FADES.get(name, _FADES[LOAD]) for name in columns]).T
        self._is_hourly = np.array([PRICE in name for name in columns])
        self._lowest, self._highest = np.zeros(len(columns)), np.array([kind_of(name).high for name in columns])
        self._may_fall = np.array([name in (PRICE, WET_BULB, DRY_BULB) for name in columns])

    def observe(self, week_seconds: int, values: Sequence[float]) -> None:
        """Takes in one step's value of each of `columns`."""
        place, self._latest = _bins(week_seconds), np.array(values)
        kept = 1 - self._step / _MEMORY
        self._sums[place] = kept * self._sums[place] + self._latest
        self._weights[place] = kept * self._weights[place] + 1
        self._seen += 1
        self._mean_size += (np.abs(self._latest) - self._mean_size) / self._seen
        usual = self._sums[place] / self._weights[place]
        self._slow += self._step / _SLOW_SPAN * ((self._latest - usual) / self._units(usual) - self._slow)
        self._lowest = np.minimum(self._lowest, self._latest)

    def predict(self, week_seconds: int, steps: int) -> dict[str, np.ndarray]:
        """The next `steps` rows, starting with the one last observed."""
        ahead = np.arange(steps) * self._step
        times = (week_seconds + ahead).astype(int)
        # A bin leans on the other kind of day while it has seen little, and on the overall mean while both have not.
        lean, overall = _HOUR / self._step, self._sums.sum(axis=(0, 1)) / self._weights.sum()
        by_hour = (self._sums.sum(axis=0) + 1e-6 * overall) / (self._weights.sum(axis=0) + 1e-6)
        profile = (self._sums + lean * by_hour) / (self._weights + lean)
        # Load and weather move smoothly between the hours' means; a price holds until the hour ends.
        later = ((times + self._step / 2 - _HOUR / 2) % _HOUR / _HOUR)[:, None]
        centred = (times + self._step / 2 - _HOUR / 2).astype(int)
        smooth = profile[_bins(centred)] * (1 - later) + profile[_bins(centred + _HOUR)] * later
        usual = np.where(self._is_hourly, profile[_bins(times)], smooth)
        lead = np.where(self._is_hourly, ((times // _HOUR - week_seconds // _HOUR) * _HOUR)[:, None], ahead[:, None])
        units = self._units(usual)
        fast = (self._latest - usual[0]) / units[0] - self._slow
        departure = self._slow * np.exp(-lead / self._slow_fade) + fast * np.exp(-lead / self._fast_fade)
        rows = usual + units * departure
        # What has never been negative, such as a load, is not forecast to be.
        rows = np.clip(rows, np.where(self._may_fall, -np.inf, self._lowest), self._highest)
        return dict(zip(self.columns, rows.T, strict=True))

    def _units(self, usual: np.ndarray) -> np.ndarray:
        """What each column's departure is measured in."""
        return np.where(self._is_hourly, np.maximum(np.abs(usual), _LEAST_SIZE * self._mean_size + 1e-12), 1.0)


def _bins(week_seconds: np.ndarray | int) -> tuple[np.ndarray | int, np.ndarray | int]:
    return (week_seconds // DAY % 7 >= 5) * 1, week_seconds % DAY // _HOUR
