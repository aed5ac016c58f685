"""From a plant's log to a scenario, the commands that were given and the states that were seen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep.calibration.operation.commands import as_inputs, logged_commands, logged_states
from dcep.calibration.operation.grid import Grid
from dcep.calibration.operation.readings import Readings
from dcep.calibration.operation.weather import implied_wet_bulb, when
from dcep.readers.tables.table import read_table
from dcep.readers.times.timeline import read_times
from dcep_assembly.description.faults import listing, owner
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.storage.tank import Tank
from dcep_control.site.columns import DRY_BULB, LOAD, PRICE, WET_BULB
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario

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
        state: dict[str, float] = {}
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
        commands, states = logged_commands(readings), logged_states(readings)
    power, metered, _ = readings.power()
    rows = conditions | commands | {f"state {name}": values for name, values in states.items()}
    rows |= {} if power is None else {_POWER: power}
    grid = Grid.of(readings, {name: values for name, values in rows.items() if np.isfinite(values).any()})
    for name in (LOAD, WET_BULB):
        if name not in grid.series.columns:
            raise InputError(f"{whole.table.path}: has no usable value of {name}. Check that column.")

    present = [name for name in conditions if name in grid.series.columns and name != _ESTIMATED]
    columns = {name: grid.bridged(name, held=name not in (WET_BULB, DRY_BULB)) for name in present}
    applied = as_inputs(plant, {n: grid.bridged(n, held=True) for n in commands if n in grid.series.columns}, notes)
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
