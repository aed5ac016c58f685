"""Reasons not to trust advice: a history that is stale, short or implausible."""

from collections.abc import Iterator
from datetime import datetime

import attrs
import numpy as np

from dcep.advice.evidence.history import History, instants
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.chillers.chiller import installed_capacity
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD, WET_BULB
from dcep_control.site.resampling import duration_text

HOUR = 3600
_STALE, _SHORT, _STUCK = 2 * HOUR, 3 * DAY, 6 * HOUR
_IMPOSSIBLE, _NEGLIGIBLE, _SPIKE = 2.0, 0.01, 2.0  # the first two are shares of the chillers' capacity


@attrs.define
class Doubts:
    """`warnings` are reasons not to follow the advice unchecked. `notes` are on the sheet too; `details` are not."""

    warnings: list[str] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)
    details: list[str] = attrs.Factory(list)


def stamp(time: np.datetime64) -> str:
    return str(time.astype("datetime64[m]")).replace("T", " ")


def check_history(plant: Plant, history: History, now: str | datetime | None, doubts: Doubts) -> None:
    """Refuses what cannot be a history of this plant, and notes what is doubtful."""
    scenario = history.scenario
    day = slice(-round(DAY / plant.step), None)
    check_load(plant, scenario.columns[LOAD][day], f"{scenario.name}: the load of its last day", doubts)
    doubts.warnings += [*_staleness(history, now), *_gaps(history, day), *_sensors(history, day)]
    if scenario.synthetic:
        doubts.warnings.append("The history is synthetic: its load, weather and prices were generated, not measured.")
    if history.is_estimated:
        doubts.warnings.append("The wet bulb's sensor failed on the last day, so it is estimated from the towers.")
    doubts.details += [*scenario.notes, *history.faults]


def check_load(plant: Plant, load: np.ndarray, subject: str, doubts: Doubts) -> None:
    if not (capacity := installed_capacity(plant.components)):
        return
    against = f"the chillers' {capacity:,.0f} kW"
    if np.median(load) > _IMPOSSIBLE * capacity:
        raise InputError(
            f"{subject} is about {np.median(load):,.0f} kW, over twice {against}. Check its unit, and the plant file."
        )
    if load.max() < _NEGLIGIBLE * capacity:
        doubts.warnings.append(f"{subject} is under 1% of {against}. Check the meter and its unit.")
    elif load.max() > _IMPOSSIBLE * capacity:
        doubts.warnings.append(f"{subject} reaches {load.max():,.0f} kW, over twice {against}. Check the meter.")


def check_length(history: History, doubts: Doubts) -> None:
    """For a history from which the load has to be forecast."""
    scenario = history.scenario
    seconds = int((~history.filled).sum()) * scenario.step
    length = f"{duration_text(seconds)} of readings"
    if seconds < DAY:
        raise InputError(
            f"{scenario.name}: has only {length}, too short to forecast a day's load from. Give at least a day, "
            "better two weeks, or a --forecast of the load for the next 24 hours."
        )
    if seconds < _SHORT:
        doubts.warnings.append(f"The history is short: the load is forecast from only {length}. Give two weeks.")


def _staleness(history: History, now: str | datetime | None) -> Iterator[str]:
    scenario = history.scenario
    try:
        moment = datetime.now().astimezone() if now is None else datetime.fromisoformat(str(now))
    except ValueError:
        raise InputError(f"--now '{now}' is not a time. Write it like 2024-07-15T06:00.") from None
    step = int(scenario.step)
    if moment.tzinfo and scenario.utc_offset is not None:
        age = moment.timestamp() - instants(scenario)[-1] - step
    else:
        age = (np.datetime64(moment.replace(tzinfo=None), "s") - scenario.clock[-1]).astype(int) - step
    end = stamp(scenario.clock[-1] + np.timedelta64(step, "s"))
    if age > _STALE:
        yield f"The history is stale: it ends at {end}, {duration_text(age)} ago. This plan starts then, not now."
    elif age < -_STALE:
        yield f"The history ends at {end}, {duration_text(-age)} from now. Check its clock and --timezone."


def _gaps(history: History, day: slice) -> Iterator[str]:
    filled, step = history.filled, history.scenario.step
    if (silent := trailing(filled) * step) >= HOUR:
        yield f"The load or the weather is stale: the history's last {duration_text(silent)} have no reading."
    elif (missing := filled[day].sum() * step) > 0.25 * DAY:
        yield f"The history's last day lacks load or weather for {duration_text(missing)}, which is bridged."


def _sensors(history: History, day: slice) -> Iterator[str]:
    columns, step = history.scenario.columns, history.scenario.step
    load = columns[LOAD]
    for name, words in ((LOAD, "load"), (WET_BULB, "wet bulb")):
        values = columns[name]
        same = trailing((values == values[-1]) & ~history.filled) * step
        # A plant that stops each night has long had no load at this hour.
        earlier = values[len(values) - 1 :: -round(DAY / step)][1:8]
        is_usual = values[-1] == 0 and (earlier == 0).any()
        if same >= _STUCK and not is_usual:
            yield f"The {words} has not changed for {duration_text(same)}, as if its sensor were stuck."
        elif name == LOAD and values[-1] == 0 and len(earlier) and not is_usual:
            yield "The last load is zero, unlike that at this time on earlier days. Check the meter."
    before = load[: day.start]
    if len(before) * step >= DAY and load[day].max() > _SPIKE * (usual := np.percentile(before, 99)) > 0:
        yield f"The last day's load reaches {load[day].max() / usual:.1f} times its earlier peak. Check the meter."


def trailing(marked: np.ndarray) -> int:
    """How many of the last rows are marked."""
    return int(np.append(~marked[::-1], True).argmax())
