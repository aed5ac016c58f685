"""From a plant's log to a scenario, the commands that were given and the states that were seen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep.calibration.log import Log
from dcep.calibration.whole.meters import CHILLER, TOWER, Unit
from dcep.calibration.whole.readings import Readings
from dcep.calibration.whole.weather import implied_wet_bulb, when
from dcep.readers.tables.table import read_table
from dcep.readers.times.series import Series, to_series
from dcep.readers.times.timeline import read_times
from dcep.readers.times.zones import UTC, parse_zone
from dcep_assembly.description.faults import listing, owner
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.storage.tank import Tank
from dcep_control.site.resampling import duration_text, regrid
from dcep_control.site.scenario import DRY_BULB, LOAD, PRICE, WET_BULB, Scenario, check_step

FLAT_PRICE = 0.1
_MAX_GAP = 12 * 3600
_POWER, _ESTIMATED = "metered power", "estimated wet bulb"


@attrs.frozen(eq=False)
class PlantLog:
    """What a plant did, at its own step. Every array has a value for each row of `scenario`."""

    plant: Plant = attrs.field(repr=False)
    scenario: Scenario  # its notes hold all that was assumed, inferred or filled
    commands: Mapping[str, np.ndarray]  # every input, whole where it must be
    assumed: tuple[str, ...]  # the inputs of which the log says nothing
    states: Mapping[str, np.ndarray]  # those that it has, and `<store>.level`; NaN where it has no reading
    power: np.ndarray | None  # kW as metered; NaN where it has no reading
    metered: tuple[str, ...]  # the components that `power` covers
    filled: np.ndarray  # whether a step's load or weather is not measured, but bridges a gap
    estimated: np.ndarray  # whether its wet bulb comes from the towers, since the sensor failed
    has_price: bool  # if not, the scenario's is `FLAT_PRICE`
    faults: tuple[str, ...]  # of the weather's sensors
    max_gap: float  # seconds: the longest bridged gap that the user accepts in a result

    def initial(self, step: int = 0) -> dict[str, float]:
        """The states that the log shows at a step, for `initial=`. The others are left to the plant's defaults."""
        seen = {name: float(values[step]) for name, values in self.states.items() if np.isfinite(values[step])}
        state = {}
        for name in self.plant.stores:
            if f"{name}.level" in seen and hasattr(self.plant.components[name], "start_level"):
                filled = self.plant.replace({f"{name}.start_level": float(np.clip(seen[f"{name}.level"], 0, 1))})
                state |= {key: value for key, value in filled.initial_state().items() if owner(key) == name}
        states = self.plant.states
        return state | {n: float(np.clip(v, states[n].lower, states[n].upper)) for n, v in seen.items() if n in states}


def read_log(plant: Plant, path: str | Path, **options: Any) -> PlantLog:
    """Reads a plant's log, or a run's CSV. The keywords are those of every table.

    A key of `columns` is `[COMPONENT.]QUANTITY`. Gaps of any length are bridged, noted and marked in `filled`.
    """
    return operation(Readings.of(plant, read_times(read_table(path, **options))))


def operation(readings: Readings) -> PlantLog:
    """A log's rows at its plant's step."""
    plant, whole, notes = readings.plant, readings.meters.whole, list[str]()
    with np.errstate(divide="ignore", invalid="ignore"):
        conditions = _conditions(readings, notes)
        commands, states = _commands(readings), _states(readings)
    power, metered, _ = readings.power()
    rows = conditions | commands | {f"state {name}": values for name, values in states.items()}
    rows |= {} if power is None else {_POWER: power}
    grid = _Grid.of(readings, {name: values for name, values in rows.items() if np.isfinite(values).any()})
    for name in (LOAD, WET_BULB):
        if name not in grid.series.columns:
            raise InputError(f"{whole.table.path}: has no usable value of {name}. Check that column.")

    present = [name for name in conditions if name in grid.series.columns and name != _ESTIMATED]
    columns = {name: grid.bridged(name, held=name not in (WET_BULB, DRY_BULB)) for name in present}
    applied = _applied(plant, {n: grid.bridged(n, held=True) for n in commands if n in grid.series.columns}, notes)
    assumed = tuple(name for name in plant.inputs if name not in applied)
    applied = {name: applied.get(name, np.full(len(grid.starts), item.start)) for name, item in plant.inputs.items()}
    if assumed:
        held = listing([f"{name} at {plant.inputs[name].start:g}" for name in assumed])
        notes.append(f"The log does not show every input, so it is taken to hold {held}. Give --column INPUT=HEADER.")
    filled = np.isnan(grid.measured(LOAD)) | np.isnan(grid.measured(WET_BULB))
    if filled.any():
        start, length = longest_stretch(filled)
        notes.append(
            f"{filled.sum():,} of {len(filled):,} steps have no load or no weather, and are bridged. The longest gap "
            f"is {duration_text(length * plant.step)}, from {when(grid.clock[start])}."
        )
    has_price = PRICE in columns
    columns.setdefault(PRICE, np.full(len(filled), FLAT_PRICE))
    if whole.find("load") is None:
        columns[LOAD] = _less_gains(plant, columns, applied, notes)
    said = (*readings.notes(), *grid.series.notes, *notes)
    scenario = Scenario(
        grid.clock, plant.step, columns, grid.offset, whole.table.path, notes=tuple(dict.fromkeys(said))
    )
    seen = {name: grid.measured(f"state {name}") for name in states if f"state {name}" in grid.series.columns}
    measured = grid.measured(_POWER) if _POWER in grid.series.columns else None
    estimated = grid.bridged(_ESTIMATED, held=True) > 0
    rest = has_price, tuple(readings.faults), whole.table.options.gap_limit(_MAX_GAP)
    return PlantLog(plant, scenario, applied, assumed, seen, measured, metered, filled, estimated, *rest)


def longest_stretch(marked: np.ndarray) -> tuple[int, int]:
    """The first step and the length of the longest run of marked steps."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    start, end = edges[np.diff(edges).argmax()] if len(edges) else (0, 0)
    return int(start), int(end - start)


@attrs.frozen(eq=False)
class _Grid:
    """A log's rows, and the plant's steps over the same time."""

    series: Series
    starts: np.ndarray
    step: float
    clock: np.ndarray
    offset: np.ndarray | None

    @classmethod
    def of(cls, readings: Readings, rows: Mapping[str, np.ndarray]) -> "_Grid":
        times, step, as_filed = readings.times, readings.plant.step, np.argsort(readings.order)
        zone = parse_zone(times.table.options.timezone) if times.table.options.timezone else None
        series = to_series(times, {name: values[as_filed] for name, values in rows.items()}, zone)
        check_step(step, series.ends[-1] - series.starts[0])
        first = -(-series.starts[0] // 60) * 60
        starts = np.arange(first, series.ends[-1] - int(step) + 1, int(step))
        if not len(starts):
            raise InputError(f"{series.path}: lasts less than a step of {duration_text(step)}. Give a longer log.")
        zone = zone or series.zone
        offset = (zone or UTC).offset_at(starts)
        return cls(series, starts, step, (starts + offset).astype("datetime64[s]"), offset if zone else None)

    def _means(self, values: np.ndarray) -> np.ndarray:
        edges = np.column_stack([self.series.starts, self.series.ends]).ravel()
        lasting = np.diff(edges) > 0
        values = np.column_stack([values, np.zeros(len(values))]).ravel()[:-1]
        return regrid(np.append(edges[:-1][lasting], edges[-1]), values[lasting], self.starts, self.step, held=True)

    def measured(self, name: str) -> np.ndarray:
        """Each step's mean; NaN where readings cover less than half of it."""
        values = self.series.columns[name]
        known = self._means(np.isfinite(values) * 1.0)
        return self._means(np.nan_to_num(values)) / np.where(known > 0.499, known, np.nan)

    def bridged(self, name: str, *, held: bool) -> np.ndarray:
        """Each step's mean, with gaps held or interpolated."""
        values = self.measured(name)
        (known,) = np.nonzero(np.isfinite(values))
        if not len(known):
            return np.full(len(values), np.nanmean(self.series.columns[name]))
        steps = np.arange(len(values))
        if held:
            return values[known[np.maximum(np.searchsorted(known, steps, "right") - 1, 0)]]
        return np.interp(steps, known, values[known])


def _conditions(readings: Readings, notes: list[str]) -> dict[str, np.ndarray]:
    """The scenario's columns in each row of the log."""
    plant, whole = readings.plant, readings.meters.whole
    load, wet_bulb = whole.find("load"), whole.need("wet_bulb")
    columns = {LOAD: np.maximum(whole.need("cooling") if load is None else load, 0), WET_BULB: wet_bulb}
    columns[_ESTIMATED] = np.zeros(len(whole))
    if readings.faults or np.isnan(wet_bulb).mean() > 0.05:
        implied = np.clip(implied_wet_bulb(plant, readings.meters), -40, 35)
        if (used := np.isnan(wet_bulb) & np.isfinite(implied)).any():
            columns |= {WET_BULB: np.where(used, implied, wet_bulb), _ESTIMATED: used * 1.0}
            notes.append(
                f"In {used.sum():,} rows the wet bulb is missing or faulty. It is replaced by the one at which the "
                "plant file's towers give the logged condenser water."
            )
    for name, quantity in ((DRY_BULB, "dry_bulb"), (PRICE, "price")):
        if (values := whole.find(quantity)) is not None and np.isfinite(values).mean() > 0.5:
            columns[name] = values
        elif values is not None:
            notes.append(f"{whole.sources[quantity]} is empty in most rows, and is not used.")
    wanted = {item.column for item in plant.system.disturbances.values()} | {"site_kW", "carbon_kg_per_kWh"}
    for column in whole.table.columns:
        if column.header in wanted and column.header not in columns:
            columns[column.header] = whole.table.numbers(attrs.evolve(column, unit="1"), "1").values
    return columns


def _commands(readings: Readings) -> dict[str, np.ndarray]:
    """The inputs that the log shows or implies, in each of its rows."""
    plant, commands = readings.plant, {}
    for unit in readings.meters.units:
        for name in plant.system.network.declarations[unit.members[0]].inputs:
            quantity = name.partition(".")[2]
            values = unit.log.find(quantity)
            if values is None and (values := _implied(plant, unit, quantity)) is None:
                continue
            for place, member in enumerate(unit.members):
                # Copies that the log counts together start one after another.
                in_turn = np.ceil((values * len(unit.members) - place) / len(unit.members) - 1e-9)
                commands[f"{member}.{quantity}"] = in_turn if plant.inputs[name].integer else values
    return commands


def _implied(plant: Plant, unit: Unit, quantity: str) -> np.ndarray | None:
    """An input that has no column, from what it did."""
    log: Log = unit.log
    part: Any = plant.components[unit.members[0]]
    if unit.role == CHILLER and quantity == "setpoint" and (supply := log.find("supply_temp")) is not None:
        working = (log.need("running") > 0) & (log.need("cooling") > 0)
        return np.where(working, np.clip(supply, part.min_supply_temp, part.max_supply_temp), np.nan)
    if unit.role == TOWER and quantity in ("fan_speed", "air_flow"):
        fan, cells = plant.inputs[f"{unit.members[0]}.{quantity}"], log.find("running")
        if (speed := log.find("fan_speed")) is not None:
            return speed * fan.upper
        if (power := log.find("power")) is not None:
            settings = np.linspace(fan.lower, fan.upper, 51)
            curve = [float(part.power(each, *([] if cells is None else [1]))) for each in settings]
            log.notes.append(f"The log has no {quantity}, so that is taken from the fans' power and the plant file.")
            return np.interp(power / (1 if cells is None else np.maximum(cells, 1e-9)), curve, settings)
    if unit.role.endswith("pump") and quantity == "running" and (flow := log.find("flow")) is not None:
        return np.where(np.isnan(flow), np.nan, flow > 0)
    level = log.find("level") if quantity == "flow" and isinstance(part, Tank) else None
    if level is not None and log.clock is not None:
        log.notes.append("The log has no flow for it, so that is taken from the changes in its level.")
        seconds = np.diff(log.clock).astype(float)
        return np.append(np.diff(level) * part.size / np.where(seconds > 0, seconds, np.nan), np.nan)
    return None


def _applied(plant: Plant, commands: dict[str, np.ndarray], notes: list[str]) -> dict[str, np.ndarray]:
    """Commands as the plant takes them. A machine that ran for part of a step carried its load, so it counts."""
    whole = {n: np.ceil(values - 1e-6) + 0.0 for n, values in commands.items() if plant.inputs[n].integer}
    for name, values in (commands | whole).items():
        item, slack = plant.inputs[name], 0.01 * (plant.inputs[name].upper - plant.inputs[name].lower)
        if beyond := int(((values > item.upper + slack) | (values < item.lower - slack)).sum()):
            notes.append(
                f"In {beyond:,} steps {name} is outside {item.lower:g} to {item.upper:g}, and is held to that."
            )
        commands[name] = np.clip(values, item.lower, item.upper)
    return commands


def _states(readings: Readings) -> dict[str, np.ndarray]:
    """A chiller's `condenser_temp` is the water that enters it to a sensor, but the water that leaves it as a state."""
    plant, states = readings.plant, {}
    for unit in readings.meters.units:
        log, first = unit.log, unit.members[0]
        names = [name.partition(".")[2] for name in plant.system.network.declarations[first].states]
        for name in dict.fromkeys([*names, *(["level"] if first in plant.stores else [])]):
            if log.prefix and log.table.named(log.prefix + name) and not log.chosen(name):
                values = log.of_run(name)
            else:
                values = log.find(
                    "condenser_leaving_temp" if (unit.role, name) == (CHILLER, "condenser_temp") else name
                )
            states |= {} if values is None else {f"{member}.{name}": values for member in unit.members}
    return states


def _less_gains(
    plant: Plant, columns: dict[str, np.ndarray], commands: dict[str, np.ndarray], notes: list[str]
) -> np.ndarray:
    """The buildings' load, from the chillers' cooling: the plant adds its pumps' and pipes' heat, and its stores'."""
    load, network = columns[LOAD], plant.system.network
    served = {owner(item.name) for item in plant.system.disturbances.values() if item.is_load}
    circuits = {number for name, number in network.circuit_of.items() if owner(name) in served}
    gained = ca.SX(0)
    for name, model in network.declarations.items():
        if len(model.passages) != 1 or network.circuit_of[(water := model.passages[0]).name] not in circuits:
            continue
        part: Any = plant.components[name]
        if isinstance(part, Tank) and part.controlled:
            gained += water.cp * water.flow * (part.warm_temp - part.cold_temp)
        elif not model.freedoms and name not in plant.stores:
            gained += sum(sign * model.outputs[output].symbol for _, output, sign in model.ledger) * (water.flow > 0)
    # The water is taken to be at its design temperatures, which moves these small gains little.
    gains = plant.system.function("gains", [gained]).map(len(load))(
        list(plant.initial_state().values()),
        np.array([commands[name] for name in plant.inputs]),
        plant.disturbance_values(columns).T,
    )
    gains = np.ravel(gains.full())
    net = np.maximum(load - gains, 0)
    if load.sum() > 0:
        share = 1 - net.sum() / load.sum()
        notes.append(f"The load is the chillers' cooling less {share:.1%}, which goes to pumps, pipes and stores.")
    return net
