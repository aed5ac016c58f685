"""Finds data that gives a controller the answers: training data or a forecast that is the scenario itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep_control.running.controller import Controller, Forecast
from dcep_control.site.clock import HOUR
from dcep_control.site.columns import LOAD, PRICE, WET_BULB
from dcep_control.site.scenario import Scenario

_USUAL_STEPS = 1800, HOUR, 2 * HOUR
# How far two copies of a column may differ, as a share of its spread. Resampling, rounding and cleaning all move it.
_SAME_RECORD, _TOO_GOOD_A_FORECAST = 0.15, 0.02


def training_doubts(controller: Controller, training: Scenario, scenario: Scenario) -> list[str]:
    learns = type(controller).train is not Controller.train and not controller.sees_future
    if learns and {LOAD, WET_BULB} & set(shared_columns(training, scenario, _SAME_RECORD)):
        return ["The training data overlaps the scenario, so the saving is not out of sample."]
    return []


def forecast_leak(controller: Controller, forecast: Forecast | None, scenario: Scenario) -> Mapping[str, Any]:
    """What a run's provenance gains where its forecast holds what really happened."""
    if not isinstance(forecast, Scenario) or controller.sees_future or not controller.reads_forecast:
        return {}
    exact = shared_columns(forecast, scenario, _TOO_GOOD_A_FORECAST)
    if LOAD in exact:
        return {"sees_future": True, "caveats": ["Its forecast is the scenario itself."]}
    if names := " and ".join(name for name in exact if name in (WET_BULB, PRICE) and np.ptp(scenario.columns[name])):
        return {"caveats": [f"Its forecast of {names} is exact, so the saving needs that to be known in advance."]}
    return {}


def shared_columns(copy: Scenario, scenario: Scenario, tolerance: float) -> list[str]:
    """The columns of `copy` that are the scenario's, perhaps after they were kept at a coarser step."""
    steps = [step for step in _USUAL_STEPS if scenario.step < step <= len(scenario) * scenario.step]
    versions = [scenario, *(scenario.resample(step).resample(scenario.step) for step in steps)]
    return list(dict.fromkeys(name for version in versions for name in _agreeing(copy, version, tolerance)))


def _agreeing(one: Scenario, other: Scenario, tolerance: float) -> list[str]:
    """The columns whose hourly means agree over the hours that both cover, whatever their steps and time zones."""
    zoned = one.utc_offset is not None and other.utc_offset is not None
    block = max(HOUR, one.step, other.step)
    starts = [each.clock.astype(np.int64) - (np.asarray(each.utc_offset) if zoned else 0) for each in (one, other)]
    first, last = max(times.min() for times in starts), min(times.max() for times in starts)
    if last <= first:
        return []
    rows = [(first <= times) & (times <= last) for times in starts]
    blocks = [((times[kept] - first) // block).astype(int) for times, kept in zip(starts, rows, strict=True)]
    size = int((last - first) // block) + 1
    counts = [np.bincount(numbers, minlength=size) for numbers in blocks]
    both = (counts[0] > 0) & (counts[1] > 0)

    def agrees(name: str) -> bool:
        a, b = (
            np.bincount(numbers, each.columns[name][kept], size)[both] / count[both]
            for each, kept, numbers, count in zip((one, other), rows, blocks, counts, strict=True)
        )
        return bool(np.mean(np.abs(a - b)) <= tolerance * np.std(b) + 1e-9 * np.mean(np.abs(b)))

    names = [name for name in (LOAD, WET_BULB, PRICE) if name in one.columns and name in other.columns]
    return list(filter(agrees, names)) if both.any() else []
