"""Points that are logged at times of their own: on a change of value, or each a little after another."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from dcep.readers.tables.headers import Column
from dcep.readers.tables.table import Table

_FEWEST = 10  # readings that can show how a point is logged


def is_irregular(instants: np.ndarray) -> bool:
    """Whether readings follow no timer. A timer keeps a round spacing from one reading to the next."""
    spacing = np.diff(np.unique(instants))
    if len(spacing) < _FEWEST:
        return False
    unit = np.select([spacing > 3000, spacing > 50], [600, 60], 5)
    rounded = np.maximum(np.round(spacing / unit) * unit, 1)
    timed = np.abs(spacing - rounded) <= np.maximum(2, 0.005 * spacing)
    return bool((timed[1:] & timed[:-1] & (rounded[1:] == rounded[:-1])).mean() < 0.35)


def logs_changes(instants: np.ndarray, values: np.ndarray) -> bool:
    """Whether a point is logged when its value changes: seldom twice the same, and at odd times or silent when off."""
    known = ~np.isnan(values)
    instants, values = instants[known], values[known]
    if len(values) <= _FEWEST or (np.diff(values) == 0).mean() >= 0.2:
        return False
    spacing, is_off = np.diff(instants), values[:-1] == 0
    silent_when_off = is_off.any() and (spacing[is_off] > 3 * np.median(spacing)).all()
    return bool(silent_when_off) or is_irregular(instants)


def _is_switched(cells: Sequence[object]) -> bool:
    """Whether readings are of a status or a count that is logged when it changes, which may be at regular times."""
    texts = np.array([str(cell).strip() for cell in cells[:200]])
    is_state = all(re.fullmatch(r"\d(?:\.0*)?|[A-Za-z]+", text) for text in set(texts))
    return is_state and (texts[1:] == texts[:-1]).sum() <= 0.2 * (len(texts) - 1)


def line_up(
    table: Table, instants: np.ndarray, columns: Sequence[Column], summed: int = 1
) -> tuple[np.ndarray, Table, list[str]]:
    """The rows in which the first of `columns` has a reading, with the others' readings of about that time.

    Where the first logs only changes, those of all the `summed` leading columns count.
    Returns which rows those are, the table with all its rows, and a note if any reading was moved.
    """
    rows = table.filled(columns[0])
    if not rows.any() or (rows.mean() > 0.5 and not table.by_point and not table.export.several_reports):
        return np.ones(len(table), bool), table, []
    body, moved = table.body.copy(deep=False), []
    merged = summed > 1 and is_irregular(instants[rows])
    if merged:
        rows = np.any([table.filled(column) for column in columns[:summed]], axis=0)
    for column in columns[0 if merged else 1 :]:
        filled = table.filled(column)
        if not filled.any() or filled[rows].all() or (filled[rows].mean() > 0.5 and not table.by_point):
            continue
        own = np.flatnonzero(filled)[np.argsort(instants[filled], kind="stable")]
        times = instants[own]
        before = np.searchsorted(times, instants, "right") - 1
        if merged or is_irregular(times) or _is_switched(table.body[column.position].array[own]):
            source, usable = own[before], before >= 0
        else:
            after = np.minimum(before + 1, len(own) - 1)
            source = own[np.where(np.abs(instants - times[before]) <= np.abs(times[after] - instants), before, after)]
            usable = np.abs(instants[source] - instants) <= (np.median(np.diff(times)) / 2 if len(own) > 1 else 0)
        taken = np.where(usable & ~filled, source, np.arange(len(table)))
        body[column.position] = body[column.position].array[taken]
        moved += [f"'{column.label}'"] if (usable & ~filled & rows).any() else []
    note = (
        f"{table.path}: read at the times of '{columns[0].label}'. For {', '.join(moved[:8])}"
        f"{' and others' * (len(moved) > 8)}, logged at other times, the nearest reading is used, or the last if only "
        "changes are logged."
    )
    return rows, attrs.evolve(table, body=body), [note] if moved else []
