"""From a plant and its log to a fitted plant, scored on days that no fit saw."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.calibration.component import TRAINING_SHARE, fit_component
from dcep.calibration.fit import Fit
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.operation.meters import CENTRIFUGAL, CHILLER, COIL, TOWER, Unit
from dcep.calibration.operation.plant_log import PlantLog, operation
from dcep.calibration.operation.readings import Readings
from dcep.calibration.result import Calibration
from dcep.calibration.whole.replay import drawn, hourly, replayed
from dcep.calibration.whole.result import PlantCalibration
from dcep.calibration.whole.sensors import sensor_faults
from dcep.calibration.whole.sizing import contradicted, least_delta_t
from dcep.readers.tables.table import Table
from dcep.readers.times.timeline import read_times
from dcep_assembly.description.faults import listing, owner
from dcep_assembly.description.layout import given_values
from dcep_assembly.plant import Plant, assembled
from dcep_components.base.errors import InputError
from dcep_control.running.run import Run
from dcep_control.running.scoring.coverage import comparable
from dcep_control.site.columns import DRY_BULB, LOAD, WET_BULB

_COVERED_CENTILES = (0.5, 99.5)
_NOTABLE_UNMET = 0.02
_CHILLER_RANGES = ("cooling", "condenser_flow", "condenser_temp")


def calibrate_plant(original: Plant, table: Table, known: Mapping[str, Any]) -> PlantCalibration:
    """Fits every component that the log can identify to all but its last days, and replays the whole."""
    if loose := [key for key in known if "." not in key]:
        raise InputError(f"--set {loose[0]}=...: say whose it is, as in --set COMPONENT.{loose[0]}=V.")
    plant, times = assembled(attrs.evolve(original.layout.changed(known), covered={})), read_times(table)
    first_day, held_out = _held_out(Readings.of(plant, times))
    readings = Readings.of(plant, times, held_out)
    sizes = {
        f"{unit.name}.{key}": value
        for unit in readings.meters.units
        for key, value in contradicted(readings, unit).items()
        if key not in _known_of(unit, known, plant)
    }
    plant = plant.replace(sizes)
    readings, fits, unfitted = Readings.of(plant, times, held_out), dict[str, list[Fit]](), dict[str, str]()
    widened = least_delta_t(readings)
    for unit in readings.meters.of(COIL):
        if {"design_delta_t", "max_return_temp"} & _known_of(unit, known, plant):
            widened.pop(unit.name, None)
    if widened:
        plant = plant.replace({f"{name}.{key}": new for name, values in widened.items() for key, new in values.items()})
    # Coils come first, since they decide the flow of the pumps that follow them.
    for units in (readings.meters.of(COIL), [unit for unit in readings.meters.units if unit.role not in ("", COIL)]):
        _follow(attrs.evolve(readings, plant=plant), units)
        fitted = {}
        for unit in units:
            prior, held = plant.components[unit.members[0]], _known_of(unit, known, plant)
            fitted[unit.name], fits[unit.name], errors = fit_component(prior, unit.log, plant, held)
            unfitted |= {unit.name: _needs(plant, unit, errors)} if errors else {}
        plant = plant.replace(fitted) if any(fits.values()) else plant
    if not any(fits.values()):
        needs = [f"  {name}: {need}" for name, need in unfitted.items()]
        raise InputError(
            "\n".join([f"{table.path}: identifies no component.", *needs, readings.meters.whole.contents()])
        )
    # The fitted towers give a better wet bulb where the sensor failed.
    log = operation(attrs.evolve(readings, plant=plant))
    run = replayed(plant, log)
    plant = assembled(attrs.evolve(plant.layout, covered=_covered(run, log, first_day)))

    parts, notes = {}, [*log.scenario.notes]
    for unit in readings.meters.units:
        before, after = (each.components[unit.members[0]] for each in (original, plant))
        changes = {key: value for key, value in given_values(after).items() if value != getattr(before, key)}
        if changes or fits.get(unit.name):
            own = tuple(fits.get(unit.name, ()))
            parts[unit.name] = Calibration(plant, unit.name, changes, own, (), original, Path(table.path))
    if widened:
        notes.append(
            f"{listing(list(widened))}: the valves wanted more water than the chillers gave in the log, so "
            "design_delta_t is raised to the least that suits it. The real one may be wider."
        )
    if others := [unit.name for unit in readings.meters.units if not unit.role]:
        notes.append(f"These have no equation that a log is fitted to, and keep their values: {listing(others)}.")
    if spare := readings.meters.unclaimed_power():
        headers = listing([f"'{label}'" for label in spare])
        notes.append(f"No component took the power in {headers}. Give --column COMPONENT.power=HEADER.")
    notes += [f"The replay: {text}" for text in run.summary["warnings"] if text not in log.scenario.notes]
    score = _score(readings, log, run, replayed(original, log), first_day)
    faults = tuple(sensor_faults(readings, fits))
    unsaid = tuple(note for note in notes if not note.endswith(faults))
    return PlantCalibration(plant, parts, unfitted, score, faults, unsaid, original, Path(table.path))


def _known_of(unit: Unit, known: Mapping[str, Any], plant: Plant) -> set[str]:
    return {key.partition(".")[2] for key in known if set(plant.layout.members(owner(key))) & set(unit.members)}


def _held_out(readings: Readings) -> tuple[np.datetime64, int]:
    """The first held-out day and its first row: the last fifth of the days on which the plant ran."""
    whole = readings.meters.whole
    assert whole.clock is not None
    dates = whole.clock.astype("datetime64[D]")
    days, rows = np.unique(dates[is_on(whole.need("cooling"))], return_counts=True)
    if len(days):
        days = days[rows >= 0.25 * np.median(rows)]  # a log that ends at midnight has a row of the next day
    if len(days) < 2:
        raise InputError(f"{whole.table.path}: the plant runs on {len(days)} day(s). Give at least 2, to hold one out.")
    first = days[min(round(TRAINING_SHARE * len(days)), len(days) - 1)]
    return first, int(np.argmax(dates >= first))


def _follow(readings: Readings, units: list[Unit]) -> None:
    """Gives pumps what a replay alone shows: the flow of one that follows, and the duty of one in a network."""
    clock, plant = readings.meters.whole.clock, readings.plant
    pumps = [unit for unit in units if unit.role.endswith("pump") and unit.log.find("flow") is None]
    pumps += [unit for unit in units if unit.role == CENTRIFUGAL]
    pumps = [unit for unit in pumps if unit.log.find("power") is not None]
    if pumps and clock is not None:
        log = operation(readings)
        run, starts = replayed(plant, log), np.maximum.accumulate(log.scenario.clock)
        steps = np.clip(np.searchsorted(starts, clock, "right") - 1, 0, None)
        for unit in pumps:
            name, output = ("data_sheet_power", "power") if unit.role == CENTRIFUGAL else ("flow", "flow")
            values = np.where(log.filled, np.nan, run[f"{unit.members[0]}.{output}"])
            unit.log.derive(name, values[steps], "the plant file, under the log's load and commands")


def _needs(plant: Plant, unit: Unit, errors: Mapping[str, InputError]) -> str:
    """Why a unit's equations were not fitted, with all the columns that it lacks."""
    part: Any = plant.components[unit.members[0]]
    needs: dict[str, tuple[str, ...]]
    if unit.role == CHILLER:
        needs = {"power": ("power", "supply_temp", "condenser_temp" if part.water_cooled else "dry_bulb")}
    elif unit.role == TOWER:
        fan = "fan_speed" if unit.log.find("air_flow") is None else "air_flow"
        needs = {"power": ("power", fan), "heat_rejected": (fan, "flow", "supply_temp")}
    elif unit.role == COIL:
        needs = {"flow": ("flow", "cooling", "supply_temp")}
    else:
        needs = {"power": ("power",)}
    reasons = []
    for target, error in errors.items():
        lacking = [f"--column {unit.name}.{name}=HEADER" for name in needs[target] if unit.log.find(name) is None]
        power = unit.log.find("power")
        if isinstance(error, Missing) and lacking:
            reasons.append(f"Its {target.replace('_rejected', '')} needs {' and '.join(lacking)}.")
        elif target == "power" and power is not None and not (power > 0).any():
            reasons.append(f"{unit.log.sources['power']} never shows power: it did not run, or its meter is dead.")
        else:
            reasons.append(f"{target}: {error}")
    return " ".join(reasons)


def _score(readings: Readings, log: PlantLog, run: Run, before: Run, first_day: np.datetime64) -> Fit | None:
    if log.power is None:
        return None
    columns = {"measured": log.power, "predicted": drawn(run, log.metered), "prior": drawn(before, log.metered)}
    hours, means = hourly(log.scenario.clock, ~log.filled & np.isfinite(log.power), columns | {"air": log.estimated})
    split, estimated = int((hours < first_day).sum()), means.pop("air") > 0
    if not means["measured"][split:].sum() > 0:
        return None
    about = {"power": readings.power()[2]}
    drawing = [name for name in run.plant.components if f"{name}.power" in run.columns]
    if unmetered := [name for name in drawing if name not in log.metered]:
        about["metered"] = f"The score leaves out {listing(unmetered)}, for which the log has no meter."
    if (unmet := run.summary["unmet_fraction"] or 0) > _NOTABLE_UNMET:
        about["unmet"] = f"The replay misses {unmet:.0%} of the load. Check the sizes, and which machines it ran."
    if count := int(estimated[split:].sum()):
        about["wet_bulb"] = (
            f"In {count:,} of those hours the wet bulb comes from the condenser water, so they do not test the towers."
        )
    return Fit(
        quantity="total power",
        columns=about,
        fitted=(),
        unidentified={},
        training_rows=split,
        times=hours,
        outliers=np.zeros(len(hours), bool),
        **means,
    )


def _covered(run: Run, log: PlantLog, first_day: np.datetime64) -> dict[str, tuple[float, float]]:
    """The range of the weather, the load, the commands and the chillers' conditions that the fits saw."""
    plant, seen = run.plant, (log.scenario.clock < first_day) & ~log.filled
    names = [LOAD, *(item.column for item in plant.system.disturbances.values() if item.column in (WET_BULB, DRY_BULB))]
    chillers = [name for name, part in plant.components.items() if hasattr(part, "steady_power")]
    # What a store or a valve does follows from the plant file alone, which no fit changes.
    names += [name for name in plant.inputs if name not in log.assumed and f"{owner(name)}.power" in run.columns]
    names += [f"{chiller}.{name}" for chiller in chillers for name in _CHILLER_RANGES]
    ranges = {}
    for name in (name for name in dict.fromkeys(names) if name in run.columns):
        values = comparable(run, name)[seen & ~log.estimated if name == WET_BULB else seen]
        if np.isfinite(values).any():
            low, high = np.percentile(values[np.isfinite(values)], _COVERED_CENTILES, method="nearest")
            ranges[name] = _rounded(low, math.floor), _rounded(high, math.ceil)
        elif name.endswith(".running"):
            ranges[name] = 0.0, 0.0
    return ranges


def _rounded(value: float, outward: Any) -> float:
    """To three significant figures."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 2) if abs(value) > 1e-9 else 1.0
    return float(f"{outward(round(value / unit, 6)) * unit:.3g}")
