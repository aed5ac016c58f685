"""From one column of a log to its values in the package's units."""

import re
from collections.abc import Iterator
from typing import Protocol

import attrs
import numpy as np

from dcep.calibration.logs.sensing import as_power, is_energy, wild
from dcep.readers.sources.plausibility import temperature_unit
from dcep.readers.tables.headers import Column, key, words
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import Quantity
from dcep_components.base.errors import InputError
from dcep_components.base.units import convert, parse_quantity
from dcep_components.base.water import DENSITY

_FULL_SPEED = re.compile(r"(?i)([1-9][\d.]*) ?(?:hz|rpm)")
_BY_MASS = re.compile(r"(?i)k?g(?!pm|al)|lb|t\b")


class Missing(InputError):
    """The log does not settle a quantity that a fit needs."""


class Source(Protocol):
    """What the reading of one column needs of its log."""

    table: Table
    quantities: dict[str, Quantity]
    clock: np.ndarray | None
    notes: list[str]
    faults: list[str]
    owner: str
    prefix: str
    density: float

    def temperatures(self) -> Iterator[tuple[str, Quantity, Column]]: ...

    def dropouts(self) -> np.ndarray: ...


def read_column(log: Source, name: str, column: Column) -> np.ndarray:
    """A column as the quantity `name`, NaN where it has no plausible value."""
    quantity, where = log.quantities[name], f"{log.table.path}, column '{column.label}'"
    if name.endswith("speed"):
        values = _speed(log, name, column)
    elif quantity.unit == "kW" and is_energy(column):
        values = _without_wild(log, name, column, _from_energy(log, name, column), None)
    else:
        if name == "running":
            column = attrs.evolve(column, unit="1")
        numbers = log.table.numbers(column, quantity.unit, log.owner + name)
        values = numbers.values
        if numbers.unit is None and numbers.bad < len(values):
            values = convert(values, _assumed_unit(log, name, column, values), quantity.unit)
        if quantity.unit in ("kW", "kg/s") and not log.prefix:
            values = _without_wild(log, name, column, values, numbers.unit)
        if name == "flow" and numbers.unit and not _BY_MASS.match(numbers.unit):
            values = values * log.density / DENSITY  # volumes are converted as if of water
        if numbers.marked:
            log.notes.append(f"'{column.label}': {numbers.marked:,} cell(s) are used in spite of a quality mark.")
    values = np.where(log.dropouts(), np.nan, values)
    if np.isnan(values).all():
        raise Missing(f"{where}: holds no numbers. Choose another with --column {log.owner}{name}=HEADER.")
    low, high = quantity.limits
    wrong = (values < low) | (values > high)
    allowed = f"{low:g} to {high:g} {quantity.unit}".removesuffix(" 1")
    if wrong.sum() > np.isfinite(values).sum() / 2:
        remedy = f'Give --column "{log.owner}{name}=HEADER:UNIT".'
        raise Missing(f"{where}: most values are not {allowed}. {remedy}")
    if wrong.any():
        log.notes.append(f"'{column.label}': {wrong.sum():,} cell(s) that are not {allowed} count as missing.")
    return np.where(wrong, np.nan, values)


def _from_energy(log: Source, name: str, column: Column) -> np.ndarray:
    if log.clock is None or len(log.clock) < 2:
        raise Missing(f"{log.table.path}, column '{column.label}': is an energy, so it needs a column of times.")
    energy = np.where(log.dropouts(), np.nan, log.table.numbers(column, "kWh", log.owner + name).values)
    values, kind = as_power(energy, log.clock)
    log.notes.append(f"'{column.label}' is taken as {kind}, and is turned into a power.")
    return values


def _without_wild(log: Source, name: str, column: Column, values: np.ndarray, unit: str | None) -> np.ndarray:
    target = log.quantities[name].unit
    wrong = wild(values, convert(1.0, unit or target, target), signed=target == "kg/s")
    if wrong.any():
        log.faults.append(
            f"'{column.label}' has {wrong.sum():,} reading(s) that no machine gave, such as "
            f"{values[wrong][0]:,.0f} {target} at {log.table.place(int(wrong.argmax()))}. They count as missing."
        )
        log.notes.append(log.faults[-1])
    return np.where(wrong, np.nan, values)


def _assumed_unit(log: Source, name: str, column: Column, values: np.ndarray) -> str:
    unit = log.quantities[name].unit
    if unit in ("degC", "K"):
        # Weather often comes from a service with units of its own, so it does not settle the water's.
        signs = [(q, c) for other, q, c in log.temperatures() if "bulb" in name or "bulb" not in other]
        shown = temperature_unit(values, log.table, [(log.quantities[name], column)] * (unit == "degC") + signs)
        unit = shown if unit == "degC" or shown == "degF" else unit
    elif name != "power" and key(column.name) != key(name):
        example = "ton" if unit == "kW" else "gpm" if name == "flow" else unit
        raise Missing(
            f"{log.table.path}, column '{column.label}': has no unit. "
            f'State it, as in --column "{log.owner}{name}={column.label}:{example}".'
        )
    log.notes.append(f"'{column.label}' has no unit, and is taken to be in {unit}.")
    return unit


def _speed(log: Source, name: str, column: Column) -> np.ndarray:
    """A speed as a fraction of the full one."""
    says = set(words(column.unit or column.header).split())
    full = _FULL_SPEED.fullmatch(column.unit or "")
    if not full and not says & {"hz", "freq", "frequency", "rpm"}:
        numbers = log.table.numbers(column, "1", name)
        if numbers.unit or (numbers.values > 1.5).sum() <= (numbers.values > 0).sum() / 2:
            return numbers.values
        log.notes.append(f"'{column.label}' has no unit, and is taken to be in percent.")
        return numbers.values / 100
    values = log.table.numbers(attrs.evolve(column, unit="1"), "1", name).values
    if full:
        return values / parse_quantity(full[1], "1")
    remedy = f'--column "{log.owner}{name}={column.label}:{"1780rpm" if "rpm" in says else "60Hz"}"'
    if "rpm" in says:
        raise Missing(f"{log.table.path}, column '{column.label}': state the full speed, as in {remedy}.")
    mains = 60 if (values > 50.5).sum() > 0.01 * (values > 0).sum() else 50
    log.notes.append(f"'{column.label}': full speed is taken to be {mains} Hz. State it as in {remedy}.")
    return values / mains
