"""Finding a scenario's quantities among a table's columns, and saying what was guessed."""

import contextlib
import re
from collections.abc import Iterator

import attrs
import numpy as np

from dcep.readers.sources.plausibility import doubts, guess_unit, temperature_unit
from dcep.readers.tables.headers import Column, fitting, key, words
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import ELECTRIC, SCENARIO, Quantity, candidates
from dcep.readers.times.points import logs_changes
from dcep.readers.times.series import Series, to_series
from dcep.readers.times.timeline import Times
from dcep.readers.times.zones import Zone
from dcep_components.base.errors import InputError
from dcep_control.site.clock import HOUR
from dcep_control.site.columns import DRY_BULB, LOAD, PRICE, WET_BULB
from dcep_control.site.scenario import SYNTHETIC

HEADERS = {"load": LOAD, "price": PRICE, "wet_bulb": WET_BULB, "dry_bulb": DRY_BULB}
_COIL = re.compile(r"(?i)'?(.+)\.load(?:[ _]+[\w/]+)?")
_TEMPERATURES = ("wet_bulb", "dry_bulb", "dew_point")


@attrs.define
class Reading:
    """Reads quantities from the timed rows of one table, and keeps notes of what it had to assume."""

    times: Times
    strict: bool = False  # refuse a bad cell, instead of counting it as missing
    raw: bool = False  # a source to be joined: points keep their own times, and sensors may be at fault
    notes: list[str] = attrs.Factory(list)
    used: set[int] = attrs.Factory(set)  # positions of the columns that were read
    energies: set[str] = attrs.Factory(set)  # powers whose columns hold the energy of each row

    @property
    def table(self) -> Table:
        return self.times.table

    def free_columns(self) -> list[Column]:
        timed = {column.position for column in self.times.columns}
        return [c for c in self.table.columns if c.position not in timed and not _COIL.fullmatch(c.name)]

    def sole_column(self) -> Column | None:
        """The only column of numbers, if there is just one."""
        head = self.table.rows(np.arange(min(len(self.table), 500)))
        readings = [c for c in self.free_columns() if not re.search(r"\b(flags?|quality|status)\b", words(c.name))]
        found = [c for c in readings if any(re.match(r"[-−$€£(]*\.?\d", cell) for cell in head.text(c))]
        return found[0] if len(found) == 1 else None

    def find(self, name: str, *, or_sole: bool = False) -> Column | None:
        """The column that the user chose, else the one whose header fits, else perhaps the only one with values."""
        choice = self.table.options.columns.get(name, "")
        if choice and not choice.startswith(":"):
            return self.table.column(choice)
        described = self.table.described(name)
        found = [described] if described else candidates(name, SCENARIO, self.free_columns())
        if not found and or_sole and (sole := self.sole_column()):
            found = [] if any(candidates(other, SCENARIO, [sole]) for other in SCENARIO) else [sole]
            if found and ELECTRIC.search(words(sole.header)) and not choice:
                raise InputError(
                    f"{self.table.path}: its only column of numbers, '{sole.label}', looks like electricity, not "
                    f'{name.replace("_", " ")}. If it is the right one, say so with --column "{name}={sole.label}".'
                )
        if not found:
            return None
        column = self.table.only(found, name)
        return attrs.evolve(column, unit=choice[1:]) if choice else column

    def require(self, name: str, *, or_sole: bool = False) -> Column:
        if column := self.find(name, or_sole=or_sole):
            return column
        raise self.missing(name)

    def missing(self, name: str, alternative: str = "") -> InputError:
        labels = ", ".join(column.label for column in self.table.columns[:20])
        return InputError(
            f"{self.table.path}: has no column for {HEADERS.get(name, name)}{alternative}. Its columns are: {labels}. "
            f"Add one, or choose one with --column {name}=HEADER[:UNIT]."
        )

    def narrow(self, *columns: Column | None, summed: int = 1) -> None:
        """Keeps to the rows in which the first of the columns has a reading, if points have times of their own."""
        if self.raw and (present := [column for column in columns if column]):
            self.times = self.times.at_readings_of(present, summed)

    def values(self, name: str, column: Column, quantity: Quantity | None = None, header: str = "") -> np.ndarray:
        """A column in its quantity's unit, NaN where it has no plausible value. The scenario calls it `header`."""
        quantity, header, table = quantity or SCENARIO[name], header or HEADERS.get(name, name), self.table
        self.used.add(column.position)
        where = f"{table.path}, column '{column.label}'"
        remedy = f'State its unit, as in --column "{name}={column.label}:{quantity.example or quantity.unit}".'
        if name == "pressure" and (column.stated_unit("kPa") or "").lower() in ("in", "inches"):
            column = attrs.evolve(column, unit="inHg")  # weather services leave the mercury unsaid
        target = quantity.unit
        if target == "kW" and not fitting(column.stated_unit("kW") or "", "kW"):
            target = "kWh" if fitting(column.stated_unit("kWh") or "", "kWh") else target
        numbers = table.numbers(column, target, name)
        if numbers.bad == len(table):
            raise InputError(f"{where}: holds no numbers. Fill it, or choose another with --column {name}=HEADER.")
        if numbers.unit is None:
            unit = guess_unit(name, quantity, column, numbers.values)
            if unit == "degC":
                unit = temperature_unit(numbers.values, table, self._temperatures())
            if unit is None:
                raise InputError(f"{where}: has no known unit, and may not be in {quantity.unit}. {remedy}")
            numbers = table.numbers(attrs.evolve(column, unit=unit), target, name)
            if target != "1" or unit != "1":
                self.notes.append(f"{where}: is taken as {name}. It has no unit, and is taken to be in {unit}.")
        elif name not in table.options.columns and key(column.header) != key(header):
            self.notes.append(f"{where}: is taken as {name}, in {numbers.unit}.")
        values, (low, high) = numbers.values, quantity.limits
        if target != quantity.unit:
            self._note_energy(header, values, where)
        implausible = (values < low) | (values > high)
        allowed = "zero or more" if (low, high) == (0, np.inf) else f"{low:g} to {high:g} {target}".removesuffix(" 1")
        if implausible.sum() > (len(values) - numbers.bad) / 2:
            raise InputError(f"{where}: most values are not {allowed}. Check the column. {remedy}")
        if self.strict and (wrong := implausible | np.isnan(values)).any():
            row = int(wrong.argmax())
            cause = f"should be {allowed}" if implausible[row] else "is not a usable number"
            others = f" ({wrong.sum():,} cells are wrong)" if wrong.sum() > 1 else ""
            raise InputError(
                f"{table.place(row)}: '{table.text(column)[row][:40]}' in '{column.label}' {cause}{others}. "
                "Correct it, or have it filled as a gap with --max-gap 3h."
            )
        for count, what in (
            (numbers.bad, "without a usable number count as missing"),
            (implausible.sum(), f"that are not {allowed} count as missing"),
            (numbers.marked, "are used in spite of a quality mark"),
        ):
            if count:
                self.notes.append(f"{where}: {count:,} cell(s) {what}.")
        return np.where(implausible, np.nan, values)

    def _note_energy(self, header: str, values: np.ndarray, where: str) -> None:
        changes = np.diff(values[~np.isnan(values)])
        rises, falls = (changes > 0).sum(), (changes < 0).sum()
        if min(rises, falls) < 0.02 * max(rises, falls):
            raise InputError(f"{where}: looks like a meter's running total. Give each row's own energy, or a power.")
        self.energies.add(header)
        self.notes.append(f"{where}: is taken as the energy of each row, and is divided by the row's length.")

    def _temperatures(self) -> Iterator[tuple[Quantity, Column]]:
        for name in _TEMPERATURES:
            with contextlib.suppress(InputError):
                if column := self.find(name):
                    yield SCENARIO[name], column

    def summed(self, name: str, *, or_sole: bool = False) -> list[Column]:
        """A quantity's column, or the several that the user adds up as `A+B`."""
        try:
            return [self.require(name, or_sole=or_sole)]
        except InputError:
            if "+" not in (choice := self.table.options.columns.get(name, "")):
                raise
            return [self.table.column(part.strip()) for part in choice.split("+")]

    def loads(self, *, or_sole: bool = False) -> dict[str, np.ndarray]:
        """The total load, and those of any coils."""
        parts = self.summed("load", or_sole=or_sole)
        coils = [(match[1], column) for column in self.table.columns if (match := _COIL.fullmatch(column.name))]
        self.narrow(*parts, *(column for _, column in coils), summed=len(parts))
        if len({bool(fitting(part.stated_unit("kWh") or "", "kWh")) for part in parts}) > 1:
            raise InputError(f"{self.table.path}: --column load adds an energy to a power. Give columns of one kind.")
        loads = {LOAD: np.sum([self.values("load", part) for part in parts], axis=0)}
        for coil in dict(coils):
            column = self.table.only([column for name, column in coils if name == coil], "load")
            loads[f"{coil}.{LOAD}"] = self.values(f"{coil}.load", column, SCENARIO["load"], f"{coil}.{LOAD}")
        return loads

    def series(self, columns: dict[str, np.ndarray], zone: Zone | None) -> Series:
        """The columns in time. Loads are held where the user says so, or where they are means or changes of value."""
        series, hold = to_series(self.times, columns, zone), self.table.options.hold
        loads = {name for name in columns if name.endswith(LOAD)}
        held = self.energies | (loads if "load" in hold or self.table.export.means else set())
        held |= {WET_BULB, DRY_BULB} & set(columns) if "weather" in hold else set()
        notes, ends = [*series.notes, *self.notes], series.ends
        if self.raw and LOAD in columns and logs_changes(series.starts, series.columns[LOAD]):
            held |= loads
            notes.append(f"{series.path}: is taken as a log of changes of value, so each load holds until the next.")
        if self.raw and LOAD in held and not self.energies and not self.table.export.means:
            # While a plant is off, such a log is silent, and that is no gap.
            ends = np.where(series.columns[LOAD] == 0, np.append(series.starts[1:], ends[-1]), ends)
        if self.energies and not series.step:
            raise InputError(f"{series.path}: has one row, so its energy gives no power. Give a power.")
        powers = {name: series.columns[name] * HOUR / (series.ends - series.starts) for name in self.energies}
        series = attrs.evolve(series, columns=series.columns | powers, ends=ends, held=frozenset(held))
        return attrs.evolve(series, notes=(*notes, *doubts(series, sensors=self.raw)))

    def is_synthetic(self) -> bool:
        column = self.table.named(SYNTHETIC)
        return column is not None and key(self.table.rows(np.arange(1)).text(column)[0]) not in ("", "0", "false", "no")
