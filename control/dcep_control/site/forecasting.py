"""Forecasts of load, wet bulb and price from the past alone."""

import numpy as np

from dcep_control.site.clock import DAY
from dcep_control.site.scenario import LOAD, PRICE, WET_BULB

COLUMNS = LOAD, WET_BULB, PRICE
_HOUR = 3600
_MEMORY = 20 * _HOUR  # time spent in one hour's bin over which its mean fades: about 20 such days
_SLOW_SPAN = DAY  # over which the departure from the profile is averaged
_SLOW_FADE = np.array([72, 72, 48]) * _HOUR  # and how long it is expected to last, for each column
_FAST_FADE = np.array([3, 6, 2]) * _HOUR  # likewise for what is left of the present departure


class Forecaster:
    """A mean for each hour of weekdays and of weekends, plus the recent departure from it, which fades."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._sums, self._weights = np.zeros((2, 24, len(COLUMNS))), np.zeros((2, 24, 1))
        self._slow, self._latest = np.zeros(len(COLUMNS)), np.zeros(len(COLUMNS))

    def observe(self, week_seconds: int, values: tuple[float, ...]) -> None:
        """Takes in one step's load, wet bulb and price."""
        place, self._latest = _bins(week_seconds), np.array(values)
        kept = 1 - self._step / _MEMORY
        self._sums[place] = kept * self._sums[place] + self._latest
        self._weights[place] = kept * self._weights[place] + 1
        self._slow += self._step / _SLOW_SPAN * (self._latest - self._sums[place] / self._weights[place] - self._slow)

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
        usual = profile[_bins(centred)] * (1 - later) + profile[_bins(centred + _HOUR)] * later
        usual[:, -1] = profile[_bins(times)][:, -1]
        lead = np.column_stack([ahead, ahead, (times // _HOUR - week_seconds // _HOUR) * _HOUR])
        fast = self._latest - usual[0] - self._slow
        rows = usual + self._slow * np.exp(-lead / _SLOW_FADE) + fast * np.exp(-lead / _FAST_FADE)
        rows[:, 0] = np.maximum(rows[:, 0], 0)
        return dict(zip(COLUMNS, rows.T, strict=True))


def _bins(week_seconds: np.ndarray | int) -> tuple[np.ndarray | int, np.ndarray | int]:
    return (week_seconds // DAY % 7 >= 5) * 1, week_seconds % DAY // _HOUR
