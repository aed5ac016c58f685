"""Opening one source of a scenario: a constant, a table, a year of weather or a schedule."""

import os
import re
from collections.abc import Collection
from pathlib import Path

import attrs
import numpy as np

from dcep.readers.sources.further import Schedule, find_column, is_limit, quantity_of, read_column, read_further
from dcep.readers.sources.prices import read_prices
from dcep.readers.sources.quantities import HEADERS, Reading
from dcep.readers.sources.typical_year import WeatherYear, is_epw, is_typical, read_epw, typical_year
from dcep.readers.sources.weather import read_weather
from dcep.readers.tables.options import TableOptions
from dcep.readers.tables.table import Table, read_table
from dcep.readers.tables.vocabulary import SCENARIO
from dcep.readers.times.series import Series
from dcep.readers.times.timeline import Times, Undated, counted_times, find_times
from dcep.readers.times.zones import Zone
from dcep_components.base.errors import InputError
from dcep_components.base.units import check_unambiguous, parse_quantity

Given = str | Path | float
SOURCES = {"load": "load", "weather": "wet_bulb", "price": "price"}  # the quantity that each must have


def column_of(role: str) -> str:
    """The scenario's column that a constant source fills."""
    return HEADERS[SOURCES[role]] if role in SOURCES else role


@attrs.frozen(eq=False)
class Rows:
    """A table's values, waiting for the scenario's time zone."""

    reading: Reading
    columns: dict[str, np.ndarray]

    def own_zone(self) -> Zone | None:
        times = self.reading.times
        return times.zone if times.zone or np.isnan(times.offset).any() else self.series(None).zone

    def series(self, zone: Zone | None) -> Series:
        series = self.reading.series(self.columns, zone)
        if not series.step:
            raise InputError(f"{series.path}: has only one time, so it has no step. Add rows, or give a constant.")
        return series


@attrs.define
class Opener:
    """Opens the sources of one scenario. A file that serves twice is read once."""

    options: TableOptions
    node: str | None
    ending: Collection[str]
    extra: Collection[str]  # the further columns that have sources of their own
    start: np.datetime64 | None  # on the wall clock, for a table without years or times
    step: int | None  # if the user gave one, for a table without times
    tables: dict[str, Table] = attrs.Factory(dict)

    def open(self, role: str, given: Given) -> float | Rows | WeatherYear | Schedule:
        """`role` is load, weather, price or the name of a further column."""
        if not isinstance(given, str | Path):
            return float(given)
        if isinstance(given, str) and _is_constant(given):
            return _constant(role, given)
        if role == "weather" and is_epw(given):
            return attrs.evolve(read_epw(given), held="weather" in self.options.hold)
        is_new = str(given) not in self.tables
        times = self._times(role, given)
        reading = Reading(times, raw=True)
        if role == "price":
            reading, columns = read_prices(times, self.node)
        elif role == "load":
            columns = reading.loads(or_sole=True)
        elif role == "weather":
            columns = read_weather(reading)
            if is_typical(reading.times):
                return attrs.evolve(typical_year(reading, columns), held="weather" in self.options.hold)
        else:
            column = find_column(reading, role)
            if is_limit(role):
                return Schedule(role, reading, read_column(reading, role, column))
            reading.narrow(column)
            columns = {role: read_column(reading, role, column)}
        if is_new and role in SOURCES:
            columns |= read_further(reading, every=False, but=self.extra)
        return Rows(reading, columns)

    def _times(self, role: str, path: str | Path) -> Times:
        if str(path) not in self.tables:
            self.tables[str(path)] = read_table(path, **attrs.asdict(self.options))
        choices = self.options.columns
        own_time = {"time": choices[f"{role}.time"]} if f"{role}.time" in choices else {}
        table = attrs.evolve(
            self.tables[str(path)], options=attrs.evolve(self.options, columns={**choices, **own_time})
        )
        try:
            times = find_times(table, start=self.start)
        except Undated as error:
            if self.start is None or self.step is None:
                raise InputError(f"{error} If it has none, give --start and --step for its rows.") from None
            return counted_times(table, self.start, self.step)
        return attrs.evolve(times, ending=times.ending or role in self.ending)


def _constant(role: str, text: str) -> float:
    unit = SCENARIO[SOURCES[role]].unit if role in SOURCES else quantity_of(role).unit
    try:
        check_unambiguous(text)
        return parse_quantity(text.removeprefix("$"), unit)
    except InputError as error:
        option = f"--{role}" if role in SOURCES else f"--extra {role}"
        raise InputError(f"{option} is neither a file nor a constant: {error}") from None


def _is_constant(text: str) -> bool:
    """A plain number always is. One with a unit is, unless it names a file."""
    if re.fullmatch(r"[-+]?[\d.]+", text):
        return True
    return bool(re.match(r"\$?[-+−]?\.?\d", text)) and not (
        os.path.exists(text) or re.search(r"\.[a-zA-Z]{3,4}$", text)
    )
