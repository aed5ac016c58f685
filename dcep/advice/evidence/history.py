"""A plant's recent past, from a scenario, a run or a log."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.calibration.operation.grid import Grid
from dcep.calibration.operation.plant_log import FLAT_PRICE, PlantLog, operation
from dcep.calibration.operation.readings import Readings
from dcep.readers.sources.further import read_further
from dcep.readers.sources.quantities import HEADERS, Reading
from dcep.readers.sources.weather import read_weather
from dcep.readers.tables.headers import Column, key
from dcep.readers.tables.table import read_table
from dcep.readers.tables.vocabulary import SCENARIO, candidates
from dcep.readers.times.series import Series
from dcep.readers.times.timeline import Times, read_times
from dcep.readers.times.zones import UTC, Zone, parse_zone
from dcep_assembly.equations.step import POWER
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.planning.outlook import is_limit
from dcep_control.running.loop import check_fit
from dcep_control.running.run import Run
from dcep_control.site.clock import DAY, check_step
from dcep_control.site.columns import KINDS, LOAD, PRICE, WET_BULB, is_known, kind_of
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import SYNTHETIC, Scenario

HistoryLike = Scenario | Run | PlantLog | str | Path
LEVEL = ".level"
_TEXTS = "violated_limits", "repaired_inputs", "repair_causes", "missed_limits"  # in a run's CSV


@attrs.frozen(eq=False)
class History:
    """The past at the plant's step. Every array has a value for each row of `scenario`."""

    scenario: Scenario
    commands: Mapping[str, np.ndarray]  # the inputs that it shows
    states: Mapping[str, np.ndarray]  # the states that it shows, and `<store>.level`; NaN where there is no reading
    power: np.ndarray | None  # kW; NaN likewise
    metered: tuple[str, ...]  # the components that `power` covers
    filled: np.ndarray  # whether a step's load or weather only bridges a gap
    has_price: bool = True
    faults: tuple[str, ...] = ()  # of its sensors
    is_estimated: bool = False  # whether the wet bulb of its last day stands in for a failed sensor's
    zone: Zone | None = None


def instants(scenario: Scenario) -> np.ndarray:
    """Each row's start in seconds: by UTC if the offset is known, and else by the wall clock."""
    return scenario.clock.astype(np.int64) - (0 if scenario.utc_offset is None else scenario.utc_offset)


def zone_of(scenario: Scenario) -> Zone | None:
    return None if scenario.utc_offset is None else Zone.from_rows(instants(scenario), scenario.utc_offset)


def as_history(plant: Plant, source: HistoryLike, options: Mapping[str, Any]) -> History:
    """`options` are those of every table."""
    if isinstance(source, str | Path):
        history = _read(plant, read_times(read_table(source, **options)))
    elif isinstance(source, PlantLog):
        check_fit(f"The log '{source.scenario.name}'", source.plant.inputs, source.plant.states, plant)
        history = _of_log(source)
    elif isinstance(source, Run):
        history = _of_scenario(plant, attrs.evolve(source.scenario, columns=source.columns))
    elif isinstance(source, Scenario):
        history = _of_scenario(plant, source)
    else:
        raise InputError("A history is a file, a dcep.Scenario, a dcep.Run, or a log from dcep.read_log.")
    if history.scenario.step != plant.step:
        raise InputError(f"{history.scenario.name}: was read for a plant with another step. Read it for this one.")
    zone = parse_zone(options["timezone"]) if options.get("timezone") else zone_of(history.scenario)
    return attrs.evolve(history, zone=zone)


def _recorded(plant: Plant) -> dict[str, str]:
    """The columns that say how the plant ran, with their units."""
    units = {name: item.unit or "1" for name, item in {**plant.inputs, **plant.states}.items()}
    return units | {name + LEVEL: "1" for name in plant.stores} | {POWER: "kW"}


def _of_scenario(plant: Plant, scenario: Scenario) -> History:
    scenario = scenario.resample(plant.step)
    return _sorted(plant, scenario, scenario.columns, np.zeros(len(scenario), bool))


def _sorted(plant: Plant, scenario: Scenario, columns: Mapping[str, np.ndarray], filled: np.ndarray) -> History:
    """Parts the conditions from what the plant did."""
    recorded = _recorded(plant)
    conditions = {
        name: values
        for name, values in scenario.columns.items()
        if is_known(name) or not (name in recorded or name in plant.outputs)
    }
    commands = {
        name: np.clip(np.ceil(columns[name] - 1e-6) + 0.0 if item.integer else columns[name], item.lower, item.upper)
        for name, item in plant.inputs.items()
        if name in columns
    }
    states = {name: columns[name] for name in recorded if name in columns and name not in (*plant.inputs, POWER)}
    scenario = attrs.evolve(scenario, columns=conditions)
    return History(scenario, commands, states, columns.get(POWER), tuple(plant.components), filled)


def _of_log(log: PlantLog) -> History:
    # With no meter and no state, a log's commands are only guesses from its load.
    is_seen = log.power is not None or bool(log.states)
    commands = {name: values for name, values in log.commands.items() if is_seen and name not in log.assumed}
    sensors = log.faults, bool(log.estimated[-round(DAY / log.scenario.step) :].mean() > 0.1)
    return History(log.scenario, commands, log.states, log.power, log.metered, log.filled, log.has_price, *sensors)


def _read(plant: Plant, times: Times) -> History:
    """A scenario, or a file in dcep's own columns, is taken as it is. Any other is a log, which needs inference."""
    table, reading = times.table, Reading(times)
    known = {*_recorded(plant), *plant.outputs, *KINDS, *(item.column for item in plant.system.disturbances.values())}
    spelt, columns = set(map(key, (*known, SYNTHETIC))), reading.free_columns()
    strange = [column for column in columns if key(column.name) not in spelt and not is_known(column.name)]
    conditions = [candidates(quantity, SCENARIO, strange) for quantity in SCENARIO]
    is_scenario = len(strange) == len({found[0].position for found in conditions if found})
    is_run = table.named(LOAD) and all(map(table.named, plant.inputs))
    has_weather = any(_has(reading, quantity) for quantity in ("wet_bulb", "dew_point", "humidity"))
    is_plain = set(table.options.columns) <= {"time", *SCENARIO, *KINDS}
    if is_plain and (is_run or is_scenario) and _has(reading, "load") and has_weather:
        return _read_own(plant, times)
    history = _of_log(operation(Readings.of(plant, times)))
    if not (names := [c.name for c in table.columns if is_known(c.name) and c.name not in history.scenario.columns]):
        return history
    series, _ = timed_columns(times, {}, conditions=False)
    scenario = history.scenario
    grid = Grid(series, instants(scenario), plant.step, scenario.clock, scenario.utc_offset)
    further = {name: _bridged(grid, name) for name in names if name in series.columns}
    return attrs.evolve(history, scenario=scenario.with_columns(**further))


def timed_columns(times: Times, recorded: Mapping[str, str], *, conditions: bool = True) -> tuple[Series, bool]:
    """Whichever of a scenario's columns a table has, and those in `recorded`; and whether it is synthetic."""
    table, reading, columns = times.table, Reading(times), dict[str, np.ndarray]()
    for name, unit in recorded.items():
        if column := table.named(name):
            reading.used.add(column.position)
            values = table.numbers(_with_unit(column, unit), unit, name).values
            columns |= {name: values} if np.isfinite(values).any() else {}
    if conditions:
        columns |= reading.loads() if _has(reading, "load") else {}
        if not _has(reading, "wet_bulb") and (_has(reading, "dew_point") or _has(reading, "humidity")):
            columns |= read_weather(reading)
        for name in ("wet_bulb", "dry_bulb", "price"):
            if HEADERS[name] not in columns and _has(reading, name):
                columns[HEADERS[name]] = reading.values(name, reading.require(name))
    reading.used |= {column.position for name in _TEXTS if (column := table.named(name))}
    if not (columns := columns | read_further(reading, every=conditions)):
        raise reading.missing("load", ", weather or price")
    zone = parse_zone(table.options.timezone) if table.options.timezone else None
    return reading.series(columns, zone), reading.is_synthetic()


def _has(reading: Reading, quantity: str) -> bool:
    """A column that has a meaning of its own, such as `site_kW` or `tank.temp_1`, never stands for another."""
    if quantity in reading.table.options.columns or reading.table.named(HEADERS.get(quantity, quantity)):
        return True
    free = [c for c in reading.free_columns() if c.position not in reading.used and not is_known(c.name)]
    return bool(reading.table.described(quantity) or candidates(quantity, SCENARIO, free))


def _with_unit(column: Column, unit: str) -> Column:
    """The end of a variable's own name is no unit, whatever it looks like."""
    return column if column.name != column.header else attrs.evolve(column, unit=unit)


def _read_own(plant: Plant, times: Times) -> History:
    recorded, options = _recorded(plant), times.table.options
    series, is_synthetic = timed_columns(times, recorded)
    first, last = int(series.starts[0]), int(series.ends[-1] if series.step else series.starts[0] + plant.step)
    check_step(plant.step, last - first)
    # The grid is laid from the end, since that is where the plan begins.
    starts = np.arange(last - int(plant.step), first - 1, -int(plant.step))[::-1]
    if not series.step or not len(starts):
        raise InputError(f"{series.path}: lasts only {duration_text(last - first)}. Give a day of history or more.")
    zone = parse_zone(options.timezone) if options.timezone else series.zone
    offset = (zone or UTC).offset_at(starts)
    grid = Grid(series, starts, plant.step, (starts + offset).astype("datetime64[s]"), offset if zone else None)
    conditions = {
        name: _bridged(grid, name)
        for name in series.columns
        if is_known(name) or not (name in recorded or name in plant.outputs)
    }
    seen = {
        name: grid.bridged(name, held=True) if name in plant.inputs else grid.measured(name)
        for name in recorded
        if name in series.columns
    }
    filled = np.isnan(grid.measured(LOAD)) | np.isnan(grid.measured(WET_BULB))
    columns = {PRICE: np.full(len(starts), FLAT_PRICE)} | conditions
    scenario = Scenario(grid.clock, plant.step, columns, grid.offset, series.path, is_synthetic, series.notes)
    return attrs.evolve(_sorted(plant, scenario, seen, filled), has_price=PRICE in conditions)


def _bridged(grid: Grid, name: str) -> np.ndarray:
    if is_limit(name) or kind_of(name).whole:  # these have no gaps, and no means
        rows = np.maximum(np.searchsorted(grid.series.starts, grid.starts, "right") - 1, 0)
        return grid.series.columns[name][rows]
    return grid.bridged(name, held=kind_of(name).held)
