"""Finding a table's times, which may take one column or several."""

import re
from collections.abc import Callable, Sequence

import attrs
import numpy as np
import pandas as pd

from dcep.readers.tables.headers import Column, words
from dcep.readers.tables.stamps import has_clock, is_date, is_time_of_day
from dcep.readers.tables.table import Table
from dcep.readers.times.calendar import YEARLESS, unswapped, with_year
from dcep.readers.times.dates import AmbiguousDate, Stamps, parse_stamps
from dcep.readers.times.points import line_up
from dcep.readers.times.zones import UTC, Zone, parse_offset, parse_zone, zone_in_header, zone_in_words
from dcep_components.base.errors import InputError
from dcep_control.site.clock import DAY, HOUR

_TIME_WORDS = re.compile(r"\b(?:date|time|ts\b|stamp|epoch|unix|mtu|interval|start|begin|period|hour|zeit|datum)")
_ENDING = re.compile(r"\b(?:end|ending|ended|he|until|to)\b")
_HOURS = ("hour ending", "he", "delivery hour", "hour", "hr", "hour beginning")
_SAMPLE = 30


class Undated(InputError):
    """A table that has no times at all."""


@attrs.frozen(eq=False)
class Times:
    """The rows of a table that have a time, in the file's order."""

    table: Table  # without the other rows
    clock: np.ndarray  # datetime64[s], as written
    offset: np.ndarray  # seconds east of UTC, NaN where a stamp has none
    zone: Zone | None  # as the header or the user states it
    ending: bool  # whether a stamp marks the end of its interval
    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    counted: bool = False  # made from the rows' numbers, so that they run on through a change of the clocks

    def rows(self, keep: np.ndarray) -> "Times":
        return attrs.evolve(self, table=self.table.rows(keep), clock=self.clock[keep], offset=self.offset[keep])

    def at_readings_of(self, columns: Sequence[Column], summed: int = 1) -> "Times":
        """Where points have times of their own, the rows of the first column, with the others lined up beside it."""
        instants = self.clock.astype(np.int64) - np.nan_to_num(self.offset)
        rows, table, notes = line_up(self.table, instants, columns, summed)
        return attrs.evolve(self, table=table, notes=(*self.notes, *notes)).rows(rows)


def read_times(table: Table, choice: str | None = None) -> Times:
    """The times in the column that `choice` names as `HEADER[:ZONE]`, or else wherever the table has them.

    The points of a long log are lined up at the times of the one that is logged most often.
    """
    times = find_times(table, choice)
    if not table.by_point:
        return times
    points = [column for column in table.columns if column not in times.columns]
    return times.at_readings_of(sorted(points, key=lambda column: -table.filled(column).sum()))


def find_times(table: Table, choice: str | None = None, start: np.datetime64 | None = None) -> Times:
    """The time of each row as it stands. Dates without a year take that of `start`."""
    export, notes = table.export, list(table.notes)
    choice = table.options.columns.get("time", "") if choice is None else choice
    sample = table.rows(np.union1d(np.linspace(0, len(table) - 1, _SAMPLE).astype(int), range(min(len(table), 3))))
    zone_name: str | None = choice[1:]
    if choice and not choice.startswith(":"):
        columns = [table.column(choice)]
        zone_name = columns[0].unit
    else:
        columns = [described] if (described := table.described("time")) else _find_date(table, sample)
    cells = table.text(columns[0])
    for column in columns[1:]:
        cells = cells + "-" + table.text(column)
    if (len(columns) == 2 or export.means) and any(map(YEARLESS.match, cells[:_SAMPLE])):
        cells, counts, note = with_year(cells, start, one_run=export.means)
        table, cells = table.rows(counts), cells[counts]
        notes.append(f"{table.path}: {note}")
    stamps, cells, ending = _read_stamps(table, sample, columns, cells, notes)
    timed = ~np.isnan(stamps.clock)
    for row in np.flatnonzero(~timed).tolist():
        if re.match(r"\d", cells[row]) or is_date(cells[row]) or not timed.any():
            raise InputError(
                f"{table.place(row)}: '{cells[row][:60]}' in '{columns[0].label}' is not a valid time. "
                "Write it like 2024-06-03T14:30, or choose another column with --column time=HEADER."
            )
    if not timed.all():
        notes.append(f"{table.place(int(timed.argmin()))}: skipped {(~timed).sum():,} row(s) that have no time.")
    table, clock, offset = table.rows(timed), stamps.clock[timed].astype(np.int64), stamps.offset[timed]
    zone = parse_zone(zone_name) if zone_name else _stated_zone(table, columns, notes)
    if isinstance(export.zone, str) and not zone_name:
        if zone and zone.name == UTC.name and "time" in export.columns:  # in UTC, though the market has a clock
            offset, zone = np.nan_to_num(offset), None
        zone = zone or parse_zone(export.zone)
    if export.ending and len(spacing := np.diff(np.unique(clock))):
        ending = ending or bool(np.median(spacing) <= export.ending)
    if zone and not ending and (flags := table.named(*export.repeated_hour)):
        second = np.isin(table.text(flags), ("Y", "y", "True", "TRUE", "true"))
        first, exists = zone.instants(clock)
        offset = np.where(second, zone.offset_at(clock + DAY), np.where(exists, clock - first, np.nan))
    return Times(table, clock.astype("datetime64[s]"), offset, zone, ending, tuple(columns), tuple(notes))


def _read_stamps(
    table: Table, sample: Table, columns: list[Column], cells: np.ndarray, notes: list[str]
) -> tuple[Stamps, np.ndarray, bool]:
    """The stamps, their text, and whether they end intervals. Columns that give the time of day join `columns`."""
    ending, within_day = bool(_ENDING.search(words(columns[0].header))), None
    if len(columns) > 1 or (_mostly(sample, columns[0], is_date) and not any(map(_shows_time, set(cells)))):
        if clock_column := next((c for c in table.columns if _mostly(sample, c, is_time_of_day)), None):
            hours = _each(table.text(clock_column), lambda cell: re.split(" ?[-–]", cell)[0])
            cells = _each(cells, lambda cell: re.sub("T00:00:00$| 0?0:00(:00)?$", "", cell))
            cells, ending = cells + " " + hours, bool(_ENDING.search(words(clock_column.header)))
            columns.append(clock_column)
        else:
            within_day, ending = _numbered_times(table, columns, cells), False
    # A source's known habit overrides the option, which may be meant for another file.
    day_first = table.options.day_first if table.export.day_first is None else table.export.day_first
    try:
        stamps = parse_stamps(cells, day_first)
    except AmbiguousDate as error:
        row = error.args[0]
        raise InputError(
            f"{table.place(row)}: '{cells[row]}' may have the day or the month first. "
            "Give --day-first or --month-first."
        ) from None
    clock, offset = stamps.clock, stamps.offset
    if (repaired := unswapped(clock, cells)) is not None:
        notes.append(
            f"{table.path}: day and month were exchanged on days 1 to 12, as a spreadsheet in another locale does. "
            f"They are changed back in {(np.abs(repaired - clock) > 0).sum():,} row(s)."
        )
        clock = repaired
    if labels := table.named("time zone", "tz"):
        offset = np.where(np.isnan(offset), _each(table.text(labels), parse_offset).astype(float), offset)
    to_midnight = [bool(re.search(r"[ T]24:00", cell)) for cell in (cells[0], cells[-1])] == [False, True]
    ending = ending or (to_midnight and not table.export.typical_year and (clock[0] % DAY) <= HOUR)
    return Stamps(clock if within_day is None else clock + within_day, offset), cells, ending


def _each(cells: np.ndarray, function: Callable[[str], object]) -> np.ndarray:
    """A function of each cell, computed once for each text."""
    which, distinct = pd.factorize(cells)
    return np.array([function(cell) for cell in distinct], dtype=object)[which]


def _stated_zone(table: Table, columns: list[Column], notes: list[str]) -> Zone | None:
    """The zone in the header of the times, or else above it."""
    zone = next(filter(None, (zone_in_header(column.header) for column in columns)), None)
    if zone:
        return zone
    remedy = "--column time=:ZONE"
    if zone := next(filter(None, (zone_in_words(text) for text, _ in table.zones)), None):
        notes.append(
            f"{table.path}: its times are in {zone.name}, as it says above the header. {remedy} overrides that."
        )
    elif table.export.states_zone:
        raise InputError(f"{table.path}: its time zone cannot be read above the header. State it with {remedy}.")
    elif unknown := [text for text, is_zone in table.zones if is_zone]:
        notes.append(f"{table.path}: its time zone, '{unknown[0][:60]}', is not known. State it with {remedy}.")
    return zone


def counted_times(table: Table, start: np.datetime64, step: int) -> Times:
    """Times for a table that has none: a row for each step from `start`."""
    if (skips := np.diff(table.body.index) != np.diff(table.body.index[:2])).any():
        raise InputError(
            f"{table.place(int(skips.argmax()) + 1)}: follows a blank line or a header, and without times it is not "
            "known whether a row is missing. Remove the line, or fill it."
        )
    clock = start + np.arange(len(table)) * np.timedelta64(step, "s")
    note = f"{table.path}: has no times, so its rows are taken to be one --step apart from --start."
    counters = tuple(column for column in table.columns if _is_counter(table, column))
    return Times(table, clock, np.full(len(table), np.nan), None, False, counters, (*table.notes, note), counted=True)


def _is_counter(table: Table, column: Column) -> bool:
    """Whether a column only numbers the rows."""
    counts = pd.to_numeric(table.body[column.position], errors="coerce").to_numpy(float)
    steps = np.diff(counts)
    named = not column.header or _TIME_WORDS.search(words(column.header)) or words(column.name) in ("index", "step")
    return bool(named and len(steps) and counts[0] in (0, steps[0]) and steps[0] > 0 and np.allclose(steps, steps[0]))


def _shows_time(cell: str) -> bool:
    """A workbook gives a plain date a time of midnight."""
    return has_clock(cell) and not re.search(r"[T ]0?0:00(:00)?$", cell)


def _mostly(sample: Table, column: Column, test: Callable[[str], bool]) -> bool:
    cells = [cell for cell in sample.text(column) if re.search(r"\d", cell)]
    return 2 * sum(map(test, cells)) > len(cells)


def _find_date(table: Table, sample: Table) -> list[Column]:
    """The column of dates, or the columns of year, month and day."""
    named = [column for column in sample.columns if _TIME_WORDS.search(words(column.header))]
    dated = [c for c in sample.columns if _mostly(sample, c, lambda cell: is_date(cell) and not cell.isdigit())]
    if dated:
        # Prefer a full time to a date, an interval's start to its end, and a stated zone to none.
        def rank(column: Column) -> tuple[bool, ...]:
            header = words(column.header)
            return (
                not any(map(_shows_time, sample.text(column))),
                header != "time",
                bool(_ENDING.search(header) or re.search("updat|publish|creat|modif", header)),
                zone_in_header(column.header) is None,
            )

        return [min(dated, key=rank)]
    parts = [column for part in ("year", "month", "day") if (column := sample.named(part))]
    if len(parts) == 3 or [words(part.name) for part in parts] == ["month", "day"]:
        return parts
    if named := [column for column in named if not _is_counter(table, column)]:
        return named[:1]
    labels = ", ".join(column.label for column in sample.columns[:12])
    raise Undated(f"{sample.path}: has no column of times among {labels}. Name it with --column time=HEADER.")


def _counts(table: Table, column: Column) -> np.ndarray:
    return table.numbers(attrs.evolve(column, unit="1"), "1").values


def _numbered_times(table: Table, columns: list[Column], dates: np.ndarray) -> np.ndarray | None:
    """Seconds into the day from an hour or a period, whose columns are added to `columns`."""
    column = table.described("period") or table.named("period", "trading period", *_HOURS, "interval")
    if column is None:
        return None
    columns.append(column)
    count = _counts(table, column)
    count[~_each(dates, is_date).astype(bool)] = np.nan  # such as a row of totals
    if np.isnan(count).all():
        return count
    lowest, highest, name = np.nanmin(count), np.nanmax(count), words(column.name)
    from_one = lowest >= 1 and highest <= 24 and (highest == 24 or _ENDING.search(name) or name == "delivery hour")
    if "period" in name or name == "interval" or table.export.periods:
        per_day = table.export.periods or highest
        if per_day in (24, 48, 96, 288) and lowest >= 1 and highest <= per_day:
            return (count - 1) * DAY / per_day
    elif (part := table.named("delivery interval", "interval")) and ((parts := _counts(table, part)) > 1).any():
        columns.append(part)
        per_hour = max(np.nanmax(parts), 4 if "delivery" in words(part.name) else 0)
        if per_hour in (2, 4, 6, 12) and np.nanmin(parts) >= 1 and (from_one or lowest == 0):
            return (count - bool(from_one) + (parts - 1) / per_hour) * HOUR
    elif minute := table.named("minute", "min"):
        columns.append(minute)
        if highest < 24:
            return count * HOUR + _counts(table, minute) * 60
    elif from_one:
        return (count - 1) * HOUR
    elif highest < 24 and (lowest == 0 or "beginning" in name):
        return count * HOUR
    raise InputError(
        f"{table.path}: '{column.label}' runs from {lowest:g} to {highest:g}, which does not show what times it means. "
        "Give whole days of 24 hours, or a column of times."
    )
