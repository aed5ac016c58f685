"""The one table reader: columns by their headers, as numbers in a wanted unit."""

import contextlib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dcep.readers.tables.cells import AmbiguousNumber, decimal_mark, split_number
from dcep.readers.tables.exports import Export, recognise
from dcep.readers.tables.headers import PER_KWH, Column, fitting, key
from dcep.readers.tables.layout import read_grid
from dcep.readers.tables.options import TableOptions
from dcep.readers.tables.preamble import stated_elevation, stated_zones
from dcep.readers.tables.reshaping import reshape
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.units import check_unambiguous, convert

_SWITCHES = {"true": 1, "on": 1, "false": 0, "off": 0}
_CURRENCY = re.compile(r"[$€£]|EUR|USD|GBP|AUD|SGD")
_SAMPLE = 2000  # cells of a column that are searched for a decimal mark


@attrs.frozen(eq=False)
class Numbers:
    """A column in the wanted unit."""

    values: np.ndarray  # NaN where a cell is empty, is text, or is marked as bad
    unit: str | None  # as the file or the user stated it; None if neither did, and the values are as written
    marked: int = 0  # cells that were used though they carry a quality mark

    @property
    def bad(self) -> int:
        """How many cells hold no usable number."""
        return int(np.isnan(self.values).sum())


@attrs.frozen(eq=False)
class Table:
    """The rows of a CSV or xlsx file, without its titles, blank rows and repeated headers."""

    path: str
    columns: tuple[Column, ...]
    options: TableOptions
    body: pd.DataFrame = attrs.field(repr=False)
    separator: str  # empty for a workbook
    export: Export = attrs.Factory(Export)
    zones: Sequence[tuple[str, bool]] = ()  # words above the header that may give a zone, and whether they must
    notes: tuple[str, ...] = ()  # what was done to bring the file to this shape
    by_point: bool = False  # made from a long log
    elevation: float = 0  # in metres, if the lines above the header give it

    def __len__(self) -> int:
        return len(self.body)

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, {'line' if self.separator else 'row'} {self.body.index[row]}"

    def rows(self, keep: np.ndarray) -> "Table":
        """Only some rows, by a mask or by their positions."""
        return attrs.evolve(self, body=self.body.iloc[keep])

    def named(self, *headers: str) -> Column | None:
        """The first column that has one of `headers`, whatever its case, punctuation and brackets."""
        found = (column for header in headers for column in self.columns if key(column.name) == key(header))
        return next(found, None)

    def described(self, quantity: str) -> Column | None:
        """The column in which this kind of export keeps a quantity."""
        return self.named(*self.export.columns.get(quantity, ()))

    def column(self, choice: str) -> Column:
        """The column that `HEADER[:UNIT]` names. `HEADER#2` is the second of that name, and `#2` the second of all."""
        # Headers, and the zones of times, may hold colons of their own.
        cuts = [len(choice), *(colon.start() for colon in reversed(list(re.finditer(":", choice))))]
        for loosely, cut in itertools.product((False, True), cuts):
            header, unit = _normal(choice[:cut]), choice[cut + 1 :].strip()
            if found := self._matching(header, loosely=loosely):
                column = self.only(found, "QUANTITY")
                return attrs.evolve(column, unit=unit or column.unit)
        labels = [column.label for column in self.columns]
        raise InputError(f"{self.path}: has no column '{header}'. {suggest(header, labels)}")

    def _matching(self, header: str, *, loosely: bool) -> list[Column]:
        if not loosely:
            same = [column for column in self.columns if column.header == header]
            wanted = header.casefold()
            return same or [
                column
                for column in self.columns
                if wanted in (column.header.casefold(), column.label.casefold(), f"#{column.position + 1}")
            ]
        # 'Load:RT' is a header and a unit, though it has the letters of 'Load (RT)'.
        wanted = key(header) if ":" not in header else ""
        spellings = {c: (c.header, c.name, c.alias, attrs.evolve(c, header=c.alias).name) for c in self.columns}
        return [column for column in self.columns if wanted and wanted in map(key, spellings[column])]

    def only(self, found: list[Column], quantity: str) -> Column:
        """The one column of those found. Copies of a column count as one."""
        if any(not self.body[column.position].equals(self.body[found[0].position]) for column in found[1:]):
            labels = ", ".join(f"'{column.label}'" for column in found[:12])
            raise InputError(f"{self.path}: several columns fit ({labels}). Choose with --column {quantity}=HEADER.")
        return found[0]

    def text(self, column: Column) -> np.ndarray:
        """A column's cells as trimmed strings."""
        return self.body[column.position].astype(str).str.strip().to_numpy(object)

    def filled(self, column: Column) -> np.ndarray:
        """Which of a column's cells hold anything."""
        return (self.body[column.position] != "").to_numpy()

    def numbers(self, column: Column | str, target: str, quantity: str = "QUANTITY") -> Numbers:
        """A column, or the one that `HEADER[:UNIT]` names, converted to `target`. `quantity` names it in messages."""
        column = self.column(column) if isinstance(column, str) else column
        unit = column.stated_unit(target)
        values, cell_units, marked = self._parse(column, target)
        in_cells = cell_units != ""
        if unit is None and in_cells.any():
            unit = Counter(cell_units[in_cells]).most_common(1)[0][0]
        try:
            for spelling in (column.unit or column.header, *set(cell_units[in_cells])):
                check_unambiguous(spelling)
            with np.errstate(over="ignore"):
                converted = np.array(convert(values, unit or target, target))
                for cell_unit in set(cell_units[in_cells]):
                    converted[cell_units == cell_unit] = convert(values[cell_units == cell_unit], cell_unit, target)
        except InputError as error:
            raise InputError(
                f"{self.path}, column '{column.label}': {error} State the unit with "
                f'--column "{quantity}={column.label}:UNIT".'
            ) from None
        converted[~np.isfinite(converted)] = np.nan
        return Numbers(converted, unit, marked)

    def _parse(self, column: Column, target: str) -> tuple[np.ndarray, np.ndarray, int]:
        """Each cell's number, each cell's own unit, and the count of quality marks."""
        cells = self.body[column.position]
        if cells.dtype.kind in "iufb":
            return cells.to_numpy(float), np.full(len(cells), ""), 0
        which, distinct = pd.factorize(cells.to_numpy(object))
        mark = self._decimal_mark(distinct)
        values, units = np.full(len(distinct), np.nan), np.full(len(distinct), "", object)
        marked = np.zeros(len(distinct), bool)
        for index, cell in enumerate(distinct):
            if not isinstance(cell, str) or (mark == "." and "_" not in cell):
                with contextlib.suppress(ValueError, OverflowError):
                    values[index] = float(cell)
                    continue
            try:
                parts = split_number(str(cell), mark)
            except AmbiguousNumber:
                raise InputError(
                    f"{self.place(int(np.argmax(which == index)))}: '{cell}' in '{column.label}' may have a decimal "
                    "mark or a thousands separator. Give --decimal point or --decimal comma."
                ) from None
            if parts is None:
                values[index] = _SWITCHES.get(str(cell).lower(), np.nan) if target == "1" else np.nan
            elif not parts[1] or (target == PER_KWH and _CURRENCY.fullmatch(parts[1])):
                values[index], _, marked[index] = parts
            elif unit := fitting(parts[1], target):
                values[index], units[index], marked[index] = parts[0], unit, parts[2]
        return values[which], units[which], int(marked[which].sum())

    def _decimal_mark(self, cells: np.ndarray) -> str | None:
        """From the column itself, the user, the other columns or the separator, in that order."""
        if mark := decimal_mark(cells[:_SAMPLE]) or decimal_mark(cells[_SAMPLE:]):
            return mark
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        if mark := decimal_mark(self.body.iloc[:_SAMPLE].to_numpy(object).ravel()):
            return mark
        commas = any(isinstance(cell, str) and "," in cell for cell in cells)
        return None if commas or self.separator == ";" else "."


def _normal(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header.replace("º", "°").replace("˚", "°")).split())


def read_table(path: str | Path, **options: Any) -> Table:
    """Reads a CSV or xlsx file. The keywords are the fields of `TableOptions`."""
    settings = TableOptions(**options)
    grid = read_grid(path, settings.sheet)
    export = recognise(grid)
    zone = export.zone(grid) if callable(export.zone) else None
    known = export.units(grid) if callable(export.units) else export.units
    known = {key(header): unit for header, unit in known.items()}
    grid = reshape(grid, export, str(path))
    padding = [""] * grid.body.shape[1]
    headers = [_normal(header) for header in (grid.headers + padding)[: len(padding)]]
    counts, seen = Counter(header.casefold() for header in headers), Counter[str]()
    columns = []
    for position, (header, unit) in enumerate(zip(headers, grid.units + padding, strict=False)):
        if not header and (grid.body[position] == "").all():
            continue
        seen[header.casefold()] += 1
        label = f"{header}#{seen[header.casefold()]}" if counts[header.casefold()] > 1 else header
        unit = _normal(unit).strip("()[] -")
        habit = None if unit else known.get(key(header))
        alias = _normal(grid.aliases.get(position, ""))
        label = label if header else f"#{position + 1}"
        columns.append(Column(position, f"{header} [{unit}]" if unit else header, label, habit, alias))
    notes = (*([f"{path}: read as an export of {export.name}."] if export.name else []), *grid.notes)
    stated = [(zone, True)] if zone else stated_zones(grid.preamble)
    height = stated_elevation(grid.preamble)
    return Table(
        str(path), tuple(columns), settings, grid.body, grid.separator, export, stated, notes, grid.by_point, height
    )
