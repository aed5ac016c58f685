"""Where rows of a run fall in a tariff's calendar: months, hours of the week and demand windows."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.site.clock import DAY, HOUR

SLOTS = (12, 2, 24)  # month, weekday or weekend, hour
_LARGEST_CLOCK_CHANGE = 2 * HOUR


@attrs.frozen(eq=False)
class Month:
    """A calendar month, as far as some rows cover it."""

    name: str  # such as "2024-07"
    number: int  # months since 1970
    days: int
    share: float
    spans: np.ndarray  # mask

    @property
    def index(self) -> int:
        """January is 0."""
        return self.number % 12


@attrs.frozen(eq=False)
class Spans:
    """Rows cut so that no piece crosses an hour of the wall clock, or the edge of a demand window."""

    row: np.ndarray
    start: np.ndarray  # wall-clock seconds since 1970
    seconds: np.ndarray
    month: np.ndarray  # months since 1970
    slot: np.ndarray  # flat index into SLOTS

    @classmethod
    def cut(cls, clock: np.ndarray, step: float, window: int | None = None, holidays: tuple[str, ...] = ()) -> "Spans":
        """Holidays are dates that count as weekends."""
        times = np.asarray(clock, dtype="datetime64[s]")
        if times.ndim != 1 or np.isnat(times).any() or not 0 < step < math.inf:
            raise ValueError("A tariff needs one time for each row, and a positive step in seconds.")
        grid = math.gcd(HOUR, window or HOUR)
        begin = times.astype(np.int64)
        counts = np.ceil((begin % grid + step) / grid).astype(np.int64)
        row = np.repeat(np.arange(len(begin)), counts)
        begin = begin[row]
        edge = (begin // grid + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * grid
        start = np.maximum(edge, begin)
        seconds = np.minimum(edge + grid - begin, float(step)) - (start - begin)
        month = start.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        weekend = (start // DAY + 3) % 7 // 5  # 1970 began on a Thursday.
        if holidays:
            weekend |= np.isin(start // DAY, np.array(holidays, "datetime64[D]").astype(np.int64))
        slot = np.ravel_multi_index((month % 12, weekend, start // HOUR % 24), SLOTS)
        return cls(row, start, seconds, month, np.asarray(slot))

    def months(self) -> list[Month]:
        # A daylight-saving change alters the month's length, so that a whole March or November still counts as 1.
        skipped = np.zeros(len(self.start))
        skipped[1:] = np.diff(self.start) - self.seconds[:-1]
        skipped[np.abs(skipped) > _LARGEST_CLOCK_CHANGE] = 0
        months = []
        for number in np.unique(self.month).tolist():
            spans = self.month == number
            first = np.datetime64(number, "M")
            days = days_in(first)
            share = self.seconds[spans].sum() / (days * DAY - skipped[spans].sum())
            months.append(Month(str(first), number, days, round(float(share), 12), spans))
        return months

    def row_means(self, values: np.ndarray) -> np.ndarray:
        """For each row, the mean over time of its spans' values."""
        return np.bincount(self.row, values * (self.seconds / np.bincount(self.row, self.seconds)[self.row]))

    def windows(self, window: int) -> np.ndarray:
        """For each span, the demand window that holds it, counted from zero."""
        number = self.start // window
        # A window of a repeated hour may follow one with the same number.
        opens = (self.start % window == 0) | (np.diff(number, prepend=number[:1]) != 0)
        return np.cumsum(opens) - opens[:1]

    def window_means(self, values: np.ndarray, window: int) -> np.ndarray:
        """For each span, the mean of the values over the demand window that holds it."""
        group = self.windows(window)
        return (np.bincount(group, values * self.seconds) / np.bincount(group, self.seconds))[group]


def month_number(name: str) -> int:
    """Months since 1970, from a name like "2024-07"."""
    return int(np.datetime64(name, "M").astype(np.int64))


def days_in(month: np.datetime64) -> int:
    following = month + np.timedelta64(1, "M")
    return int((following.astype("datetime64[D]") - month.astype("datetime64[D]")).astype(np.int64))


def dates(given: Any) -> tuple[str, ...]:
    """A tariff's holidays, checked, as ISO dates in order."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError('holidays is not a list. Give dates, as in ["2024-07-04"].')
    days = set()
    for day in given:
        try:
            days.add(datetime.datetime.fromisoformat(str(day)).date().isoformat())
        except ValueError:
            raise InputError(f"holidays holds {str(day)[:40]!r}. Write each date like 2024-07-04.") from None
    return tuple(sorted(days))


def monthly_peaks(given: Any) -> tuple[tuple[str, float], ...]:
    """A meter's earlier peaks, checked, as (month, kW) in order."""
    try:
        peaks = dict(given)
    except (TypeError, ValueError):
        raise InputError('earlier_peaks is not a table. Give kW by month, as in {"2024-06": 900}.') from None
    for month, peak in peaks.items():
        if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", str(month)):
            raise InputError(f"earlier_peaks names the month {str(month)[:40]!r}. Write it like 2024-06.")
        try:
            is_sound = not isinstance(peak, bool) and 0 <= float(peak) < math.inf
        except (TypeError, ValueError, OverflowError):
            is_sound = False
        if not is_sound:
            raise InputError(f"earlier_peaks has {str(peak)[:40]!r} for {month}. Give a number of kW, 0 or more.")
    return tuple(sorted((str(month), float(peak)) for month, peak in peaks.items()))
