"""Wet and dry bulb from a table of weather."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from dcep.readers.sources.quantities import Reading
from dcep.readers.tables.headers import Column
from dcep_components.base.errors import InputError
from dcep_control.site.columns import DRY_BULB, WET_BULB


def read_weather(reading: Reading) -> dict[str, np.ndarray]:
    """The table's wet bulb, or else one from its dry bulb and its dew point or humidity."""
    choices = reading.table.options.columns
    chosen = choices.keys() & {"wet_bulb", "dew_point", "humidity"}
    measured = reading.find("wet_bulb", or_sole=True) if not chosen or "wet_bulb" in chosen else None
    if measured and not chosen and not reading.table.filled(measured).any():
        measured = None

    def optional(name: str) -> Column | None:
        with contextlib.suppress(InputError):  # reading it says what is wrong
            return reading.find(name)
        return None

    moisture = () if measured else ("dew_point", "humidity", "pressure")
    reading.narrow(measured, *map(optional, ("dry_bulb", *moisture)))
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

    if measured:
        wet_bulb, dry = reading.values("wet_bulb", measured), read("dry_bulb", needed=False)
        if (above := (wet_bulb > dry + 2).sum()) > np.isfinite(wet_bulb + dry).sum() / 2:
            raise InputError(
                f"{reading.table.path}: the wet bulb is above the dry bulb in {above:,} row(s). Check both columns and "
                "their units, and choose with --column wet_bulb=HEADER:UNIT or --column dry_bulb=HEADER:UNIT."
            )
        return {WET_BULB: wet_bulb} if dry is unknown else {WET_BULB: wet_bulb, DRY_BULB: dry}
    dry, dew_point = read("dry_bulb"), unknown if chosen == {"humidity"} else read("dew_point")
    humidity = read("humidity", needed=dew_point is unknown) if np.isnan(dew_point).any() else unknown
    if dry is unknown or (dew_point is unknown and humidity is unknown):
        raise reading.missing("wet_bulb", ", nor a dry bulb with a dew point or a humidity")
    pressure = read("pressure", needed=False)
    wet_bulb, note = wet_bulb_from(dry, dew_point, humidity, pressure, standard_pressure(reading.table.elevation))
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


def standard_pressure(elevation: float) -> float:
    """In kPa, at a height in metres."""
    with _psychrolib() as air:
        return air.GetStandardAtmPressure(elevation) / 1000


def wet_bulb_from(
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
