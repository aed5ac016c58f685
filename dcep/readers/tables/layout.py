"""Finding the table in a CSV or xlsx file: its separator, header, units and rows."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dcep.readers.tables.headers import key
from dcep.readers.tables.stamps import is_date, looks_like_time
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.files import decode, read_bytes
from dcep_components.base.units import is_usual

SIZE_LIMIT = 2_000_000_000  # bytes; a scenario of ten years of one-minute rows has about 250 million
_HEAD_ROWS, MAX_COLUMNS = 300, 5000
# Before 3.1, pandas loses the last digit of some numbers unless it is asked not to.
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
_NUMBER = re.compile(r"[-+−$€£(]*[.,]?\d[\d\s.,'’]*(?:[eE][-+]?\d+)?\)?")
_OPENS_WITH_NUMBER = re.compile(r"[-+−$€£]*\d")


@attrs.frozen
class Grid:
    """The cells below a header. The index of `body` is the line, or the sheet's row."""

    headers: list[str]  # empty if the table has none
    units: list[str]
    body: pd.DataFrame
    separator: str = ""
    preamble: list[list[str]] = attrs.Factory(list)  # the lines above the header
    notes: tuple[str, ...] = ()
    aliases: dict[int, str] = attrs.Factory(dict)  # the file's own headers of columns that were renamed
    by_point: bool = False  # made from a long log, so that a point may have no reading in most rows

    def cells(self, header: str) -> pd.Series:
        """A column as trimmed text, without any cells if there is no such header."""
        found = [at for at, each in enumerate(self.headers) if key(each) == key(header)]
        return self.body[found[0]].astype(str).str.strip() if found else pd.Series([], dtype=str)


@attrs.frozen
class _Heading:
    names: list[str]
    units: list[str]
    first_row: int
    width: int
    preamble: list[list[str]] = attrs.Factory(list)


def read_grid(path: str | Path, sheet: str | None) -> Grid:
    """The table in a file, whose kind is told by its content."""
    content = read_bytes(path, SIZE_LIMIT)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, path, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected Excel file. Save it as plain xlsx, or as CSV.")
    text = decode(content, path)
    del content
    return _read_text(text.rstrip().removesuffix("\x1a"), path)


def _read_text(text: str, path: str | Path) -> Grid:
    head_rows = _HEAD_ROWS + len(re.findall(r'(?m)^"?Point_\d+:', text[:500_000]))  # a key may list many points
    lines = text[:4_000_000].split("\n", head_rows)[:head_rows]
    if len(lines) > 1 and all(re.fullmatch(r'"[^"]*[,;]""(?:[^"]|"")*"', line) for line in lines[:5]):
        # A spreadsheet that opened the file as one column has wrapped each line in quotes.
        return _read_text("\n".join(line[1:-1].replace('""', '"') for line in text.split("\n")), path)
    found = []
    for separator in "\t;,|":
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            head = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:
            continue
        if heading := _find_heading([row for _, row in head]):
            named = min(heading.width, _filled(heading.names))
            found.append(
                ((named > 1, heading.width > 1 and not named, _filled(heading.names)), separator, head, heading)
            )
    if not found:
        raise _no_table(path)
    _, separator, head, heading = max(found, key=lambda candidate: candidate[0])
    skipped = head[heading.first_row - 1][0] if heading.first_row else 0
    width = max(len(heading.names), *(len(row) for _, row in head[heading.first_row :]))
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: has over {MAX_COLUMNS:,} columns. Give a row for each time, and fewer columns.")
    rows, notes = _first_table(text.split("\n", skipped)[-1], heading.names, separator, f"{path}", skipped)
    # Only where no decimal comma can occur is "1.234" safe to read as a number at once.
    plain = "," not in rows if separator != "," else '"' not in rows
    try:
        body = pd.read_csv(
            io.BytesIO(rows.encode()),
            sep=separator,
            names=range(width),
            dtype=None if plain and separator != ";" else object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )
    except pd.errors.ParserError as error:
        if long_line := re.search(r"in line (\d+)", str(error)):
            raise _too_many_cells(f"{path}, line {skipped + int(long_line[1])}") from None
        raise InputError(f"{path}: a quotation mark is never closed. Close or remove it.") from None
    body.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(body))
    if heading.names and width > len(heading.names):
        spilled = (body.iloc[:, len(heading.names) :].astype(str) != "").any(axis=1)
        if spilled.any():
            raise _too_many_cells(f"{path}, line {spilled.idxmax()}")
        body = body.iloc[:, : len(heading.names)]
    return attrs.evolve(_tidy(heading, body, separator, path), notes=notes)


def _first_table(rows: str, names: list[str], separator: str, path: str, skipped: int) -> tuple[str, tuple[str, ...]]:
    """The rows before another table, which is told by a header that starts as this one does and goes on otherwise."""
    if len(names) > 1 and names[0]:
        for match in re.finditer(rf'\n("?{re.escape(names[0])}"?{re.escape(separator)}.{{0,100000}})', rows):
            other = next(csv.reader([match[1]], delimiter=separator, skipinitialspace=True))
            if key("".join(other)) != key("".join(names)) and not _is_data(other):
                line = skipped + rows.count("\n", 0, match.start()) + 2
                return rows[: match.start()], (f"{path}, line {line}: another table starts here, and is not read.",)
    return rows, ()


def _read_workbook(content: bytes, path: str | Path, sheet: str | None) -> Grid:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > SIZE_LIMIT:
            raise InputError(f"{path}: unpacks to over the limit of {SIZE_LIMIT / 1e6:,.0f} MB. Save the table as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            chosen = [title for title in pages if title.casefold() == (sheet or "").casefold()]
            if sheet and not chosen and len(pages) > 1:
                raise InputError(f"{path}: has no sheet '{sheet}'. {suggest(sheet, pages)}")
            tables = {}
            for title in chosen or [title for title, page in pages.items() if page.sheet_state == "visible"]:
                pages[title].reset_dimensions()  # some writers state a wrong size
                head = [[_cell(cell) for cell in row] for row in pages[title].iter_rows(max_row=_HEAD_ROWS)]
                if heading := _find_heading([[str(cell) for cell in row] for row in head]):
                    tables[title] = heading
            if not tables:
                raise _no_table(path)
            several = InputError(f"{path}: several sheets hold tables ({', '.join(tables)}). Choose one with --sheet.")
            if len({(key("".join(each.names)), key("".join(each.units))) for each in tables.values()}) > 1:
                raise several
            grids = []
            for title, heading in tables.items():
                width = max(len(heading.names), heading.width)
                cells = pages[title].iter_rows(min_row=heading.first_row + 1, max_col=width)
                body = pd.DataFrame([[_cell(cell) for cell in row] for row in cells], dtype=object)
                body.index += heading.first_row + 1
                grids.append(_tidy(heading, body, "", path))
    except InputError:
        raise
    except Exception:  # a damaged workbook surfaces as almost any error of the zip and XML layers
        raise InputError(f"{path}: not a readable xlsx workbook. Unzip it, or save it again as xlsx or CSV.") from None
    if len(grids) == 1:
        return grids[0]
    if not _follow_in_time(grids):
        raise several
    note = f"{path}: joined {len(grids)} sheets with the same header and different dates ({', '.join(tables)})."
    return attrs.evolve(grids[0], body=pd.concat([grid.body for grid in grids]).fillna(""), notes=(note,))


def _follow_in_time(grids: list[Grid]) -> bool:
    """Whether sheets are parts of one table, as with a sheet a month. They may share the stamp at their border."""
    dated = [at for at, cell in grids[0].body.iloc[0].items() if is_date(str(cell))]
    if not dated or any(grid.headers != grids[0].headers for grid in grids):
        return False
    dates = [set(grid.body[dated[0]]) for grid in grids]
    shared = sum(map(len, dates)) - len(set().union(*dates))
    return shared == 0 or (shared < len(grids) and min(map(len, dates)) > 20)


def _cell(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, datetime.timedelta):  # such as 24:00
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int | float) and not isinstance(value, bool):
        form = cell.number_format or ""
        return f"{value * 100:.13f}%" if "%" in form and "%" in re.sub(r'".*?"|\\.', "", form) else value
    return "" if value is None else str(value).strip()


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_data(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    if numbers and re.fullmatch(r"(?i)(date|time)\D*", cells[0]) and len(cells) > 2:
        return False  # numbered meters or nodes
    return bool(
        5 * numbers > len(cells) or any(map(looks_like_time, cells)) or all(map(_OPENS_WITH_NUMBER.match, cells))
    )


def _is_units(row: list[str]) -> bool:
    """Whether most cells are units. The cell under a time may say anything."""
    cells = [cell for cell in row if cell]
    units = sum(cell[0] in "([" or cell == "-" or (cell != "1" and is_usual(cell)) for cell in cells)
    return (
        units > 0 and 2 * units >= len(cells) and not any(re.fullmatch(r"(?i)(date|time|year) ?\w*", c) for c in cells)
    )


def _find_heading(rows: list[list[str]]) -> _Heading | None:
    """The row of text that has most rows of data below it: titles and export details have few or none."""
    data = [bool(_filled(row)) and _is_data(row) for row in rows]
    widths = [_filled(row) for row, is_data in zip(rows, data, strict=True) if is_data]
    if not widths:
        return None
    width = sorted(widths)[len(widths) // 2]
    votes: Counter[tuple[str, ...]] = Counter()
    headings: dict[tuple[str, ...], _Heading] = {}
    block: list[list[str]] = []
    current: tuple[str, ...] = ()
    for index, row in enumerate(rows):
        if not data[index]:
            block += [row] if _filled(row) else []
            continue
        wide = [text for text in block if 2 * _filled(text) > width or (len(text) >= width and not text[0])]
        if wide:
            has_units = wide[0] is not block[-1] and _is_units(block[-1])
            names = [text for text in wide if not (has_units and text is block[-1])][-1]
            current = tuple(names)
            above = [text for text in rows[: rows.index(names)] if _filled(text)]
            headings.setdefault(current, _Heading(names, block[-1] if has_units else [], index, width, above))
        headings.setdefault(current, _Heading([], [], index, width))
        votes[current] += 1
        block = []
    # Lines of text among the data must not take the header's place, so a header with a run of data is final.
    settled = [names for names in headings if names and votes[names] >= 20]
    return headings[settled[0] if settled else max(reversed(headings), key=lambda names: votes[names])]


def _tidy(heading: _Heading, body: pd.DataFrame, separator: str, path: str | Path) -> Grid:
    """Drops blank rows, repeated headers and the fence of a table that was pasted from a page."""
    if all(dtype.kind == "O" for dtype in body.dtypes):
        width = body.shape[1]
        furniture = [[*row, *[""] * width][:width] for row in ([], ["```"], heading.names, heading.units)]
        cells = body.to_numpy(object)
        first = pd.Series(cells[:, 0]).astype(str).str.strip(" \t\ufeff")
        keep = np.ones(len(body), bool)
        for row in np.flatnonzero(first.isin([known[0] for known in furniture])):
            keep[row] = [str(cell).strip(" \t\ufeff") for cell in cells[row]] not in furniture
        body = body[keep]
    if body.empty:
        raise _no_table(path)
    names, units = ([*row, *[""] * body.shape[1]][: body.shape[1]] for row in (heading.names, heading.units))
    return Grid(names if heading.names else [], units, body, separator, heading.preamble)


def _no_table(path: str | Path) -> InputError:
    return InputError(f"{path}: holds no rows of data. Give a CSV or xlsx table, with a header and rows below it.")


def _too_many_cells(place: str) -> InputError:
    return InputError(f"{place}: more cells than the header has. Quote numbers that hold commas, or name every column.")
