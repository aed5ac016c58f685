"""What real meters and loggers do to a quantity: they total it, split it by machine, or write a code in its place."""

import re

import numpy as np
import pandas as pd

from dcep.readers.tables.headers import Column, fitting, words
from dcep.readers.tables.vocabulary import ROLES

_WILD = 10.0  # times the usual peak
_CODES = re.compile(r"9{3,}(?:\.9+)?|3276[78]|6553[45]|214748364[78]|429496729[45]")
_MACHINE = re.compile(r"(.*?)(\d+[a-z]?)\b(.*)")


def is_on(values: np.ndarray) -> np.ndarray:
    """Where a reading is above what an idle machine's meter shows."""
    positive = values[values > 0]
    return values > (0.02 * np.percentile(positive, 90) if len(positive) else 0)


def is_energy(column: Column) -> bool:
    """Whether a column is in kWh, ton-hours or the like."""
    return not fitting(column.stated_unit("kW") or "", "kW") and bool(fitting(column.stated_unit("kWh") or "", "kWh"))


def as_power(energy: np.ndarray, clock: np.ndarray) -> tuple[np.ndarray, str]:
    """kW from kWh, and what those were taken to be."""
    hours = np.diff(clock).astype("timedelta64[s]").astype(float) / 3600
    hours[hours <= 0] = np.nan  # where the clocks go back
    changes = np.diff(energy)
    if (changes < 0).sum() < 0.05 * (changes > 0).sum():
        return np.append(np.where(changes < 0, np.nan, changes) / hours, np.nan), "a meter's running total"
    usual = pd.Series(np.append(hours, np.nan)).rolling(9, center=True, min_periods=1).median()
    return energy / usual.to_numpy(), "the energy of each row"


def wild(values: np.ndarray, per_unit: float, *, signed: bool) -> np.ndarray:
    """Readings of a power or a flow that no machine gave. `per_unit` is what the file's 1 was converted to."""
    if not (values > 0).any():
        return np.zeros(len(values), bool)
    size, peak = np.abs(values), np.percentile(values[values > 0], 95, method="lower")
    # A machine that seldom runs is far above its usual standby too, but for more than a row or two.
    around = pd.Series(size).rolling(5, center=True, min_periods=1).median().to_numpy()
    found = (size > _WILD * peak) & (size > _WILD * around) | (values < -0.5 * peak) & (not signed)
    largest = np.unique(size[np.isfinite(size)])[-4:]
    coded = np.isin(size, [each for each in largest if _CODES.fullmatch(f"{each / per_unit:.10g}")])
    others = size[~coded & np.isfinite(size)]
    return found | coded & (size > 2 * (np.percentile(others, 99) if len(others) else np.inf))


def machine_tags(columns: list[Column]) -> list[str]:
    """'ch 1', 'ch 2', ... of headers such as 'CH-1 Tons' that differ only in a machine's number; else none."""
    parts = [match for column in columns if (match := _MACHINE.fullmatch(words(column.header)))]
    alike = len({(each[1], each[3]) for each in parts}) == 1 and len({each[2] for each in parts}) == len(columns) > 1
    tags = [each[1] + each[2] for each in parts]
    return tags if alike and any(re.search(role, tags[0]) for role in ROLES.values()) else []


def mean_of_running(readings: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Over machines, which are the first axis. While all stand, all count."""
    counted = (running | ~running.any(axis=0)) & np.isfinite(readings)
    return np.where(counted, readings, 0).sum(axis=0) / np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)


def without_total(columns: list[Column], powers: list[np.ndarray]) -> list[int]:
    """The meters to add up, if one of them is the others' total; else none. A total that has more stands alone."""
    tagged = machine_tags(columns)
    for at, column in enumerate(columns if len(columns) > 1 and not tagged else ()):
        rest = [each for each in range(len(columns)) if each != at]
        others = np.sum([powers[each] for each in rest], axis=0)
        both = np.isfinite(others + powers[at])
        is_sum = np.abs(powers[at] - others)[both].sum() < 0.05 * others[both].sum()
        if re.search(r"\b(?:totals?|sum|all)\b", words(column.name)):
            return rest if is_sum else [at]
        if is_sum and len(rest) > 1:
            return rest
    return []
