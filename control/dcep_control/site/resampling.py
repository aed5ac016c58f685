"""Moving a series from its own rows to the steps of a grid. Times are in seconds."""

import numpy as np

from dcep_control.site.columns import kind_of


def regrid_column(
    name: str, edges: np.ndarray, values: np.ndarray, starts: np.ndarray, step: float, *, hold: bool = False
) -> np.ndarray:
    """`regrid`, in the way that suits the scenario's column of that name."""
    kind = kind_of(name)
    return regrid(edges, values, starts, step, held=hold or kind.held, combined=kind.combined)


def regrid(
    edges: np.ndarray, values: np.ndarray, starts: np.ndarray, step: float, *, held: bool, combined: str = "mean"
) -> np.ndarray:
    """A value for each step that begins at `starts`, from rows that last from one of `edges` to the next.

    A step gets the time-weighted mean of the rows that it meets, or if so `combined` their "min" or "max". Unless
    `held`, rows that are longer than a step are instead interpolated linearly between their starts.
    """
    last_row = len(values) - 1
    ends = np.minimum(starts + step, edges[-1])
    first = np.clip(np.searchsorted(edges, starts, "right") - 1, 0, last_row)
    last = np.clip(np.searchsorted(edges, ends, "left") - 1, 0, last_row)
    result = values[first]  # a step within one row keeps that row's value to the last digit
    several = np.flatnonzero(last > first)
    if len(several):
        # Summing each step by itself avoids the rounding that a running total over years would bring.
        counts = (last - first + 1)[several]
        owner = np.repeat(several, counts)
        offsets = np.cumsum(counts) - counts
        row = first[owner] + np.arange(len(owner)) - np.repeat(offsets, counts)
        if combined == "mean":
            overlap = np.minimum(edges[row + 1], ends[owner]) - np.maximum(edges[row], starts[owner])
            change = overlap * (values[row] - result[owner])
            result[several] += np.add.reduceat(change, offsets) / np.add.reduceat(overlap, offsets)
        else:
            result[several] = {"min": np.minimum, "max": np.maximum}[combined].reduceat(values[row], offsets)
    if not held:
        coarse = np.diff(edges)[first] > step
        result[coarse] = np.interp(starts[coarse], edges[:-1], values)
    return result


def duration_text(seconds: float) -> str:
    """A duration as people say it: '10 min', '3.5 h'."""
    for name, size, least in (("days", 86400, 3), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= least * size:
            return f"{seconds / size:.4g} {name}"
    return f"{seconds:g} s"
