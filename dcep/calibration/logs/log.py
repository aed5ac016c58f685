"""A log's quantities, in time order and in the package's units."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from dcep.calibration.logs.conversion import Missing, read_column
from dcep.calibration.logs.sensing import is_energy, is_on, machine_tags, mean_of_running, without_total
from dcep.readers.tables.headers import Column, words
from dcep.readers.tables.stamps import is_date
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import ANY_POWER, STATUS, Quantity, candidates
from dcep.readers.times.timeline import Times, read_times
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.units import parse_quantity
from dcep_components.base.water import CP, DENSITY

_COMBINED = ("power", "running", "speed", "fan_speed")  # a bank may have a column for each machine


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
    whole: "Log | None" = None  # the plant's log, if this is one component's share of it
    parts: dict[str, list[np.ndarray]] = attrs.field(init=False, factory=dict)  # the columns behind each sensor
    faults: list[str] = attrs.field(init=False, factory=list)  # those of the notes that tell of bad readings
    _values: dict[str, np.ndarray] = attrs.field(init=False, factory=dict)
    _blank: np.ndarray | None = attrs.field(init=False, default=None)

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
        elif (
            self.offered is not None
            and (found := self._candidates(name))
            and ((name in _COMBINED and self.owner) or machine_tags(found))
        ):
            columns = [attrs.evolve(column, unit=choice[1:] or column.unit) for column in found]
        elif found := self._candidates(name):
            try:
                columns = [attrs.evolve(self.table.only(found, self.owner + name), unit=choice[1:] or found[0].unit)]
            except InputError as error:
                raise Missing(str(error)) from None
        else:
            return None
        parts = self.parts[name] = [read_column(self, name, column) for column in columns]
        if name == "power" and not self.chosen(name) and (kept := without_total(columns, parts)):
            columns, parts = [columns[at] for at in kept], [parts[at] for at in kept]
            self.parts[name] = parts
        values, source = np.sum(parts, axis=0), " + ".join(f"'{column.label}'" for column in columns)
        if name.endswith("speed") and len(parts) > 1:
            values = values / np.maximum(np.count_nonzero(parts, axis=0), 1)
            source = f"the mean of those that turn of {source.replace(' + ', ', ')}"
        elif self.quantities[name].unit in ("degC", "K") and len(parts) > 1 and machine_tags(columns):
            values = mean_of_running(np.array(parts), np.array([self._runs(t, name) for t in machine_tags(columns)]))
            source = f"{source.replace(' + ', ', ')}, as the mean of the machines that run"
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

    def temperatures(self) -> Iterator[tuple[str, Quantity, Column]]:
        """Its own, and in a whole plant's log those of the plant too."""
        for name, quantity in self.quantities.items():
            if quantity.unit == "degC":
                with contextlib.suppress(InputError):
                    choice = self.table.options.columns.get(name, ":")
                    found = self._candidates(name)[:1] if choice.startswith(":") else [self.table.column(choice)]
                    yield from ((name, quantity, column) for column in found)
        if self.whole is not None:
            yield from self.whole.temperatures()

    def dropouts(self) -> np.ndarray:
        """The rows in which the weather and the water all read exactly 0, as a logger writes when it loses them."""
        if self.whole is not None:
            return self.whole.dropouts()
        if self._blank is None:
            self._blank, found = np.zeros(len(self), bool), list(self.temperatures())
            if {"bulb" in name for name, _, _ in found} == {True, False}:
                written = [self.table.numbers(attrs.evolve(c, unit="1"), "1").values for _, _, c in found]
                self._blank = (np.array(written) == 0).all(axis=0)
            if self._blank.any():
                self.faults.append(
                    f"Every temperature reads 0 in {self._blank.sum():,} row(s), first at "
                    f"{self.table.place(int(self._blank.argmax()))}, so all their readings count as missing."
                )
                self.notes.append(self.faults[-1])
        return self._blank

    def _candidates(self, name: str) -> list[Column]:
        if self.prefix:
            header, unit = f"{name}_C" if name.endswith("_bulb") else self.prefix + name, self.quantities[name].unit
            return [attrs.evolve(column, unit=unit) for column in self.table.columns if column.header == header]
        found = self._guessed(name) if self.offered is None else self.offered.get(name, [])
        if len(found) > 1 and self.quantities[name].unit == "kW":
            found = [column for column in found if not is_energy(column)] or found
        # A plant's own reading stands for those of its machines.
        whole = [each for each in found if machine_tags([column for column in found if column is not each])]
        return whole if len(whole) == 1 and not machine_tags(found) and name not in _COMBINED else found

    def _guessed(self, name: str) -> list[Column]:
        taken = set()
        for choice in self.table.options.columns.values():
            with contextlib.suppress(InputError):
                taken.add(self.table.column(choice).position)
        return candidates(name, self.quantities, [c for c in self.table.columns if c.position not in taken])

    def _runs(self, tag: str, name: str) -> np.ndarray:
        """When the machine ran whose columns begin with `tag`. Water that stands in an idle one says nothing."""
        own = [column for column in self.table.columns if f"{words(column.header)} ".startswith(f"{tag} ")]
        for sign in (ANY_POWER, STATUS):
            for column in candidates("sign", {"sign": sign}, own)[:1]:
                return is_on(self.table.numbers(attrs.evolve(column, unit="1"), "1").values)
        raise Missing(
            f"{self.table.path}: has {name} for each machine, but no power or status for '{tag}' to show when that "
            f"ran. Choose one with --column {self.owner}{name}=HEADER."
        )
