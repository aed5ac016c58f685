"""A learner of the value of stored cold."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep_components.base.errors import InputError
from dcep_components.base.parameters import parameter
from dcep_control.planning.dispatch import Dispatcher
from dcep_control.planning.steady import steady_table
from dcep_control.planning.table import Table
from dcep_control.rules.baseline import Baseline, MovingAverage, moving_average, window_rows
from dcep_control.running.controller import Context, Observation, quietly
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import Policy, finite_array
from dcep_control.running.switching import SwitchingSettings, price_scale
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.scenario import LOAD, PRICE, Scenario

_WINDOWS = (4 * 3600, DAY, 7 * DAY)  # of the price's averages
_RIDGE = 0.3
_BREACH_HOURS = 0.2  # dear, but not so dear as to swamp the regression
_CURVE_DAYS = 4  # of training data on which each sweep's policy is run, for the learning curve


@attrs.frozen
class ValueSettings(SwitchingSettings):
    sweeps: int = parameter(
        "1", default=4, lower=1, upper=50, doc="Passes of value iteration, each a day further ahead"
    )
    levels: int = parameter("1", default=33, lower=3, upper=201, doc="Tank levels at which the value is learned")


def _features(price: Any, averages: list[Any], scale: Any, load: Any, seconds: Any) -> np.ndarray:
    """What the future is regressed on. Prices are relative to `scale`, so the currency does not matter."""
    hours, day, week = (np.clip(average / scale, -3, 3) for average in averages)
    is_weekend, is_next_weekend = ((seconds // DAY + ahead) % 7 >= 5 for ahead in (0, 1))
    spike = np.clip(price / scale, -1, 3)
    return np.array(
        [1 + 0 * spike, spike - 1, hours - 1, day - 1, week - 1, 3 * (load - 1), is_weekend, is_next_weekend]
    ).T


class ValueLearner(Policy):
    """Fitted value iteration: the cost to go of each tank level and mode, from the time and the recent past.

    For each period of the day, the value that followed in the training data is regressed on what was then known.
    """

    kind, Settings = "value", ValueSettings

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        if len(scenario) * scenario.step < 2 * DAY:
            raise InputError(f"{scenario.name}: `value` learns from two days or more. Give a longer scenario.")
        plant, table = context.plant, steady_table(context.plant, context.progress)
        programme = Dispatcher(plant, table, self.settings, self.settings.levels, self.events).programme
        outlook, prices, firsts = (
            programme.outlook(scenario.columns),
            scenario.columns[PRICE],
            slice(0, None, programme.stride),
        )
        averages = [moving_average(prices, window_rows(window, plant.step))[firsts] for window in _WINDOWS]
        scales = np.maximum(moving_average(np.abs(prices), window_rows(DAY, plant.step))[firsts], 1e-9)
        seconds, mean_load = week_seconds(scenario.clock)[firsts], float(outlook.load.mean()) or 1.0
        features = _features(prices[firsts], averages, scales, scenario.columns[LOAD][firsts] / mean_load, seconds)
        slot_count = round(24 / programme.hours)
        slots, end = seconds % DAY * slot_count // DAY, programme.end_values(outlook, float(np.sign(prices.mean())))
        weights = np.zeros((slot_count, features.shape[1], np.prod(programme.shape)))
        weights[:, 0] = end.ravel()
        penalty = np.diag([1e-9] + [_RIDGE] * (features.shape[1] - 1))
        switch_costs = programme.switch_costs(price_scale(prices), _BREACH_HOURS) / price_scale(prices)
        learned = {"table": table.to_dict(), "mean_load": mean_load, "period": programme.hours * 3600}

        sample = scenario[-round(_CURVE_DAYS * DAY / plant.step) :]
        reference = run_loop(plant, sample, Baseline(), Context(plant)).summary["settled_cost"]
        for sweep in range(self.settings.sweeps):
            for slot in reversed(range(slot_count)):
                context.progress("Training value", (sweep + 1 - (slot + 1) / slot_count) / self.settings.sweeps)
                now = np.flatnonzero(slots[:-1] == slot)
                if not len(now):
                    continue
                then = now + 1
                expected = np.einsum("nf,nfv->nv", features[then], weights[slots[then]]).reshape(-1, *programme.shape)
                costs, moves = programme.stages(outlook.rows(then), scales[then])
                values = programme.back_up(expected, costs / scales[then, None, None], moves, switch_costs)
                values = values.reshape(len(now), -1) * np.clip(scales[then] / scales[now], 0, 3)[:, None]
                values -= values.min(axis=1, keepdims=True)  # only differences decide
                known = features[now]
                weights[slot] = np.linalg.solve(known.T @ known + penalty, known.T @ values)
            self.learned = learned | {"weights": np.round(weights, 3).reshape(*weights.shape[:2], *programme.shape)}
            cost = run_loop(plant, sample, self, Context(plant, progress=quietly)).summary["settled_cost"]
            self.learning_curve += [cost / reference] if reference > 0 else []
        return learned | {"weights": self.learned["weights"].tolist()}  # type: ignore[index]

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        table, step = Table.from_dict(learned["table"]), context.plant.step
        self._weights = finite_array(learned["weights"], (-1, -1, -1, len(table.modes), -1))
        self._dispatcher = Dispatcher(context.plant, table, self.settings, self._weights.shape[-1], self.events)
        shape = self._dispatcher.programme.shape
        if self._weights.shape[2] != shape[0]:  # trained with other minimum times: value every lock as none
            self._weights = np.repeat(self._weights[:, :, :1], shape[0], axis=2)
        self._weights = self._weights.reshape(*self._weights.shape[:2], -1)
        self._mean_load = float(finite_array(learned["mean_load"], ()))
        self._averages = [MovingAverage(window_rows(window, step)) for window in _WINDOWS]
        self._scale = MovingAverage(window_rows(DAY, step))

    def decide(self, observation: Observation) -> Mapping[str, float]:
        price, seconds = observation.price, observation.week_seconds
        scale = max(self._scale(abs(price)), 1e-9)
        averages = [average(price) for average in self._averages]
        features = _features(price, averages, scale, observation.load / self._mean_load, seconds)
        values = scale * features @ self._weights[seconds % DAY * len(self._weights) // DAY]
        return self._dispatcher.choose(observation, values.reshape(self._dispatcher.programme.shape), scale)
