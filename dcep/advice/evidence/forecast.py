"""The day ahead: the user's forecast wherever it has values, and otherwise one from the history."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.advice.evidence.doubts import HOUR, Doubts, check_length, check_load, stamp
from dcep.advice.evidence.history import History, instants, timed_columns, zone_of
from dcep.readers.tables.options import TableOptions
from dcep.readers.tables.table import read_table
from dcep.readers.tables.vocabulary import SCENARIO
from dcep.readers.times.series import Series, when
from dcep.readers.times.timeline import read_times
from dcep.readers.times.zones import UTC
from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.planning.outlook import is_limit, planned_columns
from dcep_control.running.loop import prepared
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.columns import AVAILABLE, COINCIDENT, KINDS, LOAD, MAX_POWER, MIN_LEVEL, PRICE
from dcep_control.site.forecasting import Forecaster
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

_REMEMBERED, _BEYOND = 42 * DAY, 10 * HOUR
_POOR, _JUMP = 0.25, 0.35  # shares of the mean load
_NONE = {MAX_POWER: np.inf, COINCIDENT: 0.0}  # events end unless a forecast has them


@attrs.frozen(eq=False)
class Ahead:
    """What is expected, at the plant's step and with the tariff's prices."""

    longer: Scenario  # runs on past the day, so that a plan leaves cold for the morning after
    steps: int  # in the day
    has_load: bool  # whether the user's forecast gives the load

    @property
    def day(self) -> Scenario:
        return self.longer[: self.steps]


def look_ahead(
    plant: Plant,
    history: History,
    forecast: Scenario | str | Path | None,
    tariff: Tariff | None,
    options: Mapping[str, Any],
    doubts: Doubts,
) -> Ahead:
    """`options` say how to read the forecast's file."""
    past, step = history.scenario, int(plant.step)
    steps = -(-DAY // step)
    series = None if forecast is None else _series(forecast, options, doubts)
    clock, offset = _clock(history, series, steps + _BEYOND // step)
    given = {} if series is None else _sampled(series, clock, offset, step, steps, options, doubts)
    wanted = [*planned_columns(plant, [*past.columns, *given]), COINCIDENT]
    if unused := [name for name in given if name not in wanted and name not in {**plant.outputs, **plant.states}]:
        doubts.details.append(f"Nothing in the plan uses these columns of the forecast: {listing(unused)}.")
    given = {name: values for name, values in given.items() if name in wanted}
    own = _own_forecast(history, [name for name in wanted if name in past.columns], len(clock), len(past))
    has_load = LOAD in given and np.isnan(given[LOAD][:steps]).sum() * step <= HOUR
    if not has_load:
        check_length(history, doubts)
        _check_own(history, doubts)
    columns = own | {name: _completed(name, values, own.get(name)) for name, values in given.items()}
    _share_load(columns, given, past)
    if series is not None:
        _check_given(plant, history, series.path, {name: values[:steps] for name, values in given.items()}, doubts)
    if PRICE not in given and not (tariff and not tariff.market_energy):
        priceless = f"No price was given, so each kWh costs {past.columns[PRICE][-1]:g}, and a saving is one of energy."
        doubts.notes.append("Prices are forecast from the history." if history.has_price else priceless)
    for name in _NONE.keys() & past.columns.keys() - given.keys():
        if past.columns[name][-1] != _NONE[name]:
            doubts.warnings.append(f"{name} is in force as the history ends. It is planned for only from a --forecast.")
    scenario = Scenario(clock, step, columns, offset, "the forecast")
    return Ahead(prepared(scenario, plant, tariff), steps, has_load)


def _series(forecast: Scenario | str | Path, options: Mapping[str, Any], doubts: Doubts) -> Series:
    if isinstance(forecast, Scenario):
        starts, step = instants(forecast), int(forecast.step)
        columns, held = dict(forecast.columns), frozenset(forecast.held)
        series = Series(forecast.name, starts, starts + step, columns, zone_of(forecast), step, forecast.notes, held)
    elif isinstance(forecast, str | Path):
        table = read_table(forecast, **options)
        table.options.check_columns(["time", *SCENARIO, *KINDS])
        series, _ = timed_columns(read_times(table), {})
    else:
        raise InputError("A forecast for advice is a file or a dcep.Scenario.")
    doubts.details += series.notes
    return series


def _clock(history: History, series: Series | None, steps: int) -> tuple[np.ndarray, np.ndarray | None]:
    past = history.scenario
    starts = instants(past)[-1] + int(past.step) * np.arange(1, steps + 1)
    if past.utc_offset is None:
        return starts.astype("datetime64[s]"), None
    zone = history.zone or UTC
    # Offsets in the history's stamps cannot show that the clocks change tomorrow, but those in the forecast's can.
    if zone.offsets is not None and series and series.zone:
        shifts = series.zone.offset_at(starts) - past.utc_offset[-1]
        zone = series.zone if (shifts == 0).any() and np.abs(shifts).max() <= HOUR else zone
    offset = zone.offset_at(starts)
    return (starts + offset).astype("datetime64[s]"), offset


def _sampled(
    series: Series,
    clock: np.ndarray,
    offset: np.ndarray | None,
    step: int,
    steps: int,
    options: Mapping[str, Any],
    doubts: Doubts,
) -> dict[str, np.ndarray]:
    """Each column in each step; NaN where the forecast does not reach."""
    starts, columns = clock.astype(np.int64), {}
    if series.zone and offset is not None:
        starts = starts - offset
    elif series.zone:
        starts = series.zone.instants(starts, in_order=True)[0]
        doubts.notes.append(
            f"The history has no time zone, so it is taken to be in the forecast's, {series.zone.name}."
        )
    limit = TableOptions(**options).gap_limit(0)
    for name in series.columns:
        first, last = series.span(name)
        inside = (starts >= first) & (starts < last)
        if inside[:steps].any():
            columns[name] = np.full(len(starts), np.nan)
            columns[name][inside], filled = series.sample(name, starts[inside], step, limit)
            doubts.details += filled
    if not columns:
        raise InputError(
            f"{series.path}: runs from {when(series.starts[0], series.zone)} to {when(series.ends[-1], series.zone)}, "
            f"but the plan is for the day from {stamp(clock[0])}, where the history ends. Give a forecast of that."
        )
    return columns


def _own_forecast(history: History, names: list[str], steps: int, end: int) -> dict[str, np.ndarray]:
    """The steps that follow the first `end` of the history. Outages and reserves stay as they are."""
    past = history.scenario
    lasting = {
        name: np.full(steps, past.columns[name][end - 1]) for name in names if name.endswith((AVAILABLE, MIN_LEVEL))
    }
    names = [name for name in names if not is_limit(name) and name != COINCIDENT]
    forecaster, seconds = Forecaster(past.step, names), week_seconds(past.clock).tolist()
    rows = np.column_stack([past.columns[name] for name in names])
    for row in range(max(end - round(_REMEMBERED / past.step), 0), end):
        if not history.filled[row] or row == end - 1:
            forecaster.observe(seconds[row], rows[row])
    return {name: values[1:] for name, values in forecaster.predict(seconds[end - 1], steps + 1).items()} | lasting


def _completed(name: str, given: np.ndarray, own: np.ndarray | None) -> np.ndarray:
    is_known = ~np.isnan(given)
    if name in _NONE:
        return np.where(is_known, given, _NONE[name])
    if own is None:
        nearest = np.flatnonzero(is_known)[[0, -1]]
        own = given[np.clip(np.arange(len(given)), *nearest)]
    return np.where(is_known, given, own)


def _share_load(columns: dict[str, np.ndarray], given: Mapping[str, np.ndarray], past: Scenario) -> None:
    """Buildings' own loads must not add up to more than the total, whichever forecast each comes from."""
    parts = [name for name in columns if name.endswith(f".{LOAD}")]
    if not parts:
        return
    if not any(name in given for name in parts):
        columns |= {n: columns[LOAD] * past.columns[n].sum() / (past.columns[LOAD].sum() or 1) for n in parts}
    columns[LOAD] = np.maximum(columns[LOAD], sum(columns[name] for name in parts))


def _check_own(history: History, doubts: Doubts) -> None:
    """Forecasts the history's last day from the days before it."""
    past, steps = history.scenario, round(DAY / history.scenario.step)
    actual = past.columns[LOAD][-steps:]
    if len(past) >= 2 * steps and actual.mean() > 0:
        missed = _own_forecast(history, [LOAD], steps, len(past) - steps)[LOAD] - actual
        error = float(np.sqrt(np.mean(missed**2)) / actual.mean())
        said = f"The load is forecast from the history. For its last day, that method was off by {error:.0%}."
        if error > _POOR:
            doubts.warnings.append(f"{said} Give a --forecast.")
        else:
            doubts.notes.append(said)


def _check_given(plant: Plant, history: History, path: str, given: Mapping[str, np.ndarray], doubts: Doubts) -> None:
    lacking = {name: int(np.isnan(values).sum()) * plant.step for name, values in given.items()}
    if short := [name for name, seconds in lacking.items() if seconds > HOUR]:
        doubts.warnings.append(
            f"The forecast is short: it lacks {listing(short)} for up to {duration_text(max(lacking.values()))} of "
            "the day. The history stands in."
        )
    if LOAD in given:
        load, past = given[LOAD][~np.isnan(given[LOAD])], history.scenario.columns[LOAD]
        check_load(plant, load, f"{path}: the forecast load", doubts)
        hour, day = (max(round(seconds / plant.step), 1) for seconds in (HOUR, DAY))
        before, after = past[-hour:].mean(), load[:hour].mean()
        if abs(after - before) > _JUMP * max(past[-day:].max(), load.max()) and not np.isnan(given[LOAD][hour - 1]):
            doubts.warnings.append(
                f"The forecast load starts at {after:,.0f} kW, but the history ends at {before:,.0f} kW. Check both."
            )
