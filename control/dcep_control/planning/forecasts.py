"""The columns that MPC plans on: the caller's forecast where there is one, and otherwise its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.planning.outlook import is_limit, planned_columns, present_columns
from dcep_control.running.controller import Context, Observation
from dcep_control.site.clock import week_seconds
from dcep_control.site.columns import AVAILABLE, COINCIDENT, EXPORT_PRICE, MAX_POWER, PRICE, REQUIRED
from dcep_control.site.forecasting import Forecaster
from dcep_control.site.scenario import Scenario

_EVENT = 2 * 3600  # seconds for which a cap or a grid peak that nobody forecast is taken to go on
_AFTERWARDS = {MAX_POWER: np.inf, COINCIDENT: 0.0}


class Forecasts:
    """Its own forecasts come from `history` and the run so far. Outages and reserves are taken to stay as they are."""

    def __init__(self, context: Context, history: Scenario | None) -> None:
        self._context, self._history, self._step, self._offset = context, history, context.plant.step, 0
        self._is_flagged = bool(context.tariff and context.tariff.coincident_demand.charged)
        self._forecasters: list[Forecaster] = []
        self.seconds_seen = len(history) * history.step if history else 0.0
        self.is_uncovered = False  # whether the last forecast had to stand in for the caller's

    def observe(self, observation: Observation) -> None:
        """Takes in the present. Call it at every step."""
        if not self._forecasters:
            self._names = self._wanted(observation.columns)
            self._begin([name for name in self._names if not is_limit(name) and name != COINCIDENT])
        self._present = present_columns(observation, self._names)
        self.seconds_seen += self._step
        for forecaster in self._forecasters:
            forecaster.observe(observation.week_seconds, [self._present[name].item() for name in forecaster.columns])

    def ahead(self, observation: Observation, steps: int, is_true: bool) -> tuple[dict[str, np.ndarray], bool]:
        """Columns from now on, or none if they hold a NaN; and whether the caller gave them."""
        given, tariff = self._given(observation, steps), self._context.tariff
        self.is_uncovered = given is None and self._context.forecast is not None
        columns, steps = dict(given or {}), min(map(len, given.values())) if given else steps
        for forecaster in self._forecasters:
            if not set(forecaster.columns) <= set(columns):
                columns = forecaster.predict(observation.week_seconds, steps) | columns
        for name, value in self._present.items():
            if name not in columns:
                columns[name] = np.where(np.arange(steps) * self._step < _EVENT, value, _AFTERWARDS.get(name, value))
            elif (is_limit(name) or name == COINCIDENT) and columns[name][0] != value:  # the forecast missed it
                columns[name] = np.where(np.arange(steps) * self._step < _EVENT, value, columns[name])
        if tariff and not is_true:  # a tariff's prices are published in advance
            clock = observation.time + (np.arange(steps) * self._step).astype("timedelta64[s]")
            if not tariff.market_energy:
                columns[PRICE] = tariff.energy_price(clock, self._step)
            if any(tariff.sell_rates) and (sold := tariff.export_price(clock, self._step))[0] == self._present.get(
                EXPORT_PRICE
            ):
                columns[EXPORT_PRICE] = sold
        is_usable = all(_is_usable(name, values) for name, values in columns.items())
        return (columns if is_usable else {}), given is not None

    def _wanted(self, given: Mapping[str, Any]) -> list[str]:
        return planned_columns(self._context.plant, given) + [COINCIDENT] * (self._is_flagged and COINCIDENT in given)

    def _begin(self, names: list[str]) -> None:
        history = self._history
        known = [name for name in names if history and name in history.columns]
        groups = (known, [name for name in names if name not in known])
        self._forecasters = [Forecaster(self._step, group) for group in groups if group]
        if history:
            rows = np.column_stack([history.columns[name] for name in known])
            for seconds, values in zip(week_seconds(history.clock).tolist(), rows, strict=True):
                self._forecasters[0].observe(seconds, values)

    def _given(self, observation: Observation, steps: int) -> dict[str, np.ndarray] | None:
        forecast = self._context.forecast
        if forecast is None:
            return None
        if not isinstance(forecast, Scenario):
            return self._checked(forecast(observation, steps), steps)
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
        return {name: forecast.columns[name][row : row + steps] for name in self._wanted(forecast.columns)}

    def _checked(self, columns: Mapping[str, Any], steps: int) -> dict[str, np.ndarray]:
        names = [name for name in self._wanted(columns) if name in columns] if hasattr(columns, "keys") else []
        if not names:
            raise InputError(f"The forecast must return columns by name, such as {', '.join(REQUIRED)}.")
        found = {}
        for name in names:
            try:
                found[name] = np.broadcast_to(np.asarray(columns[name], float), steps)
            except (TypeError, ValueError):
                raise InputError(f"The forecast must return one number for {name}, or {steps} of them.") from None
            if name == MAX_POWER or name.endswith(AVAILABLE):  # empty means none
                found[name] = np.where(np.isnan(found[name]), np.inf, found[name])
        return found


def _is_usable(name: str, values: np.ndarray) -> bool:
    return not np.isnan(values).any() if is_limit(name) else bool(np.isfinite(values).all())
