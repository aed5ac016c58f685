"""A year of weather that is laid over any dates: an EnergyPlus weather file, or a table of a typical year."""

import contextlib
import csv
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from dcep.readers.sources.quantities import Reading
from dcep.readers.sources.weather import standard_pressure, wet_bulb_from
from dcep.readers.tables.vocabulary import SCENARIO
from dcep.readers.times.calendar import day_of_leap_year, month_and_day
from dcep.readers.times.series import Series
from dcep.readers.times.timeline import Times
from dcep.readers.times.zones import Zone
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text
from dcep_control.site.clock import DAY, HOUR
from dcep_control.site.columns import DRY_BULB, WET_BULB

_EPW_LIMIT = 200_000_000  # bytes; a year of one-minute records has about 100 million
_LEAP_DAY = 59  # days from 1 January to 29 February
_MONDAY_YEAR = 2018  # not a leap year, and it starts on a Monday


@attrs.frozen(eq=False)
class WeatherYear:
    """Weather by day of a leap year and interval of the day, on a clock without daylight saving."""

    path: str
    columns: dict[str, np.ndarray]
    east: int | None  # seconds from UTC, if the file says
    year: int  # the file's own if it has but one
    notes: tuple[str, ...]
    into: int  # seconds into its interval at which each value was read
    local: bool = True  # whether its clock is the place's own, and not UTC
    held: bool = False

    def _own_zone(self, zone: Zone | None, instant: int) -> Zone | None:
        return zone and (zone.standard(instant) if self.east is None else Zone.fixed(self.east))

    def span(self, year: np.datetime64, zone: Zone | None) -> tuple[int, int]:
        """The instants between which it has weather in a calendar year."""
        days = np.arange(year.astype("datetime64[D]"), (year + np.timedelta64(1, "Y")).astype("datetime64[D]"))
        known = ~np.isnan(self.columns[WET_BULB][day_of_leap_year(*month_and_day(days))]).all(axis=1)
        edges = (days[known] if known.any() else days)[[0, -1]].astype(np.int64) * DAY + np.array([0, DAY])
        own = zone if known[0] and known[-1] else self._own_zone(zone, int(edges[0]))
        first, last = own.instants(edges)[0] if own else edges
        return int(first), int(last)

    def series(self, first: int, last: int, zone: Zone | None) -> Series:
        """The weather laid over the calendar from one instant to another, in the scenario's `zone`."""
        days = np.arange(first // DAY - 2, last // DAY + 3).astype("datetime64[D]")
        rows = day_of_leap_year(*month_and_day(days))
        note = f"{self.path}: laid over the scenario's dates by month, day and hour."
        columns = {name: values[rows] for name, values in self.columns.items()}
        if np.isnan(self.columns[WET_BULB][_LEAP_DAY]).all():
            for name, values in self.columns.items():
                columns[name][rows == _LEAP_DAY] = values[_LEAP_DAY - 1]
            note += " 29 February repeats the 28th." if _LEAP_DAY in rows[2:-2] else ""
        if np.isnan(columns[WET_BULB]).all():
            raise InputError(f"{self.path}: has no weather from {days[2]} to {days[-3]}. Choose other dates.")
        step = DAY // columns[WET_BULB].shape[1]
        if self.into:
            # Midnight's reading closes the day before. Without that day, a day's own last serves, as in EnergyPlus.
            absent = np.isnan(columns[WET_BULB]).all(axis=1)
            for day in np.flatnonzero(absent[:-1] & ~absent[1:]):
                for values in columns.values():
                    values[day, -1] = values[day + 1, -1]
                if first < (days[day].astype(int) + 2) * DAY:
                    note += f" {days[day + 1]} starts with its own last record."
        own = self._own_zone(zone, first)
        clock = days[0].astype(int) * DAY + np.arange(columns[WET_BULB].size) * step + self.into
        starts = own.instants(clock)[0] if own else clock
        flat = {name: values.ravel() for name, values in columns.items()}
        held = frozenset(flat if self.held else ())
        return Series(self.path, starts, starts + step, flat, own, step, (*self.notes, note), held)


def is_typical(times: Times) -> bool:
    """Whether a table is one year whose months come from different years, though its days follow one another."""
    if times.table.export.typical_year:
        return True
    leaps = np.abs(np.diff(times.clock).astype(np.int64)) > 300 * DAY
    days = day_of_leap_year(*month_and_day(times.clock))
    return bool(leaps.any() and np.isin(np.diff(days[:-1]), (0, 1, 2)).all() and len(set(days)) > 1)


def typical_year(reading: Reading, columns: dict[str, np.ndarray]) -> WeatherYear:
    """The year of a table of weather. Its values are readings at their stamps."""
    times, path = reading.times, reading.table.path
    seconds = times.clock.astype(np.int64)
    spacing = np.diff(seconds)
    step = int(np.median(spacing)) if len(spacing) else 0
    into = step if step > 0 and seconds[0] % DAY == step else int(seconds[0] % max(step, 1))
    began = seconds - into
    # 24:00 on 28 February closes that day, even in a leap year.
    slots = day_of_leap_year(*month_and_day(began.astype("datetime64[s]"))) * DAY + began % DAY
    if step <= 0 or DAY % step or (slots % step).any() or len(set(slots)) < len(slots):
        raise InputError(f"{path}: is a typical year, but its rows are uneven or repeat. Give one year at one step.")
    year = {name: np.full((366, DAY // step), np.nan) for name in columns}
    for name, values in columns.items():
        year[name].flat[slots // step] = values
    stated = times.offset[~np.isnan(times.offset)]
    east = int(stated.min()) if len(stated) else None
    if times.zone:
        east = int(times.zone.standard(int(seconds[0])).offset_at(seconds[:1])[0])
    notes = (*times.notes, *reading.notes)
    return WeatherYear(path, year, east, _MONDAY_YEAR, notes, into, local=east != 0)


def is_epw(path: str | Path) -> bool:
    """By its extension, or by how it starts."""
    with contextlib.suppress(OSError):
        if Path(path).is_file():
            with open(path, "rb") as file:
                head = file.read(2000).replace(b"\0", b"").upper()
            if b"LOCATION," in head[:20] and b"DESIGN CONDITIONS" in head:
                return True
    return Path(path).suffix.lower() == ".epw"


def _zone_and_elevation(location: list[str]) -> tuple[float, float]:
    """They follow the latitude and the longitude. A comma in the place's name moves all four, and more may follow."""
    for first in (*range(6, len(location) - 3), 5, 4):
        with contextlib.suppress(ValueError):
            latitude, longitude, zone, elevation = map(float, location[first : first + 4])
            if abs(latitude) <= 90 and abs(longitude) <= 360 and abs(zone) <= 14 and zone * 4 % 1 == 0:
                return zone, elevation
    zone, elevation = map(float, [cell for cell in location if cell.strip()][-2:])
    return zone, elevation


def read_epw(path: str | Path) -> WeatherYear:
    """Reads an EPW file. Its temperatures are readings at the end of their hour, so hour 1 is 01:00."""
    lines = {
        number: line for number, line in enumerate(read_text(path, _EPW_LIMIT).split("\n"), 1) if line.strip(", \t")
    }
    records = {
        number: line.replace('"', "").split(",", 10)[:10]
        for number, line in lines.items()
        if line.lstrip(' "')[:1].isdigit()
    }
    try:
        location = next(csv.reader(line for line in lines.values() if line.lstrip(' "').upper().startswith("LOCATION")))
        hours_east, elevation = _zone_and_elevation(location)
        if not (records and abs(hours_east) <= 14 and -1000 <= elevation < 9000):
            raise ValueError
    except (StopIteration, ValueError, csv.Error):
        raise InputError(
            f"{path}: not an EPW file. It needs a LOCATION line with the time zone and the elevation, and "
            "comma-separated records. Download it again."
        ) from None
    cells = pd.DataFrame(list(records.values())).reindex(columns=range(10))
    year, month, day, hour, _, _, dry, dew, percent, pascal = (
        cells.apply(pd.to_numeric, errors="coerce").to_numpy(float).T
    )
    dates = pd.to_datetime(pd.DataFrame({"year": 2000, "month": month, "day": day}), errors="coerce")
    if (wrong := dates.isna().to_numpy() | ~np.isin(hour, range(1, 25)) | cells[9].isna().to_numpy()).any():
        raise InputError(
            f"{path}, line {list(records)[wrong.argmax()]}: not a whole record with a date and an hour from 1 to 24. "
            "Correct it, or download the file again."
        )
    slots = pd.Series(day_of_leap_year(month.astype(int), day.astype(int)) * 24 + hour.astype(int) - 1)
    per_hour, within_hour = int(slots.value_counts().median()), slots.groupby(slots).cumcount().to_numpy()
    in_turn = (slots.diff().ne(0).cumsum().groupby(slots).nunique() == 1).all()
    if within_hour.max() >= per_hour or 60 % per_hour or not in_turn:
        raise InputError(
            f"{path}, line {list(records)[within_hour.argmax()]}: this date and hour came before. "
            "Give a file of one year, without repeated records."
        )

    def plausible(name: str, values: np.ndarray) -> np.ndarray:
        """The format's marks for a missing value (99.9, 999, 999999) are all beyond these limits."""
        low, high = SCENARIO[name].limits
        return np.where((values >= low) & (values <= high), values, np.nan)

    dry = plausible("dry_bulb", dry)
    wet_bulb, note = wet_bulb_from(
        dry,
        plausible("dew_point", dew),
        plausible("humidity", percent / 100),
        plausible("pressure", pascal / 1000),
        standard_pressure(elevation),
    )
    columns = {}
    for name, values in ((WET_BULB, wet_bulb), (DRY_BULB, dry)):
        columns[name] = np.full((366, 24 * per_hour), np.nan)
        columns[name].flat[slots.to_numpy() * per_hour + within_hour] = values
    own_year = int(year[0]) if (year == year[0]).all() and 1970 <= year[0] < 2200 else _MONDAY_YEAR
    return WeatherYear(str(path), columns, round(hours_east * HOUR), own_year, (f"{path}: {note}",), HOUR // per_hour)
