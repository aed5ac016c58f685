"""What the size of a column's values says about its unit, and about whether to trust it."""

import contextlib
import re
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from dcep.readers.tables.headers import Column, key, words
from dcep.readers.tables.table import Table
from dcep.readers.tables.vocabulary import PLAIN_WORDS, Quantity
from dcep.readers.times.series import Series, when
from dcep_components.base.errors import InputError
from dcep_control.site.clock import HOUR
from dcep_control.site.columns import LOAD, WET_BULB
from dcep_control.site.resampling import duration_text

_PRESSURES = {"inHg": (15, 33), "kPa": (50, 110), "hPa": (500, 1100), "Pa": (5e4, 1.1e5)}
_DEAREST_KWH = 1.5  # a usual price above this is of a MWh, in cents or in a small currency
_STUCK, _COARSE, _SPIKE = 24 * HOUR, 3 * HOUR, 10


def temperature_unit(values: np.ndarray, table: Table, temperatures: Iterable[tuple[Quantity, Column]]) -> str:
    """For values that state none. One of a table's temperatures that is too high for Celsius settles the others too."""
    if np.nanmedian(values) > 200:
        return "K"
    for quantity, column in temperatures:
        with contextlib.suppress(InputError):
            if (column.stated_unit("degC") or "F").lower().endswith("f"):
                written, most = table.numbers(attrs.evolve(column, unit="degC"), "degC").values, quantity.limits[1]
                written = written[written <= 1.8 * most + 32]  # a code such as 999 is no temperature in either
                if (written > most).sum() > 0.01 * len(written) or (written > quantity.seldom_above).sum() > len(
                    written
                ) / 2:
                    return "degF"
    return "degC"


def guess_unit(name: str, quantity: Quantity, column: Column, values: np.ndarray) -> str | None:
    """The unit of a column that states none, if its name and its values leave only one likely."""
    usual, header = float(np.nanmedian(np.abs(values))), words(column.name)
    if name == "humidity":
        return "%" if usual > quantity.limits[1] else "1"
    if name == "pressure":
        return next((unit for unit, (low, high) in _PRESSURES.items() if low <= usual <= high), None)
    if quantity.unit == "1":
        return "1"
    if not PLAIN_WORDS.search(header) and key(header) != key(name):
        return None  # its last word may be a unit that is not known
    if name == "load" and re.search(r"\b(?:ch|chiller|compressor) ?\d*\b", header) and np.nanmax(values) <= 125:
        return None  # a chiller's panel gives its load in percent
    return None if quantity.unit.endswith("/kWh") and usual > _DEAREST_KWH else quantity.unit


def doubts(series: Series, *, sensors: bool) -> Iterator[str]:
    """Notes on loads and wet bulbs that are valid one by one, but unlikely as a whole."""
    for name in (name for name in (LOAD, WET_BULB) if name in series.columns):
        known = ~np.isnan(series.columns[name])
        values, starts, ends = series.columns[name][known], series.starts[known], series.ends[known]
        if series.step > _COARSE:
            yield (
                f"{series.path}: has one {name} every {duration_text(series.step)}, so the scenario lacks its rise and "
                "fall within a day, on which storage and staging depend."
            )
        if not sensors:
            continue
        edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
        lengths = np.where(values[edges[:-1]] != 0, ends[edges[1:] - 1] - starts[edges[:-1]], 0)
        stuck = (lengths >= _STUCK) & (np.diff(edges) >= 12)
        if len(lengths) > 20 and stuck.any():
            first = edges[np.argmax(lengths * stuck)]
            yield (
                f"{series.path}: {name} stays at {values[first]:.4g} for {duration_text((lengths * stuck).max())} from "
                f"{when(starts[first], series.zone)}, as a stuck sensor does. It is used as it stands."
            )
        if name == LOAD and (values > 0).any():
            spikes = values > _SPIKE * np.percentile(values[values > 0], 95, method="lower")
            if spikes.any():
                yield (
                    f"{series.path}: {spikes.sum():,} load(s), up to {values.max():,.0f} kW, are over {_SPIKE} times "
                    f"the usual peak, first at {when(starts[spikes][0], series.zone)}. They are used as they stand."
                )
