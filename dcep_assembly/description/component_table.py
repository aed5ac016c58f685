"""Components from the rows of a CSV file, with the named nodes that join them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

import attrs

from dcep_assembly.description.layout import MAX_COMPONENTS, NAME
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.files import read_text
from dcep_components.base.parameters import kind_of

KEYS = ("csv", "paired", "skip_columns")
_MAX_BYTES, _MOST_TITLE_ROWS = 5_000_000, 30
_PLACES = ("name", "from", "to", "node")
_SWAPPED = {"inlet_height": "outlet_height", "outlet_height": "inlet_height"}
_TRUTHS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?!\d)")  # 1,200 or 1.200: thousands, or decimals


@attrs.frozen
class Row:
    """One component. `place` is its file and line."""

    name: str
    values: Mapping[str, Any]
    inlet: str  # the names of two nodes
    outlet: str
    place: str


def read_rows(group: str, table: Mapping[str, Any], fields: Mapping[str, attrs.Attribute], folder: Path) -> list[Row]:
    """The components of a table with the key `csv`. An empty cell leaves the table's own value in force."""
    name, paired, skipped = table["csv"], table.get("paired", False), table.get("skip_columns", [])
    if not (isinstance(name, str) and "\0" not in name and isinstance(paired, bool) and isinstance(skipped, list)):
        raise InputError('write csv = "file.csv" and, if you need them, paired = true and skip_columns = ["header"].')
    if "copies" in table:
        raise InputError("the rows are its copies. Remove `copies`.")
    text = unicodedata.normalize("NFKC", read_text(folder / name.replace("\\", "/"), _MAX_BYTES))
    separator, ((header_line, header), *lines) = _lines(text, name)
    if lines and _is_units(header, lines[0][1]):
        units = [unit.strip("()[]") for unit in lines.pop(0)[1]]
        pairs = zip_longest(header, units, fillvalue="")
        header = [f"{key.removesuffix(f' ({unit})')} ({unit})" if unit else key for key, unit in pairs]
    if not 0 < len(lines) <= MAX_COMPONENTS:
        raise InputError(f"{name} has {len(lines):,} rows below its header. Give 1 to {MAX_COMPONENTS:,}.")
    columns = _columns(header, fields, {_plain(str(item)) for item in skipped}, f"{name}:{header_line}")
    numeric = [n for n, (key, _) in columns.items() if key in fields and kind_of(fields[key]) in ("float", "int")]
    marks = _decimal_marks([cells[n] for _, cells in lines for n in numeric if n < len(cells)])
    marks = marks or ({"."} if separator == "," else marks)
    rows: list[Row] = []
    for number, (line, cells) in enumerate(lines, 1):
        place = f"{name}:{line}"
        if any(cell and not "".join(header[n : n + 1]) for n, cell in enumerate(cells)):
            raise InputError(f"{place}: a cell is under no header. Put quotes round cells that hold the separator.")
        given = {key: (cells[n], unit) for n, (key, unit) in columns.items() if n < len(cells) and cells[n]}
        own, tail, head, node = (given.pop(key, ("", ""))[0] for key in _PLACES)
        values = {key: _value(*cell, fields[key], marks, f"{place}: {key}") for key, cell in given.items()}
        own = own if own and not own[0].isdigit() else f"{group}_{own or number}"
        if not NAME.fullmatch(own):
            raise InputError(f"{place}: {own[:60]!r} cannot be a name. Use letters, digits, spaces, _ and -.")
        if node and not (tail or head):
            rows.append(Row(own, values, f"{node} supply", f"{node} return", place))
        elif node or not (tail and head) or tail == head:
            raise InputError(f"{place}: the row needs two different nodes, `from` and `to`, or one `node`. Mend it.")
        elif paired:
            back = {_SWAPPED.get(key, key): value for key, value in values.items()}
            rows.append(Row(f"{own}_supply", values, f"{tail} supply", f"{head} supply", place))
            rows.append(Row(f"{own}_return", back, f"{head} return", f"{tail} return", place))
        else:
            rows.append(Row(own, values, tail, head, place))
    return rows


def _lines(text: str, name: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """The separator that brings out the nodes' columns; and the header and the rows below it, by line."""
    for separator in ",;\t|":
        lines = _cells(text, separator, name)
        for _, line in zip(range(_MOST_TITLE_ROWS), lines, strict=False):
            if {"from", "to"} <= (headers := set(map(_plain, line[1]))) or "node" in headers:
                return separator, [line, *lines]
    raise InputError(f"{name}: no header has the columns `from` and `to`, or `node`. Add them.")


def _cells(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(text.splitlines(keepends=True), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [" ".join(cell.split()) for cell in cells]) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}:{reader.line_num}: not valid CSV ({error}). Look for an unclosed quote.") from None


def _is_units(header: list[str], cells: list[str]) -> bool:
    places = (cell for key, cell in zip(header, cells, strict=False) if _plain(key) in _PLACES)
    return not any(cell.strip("()[]-") for cell in places) and not any(re.match(r"[-+]?\d", cell) for cell in cells)


def _plain(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.strip().lower())


def _columns(
    header: list[str], fields: Mapping[str, attrs.Attribute], skipped: set[str], place: str
) -> dict[int, tuple[str, str]]:
    """The key and the unit of each column, by its number."""
    columns: dict[int, tuple[str, str]] = {}
    for number, text in enumerate(header):
        key, unit = found.groups() if (found := _UNIT.fullmatch(text[:200])) else (text, "")
        key = _plain(key)
        if key not in fields and not unit and (keys := [name for name in fields if key.startswith(f"{name}_")]):
            key = max(keys, key=len)  # as in length_m
            unit = text[len(key) + 1 :]
        if not text or not skipped.isdisjoint((key, _plain(text))):
            continue
        if key not in (*_PLACES, *fields):
            remedy = f"{suggest(key, [*_PLACES, *fields])} A unit goes in brackets. To leave it out, use skip_columns."
            raise InputError(f"{place}: the column {text[:60]!r} is not a key. {remedy}")
        if any(key == other for other, _ in columns.values()):
            raise InputError(f"{place}: two columns are `{key}`. Keep one.")
        columns[number] = key, "" if unit.strip() == "-" else unit.strip()
    return columns


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that some number shows to be decimal, by a form that thousands cannot take."""
    plain = (re.match(r"[-+]?\d*([.,])\d+(?![\d.,])", cell) for cell in cells if not _GROUPED.match(cell))
    return {found[1] for found in plain if found}


def _value(cell: str, unit: str, field: attrs.Attribute, marks: set[str], place: str) -> Any:
    """A cell as a plant file would give it."""
    if kind_of(field) == "bool":
        return _TRUTHS.get(cell.lower(), cell)
    if kind_of(field) not in ("float", "int"):
        return cell
    if "." not in marks and _GROUPED.match(cell) and "." in cell:
        raise InputError(f"{place}: {cell[:40]!r} may be thousands or decimals. Remove its point, or add a last 0.")
    if marks == {","}:
        cell = cell.replace(",", ".")
    return f"{cell} {unit}" if re.fullmatch(r"[-+−\d.,eE]+", cell) else cell
