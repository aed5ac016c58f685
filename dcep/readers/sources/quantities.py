"""Finding a scenario's quantities among a table's columns."""

import re

import attrs
import numpy as np

from dcep.readers.tables.headers import PER_KWH, Column, key, words
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import NOT_A_READING, PLAIN_WORDS, SCENARIO
from dcep.readers.times.timeline import Times
from dcep_components.base.errors import InputError
from dcep_control.site.scenario import DRY_BULB, LOAD, PLAUSIBLE, PRICE, SYNTHETIC, WET_BULB

_COIL = re.compile(r"(?i)'?(.+)\.load(?:[ _]+[\w/]+)?")


@attrs.frozen
class Quantity:
    """Something that a scenario is made from."""

    unit: str
    limits: tuple[float, float]
    example: str  # a unit that it often comes in


QUANTITIES = {
    "load": Quantity("kW", PLAUSIBLE[LOAD], "RT"),
    "price": Quantity(PER_KWH, PLAUSIBLE[PRICE], "EUR/MWh"),
    "wet_bulb": Quantity("degC", PLAUSIBLE[WET_BULB], "degF"),
    "dry_bulb": Quantity("degC", PLAUSIBLE[DRY_BULB], "degF"),
    "dew_point": Quantity("degC", (-80.0, 40.0), "degF"),
    "humidity": Quantity("1", (0.001, 1.05), "%"),
    "pressure": Quantity("kPa", (50.0, 110.0), "hPa"),
}


@attrs.define
class Reading:
    """Reads quantities from the timed rows of one table, and keeps notes of what it had to assume."""

    times: Times
    strict: bool = False  # refuse a bad cell, instead of counting it as missing
    notes: list[str] = attrs.Factory(list)

    @property
    def table(self) -> Table:
        return self.times.table

    def find(self, name: str, *, or_sole: bool = False) -> Column | None:
        """The column that the user chose, else the one whose header fits, else perhaps the only one with values."""
        choice = self.table.options.columns.get(name, "")
        if choice and not choice.startswith(":"):
            return self.table.column(choice)
        used = {column.position for column in self.times.columns}
        others = [c for c in self.table.columns if c.position not in used and not _COIL.fullmatch(c.name)]
        others = [column for column in others if not NOT_A_READING.search(words(column.name)) or name == "humidity"]
        found: list[Column] = []
        for pattern in SCENARIO[name]:
            found = found or [column for column in others if re.search(pattern, words(column.name))]
        if not found and or_sole:
            head = self.table.rows(np.arange(min(len(self.table), 500)))
            found = [c for c in others if any(re.match(r"[-−$€£(]*\.?\d", cell) for cell in head.text(c))]
            rivals = [pattern for patterns in SCENARIO.values() for pattern in patterns]
            if len(found) != 1 or any(re.search(pattern, words(found[0].name)) for pattern in rivals):
                return None
        if not found:
            return None
        column = self.table.only(found, name)
        return attrs.evolve(column, unit=choice[1:]) if choice else column

    def require(self, name: str, *, or_sole: bool = False) -> Column:
        if column := self.find(name, or_sole=or_sole):
            return column
        raise self.missing(name)

    def missing(self, name: str, alternative: str = "") -> InputError:
        header = {"load": LOAD, "price": PRICE, "wet_bulb": WET_BULB}[name]
        labels = ", ".join(column.label for column in self.table.columns[:20])
        return InputError(
            f"{self.table.path}: has no column for {header}{alternative}. Its columns are: {labels}. "
            f"Add one, or choose one with --column {name}=HEADER[:UNIT]."
        )

    def values(self, name: str, column: Column) -> np.ndarray:
        """A column in its quantity's unit, NaN where it has no plausible value."""
        quantity, table = QUANTITIES[name], self.table
        if name == "pressure" and (column.stated_unit("kPa") or "").lower() in ("in", "inches"):
            column = attrs.evolve(column, unit="inHg")  # weather services leave the mercury unsaid
        numbers = table.numbers(column, quantity.unit, name)
        values, (low, high) = numbers.values, quantity.limits
        where = f"{table.path}, column '{column.label}'"
        remedy = f'State its unit, as in --column "{name}={column.label}:{quantity.example}".'
        if numbers.bad == len(values):
            raise InputError(f"{where}: holds no numbers. Fill it, or choose another with --column {name}=HEADER.")
        if numbers.unit is None and name == "humidity":
            values = values / 100 if np.nanmedian(values) > high else values
        elif numbers.unit is None:
            too_large = np.nanmedian(np.abs(values)) > 1.5 if name == "price" else np.nanpercentile(values, 99) > high
            if too_large or not PLAIN_WORDS.search(words(column.name)):
                raise InputError(f"{where}: has no known unit, and may not be in {quantity.unit}. {remedy}")
            self.notes.append(f"{where}: has no unit, and is taken to be in {quantity.unit}.")
        implausible = (values < low) | (values > high)
        allowed = "zero or more" if name == "load" else f"{low:g} to {high:g} {quantity.unit}"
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

    def loads(self, *, or_sole: bool = False) -> dict[str, np.ndarray]:
        """The total load, and those of any coils."""
        loads = {LOAD: self.values("load", self.require("load", or_sole=or_sole))}
        coils = [(match[1], column) for column in self.table.columns if (match := _COIL.fullmatch(column.name))]
        for coil in dict(coils):
            column = self.table.only([column for name, column in coils if name == coil], "load")
            loads[f"{coil}.{LOAD}"] = self.values("load", column)
        return loads

    def is_synthetic(self) -> bool:
        column = self.table.named(SYNTHETIC)
        return column is not None and key(self.table.rows(np.arange(1)).text(column)[0]) not in ("", "0", "false", "no")
