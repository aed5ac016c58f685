"""Economic model predictive control over the next day."""

import copy
import math
from collections.abc import Mapping

import attrs
import numpy as np

from dcep_components.base.errors import InputError
from dcep_components.base.parameters import parameter
from dcep_control.planning.demand import Caps, Peaks, capped, choose_caps
from dcep_control.planning.dispatch import Dispatcher
from dcep_control.planning.programme import Programme
from dcep_control.planning.steady import steady_table
from dcep_control.running.controller import Context, Observation
from dcep_control.running.loop import prepared
from dcep_control.running.policy import Optimiser
from dcep_control.running.switching import SwitchingSettings, price_scale
from dcep_control.site.clock import week_seconds
from dcep_control.site.forecasting import COLUMNS, Forecaster
from dcep_control.site.scenario import LOAD, PRICE, Scenario
from dcep_control.site.tariff import DemandCharge

OWN_FORECAST = "used its own forecast, as the one given did not cover the time,"
_LEVELS, _CAP_LEVELS = 65, 25
_CAP_INTERVAL = 4 * 3600  # seconds between choices of the demand caps
_SURPRISE = 0.03  # a price this far from its forecast, as a share of the usual price, calls for a new plan


@attrs.frozen
class MPCSettings(SwitchingSettings):
    horizon: float = parameter("s", default=86_400.0, lower=3600, upper=604_800, doc="How far ahead it plans")
    replan: float = parameter("s", default=1800.0, lower=0, upper=86_400, doc="Longest time between plans")
    demand_margin: float = parameter(
        "1", default=0.05, lower=0, upper=1, doc="Under demand charges, load added to its own forecast as a reserve"
    )


class MPC(Optimiser):
    """Plans the tanks and whole chillers over its horizon, and checks each command on the real step.

    It forecasts from what it has seen, training data included, unless the caller hands it a forecast.
    """

    kind, Settings = "mpc", MPCSettings
    optimises_demand = True
    _history: Forecaster | None = None

    def train(self, context: Context, scenario: Scenario) -> None:
        scenario, self._history = prepared(scenario, context.plant, None), Forecaster(context.plant.step)
        rows = zip(*(scenario.columns[name].tolist() for name in COLUMNS), strict=True)
        for seconds, values in zip(week_seconds(scenario.clock).tolist(), rows, strict=True):
            self._history.observe(seconds, values)

    def reset(self, context: Context) -> None:
        self._context, self._step = context, context.plant.step
        table = steady_table(context.plant, context.progress)
        self._dispatcher = Dispatcher(context.plant, table, self.settings, _LEVELS, self.events)
        self._programme = self._dispatcher.programme
        self._coarse = Programme(table, self._dispatcher.switching, _CAP_LEVELS)
        self._forecaster = copy.deepcopy(self._history) or Forecaster(self._step)
        self._peaks, self._caps_at = Peaks(), -math.inf
        self._caps: Caps = {}
        self._charges: list[DemandCharge] = []
        self._planned_at, self._prices, self._offset = 0, np.zeros(0), 0

    def decide(self, observation: Observation) -> Mapping[str, float]:
        self._forecaster.observe(observation.week_seconds, (observation.load, observation.wet_bulb, observation.price))
        age = observation.index - self._planned_at
        if (
            age >= len(self._prices)
            or age * self._step >= self.settings.replan
            or abs(observation.price - self._prices[age]) > _SURPRISE * self._scale
        ):
            age = 0
            self._peaks.advance(observation.last_power, [])
            self._plan(observation)
        self._peaks.advance(observation.last_power, [charge.key for charge in self._charges if charge.rows[age]])
        if not len(self._prices):
            return self._dispatcher.fall_back(observation)
        if self._is_uncovered:
            self.events[OWN_FORECAST] += 1
        values = self._values[age // self._programme.stride + 1]
        return self._dispatcher.choose(observation, values, self._scale, self._peaks.cap(self._charges, self._caps))

    def _plan(self, observation: Observation) -> None:
        """Leaves `_prices` empty if no plan can be made."""
        tariff, programme = self._context.tariff, self._programme
        steps = math.ceil(self.settings.horizon / self._step)
        given = self._given_forecast(observation, steps)
        self._is_uncovered = given is None and self._context.forecast is not None
        columns = given or self._forecaster.predict(observation.week_seconds, steps)
        clock = observation.time + (np.arange(len(columns[LOAD])) * self._step).astype("timedelta64[s]")
        if tariff and not self.sees_future:  # a tariff's prices are published in advance
            columns[PRICE] = tariff.energy_price(clock, self._step)
        self._charges = tariff.demand_charges(clock, self._step, energy_tiers=True) if tariff else []
        if self._charges and not given:
            columns[LOAD] = columns[LOAD] * (1 + self.settings.demand_margin)
        self._planned_at, self._prices = observation.index, np.zeros(0)
        if not all(np.isfinite(column).all() for column in columns.values()):
            return
        outlook = programme.outlook(columns)
        self._scale = price_scale(outlook.price)
        if self._charges:
            is_due = (observation.index - self._caps_at) * self._step >= _CAP_INTERVAL
            if is_due or any(charge.key not in self._caps for charge in self._charges):
                weights = {charge.key: self._weight(observation.time) for charge in self._charges}
                known = self._charges, weights, self._peaks.so_far, self._dispatcher.level(observation)
                self._caps, self._caps_at = (
                    choose_caps(self._coarse, outlook, self._scale, *known, 3),
                    observation.index,
                )
            caps = {key: max(cap, self._peaks.so_far.get(key, 0.0)) for key, cap in self._caps.items()}
            outlook = capped(programme, outlook, self._charges, caps)
        self._values = programme.solve(outlook, self._scale, programme.end_values(outlook, float(outlook.price.mean())))
        self._prices = columns[PRICE]

    def _weight(self, now: np.datetime64) -> float:
        """A higher peak is paid for once and serves the rest of the month, so one horizon bears only part of it."""
        next_month = now.astype("datetime64[M]") + np.timedelta64(1, "M")
        left = (next_month.astype("datetime64[s]") - now).astype(float)
        return min(self.settings.horizon / left, 1.0)

    def _given_forecast(self, observation: Observation, steps: int) -> dict[str, np.ndarray] | None:
        forecast = self._context.forecast
        if forecast is None:
            return None
        if not isinstance(forecast, Scenario):
            return _checked(forecast(observation, steps), steps)
        row = observation.index + self._offset
        if not (0 <= row < len(forecast) and forecast.clock[row] == observation.time):
            rows = np.flatnonzero(forecast.clock == observation.time)
            if not len(rows) and observation.index == 0:
                raise InputError(
                    f"The forecast {forecast.name} has no row at {observation.time}. Give one that covers the run."
                )
            if not len(rows):
                return None
            row, self._offset = rows[0], rows[0] - observation.index
        return {name: forecast.columns[name][row : row + steps] for name in COLUMNS}


class PerfectMPC(MPC):
    """The same, given the true future as its forecast."""

    kind = "mpc-perfect"
    sees_future = True


def _checked(columns: Mapping[str, np.ndarray], steps: int) -> dict[str, np.ndarray]:
    try:
        return {name: np.broadcast_to(np.asarray(columns[name], float), steps) for name in COLUMNS}
    except (LookupError, TypeError, ValueError):
        raise InputError(f"The forecast must return {', '.join(COLUMNS)}, each with {steps} numbers.") from None
