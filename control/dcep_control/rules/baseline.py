"""The rule-based controller that savings are measured against."""

from collections import deque
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.evaluation.kernel import Kernel
from dcep_control.rules.operation import Rules
from dcep_control.rules.price_rule import stage
from dcep_control.rules.rule_based import RuleBased
from dcep_control.running.controller import Context, Observation
from dcep_control.running.law import Law

_SAME_PRICE = 1e-9


def window_rows(seconds: float, step: float) -> int:
    """The prices in a moving average: those of the last `seconds`, and the present one."""
    return round(seconds / step) + 1


def moving_average(prices: np.ndarray, rows: int) -> np.ndarray:
    """The mean of the last `rows` prices at each step, or of fewer at the start."""
    sums = np.concatenate([[0], np.cumsum(prices)])
    ends = np.arange(1, len(prices) + 1)
    starts = np.maximum(ends - rows, 0)
    return (sums[ends] - sums[starts]) / (ends - starts)


class MovingAverage:
    """`moving_average`, one price at a time."""

    def __init__(self, rows: int) -> None:
        self._prices: deque[float] = deque(maxlen=rows)

    def __call__(self, price: float) -> float:
        self._prices.append(price)
        return sum(self._prices) / len(self._prices)


def tank_direction(price: Any, average: Any, band: Any = 0.0) -> Any:
    """1 to charge while the price is below its average, -1 to discharge while above, 0 within the band."""
    margin = band * abs(average) + _SAME_PRICE
    return (price < average - margin) * 1.0 - (price > average + margin)


def baseline_kernel(rules: Rules) -> Kernel:
    """(state, disturbance, tank direction, knobs, and any ranges) -> inputs."""
    direction = ca.SX.sym("direction")
    return rules.kernel("baseline", [direction], [rules.operate(*stage(rules, direction))])


class Baseline(RuleBased):
    """The paper's rules, on any plant. `settings` override those in the plant's [baseline] table."""

    def __init__(self, **settings: Any) -> None:
        self.name, self.settings = "baseline", settings

    def reset(self, context: Context) -> None:
        rules = Rules(context.plant, self.settings, narrowed=True)
        self._constants, self._knobs = rules.settings.constants, rules.knob_values()
        self._window = window_rows(self._constants.price_window, context.plant.step)
        self._average = MovingAverage(self._window)
        self._kernel = baseline_kernel(rules)
        self.take_charge(context.plant)

    def command(self, observation: Observation, ranges: np.ndarray) -> np.ndarray:
        direction = self._direction(observation.price, self._average)
        return self._kernel(observation.state_vector, observation.disturbance_vector, direction, self._knobs, ranges)[0]

    def law_for_prices(self, prices: np.ndarray) -> Law | None:
        if type(self) is not Baseline:  # a subclass may decide otherwise
            return None
        average = MovingAverage(self._window)
        directions = [self._direction(price, average) for price in prices.tolist()]
        return Law(self._kernel.function, directions, [self._knobs, self._ranges])

    def _direction(self, price: float, average: MovingAverage) -> float:
        return self._constants.tank_rate * tank_direction(price, average(price), self._constants.price_band)
