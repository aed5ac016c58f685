"""Dates and times as people spell them."""

import contextlib
import datetime
import functools
import re

import attrs
import numpy as np
import pandas as pd

from dcep.readers.tables.stamps import CLOCK, MONTHS, stamp_parts
from dcep.readers.times.zones import parse_offset
from dcep_control.site.clock import DAY, HOUR

_FIRST_YEAR, _LAST_YEAR = 1900, 2200


class AmbiguousDate(Exception):
    """Dates that can be read with either the day or the month first. Its argument is such a row."""


@attrs.frozen(eq=False)
class Stamps:
    """Seconds since 1970 on the wall clock, and seconds east of UTC. Each is NaN where a cell does not give it."""

    clock: np.ndarray
    offset: np.ndarray


def parse_stamps(cells: np.ndarray, day_first: bool | None) -> Stamps:
    """Reads a column of times. `day_first` counts only if the dates themselves allow both orders."""
    if (stamps := _parse_iso(cells)) is not None:
        return stamps
    which, distinct = pd.factorize(cells)
    with contextlib.suppress(ValueError):
        numbers = np.array([float(cell.replace(",", ".")) if cell[:1].isdigit() else np.nan for cell in distinct])
        if (stamps := _parse_numbers(numbers[which])) is not None:
            return stamps
    parts = [
        match.group("date", "clock", "zone") if (match := stamp_parts(cell)) else ("", "", "") for cell in distinct
    ]
    by_day, by_month = (np.array([_day(date, first) for date, _, _ in parts], float) for first in (True, False))
    failures = np.isnan(by_day).sum() - np.isnan(by_month).sum()
    differ = np.abs(by_day - by_month) > 0
    if failures:
        day_first = bool(failures < 0)
    elif day_first is None and differ.any():
        if "." not in parts[differ.argmax()][0]:  # nobody writes the month first with dots
            raise AmbiguousDate(int(differ[which].argmax()))
        day_first = True
    clock = (by_day if day_first else by_month) + np.array([_seconds(clock) for _, clock, _ in parts])
    offset = np.array([_offset(zone) if zone else None for _, _, zone in parts], dtype=float)
    clock[np.isnan(offset) & np.array([bool(zone) for _, _, zone in parts])] = np.nan
    return Stamps(clock[which], offset[which])


def _parse_iso(cells: np.ndarray) -> Stamps | None:
    """The quick way, for a column whose cells all have one ISO 8601 form."""
    form = re.fullmatch(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(Z|[-+]\d\d:\d\d)?", cells[0])
    if not form or set(map(len, cells)) != {len(cells[0])}:
        return None
    try:
        letters = cells.astype("S").view(np.uint8).reshape(len(cells), -1)
        local, zone = (np.ascontiguousarray(part) for part in np.hsplit(letters, [len(form[1])]))
        if ((local < ord("0")) != (local[0] < ord("0"))).any() or (local[:, 11:] > ord(":")).any():
            return None
        # Through a list, because NumPy's own cast of a long array crashes on an impossible date.
        clock = np.array(local.view(f"S{local.shape[1]}").ravel().tolist(), "datetime64[s]")
    except ValueError:
        return None
    offset = np.full(len(cells), np.nan)
    if form[2]:
        zones, which = np.unique(zone.view(f"S{zone.shape[1]}").ravel(), return_inverse=True)
        offset = np.array([parse_offset(name.decode()) for name in zones], dtype=float)[which]
    sane = np.datetime64(str(_FIRST_YEAR)) <= clock.min() and clock.max() < np.datetime64(str(_LAST_YEAR))
    return Stamps(clock.astype(float), offset) if sane and not (form[2] and np.isnan(offset).any()) else None


def _parse_numbers(numbers: np.ndarray) -> Stamps | None:
    """A spreadsheet's serial days, or Unix time in seconds or milliseconds."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    if known.min() > 20_000 and known.max() < 80_000:
        seconds = (numbers - 25569) * DAY  # the serial number of 1 January 1970
        minutes = np.round(seconds / 60) * 60
        # Serials are often saved with four or five decimals, which is a few seconds.
        clock = minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else np.round(seconds)
        return Stamps(clock, np.full(len(numbers), np.nan))
    for per_second in (1, 1000):
        if known.min() > 5e8 * per_second and known.max() < 1.99e9 * per_second:
            return Stamps(np.round(numbers / per_second), np.zeros(len(numbers)))
    return None


@functools.lru_cache(maxsize=16384)
def _day(date: str, day_first: bool) -> float:
    numbers = re.findall(r"\d+", date)
    if len(numbers) == 1:
        numbers = [date[:4], date[4:6], date[6:]]
    if name := re.search(MONTHS.replace(" ", "|"), date):
        numbers.insert(1, str(MONTHS.index(name[0]) // 4 + 1))
    if len(numbers) != 3:
        return np.nan
    if len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers if day_first or name else (numbers[1], numbers[0], numbers[2]))
        year += 0 if year > 99 else 2000 if year < 70 else 1900
    with contextlib.suppress(ValueError):
        if _FIRST_YEAR <= year < _LAST_YEAR:
            return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * DAY
    return np.nan


@functools.lru_cache(maxsize=4096)
def _seconds(clock: str | None) -> float:
    match = re.fullmatch(CLOCK, clock or "0")
    if not match:
        return np.nan
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + (12 if match[4] == "p" else 0) if hour <= 12 else 99
    seconds = hour * HOUR + minute * 60 + round(second)
    return seconds if minute < 60 and second < 61 and seconds <= DAY else np.nan


_offset = functools.lru_cache(maxsize=64)(parse_offset)
