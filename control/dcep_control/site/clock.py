"""Days, weeks, steps and stamps on the local clock."""

from datetime import timedelta
from numbers import Real

import numpy as np

from dcep_components.base.errors import InputError
from dcep_components.base.units import parse_quantity

HOUR, DAY, WEEK = 3600, 86_400, 604_800
YEAR = 365 * DAY
MAX_ROWS = 50_000_000


def week_seconds(clock: np.ndarray) -> np.ndarray:
    """Seconds since the last Monday began."""
    return (clock.astype(np.int64) + 3 * DAY) % WEEK  # 1 January 1970 was a Thursday


def check_step(step: float, seconds: float = 0) -> None:
    """Refuses a step that times in whole seconds cannot hold, or that cuts `seconds` into too many rows."""
    if not (1 <= step < 1e9 and step == round(step)):
        raise InputError(f"A step of {step:g} s cannot be used. Give a whole number of seconds, at least 1.")
    if seconds / step > MAX_ROWS:
        raise InputError(f"A step of {step:g} s would make over {MAX_ROWS:,} rows. Use a longer step or fewer days.")


def step_seconds(step: float | str | timedelta) -> float:
    """A step in seconds, from seconds, a timedelta or text like "15min"."""
    if isinstance(step, str):
        seconds = round(parse_quantity(step, "s"), 6)
    elif isinstance(step, timedelta | np.timedelta64):
        seconds = float(np.timedelta64(step) / np.timedelta64(1, "s"))
    elif isinstance(step, Real):
        seconds = float(step)
    else:
        raise InputError(f"The step {step!r} is not a duration. Give seconds, or text like '15min'.")
    check_step(seconds)
    return seconds


def iso_stamps(clock: np.ndarray, utc_offset: np.ndarray | None = None) -> np.ndarray:
    """ISO 8601 strings, with seconds only if some time needs them."""
    on_minutes = not (clock.astype(np.int64) % 60).any()
    stamps = np.datetime_as_string(clock, unit="m" if on_minutes else "s").astype("U16" if on_minutes else "U19")
    if utc_offset is None:
        return stamps
    offsets, which = np.unique(utc_offset.astype(np.int64), return_inverse=True)
    suffixes = [f"{'-' if east < 0 else '+'}{abs(east) // 3600:02}:{abs(east) // 60 % 60:02}" for east in offsets]
    return np.char.add(stamps, np.array(suffixes)[which])
