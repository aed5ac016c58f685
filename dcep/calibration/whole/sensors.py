"""Sensors that disagree with an energy balance, drift or jump.

Each check compares two things that should be equal, day by day. One check cannot say which of its sensors moved, but a
sensor that also takes part in a steady check is cleared.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from dcep.calibration.fit import Fit
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.operation.condensing import total
from dcep.calibration.operation.meters import CHILLER, Meters
from dcep.calibration.operation.readings import Readings
from dcep_components.base.water import CP

_NOTABLE = 0.05  # of a balance, or of a change in one: what commissioning allows a plant's heat balance
_NOTABLE_IN_FIT = 0.08  # a fitted curve errs by itself as the weather moves
_CLEAR = 5.0  # a change is this many times the scatter of the days around it
_QUIET = 0.4  # of the spread of a failed check: one that varies more could hide the same fault
_FEWEST_DAYS, _FEWEST_ROWS = 6, 6  # for a trend, and in a day


@attrs.frozen(eq=False)
class _Check:
    reading: str
    against: str
    times: np.ndarray
    ratio: np.ndarray  # the one over the other; NaN where they cannot be compared
    sensors: frozenset[str]
    is_balance: bool = True  # if not, it is a fitted model, whose level says nothing
    faint: frozenset[str] = frozenset()  # the sensors that are too small a part of it to be cleared by it


def sensor_faults(readings: Readings, fits: Mapping[str, Sequence[Fit]]) -> list[str]:
    """A sentence for each fault that the log shows, given the fits of its components."""
    with np.errstate(divide="ignore", invalid="ignore"):
        checks = [*_balances(readings), *_models(fits)]
    changes = [_change(check) for check in checks]
    steady = [check for check, change in zip(checks, changes, strict=True) if change == "" and check.is_balance]
    unusable = dict.fromkeys(fault for log in readings.meters.logs() for fault in log.faults)
    faults = [*readings.faults, *unusable, *_colder_than_air(readings.meters)]
    for check, change in zip(checks, changes, strict=True):
        offset = float(np.nanmedian(check.ratio)) - 1 if np.isfinite(check.ratio).sum() >= 30 else 0.0
        if change:
            # A balance whose one side is computed from the other can never fail, and clears nothing.
            quiet = [o for o in steady if np.nanstd(o.ratio) > 0.005 and _spread(o) < _QUIET * _spread(check)]
            cleared = set().union(*(other.sensors - other.faint for other in quiet))
            suspects = ", ".join(sorted(check.sensors - cleared or check.sensors))
            remedy = f"Check {suspects}" + ("." if check.is_balance else "; or the machine or its use has changed.")
            faults.append(f"{check.reading} {change} against {check.against}. {remedy}")
        elif check.is_balance and abs(offset) > _NOTABLE:
            faults.append(
                f"{check.reading} disagrees with the energy balance: it is {abs(offset):.0%} "
                f"{'above' if offset > 0 else 'below'} {check.against}. Check {', '.join(sorted(check.sensors))}."
            )
    return faults


def _headers(*sources: str) -> frozenset[str]:
    return frozenset(header for source in sources for header in re.findall(r"(?<!\w)'.+?'(?!\w)", source))


def _sensor(log: Log, name: str) -> np.ndarray | None:
    """A quantity that was measured, and not derived from others."""
    values = log.find(name)
    return (
        values
        if values is not None and log.sources[name].startswith("'") and "scaled by" not in log.sources[name]
        else None
    )


def _balances(readings: Readings) -> Iterator[_Check]:
    meters, whole = readings.meters, readings.meters.whole
    chillers, clock = meters.of(CHILLER), whole.clock
    assert clock is not None
    for log in (whole, *(unit.log for unit in chillers if "flow" in unit.log.parts and not unit.log.prefix)):
        names = ("cooling", "flow", "return_temp", "supply_temp")
        cooling, flow, warm, cold = (_sensor(log, name) for name in names)
        if cooling is not None and flow is not None and warm is not None and cold is not None:
            ratio = np.where(is_on(cooling) & is_on(flow), cooling / (log.cp * flow * (warm - cold)), np.nan)
            sensors = _headers(*(log.sources[name] for name in names))
            yield _Check(
                log.sources["cooling"], "the chilled water's flow times its fall in temperature", clock, ratio, sensors
            )
    yield from _condenser_balances(readings)
    metered = [unit for unit in meters.units if unit.metered and unit.log.find("power") is not None]
    if (plant := whole.find("power")) is not None and metered:
        parts = total(metered, lambda unit: unit.log.find("power"))
        drawing = [u for u in meters.units if "power" in u.log.quantities]
        ratio = np.where(is_on(parts), plant / parts, np.nan)
        if len(metered) == len(drawing) or np.nanmedian(np.append(ratio, 1)) < 1:  # unmetered parts explain an excess
            sensors = _headers(whole.sources["power"], *(unit.log.sources["power"] for unit in metered))
            total_meter, against = whole.sources["power"], "the sum of the components' meters"
            yield _Check(total_meter, against, clock, ratio, sensors, faint=sensors - _headers(total_meter))


def _condenser_balances(readings: Readings) -> Iterator[_Check]:
    whole = readings.meters.whole
    assert whole.clock is not None
    for unit in readings.meters.of(CHILLER):
        log, names = unit.log, ("cooling", "power", "condenser_temp", "condenser_leaving_temp", "condenser_flow")
        cooling, power, cold, warm, flow = (log.find(name) for name in names)
        if cooling is None or power is None or cold is None or warm is None or flow is None:
            continue
        sensors, source = _headers(*(log.sources[name] for name in names)), log.sources["condenser_flow"]
        heat = cooling + readings.plant.components[unit.members[0]].motor_heat_fraction * power  # type: ignore[attr-defined]
        ratio = np.where(is_on(power) & is_on(flow), heat / (CP * flow * (warm - cold)), np.nan)
        if _headers(source):  # a flow that comes from this very balance cannot disagree with it
            reading = f"The cooling plus the power of {unit.name}"
            against, faint = "the heat that its condenser water takes", _headers(log.sources["power"])
            yield _Check(reading, against, whole.clock, ratio, sensors, faint=faint)


def _models(fits: Mapping[str, Sequence[Fit]]) -> Iterator[_Check]:
    for name, own in fits.items():
        for fit in own:
            ratio = fit.measured / np.where(fit.predicted > 0, fit.predicted, np.nan)
            reading = f"The {fit.quantity.replace('_', ' ')} of {name}"
            yield _Check(reading, "its fitted model", fit.times, ratio, _headers(*fit.columns.values()), False)


def _daily(check: _Check) -> pd.Series:
    rows = pd.Series(check.ratio, check.times.astype("datetime64[D]"))
    by_day = rows[np.isfinite(check.ratio)].groupby(level=0)
    daily = by_day.median()[by_day.size() >= _FEWEST_ROWS]
    return daily[daily > 0]


def _spread(check: _Check) -> float:
    return float(np.log(_daily(check)).std())


def _change(check: _Check) -> str | None:
    """How a check moves from day to day; empty if it does not, and None if the log is too short to tell."""
    daily = _daily(check)
    if len(daily) < _FEWEST_DAYS:
        return None
    values, dates = np.log(daily.to_numpy()), daily.index.to_numpy().astype("datetime64[D]")
    days = (dates - dates[0]).astype(float)
    slope, start = np.polyfit(days, values, 1)
    text = f"drifts by {np.expm1(slope * days[-1]):+.0%} from {dates[0]} to {dates[-1]}"
    shapes = [(np.std(values - start - slope * days), slope * days[-1], text)]
    for split in range(2, len(values) - 1):
        before, after = values[:split], values[split:]
        rest, size = np.append(before - before.mean(), after - after.mean()), after.mean() - before.mean()
        shapes.append((np.std(rest), size, f"jumps by {np.expm1(size):+.0%} on {dates[split]}"))
    scatter, size, text = min(shapes, key=lambda shape: shape[0])
    return text if abs(size) > max(_NOTABLE if check.is_balance else _NOTABLE_IN_FIT, _CLEAR * scatter) else ""


def _colder_than_air(meters: Meters) -> Iterator[str]:
    """No tower cools water below the wet bulb."""
    whole = meters.whole
    water, air, cooling = _sensor(whole, "condenser_temp"), whole.need("wet_bulb"), whole.need("cooling")
    if water is not None and (both := is_on(cooling) & np.isfinite(water + air)).any():
        share = float((water < air - 0.5)[both].mean())
        if share > _NOTABLE:
            yield (
                f"{whole.sources['condenser_temp']} is colder than the wet bulb from {whole.sources['wet_bulb']} in "
                f"{share:.0%} of the running rows, which no tower can do. Check both."
            )
