"""Finding a table's times, which may take one column or several."""

import re
from collections.abc import Callable

import attrs
import numpy as np

from dcep.readers.tables.headers import Column, words
from dcep.readers.tables.stamps import has_clock, is_date, is_time_of_day
from dcep.readers.tables.table import Table
from dcep.readers.times.dates import AmbiguousDate, Stamps, parse_stamps
from dcep.readers.times.zones import DAY, HOUR, Zone, parse_offset, parse_zone, zone_in_header
from dcep_components.base.errors import InputError

_TIME_WORDS = re.compile(r"\b(?:date|time|ts\b|stamp|epoch|unix|mtu|interval|start|begin|period|hour|zeit|datum)")
_ENDING = re.compile(r"\b(?:end|ending|ended|he|until|to)\b")
_SAMPLE = 30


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

    def rows(self, keep: np.ndarray) -> "Times":
        return attrs.evolve(self, table=self.table.rows(keep), clock=self.clock[keep], offset=self.offset[keep])


def read_times(table: Table, choice: str | None = None, day_first: bool | None = None) -> Times:
    """The times in the column that `choice` names as `HEADER[:ZONE]`, or else wherever the table has them.

    `day_first` is the known habit of the file's source. It overrides the option, which may be meant for another file.
    """
    choice = table.options.columns.get("time", "") if choice is None else choice
    day_first = table.options.day_first if day_first is None else day_first
    sample = table.rows(np.union1d(np.linspace(0, len(table) - 1, _SAMPLE).astype(int), range(min(len(table), 3))))
    if choice and not choice.startswith(":"):
        first = table.column(choice)
        zone_name = first.unit
        columns = [first]
    else:
        columns, zone_name = _find_date(sample), choice[1:]
    cells = table.text(columns[0])
    for column in columns[1:]:
        cells = cells + "-" + table.text(column)
    ending, within_day = bool(_ENDING.search(words(columns[0].header))), None
    if len(columns) > 1 or (_mostly(sample, columns[0], is_date) and not any(map(_shows_time, set(cells)))):
        if clock_column := next((c for c in table.columns if _mostly(sample, c, is_time_of_day)), None):
            hours = np.array([re.split(" ?[-–]", cell)[0] for cell in table.text(clock_column)], dtype=object)
            cells = np.array([re.sub("T00:00:00$| 0?0:00(:00)?$", "", cell) for cell in cells], dtype=object)
            cells, ending = cells + " " + hours, bool(_ENDING.search(words(clock_column.header)))
            columns.append(clock_column)
        else:
            within_day, ending = _numbered_times(table, columns, cells), False
    try:
        stamps = parse_stamps(cells, day_first)
    except AmbiguousDate as error:
        row = error.args[0]
        raise InputError(
            f"{table.place(row)}: '{cells[row]}' may have the day or the month first. "
            "Give --day-first or --month-first."
        ) from None
    if within_day is not None:
        stamps = Stamps(stamps.clock + within_day, stamps.offset)
    if labels := table.named("time zone", "tz"):
        offsets = {label: parse_offset(label) for label in set(table.text(labels))}
        labelled = np.array([offsets[label] for label in table.text(labels)], dtype=float)
        stamps = Stamps(stamps.clock, np.where(np.isnan(stamps.offset), labelled, stamps.offset))
    timed = ~np.isnan(stamps.clock)
    for row in np.flatnonzero(~timed).tolist():
        if re.match(r"\d", cells[row]) or is_date(cells[row]) or not timed.any():
            raise InputError(
                f"{table.place(row)}: '{cells[row][:60]}' in '{columns[0].label}' is not a valid time. "
                "Write it like 2024-06-03T14:30, or choose another column with --column time=HEADER."
            )
    notes: tuple[str, ...] = ()
    if not timed.all():
        notes = (f"{table.place(int(timed.argmin()))}: skipped {(~timed).sum():,} row(s) that have no time.",)
    zones = (zone_in_header(column.header) for column in columns)
    zone = parse_zone(zone_name) if zone_name else next(filter(None, zones), None)
    clock = stamps.clock[timed].astype(np.int64).astype("datetime64[s]")
    return Times(table.rows(timed), clock, stamps.offset[timed], zone, ending, tuple(columns), notes)


def _shows_time(cell: str) -> bool:
    """A workbook gives a plain date a time of midnight."""
    return has_clock(cell) and not re.search(r"[T ]0?0:00(:00)?$", cell)


def _mostly(sample: Table, column: Column, test: Callable[[str], bool]) -> bool:
    cells = [cell for cell in sample.text(column) if re.search(r"\d", cell)]
    return 2 * sum(map(test, cells)) > len(cells)


def _find_date(sample: Table) -> list[Column]:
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
    if len(parts) == 3:
        return parts
    if named:
        return named[:1]
    labels = ", ".join(column.label for column in sample.columns[:12])
    raise InputError(f"{sample.path}: has no column of times among {labels}. Name it with --column time=HEADER.")


def _numbered_times(table: Table, columns: list[Column], dates: np.ndarray) -> np.ndarray | None:
    """Seconds into the day from an hour or a period, whose columns are added to `columns`."""
    column = table.named("period", "trading period", "hour ending", "he", "hour", "hr", "hour beginning", "interval")
    if column is None:
        return None
    columns.append(column)
    count = table.numbers(attrs.evolve(column, unit="1"), "1").values
    count[[not is_date(cell) for cell in dates]] = np.nan  # such as a row of totals
    if np.isnan(count).all():
        return count
    lowest, highest, name = np.nanmin(count), np.nanmax(count), words(column.name)
    if "period" in name or name == "interval":
        per_day = 48 if table.named("information type", "usep") else highest
        if per_day in (24, 48, 96, 288) and lowest >= 1 and highest <= per_day:
            return (count - 1) * DAY / per_day
    elif minute := table.named("minute", "min"):
        columns.append(minute)
        if highest < 24:
            return count * HOUR + table.numbers(attrs.evolve(minute, unit="1"), "1").values * 60
    elif lowest >= 1 and highest <= 24 and (highest == 24 or _ENDING.search(name)):
        return (count - 1) * HOUR
    elif highest < 24 and (lowest == 0 or "beginning" in name):
        return count * HOUR
    raise InputError(
        f"{table.path}: '{column.label}' runs from {lowest:g} to {highest:g}, which does not show what times it means. "
        "Give whole days of 24 hours, or a column of times."
    )
