"""Dates that a file leaves without a year, or that a spreadsheet has spoilt."""

import re

import numpy as np
import pandas as pd

from dcep_control.site.clock import DAY

YEARLESS = re.compile(r"^(\d\d?)[/-](\d\d?)(?: +(\d\d?:.*))?$")
_YEAR, _LEAP_YEAR = 2017, 2012  # both start on a Sunday, as a year of EnergyPlus does unless it is told otherwise


def day_of_leap_year(month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """From 0, with 29 February counted in every year."""
    return np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])[month - 1] + day - 1


def month_and_day(clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months = clock.astype("datetime64[M]")
    return months.astype(int) % 12 + 1, (clock.astype("datetime64[D]") - months).astype(int) + 1


def with_year(cells: np.ndarray, start: np.datetime64 | None, *, one_run: bool) -> tuple[np.ndarray, np.ndarray, str]:
    """Cells like '07/15 01:00' in the year of `start`, which of them count, and what was done.

    With `one_run`, only the longest run of days counts: a simulation writes its design days before its year.
    """
    parts = pd.Series(cells).str.extract(YEARLESS)
    dated = np.flatnonzero(parts[0].notna())
    month, day = (parts[at].iloc[dated].astype(int).to_numpy() for at in (0, 1))
    days, counts, note = day_of_leap_year(month.clip(1, 12), day), np.ones(len(cells), bool), ""
    if one_run:
        run = np.append(0, np.cumsum(np.diff(days) % 366 > 1 + (days[1:] == 60)))
        sizes = np.bincount(run)
        kept = run == len(sizes) - 1 - sizes[::-1].argmax()
        counts[dated[~kept]] = False
        dated, month, day, days = dated[kept], month[kept], day[kept], days[kept]
        note = "" if kept.all() else f" Left out {(~kept).sum():,} row(s) outside its longest run, such as design days."
    later = np.append(0, np.cumsum(np.diff(month) == -11))
    if start is None:
        year = _LEAP_YEAR - later[days == 59][0] if 59 in days else _YEAR
    else:
        in_second_year = later[-1] and day_of_leap_year(*month_and_day(np.array([start])))[0] < days[0]
        year = start.astype("datetime64[Y]").astype(int) + 1970 - bool(in_second_year)
    cells = cells.copy()
    clocks = parts[2].fillna("").iloc[dated]
    cells[dated] = ["{}-{}-{} {}".format(*row).strip() for row in zip(year + later, month, day, clocks, strict=True)]
    return cells, counts, f"has no year, and is placed in {year}, whatever its weekdays were. --start sets it.{note}"


def unswapped(clock: np.ndarray, cells: np.ndarray) -> np.ndarray | None:
    """The right times, if a spreadsheet exchanged day and month wherever it could: on days 1 to 12.

    That shows where those days alone became dates while the rest stayed text, or where undoing it puts rows in order.
    """
    timed = ~np.isnan(clock)
    seconds = clock[timed]
    moments = seconds.astype(np.int64).astype("datetime64[s]")
    month, day = month_and_day(moments)
    early = day <= 12
    if not (early & (month != day)).any():
        return None
    if not (np.abs(np.diff(seconds)) > 15 * DAY).any() and early.all():
        return None
    months = moments.astype("datetime64[Y]").astype("datetime64[M]") + (day - 1).astype("timedelta64[M]")
    swapped = np.where(early, (months.astype("datetime64[D]").astype(int) + month - 1) * DAY + seconds % DAY, seconds)
    before, after = np.abs(np.diff(seconds)).sum(), np.abs(np.diff(swapped)).sum()
    span = swapped.max() - swapped.min()
    wrong = after <= span + DAY and before > seconds.max() - seconds.min() + 15 * DAY
    if not wrong and not early.all() and np.ptp(seconds) > 15 * DAY:
        year_first = np.array([cell[:4].isdigit() for cell in cells[timed]])
        wrong = (year_first == early).all() and (after < before or span < np.ptp(seconds))
    if not wrong:
        return None
    repaired = clock.copy()
    repaired[timed] = swapped
    return repaired
