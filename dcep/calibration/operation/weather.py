"""The weather of a plant's log. A wet bulb sensor sits outdoors, and fails more often than any other."""

import contextlib

import numpy as np
import pandas as pd

from dcep.calibration.equipment.towers import tower_heat
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.log import Log
from dcep.calibration.operation.meters import TOWER, Meters
from dcep.calibration.problem import evaluator
from dcep.calibration.screening import repeats
from dcep.readers.sources.quantities import Reading
from dcep.readers.sources.weather import read_weather
from dcep.readers.times.timeline import Times
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.site.columns import WET_BULB

_STUCK_TIME = np.timedelta64(12, "h")  # a sensor that reads whole degrees can hold one through a humid night
_SPIKE = 10.0  # K from the median of the day around it


class NoWeather(Missing):
    """The log has no wet bulb, and nothing to compute one from."""


def complete_weather(plant: Plant, meters: Meters, times: Times) -> list[str]:
    """Gives the plant and its towers a wet bulb, NaN where the sensor is not to be believed. Returns its faults."""
    log, faults = meters.whole, []
    if (wet_bulb := log.find("wet_bulb")) is None:
        wet_bulb = _computed(plant, log, times)
    elif not any(unit.log.prefix for unit in meters.units):
        rows, source = np.flatnonzero(np.isfinite(wet_bulb)), log.sources["wet_bulb"]
        around = pd.Series(wet_bulb, times.clock).sort_index().rolling("24h", center=True).median()
        spikes = np.abs(wet_bulb - around.to_numpy()[np.argsort(np.argsort(times.clock, kind="stable"))]) > _SPIKE
        if spikes.any():
            faults.append(
                f"{source} jumps by over {_SPIKE:g} K and back in {spikes.sum():,} rows, first to "
                f"{wet_bulb[spikes][0]:.3g} degC at {when(times.clock[spikes][0])}."
            )
        stuck = repeats(wet_bulb, rows[~spikes[rows]], log.clock, _STUCK_TIME)
        count, wrong = sum(map(len, stuck)), spikes.copy()
        if stuck and np.ptp(wet_bulb[rows]) > 0:  # a constant was put there on purpose
            longest = max(stuck, key=len)
            faults.append(
                f"{source} is stuck in {count:,} rows ({count / len(log):.0%}), longest at {wet_bulb[longest[0]]:.3g} "
                f"degC from {when(times.clock[longest[0]])} to {when(times.clock[longest[-1]])}."
            )
            wrong[np.concatenate(stuck)] = True
        wet_bulb = log.derive("wet_bulb", np.where(wrong, np.nan, wet_bulb), source)
        log.sensors.pop("wet_bulb", None)
    for unit in meters.of(TOWER):
        unit.log.derive("wet_bulb", wet_bulb, log.sources["wet_bulb"])
    return faults


def when(time: np.datetime64) -> str:
    return np.datetime_as_string(time, "m").replace("T", " ")


def _computed(plant: Plant, log: Log, times: Times) -> np.ndarray:
    reading = Reading(times)
    try:
        wet_bulb = read_weather(reading)[WET_BULB]
    except InputError as error:
        dry_bulb = log.find("dry_bulb")
        if WET_BULB in plant.disturbances or dry_bulb is None:
            raise NoWeather(str(error)) from None
        return log.derive("wet_bulb", np.minimum(dry_bulb, 35.0), "the dry bulb, since nothing in the plant reads it")
    log.notes += reading.notes
    return log.derive("wet_bulb", wet_bulb, "the dry bulb and the humidity")


def implied_wet_bulb(plant: Plant, meters: Meters) -> np.ndarray:
    """The wet bulb at which the plant's towers would have rejected what they did; NaN where that tells nothing."""
    implied = [np.full(len(meters.whole), np.nan)]
    for unit in meters.of(TOWER):
        tower = plant.components[unit.members[0]]
        with contextlib.suppress(Missing):
            problem = tower_heat(tower, unit.log)  # type: ignore[arg-type]
            rows = {name: values for name, values in problem.inputs.items() if name != "wet_bulb"}
            used = problem.running & np.isfinite([problem.measured, *rows.values()]).all(axis=0)
            used &= ~np.any([np.zeros(len(used), bool), *problem.left_out.values()], axis=0)
            if not used.any():
                continue
            rows = {name: values[used] for name, values in rows.items()}
            low, high = rows["inlet_temp"] - 30, rows["inlet_temp"]
            for _ in range(12):
                middle = (low + high) / 2
                too_cold = evaluator(problem.equation, rows | {"wet_bulb": middle})(tower) > problem.measured[used]
                low, high = np.where(too_cold, middle, low), np.where(too_cold, high, middle)
            implied.append(implied[0].copy())
            implied[-1][used] = np.where(low > rows["inlet_temp"] - 30, (low + high) / 2, np.nan)
    # Air changes slowly, and a tower's water lags each start and stop.
    mean = pd.DataFrame(np.transpose(implied)).mean(axis=1)
    return mean.rolling(9, center=True, min_periods=3).median().to_numpy()
