"""Bringing a grid to one shape: a row for each time, and a column for each point, without readings marked as faults."""

import re
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dcep.readers.tables.exports import Export
from dcep.readers.tables.headers import Column, key, words
from dcep.readers.tables.layout import MAX_COLUMNS, Grid
from dcep.readers.tables.preamble import point_names, stated, stated_date
from dcep.readers.tables.stamps import looks_like_time
from dcep_components.base.errors import InputError

_MAX_CELLS = 500_000_000
_HOUR_ACROSS = re.compile(r"(he|hour ending|hour|hr|h) ?(\d\d?)")
_STATUS = re.compile(r"(?:(.*?) )??(?:status|quality|qual|flags?|reliability)(?: (?:code|flags?))?")
_FAULT = re.compile(
    r"(?i)\b(?:fault\w*|down|stale|disabled|null|bad|invalid|error|fail\w*|offline|unreliable|questionable|uncertain|"
    r"missing|no.?(?:data|sensor)|(?:comm\w*|data).?loss|out.?of.?service|(?:open|shorted).?loop)\b"
)
_NO_FAULT = re.compile(r"(?i)\bno.?(?:fault|error)|\b[\w-]+ ?[=:] ?(?:false|0)\b")
_BACNET_FAULT = re.compile(r"(?i)[{(\[]?(?:[01]|[tf]\w*), ?(?:1|t\w*)(?:, ?\w+){2}[})\]]?")  # the second of four flags
_VALUE = re.compile(r"(?:(?:present|point|data|trend|numeric|raw) ?)?(?:value|val|reading)|wert")
_POINT = re.compile(
    r"(?:(?:data|trend|history) ?)?(?:point|tag|object|variable|sensor|series|metric|parameter|measurement|channel|"
    r"meter|signal|item|trend|history|equipment|device|building|chiller|station|entity)(?: ?(?:name|id|path|ref\w*))?"
)
_ABOUT_TIME = re.compile(r"\b(?:date|time|timestamp|ts|epoch|unix|year|month|day|hour|minute|period|interval|tz)\b")


def reshape(grid: Grid, export: Export, path: str) -> Grid:
    if not grid.headers:
        return grid
    grid = _hours_down(_only(grid, export, path), path)
    if export.is_market:
        return grid
    return _name_points(_units_beside(_widen(_mark_faults(grid, path), path)))


def _name(header: str) -> str:
    return words(Column(0, header, "").name)


def _brackets(header: str) -> str:
    return "".join(re.findall(r"[(\[].*", header))


def _is_unit_header(header: str) -> bool:
    return key(header) in ("unit", "units", "uom", "engunits", "engineeringunits", "unitofmeasure", "einheit")


def _sample(grid: Grid, position: int) -> list[str]:
    cells = grid.body[position]
    some = pd.concat([cells.iloc[:20], cells.iloc[:: max(1, len(cells) // 30)]])
    return [text for cell in some if (text := str(cell).strip())]


def _is_time(grid: Grid, position: int) -> bool:
    cells = _sample(grid, position)
    dated = 2 * sum(looks_like_time(cell) and not cell.isdigit() for cell in cells) > len(cells)
    return dated or bool(_ABOUT_TIME.search(_name(grid.headers[position])))


def _is_numeric(grid: Grid, position: int) -> bool:
    return any(re.match(r"[-+−$(]*[.,]?\d", cell) for cell in _sample(grid, position))


def _only(grid: Grid, export: Export, path: str) -> Grid:
    for header, pattern in export.only.items():
        kept = grid.cells(header).str.fullmatch(pattern).to_numpy(bool)
        if kept.any() and not kept.all():
            others = ", ".join(sorted(set(grid.cells(header)[~kept]))[:6])
            note = f"{path}: left out {(~kept).sum():,} row(s) whose '{header}' is {others}."
            grid = attrs.evolve(grid, body=grid.body[kept], notes=(*grid.notes, note))
    return grid


def _hours_down(grid: Grid, path: str) -> Grid:
    """From a row for each day, with a column for each hour."""
    across = {at: match for at, header in enumerate(grid.headers) if (match := _HOUR_ACROSS.fullmatch(_name(header)))}
    hours = [int(match[2]) for match in across.values()]
    if hours not in (list(range(1, 25)), list(range(24))):
        return grid
    rest = [position for position in range(len(grid.headers)) if position not in across]
    rows = np.repeat(np.arange(len(grid.body)), 24)
    columns = [grid.body[position].to_numpy()[rows] for position in rest]
    headers = [grid.headers[position] for position in rest]
    if not any(_is_time(grid, position) for position in rest):
        if (date := stated_date(grid.preamble)) is None:
            raise InputError(f"{path}: has a column for each hour, but no date. Add a column of dates.")
        columns, headers = [*columns, np.full(len(rows), date, object)], [*headers, "Date"]
    first = next(iter(across))
    unit = _brackets(grid.headers[first])
    columns += [np.tile(hours, len(grid.body)), grid.body[list(across)].to_numpy().ravel()]
    headers += ["Hour ending" if hours[0] else "Hour beginning", f"Hourly value {unit}".strip()]
    units = [*(grid.units[position] for position in rest), *[""] * (len(headers) - len(rest) - 1), grid.units[first]]
    body = pd.DataFrame(dict(enumerate(columns)), index=grid.body.index[rows])
    return attrs.evolve(grid, headers=headers, units=units, body=body)


def _faults(cells: pd.Series) -> np.ndarray:
    which, marks = pd.factorize(cells.astype(str).str.strip())
    opc = "192" in marks  # OPC's code for a good reading; the lower ones are uncertain or bad

    def is_fault(mark: str) -> bool:
        if opc and mark.isdecimal():
            return int(mark) < 192
        return len(mark) < 200 and bool(_FAULT.search(_NO_FAULT.sub("", mark)) or _BACNET_FAULT.fullmatch(mark))

    return np.array([is_fault(mark) for mark in marks])[which]


def _mark_faults(grid: Grid, path: str) -> Grid:
    """Puts its status in the place of each reading that a column of statuses disowns."""
    names = [re.sub(r" \d+$", "", _name(header)) for header in grid.headers]
    statuses = {at: match[1] or "" for at, name in enumerate(names) if (match := _STATUS.fullmatch(name))}
    faulty = {at: faults for at in statuses if (faults := _faults(grid.body[at])).any()}
    if not faulty:
        return grid
    labels = {at for at, name in enumerate(names) if _POINT.fullmatch(name)}
    readings = [at for at in range(len(grid.headers)) if at not in {*statuses, *labels} and not _is_time(grid, at)]
    readings = [at for at in readings if _is_numeric(grid, at)]
    body, notes = grid.body.copy(), list(grid.notes)
    for at, faults in faulty.items():
        owner = re.sub(r"^(?:trend|point|data|value|sensor|qc|opc)$", "", statuses[at])
        if owner:
            owned = [each for each in readings if f"{_name(grid.headers[each])} ".startswith(f"{owner} ")]
        elif names.count(names[at]) == 1:
            owned = readings
        elif readings and names.index(names[at]) < readings[0]:  # each reading follows its status
            owned = [each for each in readings if each > at][:1]
        else:
            owned = [each for each in readings if each < at][-1:]
        marks = grid.body[at][faults].astype(str)
        for each in owned:
            body[each] = body[each].astype(object)
            body.loc[faults, each] = ("status " + marks).to_numpy()
        outcome = "count as missing" if owned else "are used, since it names no column of readings"
        notes.append(
            f"{path}: {faults.sum():,} row(s) that '{grid.headers[at]}' marks as {' or '.join(marks.unique()[:4])} "
            f"{outcome}."
        )
    return attrs.evolve(grid, body=body, notes=tuple(notes))


def _joined(grid: Grid, positions: Iterable[int]) -> np.ndarray:
    texts = [grid.body[position].astype(str).str.strip() for position in positions]
    return sum((" " + text for text in texts[1:]), texts[0]).str.strip().to_numpy(object)


def _labels(grid: Grid, times: list[int], lone_value: bool) -> list[int]:
    """The columns that say which point a row is of. A second column that tells the same points apart adds nothing."""
    labels: list[int] = []
    points = 1
    repeats = None
    for at in sorted(range(len(grid.headers)), key=lambda at: grid.body[at].dtype.kind in "iuf"):
        name = _name(grid.headers[at])
        if at in times or _STATUS.fullmatch(name) or _is_unit_header(name) or _VALUE.fullmatch(name):
            continue
        called = _POINT.fullmatch(name) or (lone_value and name in ("name", "id", "description", "label", "key"))
        if not called and not (lone_value and not _is_numeric(grid, at)):
            continue
        cells = grid.body[at].to_numpy()
        # A log of one point after another names few points, and one that interleaves them changes name often.
        changes, distinct = (cells[1:] != cells[:-1]).mean() if len(cells) > 1 else 0, len(pd.unique(cells))
        if called and lone_value:
            is_label = True
        else:
            repeats = pd.Series(_joined(grid, times)).duplicated().mean() if repeats is None else repeats
            is_label = repeats > 0.25 or (changes > 0.25 and not _is_numeric(grid, at) and 2 * distinct <= len(cells))
        if is_label and (count := len(pd.unique(_joined(grid, [*labels, at])))) > points:
            labels, points = [*labels, at], count
    unnamed = not any(_POINT.fullmatch(_name(header)) and _sample(grid, at) for at, header in enumerate(grid.headers))
    if lone_value and unnamed and not labels:  # then nothing says that readings in different units are of one point
        units = [at for at, header in enumerate(grid.headers) if _is_unit_header(header)]
        return [at for at in units if len(set(grid.body[at]) - {""}) > 1][:1]
    return labels


def _widen(grid: Grid, path: str) -> Grid:
    """From a long log, with a row for each reading, to a column for each point."""
    names = [_name(header) for header in grid.headers]
    values = [at for at, name in enumerate(names) if _VALUE.fullmatch(name)]
    if len(values) != 1 and not any(map(_POINT.fullmatch, names)):
        return grid
    times = [at for at in range(len(grid.headers)) if _is_time(grid, at) and at not in values]
    lone_value = len(values) == 1
    if not times or any(re.search(r"price|lmp", name) for name in names):
        return grid
    if not (labels := _labels(grid, times, lone_value)):
        sole = [at for at, name in enumerate(names) if _POINT.fullmatch(name) and not _is_numeric(grid, at)]
        return _renamed(grid, {values[0]: str(grid.body[sole[0]].iloc[0])}) if sole and lone_value else grid
    if not lone_value:
        values = [at for at in range(len(grid.headers)) if at not in {*times, *labels} and _is_numeric(grid, at)]
    point, points = pd.factorize(_joined(grid, labels))
    stamp = pd.factorize(_joined(grid, times))[0]
    # A point's second reading at a stamp takes a row of its own, so that a repeated hour or a clash stays in sight.
    turn = pd.DataFrame({"stamp": stamp, "point": point}).groupby(["stamp", "point"]).cumcount().to_numpy()
    row = pd.factorize(stamp + turn * len(stamp))[0]
    first = np.unique(row, return_index=True)[1]
    if len(points) * len(values) > min(MAX_COLUMNS, _MAX_CELLS / len(first)):
        raise InputError(f"{path}: holds {len(points):,} points at {len(first):,} times. Export fewer points.")
    columns: list[Any] = [grid.body[at].to_numpy()[first] for at in times]
    headers, units = [grid.headers[at] for at in times], [grid.units[at] for at in times]
    unit_columns = [at for at, name in enumerate(names) if _is_unit_header(name)] if len(values) == 1 else []
    for name, own in zip(points, np.split(np.argsort(point, kind="stable"), np.bincount(point).cumsum()), strict=False):
        for at in values:
            cells, unit = grid.body[at].iloc[own], grid.units[at]
            if unit_columns:
                cells, unit = _with_units(cells, grid.body[unit_columns[0]].iloc[own], unit)
            which, distinct = pd.factorize(np.append(np.array([""], object), cells.to_numpy(object)))
            codes = np.zeros(len(first), np.int32)
            codes[row[own]] = which[1:]
            columns.append(pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object)))
            suffix = _brackets(grid.headers[at]) if lone_value else grid.headers[at]
            headers.append(f"{name} {suffix}".strip())
            units.append(unit)
    body = pd.DataFrame(dict(enumerate(columns)), index=grid.body.index[first])
    by = " and ".join(f"'{grid.headers[at]}'" for at in labels)
    note = f"{path}: read as a long log of {len(points):,} points, named by {by}."
    return attrs.evolve(grid, headers=headers, units=units, body=body, notes=(*grid.notes, note), by_point=True)


def _with_units(cells: pd.Series, units: pd.Series, usual: str) -> tuple[pd.Series, str]:
    """The cells and their one unit or, where it varies, cells that each carry their own."""
    spelt = units.astype(str).str.strip().str.replace(r"(?<=[a-z])[-_](?=[a-z]{2})", " ", regex=True)
    distinct = [unit for unit in spelt.unique() if unit]
    if len(distinct) > 1:
        return cells.astype(str) + " " + spelt, usual
    return cells, distinct[0] if distinct else usual


def _units_beside(grid: Grid) -> Grid:
    """Units from a column of them, which follows its readings or else goes before them, and from the preamble."""
    body = grid.body
    above = stated(grid.preamble)
    units = [unit or above.get(key(f"{grid.headers[at]} units"), "") for at, unit in enumerate(grid.units)]
    for at in [at for at, header in enumerate(grid.headers) if _is_unit_header(header)]:
        near = [each for each in (at - 1, at + 1) if each in body and not _is_time(grid, each)]
        near = [each for each in near if _is_numeric(grid, each)]
        values = [each for each, header in enumerate(grid.headers) if _VALUE.fullmatch(_name(header))]
        for owner in (values if len(values) == 1 else near[:1]) if not _is_numeric(grid, at) else []:
            body = body.copy()
            body[owner], units[owner] = _with_units(body[owner], body[at], units[owner])
    return attrs.evolve(grid, body=body, units=units)


def _name_points(grid: Grid) -> Grid:
    known = point_names(grid.preamble)
    found = {at: known.get(key(_name(header))) for at, header in enumerate(grid.headers)}
    return _renamed(grid, {at: name for at, name in found.items() if name})


def _renamed(grid: Grid, names: dict[int, str]) -> Grid:
    """Each header keeps what it has in brackets, and can still be chosen as the file spells it."""
    headers = [
        f"{names[at]} {_brackets(header)}".strip() if at in names else header for at, header in enumerate(grid.headers)
    ]
    return attrs.evolve(grid, headers=headers, aliases={**grid.aliases, **{at: grid.headers[at] for at in names}})
