"""A log's quantities, in time order and in the package's units."""

import contextlib
import re
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from dcep.readers.tables.headers import Column, key, words
from dcep.readers.tables.stamps import is_date
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import Quantity, candidates
from dcep.readers.times.timeline import Times, read_times
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.units import convert, parse_quantity
from dcep_components.base.water import CP, DENSITY

_FULL_SPEED = re.compile(r"(?i)([1-9][\d.]*) ?(?:hz|rpm)")
_BY_MASS = re.compile(r"(?i)k?g(?!pm|al)|lb|t\b")
_WARMEST_CELSIUS = {"supply_temp": 36.0, "return_temp": 36.0, "wet_bulb": 33.0, "condenser_leaving_temp": 55.0}
_COMBINED = ("power", "running", "speed", "fan_speed")  # a bank may have a column for each machine


class Missing(InputError):
    """The log does not settle a quantity that a fit needs."""


def time_order(times: Times) -> np.ndarray:
    """The positions of the rows, earliest first."""
    return np.argsort(times.clock.astype(np.int64) - np.nan_to_num(times.offset), kind="stable")


def run_prefix(table: Table, component: str) -> str:
    """What the headers of a component's columns begin with, if the table is a run of this package."""
    is_run = {f"{component}.power", f"{component}.flow"} <= {column.header for column in table.columns}
    return f"{component}." if is_run else ""


@attrs.define(eq=False)
class Log:
    """Reads quantities as they are asked for, and keeps notes of what it had to assume."""

    table: Table
    quantities: dict[str, Quantity]
    clock: np.ndarray | None
    notes: list[str]
    prefix: str = ""  # of the component's columns, if the log is a run of this package
    sources: dict[str, str] = attrs.Factory(dict)  # where each quantity came from
    sensors: dict[str, np.ndarray] = attrs.Factory(dict)  # the quantities that come from columns
    offered: Mapping[str, list[Column]] | None = None  # a whole plant's log offers each component only its own columns
    owner: str = ""  # what goes before a quantity's name in --column
    share: float = 1.0  # of a logged power or flow that is this component's
    cp: float = CP  # of the fluid that the component cools or moves
    density: float = DENSITY
    held_out: int | None = None  # the first row that no fit may see; by default, each holds out its last fifth
    parts: dict[str, list[np.ndarray]] = attrs.field(init=False, factory=dict)  # the columns behind each sensor
    _values: dict[str, np.ndarray] = attrs.field(init=False, factory=dict)

    @classmethod
    def of(cls, table: Table, quantities: dict[str, Quantity], component: str) -> Self:
        table.options.check_columns(["time", *quantities])
        first = table.rows(np.arange(min(len(table), 5)))
        cells = (cell for column in table.columns for cell in first.text(column))
        dated = any(is_date(cell) and not re.fullmatch(r"[-+]?\d*[.,]?\d*", cell) for cell in cells)
        try:
            times = read_times(table)
        except InputError:
            if dated or "time" in table.options.columns:
                raise
            log = cls(table, quantities, None, ["The log has no dates, so its rows are taken in their order."])
        else:
            times = times.rows(time_order(times))
            log = cls(times.table, quantities, times.clock, list(times.notes))
        log.prefix = run_prefix(table, component)
        return log

    def __len__(self) -> int:
        return len(self.table)

    @property
    def training(self) -> np.ndarray:
        """Which rows come before those that a whole plant holds out."""
        return np.arange(len(self)) < (len(self) if self.held_out is None else self.held_out)

    def fill(self, plant: Plant, component: str) -> None:
        """Takes the fluid of a component's circuit."""
        if water := plant.system.network.passages.get(f"{component}.flow"):
            self.cp, self.density = water.cp, water.density

    def chosen(self, name: str) -> bool:
        """Whether the user said where a quantity is."""
        return name in self.table.options.columns

    def of_run(self, variable: str, *, at_end: bool = False) -> np.ndarray:
        """One of the component's variables in a run. A state's value at the end of a step is in the next row."""
        values = self.table.numbers(self.prefix + variable, "1").values
        return np.append(values[1:], np.nan) if at_end else values

    def derive(self, name: str, values: np.ndarray | float, source: str) -> np.ndarray:
        """Records a quantity that no column holds."""
        self.sources[name], self._values[name] = source, np.broadcast_to(values, len(self))
        return self._values[name]

    def borrow(self, name: str, lender: "Log", theirs: str = "") -> None:
        """Takes a quantity that it lacks from another part of the plant, which sees the same water or air."""
        theirs = theirs or name
        if self.find(name) is None and (values := lender.find(theirs)) is not None:
            self.derive(name, values, lender.sources[theirs])
            self.sensors |= {name: lender.sensors[theirs]} if theirs in lender.sensors else {}

    def find(self, name: str) -> np.ndarray | None:
        """As `get`, but a column that was only guessed and cannot be used is noted and passed over."""
        try:
            return self.get(name) if name in self.quantities or name in self._values else None
        except InputError as error:
            if self.chosen(name):
                raise
            self.notes.append(f"{self.owner}{name} is not used. {error}")
            return None

    def get(self, name: str) -> np.ndarray | None:
        """A quantity, NaN where it has no plausible value; None if the log does not have it."""
        if name in self._values:
            return self._values[name]
        choice = self.table.options.columns.get(name, "")
        if choice and not choice.startswith(":"):
            try:
                columns = [self.table.column(choice)]
            except InputError:
                with contextlib.suppress(InputError):
                    constant = parse_quantity(choice, self.quantities[name].unit)
                    return self.derive(name, constant, f"the constant {choice}")
                if "+" not in choice:
                    raise
                columns = [self.table.column(part.strip()) for part in choice.split("+")]
        elif self.offered is not None and (found := self._candidates(name)) and name in _COMBINED:
            columns = [attrs.evolve(column, unit=choice[1:] or column.unit) for column in found]
        elif found := self._candidates(name):
            try:
                columns = [attrs.evolve(self.table.only(found, self.owner + name), unit=choice[1:] or found[0].unit)]
            except InputError as error:
                raise Missing(str(error)) from None
        else:
            return None
        parts = self.parts[name] = [self._read(name, column) for column in columns]
        values, source = np.sum(parts, axis=0), " + ".join(f"'{column.label}'" for column in columns)
        if name.endswith("speed") and len(parts) > 1:
            values = values / np.maximum(np.count_nonzero(parts, axis=0), 1)
            source = f"the mean of those that turn of {source.replace(' + ', ', ')}"
        elif self.share != 1 and self.quantities[name].unit in ("kW", "kg/s"):
            values, source = values * self.share, f"{source}, shared by {round(1 / self.share)} copies"
        self.sensors[name] = values
        return self.derive(name, values, source)

    def need(self, name: str, alternative: str = "") -> np.ndarray:
        values = self.get(name)
        if values is None:
            raise Missing(
                f"{self.table.path}: has no column for {name}{alternative}. "
                f"Choose one with --column {self.owner}{name}=HEADER[:UNIT]."
            )
        return values

    def contents(self) -> str:
        """What can be chosen, for a message."""
        headers = ", ".join(f"'{column.label}'" for column in self.table.columns[:60])
        return f"Quantities: {', '.join(self.quantities)}.\nHeaders: {headers}."

    def _candidates(self, name: str) -> list[Column]:
        if self.prefix:
            header, unit = f"{name}_C" if name.endswith("_bulb") else self.prefix + name, self.quantities[name].unit
            return [attrs.evolve(column, unit=unit) for column in self.table.columns if column.header == header]
        if self.offered is not None:
            return self.offered.get(name, [])
        taken = set()
        for choice in self.table.options.columns.values():
            with contextlib.suppress(InputError):
                taken.add(self.table.column(choice).position)
        return candidates(name, self.quantities, [c for c in self.table.columns if c.position not in taken])

    def _read(self, name: str, column: Column) -> np.ndarray:
        quantity, where = self.quantities[name], f"{self.table.path}, column '{column.label}'"
        if name.endswith("speed"):
            values = self._speed(name, column)
        else:
            if name == "running":
                column = attrs.evolve(column, unit="1")
            numbers = self.table.numbers(column, quantity.unit, self.owner + name)
            values = numbers.values
            if numbers.unit is None and numbers.bad < len(values):
                values = convert(values, self._assumed_unit(name, column, values), quantity.unit)
            if name == "flow" and numbers.unit and not _BY_MASS.match(numbers.unit):
                values = values * self.density / DENSITY  # volumes are converted as if of water
            if numbers.marked:
                self.notes.append(f"'{column.label}': {numbers.marked:,} cell(s) are used in spite of a quality mark.")
        if np.isnan(values).all():
            raise Missing(f"{where}: holds no numbers. Choose another with --column {self.owner}{name}=HEADER.")
        low, high = quantity.limits
        wrong = (values < low) | (values > high)
        allowed = f"{low:g} to {high:g} {quantity.unit}".removesuffix(" 1")
        if wrong.sum() > np.isfinite(values).sum() / 2:
            remedy = f'Give --column "{self.owner}{name}=HEADER:UNIT".'
            raise Missing(f"{where}: most values are not {allowed}. {remedy}")
        if wrong.any():
            self.notes.append(f"'{column.label}': {wrong.sum():,} cell(s) that are not {allowed} count as missing.")
        return np.where(wrong, np.nan, values)

    def _assumed_unit(self, name: str, column: Column, values: np.ndarray) -> str:
        unit = self.quantities[name].unit
        if unit in ("degC", "K"):
            unit = "degF" if self._in_fahrenheit({name: values}) else unit
        elif name != "power" and key(column.name) != key(name):
            example = "ton" if unit == "kW" else "gpm" if name == "flow" else unit
            raise Missing(
                f"{self.table.path}, column '{column.label}': has no unit. "
                f'State it, as in --column "{self.owner}{name}={column.label}:{example}".'
            )
        self.notes.append(f"'{column.label}' has no unit, and is taken to be in {unit}.")
        return unit

    def _in_fahrenheit(self, known: Mapping[str, np.ndarray]) -> bool:
        """One temperature that is too high for Celsius settles all that have no unit, such as a winter's wet bulb."""
        readings = dict(known)
        for name in [name for name, quantity in self.quantities.items() if quantity.unit == "degC"]:
            with contextlib.suppress(InputError):
                column = self.table.column(self.table.options.columns[name]) if self.chosen(name) else None
                for each in [column] if column else self._candidates(name)[:1]:
                    if (each.stated_unit("degC") or "F").lower().endswith("f"):
                        readings[name] = self.table.numbers(attrs.evolve(each, unit="degC"), "degC").values
        return any(
            (values > _WARMEST_CELSIUS.get(name, 48.0)).sum() > np.isfinite(values).sum() / 2
            for name, values in readings.items()
        )

    def _speed(self, name: str, column: Column) -> np.ndarray:
        """A speed as a fraction of the full one."""
        says = set(words(column.unit or column.header).split())
        full = _FULL_SPEED.fullmatch(column.unit or "")
        if not full and not says & {"hz", "freq", "frequency", "rpm"}:
            numbers = self.table.numbers(column, "1", name)
            if numbers.unit or (numbers.values > 1.5).sum() <= (numbers.values > 0).sum() / 2:
                return numbers.values
            self.notes.append(f"'{column.label}' has no unit, and is taken to be in percent.")
            return numbers.values / 100
        values = self.table.numbers(attrs.evolve(column, unit="1"), "1", name).values
        if full:
            return values / parse_quantity(full[1], "1")
        remedy = f'--column "{self.owner}{name}={column.label}:{"1780rpm" if "rpm" in says else "60Hz"}"'
        if "rpm" in says:
            raise Missing(f"{self.table.path}, column '{column.label}': state the full speed, as in {remedy}.")
        mains = 60 if (values > 50.5).sum() > 0.01 * (values > 0).sum() else 50
        self.notes.append(f"'{column.label}': full speed is taken to be {mains} Hz. State it as in {remedy}.")
        return values / mains
