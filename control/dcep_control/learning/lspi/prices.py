"""Prices as the learner sees them: against their recent level, so that a policy outlasts a dearer or cheaper month."""

from typing import Any

import numpy as np

from dcep_control.rules.baseline import MovingAverage, moving_average, window_rows
from dcep_control.site.clock import DAY

_AVERAGE_SPAN, _LEVEL_SPAN = 4 * 3600, 2 * DAY
_LEAST_LEVEL = 1e-9
_FARTHEST = 1.0  # from the usual price, in levels. A quadratic cannot follow a spike, and a few would decide its fit


def _seen(price: Any, average: Any, usual: Any, level: Any, raw: bool) -> np.ndarray:
    if raw:
        return np.array([price, average, np.ones_like(level), usual])
    level = np.maximum(level, _LEAST_LEVEL)
    usual = usual / level
    seen = (np.minimum(np.maximum(value / level, usual - _FARTHEST), usual + _FARTHEST) for value in (price, average))
    return np.array([*seen, level, usual])


def seen_prices(prices: np.ndarray, step: float, raw: bool) -> np.ndarray:
    """Four series: the price, its moving average, the money in which those two are counted, and the usual price."""
    short, long = (window_rows(span, step) for span in (_AVERAGE_SPAN, _LEVEL_SPAN))
    means = moving_average(prices, short), moving_average(prices, long), moving_average(np.abs(prices), long)
    return _seen(prices, *means, raw)


class SeenPrices:
    """`seen_prices`, one price at a time."""

    def __init__(self, step: float, raw: bool) -> None:
        spans = _AVERAGE_SPAN, _LEVEL_SPAN, _LEVEL_SPAN
        self._raw, self._means = raw, [MovingAverage(window_rows(span, step)) for span in spans]

    def __call__(self, price: float) -> np.ndarray:
        short, long, level = self._means
        return _seen(price, short(price), long(price), level(abs(price)), self._raw)
