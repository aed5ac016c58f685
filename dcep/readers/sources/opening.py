"""Opening one source of a scenario: a constant, a table or an EPW file."""

import os
import re
from pathlib import Path

import attrs
import numpy as np

from dcep.readers.sources.prices import read_prices
from dcep.readers.sources.quantities import QUANTITIES, Reading
from dcep.readers.sources.weather import WeatherYear, is_epw, read_epw, read_weather
from dcep.readers.tables.options import TableOptions
from dcep.readers.tables.table import Table, read_table
from dcep.readers.times.series import Series, to_series
from dcep.readers.times.timeline import read_times
from dcep.readers.times.zones import Zone
from dcep_components.base.errors import InputError
from dcep_components.base.units import parse_quantity
from dcep_control.site.scenario import LOAD, PRICE, WET_BULB

Given = str | Path | float
SOURCES = {"load": ("load", LOAD), "weather": ("wet_bulb", WET_BULB), "price": ("price", PRICE)}


@attrs.frozen(eq=False)
class Rows:
    """A table's values, waiting for the scenario's time zone."""

    reading: Reading
    columns: dict[str, np.ndarray]

    def own_zone(self) -> Zone | None:
        times = self.reading.times
        return times.zone if times.zone or np.isnan(times.offset).any() else self.series(None).zone

    def series(self, zone: Zone | None) -> Series:
        series = to_series(self.reading.times, self.columns, zone)
        if not series.step:
            raise InputError(f"{series.path}: has only one time, so it has no step. Add rows, or give a constant.")
        return attrs.evolve(series, notes=(*self.reading.notes, *series.notes))


def open_source(
    role: str, given: Given, options: TableOptions, node: str | None, ending: bool, opened: dict[str, Table]
) -> float | Rows | WeatherYear:
    """`role` is load, weather or price. `opened` keeps a file that serves twice from being read twice."""
    quantity = QUANTITIES[SOURCES[role][0]]
    if not isinstance(given, str | Path):
        return float(given)
    if isinstance(given, str) and _is_constant(given):
        try:
            return parse_quantity(given.removeprefix("$"), quantity.unit)
        except InputError as error:
            raise InputError(f"--{role} is neither a file nor a constant: {error}") from None
    if role == "weather" and is_epw(given):
        return read_epw(given)
    if str(given) not in opened:
        opened[str(given)] = read_table(given, **attrs.asdict(options))
    own_time = {"time": options.columns[f"{role}.time"]} if f"{role}.time" in options.columns else {}
    table = attrs.evolve(opened[str(given)], options=attrs.evolve(options, columns={**options.columns, **own_time}))
    if role == "price":
        reading, columns = read_prices(table, node)
    else:
        reading = Reading(read_times(table))
        columns = reading.loads(or_sole=True) if role == "load" else read_weather(reading)
    if ending:
        reading.times = attrs.evolve(reading.times, ending=True)
    return Rows(reading, columns)


def _is_constant(text: str) -> bool:
    """A plain number always is. One with a unit is, unless it names a file."""
    if re.fullmatch(r"[-+]?[\d.]+", text):
        return True
    return bool(re.match(r"\$?[-+−]?\.?\d", text)) and not (
        os.path.exists(text) or re.search(r"\.[a-zA-Z]{3,4}$", text)
    )
