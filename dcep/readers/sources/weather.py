"""Wet and dry bulb from a table of weather, or from an EnergyPlus weather file."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dcep.readers.sources.quantities import QUANTITIES, Reading
from dcep.readers.times.series import Series
from dcep.readers.times.zones import DAY, HOUR, Zone
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text
from dcep_control.site.scenario import DRY_BULB, WET_BULB

_SEA_LEVEL_KPA = 101.325
_EPW_LIMIT = 200_000_000  # bytes; a year of one-minute records has about 100 million
_LEAP_DAY = 59  # days from 1 January to 29 February
_MONDAY_YEAR = 2018  # not a leap year, and it starts on a Monday


def read_weather(reading: Reading) -> dict[str, np.ndarray]:
    """The table's wet bulb, or else one from its dry bulb and its dew point or humidity."""
    choices = reading.table.options.columns
    unknown = np.full(len(reading.table), np.nan)

    def read(name: str, *, needed: bool = True) -> np.ndarray:
        try:
            column = reading.find(name)
            return reading.values(name, column) if column else unknown
        except InputError as error:
            if needed or name in choices:
                raise
            reading.notes.append(f"The optional {name} is not used. {error}")
            return unknown

    chosen = choices.keys() & {"wet_bulb", "dew_point", "humidity"}
    if (not chosen or "wet_bulb" in chosen) and (column := reading.find("wet_bulb", or_sole=True)):
        wet_bulb, dry = reading.values("wet_bulb", column), read("dry_bulb", needed=False)
        return {WET_BULB: wet_bulb} if dry is unknown else {WET_BULB: wet_bulb, DRY_BULB: dry}
    dry, dew_point = read("dry_bulb"), unknown if chosen == {"humidity"} else read("dew_point")
    humidity = read("humidity", needed=dew_point is unknown) if np.isnan(dew_point).any() else unknown
    if dry is unknown or (dew_point is unknown and humidity is unknown):
        raise reading.missing("wet_bulb", ", nor a dry bulb with a dew point or a humidity")
    pressure = read("pressure", needed=False)
    wet_bulb, note = _wet_bulb(dry, dew_point, humidity, pressure, _SEA_LEVEL_KPA)
    reading.notes.append(f"{reading.table.path}: {note}")
    return {WET_BULB: wet_bulb, DRY_BULB: dry}


@contextlib.contextmanager
def _psychrolib() -> Iterator[Any]:
    """psychrolib in SI. Its unit system is global, so a caller's own choice is put back."""
    import psychrolib

    before = psychrolib.GetUnitSystem()
    psychrolib.SetUnitSystem(psychrolib.SI)
    try:
        yield psychrolib
    finally:
        psychrolib.SetUnitSystem(before or psychrolib.SI)


def _wet_bulb(
    dry: np.ndarray, dew: np.ndarray, humidity: np.ndarray, pressure: np.ndarray, usual_pressure: float
) -> tuple[np.ndarray, str]:
    """Wet bulbs from °C, fractions and kPa, and a note on how they were found."""
    dew = np.where(dew > dry + 1, np.nan, dew)  # a little above the dry bulb is rounding; more is a fault
    by_dew = ~np.isnan(dry + dew)
    by_humidity = ~by_dew & ~np.isnan(dry + humidity)
    known = by_dew | by_humidity
    counts = {
        "from the dew point": by_dew.sum(),
        "from the humidity": by_humidity.sum(),
        "taken as saturated, being just above it": np.where(by_dew, dew > dry, by_humidity & (humidity > 1)).sum(),
        "missing": (~known).sum(),
    }
    if not np.isnan(pressure).all():
        usual_pressure = float(np.nanmedian(pressure))
    counts[f"at an assumed {usual_pressure:.1f} kPa"] = (known & np.isnan(pressure)).sum()
    moisture = np.where(by_dew, np.minimum(dew, dry), np.minimum(humidity, 1))
    states = np.column_stack([by_dew, dry, moisture, 1000 * np.nan_to_num(pressure, nan=usual_pressure)])[known]
    distinct, which = np.unique(states, axis=0, return_inverse=True)
    with _psychrolib() as air:
        solved = [
            (air.GetTWetBulbFromTDewPoint if has_dew else air.GetTWetBulbFromRelHum)(*state)
            for has_dew, *state in distinct.tolist()
        ]
    wet_bulb = np.full(len(dry), np.nan)
    wet_bulb[known] = np.array(solved)[which.ravel()]
    return wet_bulb, "wet bulb computed: " + "; ".join(f"{n:,} row(s) {how}" for how, n in counts.items() if n) + "."


@attrs.frozen(eq=False)
class WeatherYear:
    """An EPW file's weather by day of a leap year and interval of the day, in local standard time."""

    path: str
    columns: dict[str, np.ndarray]
    east: int  # seconds from UTC
    year: int  # the file's own if it has but one
    note: str

    def series(self, first: int, last: int, *, zoned: bool) -> Series:
        """The weather laid over the calendar from one instant to another."""
        days = np.arange(first // DAY - 2, last // DAY + 3).astype("datetime64[D]")
        rows = _day_of_leap_year(
            days.astype("datetime64[M]").astype(int) % 12 + 1, (days - days.astype("datetime64[M]")).astype(int) + 1
        )
        note = f"{self.path}: laid over the scenario's dates by month, day and hour."
        columns = {name: values[rows] for name, values in self.columns.items()}
        if np.isnan(self.columns[WET_BULB][_LEAP_DAY]).all():
            for name, values in self.columns.items():
                columns[name][rows == _LEAP_DAY] = values[_LEAP_DAY - 1]
            note += " 29 February repeats the 28th." if _LEAP_DAY in rows[2:-2] else ""
        if np.isnan(columns[WET_BULB]).all():
            raise InputError(f"{self.path}: has no weather from {days[2]} to {days[-3]}. Choose other dates.")
        step = DAY // columns[WET_BULB].shape[1]
        starts = days[0].astype(int) * DAY + np.arange(columns[WET_BULB].size) * step - (self.east if zoned else 0)
        flat = {name: values.ravel() for name, values in columns.items()}
        zone = Zone.fixed(self.east) if zoned else None
        return Series(self.path, starts, starts + step, flat, zone, step, (self.note, note))


def _day_of_leap_year(month: np.ndarray, day: np.ndarray) -> np.ndarray:
    return np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])[month - 1] + day - 1


def is_epw(path: str | Path) -> bool:
    """By its extension, or by how it starts."""
    with contextlib.suppress(OSError):
        if Path(path).is_file():
            with open(path, "rb") as file:
                head = file.read(2000).replace(b"\0", b"").upper()
            if b"LOCATION," in head[:20] and b"DESIGN CONDITIONS" in head:
                return True
    return Path(path).suffix.lower() == ".epw"


def read_epw(path: str | Path) -> WeatherYear:
    """Reads an EPW file. A record is for the interval that ends at its hour, so hour 1 starts at midnight."""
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
        hours_east, elevation = map(float, [cell for cell in location if cell.strip()][-2:])
        if not (records and abs(hours_east) <= 14 and -1000 <= elevation < 9000):
            raise ValueError
    except (StopIteration, ValueError, csv.Error):
        raise InputError(
            f"{path}: not an EPW file. It needs a LOCATION line that ends in the time zone and the elevation, and "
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
    slots = pd.Series(_day_of_leap_year(month.astype(int), day.astype(int)) * 24 + hour.astype(int) - 1)
    per_hour, within_hour = int(slots.value_counts().median()), slots.groupby(slots).cumcount().to_numpy()
    in_turn = (slots.diff().ne(0).cumsum().groupby(slots).nunique() == 1).all()
    if within_hour.max() >= per_hour or 60 % per_hour or not in_turn:
        raise InputError(
            f"{path}, line {list(records)[within_hour.argmax()]}: this date and hour came before. "
            "Give a file of one year, without repeated records."
        )

    def plausible(name: str, values: np.ndarray) -> np.ndarray:
        """The format's marks for a missing value (99.9, 999, 999999) are all beyond these limits."""
        low, high = QUANTITIES[name].limits
        return np.where((values >= low) & (values <= high), values, np.nan)

    dry = plausible("dry_bulb", dry)
    with _psychrolib() as air:
        standard = air.GetStandardAtmPressure(elevation) / 1000
    wet_bulb, note = _wet_bulb(
        dry,
        plausible("dew_point", dew),
        plausible("humidity", percent / 100),
        plausible("pressure", pascal / 1000),
        standard,
    )
    columns = {}
    for name, values in ((WET_BULB, wet_bulb), (DRY_BULB, dry)):
        columns[name] = np.full((366, 24 * per_hour), np.nan)
        columns[name].flat[slots.to_numpy() * per_hour + within_hour] = values
    own_year = int(year[0]) if (year == year[0]).all() and 1970 <= year[0] < 2200 else _MONDAY_YEAR
    return WeatherYear(str(path), columns, round(hours_east * HOUR), own_year, f"{path}: {note}")
