"""From a table's rows to series in time: ordered, without repeats, and with their gaps known."""

import attrs
import numpy as np
import pandas as pd

from dcep.readers.times.timeline import Times
from dcep.readers.times.zones import UTC, Zone
from dcep_components.base.errors import InputError
from dcep_control.site.clock import HOUR, MAX_ROWS, iso_stamps
from dcep_control.site.columns import LOAD, kind_of
from dcep_control.site.resampling import duration_text, regrid

_RUN = 6  # equal spacings in a row that show a change of resolution, and not a few missing rows


@attrs.frozen(eq=False)
class Series:
    """Columns over intervals in time. Without a zone, the instants are the wall clock's."""

    path: str
    starts: np.ndarray
    ends: np.ndarray
    columns: dict[str, np.ndarray]  # NaN where a value is missing
    zone: Zone | None
    step: int  # the usual length of a row; 0 for a single row
    notes: tuple[str, ...] = ()
    held: frozenset[str] = frozenset()  # columns that hold between rows, though their kind is interpolated

    def span(self, name: str) -> tuple[int, int]:
        """When a column's first value starts, and when its last ends."""
        known = ~np.isnan(self.columns[name])
        return int(self.starts[known][0]), int(self.ends[known][-1])

    def sample(self, name: str, starts: np.ndarray, step: float, limit: float) -> tuple[np.ndarray, list[str]]:
        """A column on a grid within its span, and a note on the gaps that were filled. Longer gaps are refused."""
        known, kind = ~np.isnan(self.columns[name]), kind_of(name)
        held = kind.held or name in self.held
        edges, ends, values = self.starts[known], self.ends[known], self.columns[name][known]
        gaps = np.flatnonzero((edges[1:] > ends[:-1]) & (edges[1:] > starts.min()) & (ends[:-1] < starts.max() + step))
        lengths = edges[gaps + 1] - ends[gaps]
        notes = []
        if len(gaps):
            longest = gaps[lengths.argmax()]
            since, until = when(ends[longest], self.zone), when(edges[longest + 1], self.zone)
            worst = f"{duration_text(lengths.max())}, from {since} to {until}"
            if lengths.max() > limit:
                count = int((lengths > limit).sum())
                others = f" It is the longest of {count:,} that are too long to fill." if count > 1 else ""
                changes = " If the log records only changes, add --hold load." if name == LOAD and not held else ""
                raise InputError(
                    f"{self.path}: {name} has a gap of {worst}.{others} Add the rows, choose other dates, "
                    f"or have it filled with --max-gap {np.ceil(lengths.max() / HOUR):.0f}h.{changes}"
                )
            notes.append(
                f"{self.path}: filled {len(gaps):,} gap(s) in {name}, {duration_text(lengths.sum())} in all, by "
                f"{'holding the last value' if held else 'interpolation'}. The longest is {worst}."
            )
            if not held:
                added = np.concatenate([np.arange(ends[gap], edges[gap + 1], self.step) for gap in gaps])
                filled = np.sort(np.append(edges, added))
                edges, values = filled, np.interp(filled, edges, values)
        return regrid(np.append(edges, ends[-1]), values, starts, step, held=held, combined=kind.combined), notes


def when(instant: int, zone: Zone | None) -> str:
    """An instant as a message shows it."""
    instants = np.array([instant], dtype=np.int64)
    clock = (zone or UTC).clock(instants).astype("datetime64[s]")
    return str(iso_stamps(clock, zone.offset_at(instants) if zone else None)[0])


def to_series(times: Times, columns: dict[str, np.ndarray], local_zone: Zone | None) -> Series:
    """Puts rows in order. Times that state no zone of their own are in `local_zone`."""
    table, notes = times.table, list(times.notes)
    clock = times.clock.astype(np.int64)
    rows = np.arange(len(clock))
    if np.sign(np.diff(clock)).sum() < 0:  # newest first
        rows = rows[::-1]
    if table.export.standard_time and local_zone and not times.zone:
        local_zone = local_zone.standard(int(clock[0]))
        notes.append(f"{table.path}: such an export keeps standard time all year, here {local_zone.name}.")
    instants, exists, zone, ending = _locate(times, rows, times.zone or local_zone)
    values = np.array(list(columns.values()))
    if lost := int((~exists & ~np.isnan(values[:, rows]).all(axis=0)).sum()):
        notes.append(
            f"{table.place(rows[exists.argmin()])}: skipped {lost:,} row(s) at times that daylight saving leaves out. "
            "If the file keeps standard time all year, state its offset, as in --column time=:UTC-5."
        )
    rows, instants = rows[exists], instants[exists]
    if not len(rows):
        raise InputError(f"{table.path}: none of its times exists in this time zone. Check --timezone.")
    if (np.diff(instants) < 0).any():
        notes.append(f"{table.path}: rows were out of order, and have been sorted by time.")
    order = np.lexsort((np.isnan(values[:, rows]).sum(axis=0), instants))
    rows, instants = rows[order], instants[order]
    repeats = np.flatnonzero(np.diff(instants) == 0) + 1
    if len(repeats) and table.export.several_reports:
        means = pd.DataFrame(values[:, rows].T).groupby(instants).transform("mean")
        values[:, rows] = means.to_numpy().T
        notes.append(f"{table.place(rows[repeats[0]])}: averaged {len(repeats):,} report(s) with others of that time.")
        rows, instants = np.delete(rows, repeats), np.delete(instants, repeats)
    elif len(repeats):
        this, last = values[:, rows[repeats]], values[:, rows[repeats - 1]]
        clash = ((this > last) | (this < last)).any(axis=0)
        if clash.any():
            at = repeats[clash.argmax()]
            hint = "" if zone else " If the clocks went back then, give --timezone."
            raise InputError(
                f"{table.place(rows[at])}: the time {when(instants[at], zone)} appears twice, with different values. "
                f"Remove one of the rows.{hint}"
            )
        notes.append(f"{table.place(rows[repeats[0]])}: dropped {len(repeats):,} row(s) that repeat another.")
        rows, instants = np.delete(rows, repeats), np.delete(instants, repeats)
    if ending:
        lengths, step = _lengths(-instants[::-1])
        starts, ends = instants - lengths[::-1], instants
    else:
        lengths, step = _lengths(instants)
        starts, ends = instants, instants + lengths
    if times.ending:
        notes.append(f"{table.path}: each stamp is taken as the end of its interval.")
    if step and (ends[-1] - starts[0]) / step > MAX_ROWS:
        raise InputError(
            f"{table.path}: its times run from {when(starts[0], zone)} to {when(ends[-1], zone)}. Check them."
        )
    ordered = dict(zip(columns, values[:, rows], strict=True))
    for name, column in ordered.items():
        if np.isnan(column).all():
            raise InputError(f"{table.path}: {name} has no usable value. Check the column.")
    return Series(table.path, starts, ends, ordered, zone, step, tuple(notes))


def _locate(times: Times, rows: np.ndarray, zone: Zone | None) -> tuple[np.ndarray, np.ndarray, Zone | None, bool]:
    """The rows' instants, whether each exists, their zone, and whether the instants are ends of intervals."""
    clock, offset = times.clock.astype(np.int64)[rows], times.offset[rows]
    stated = ~np.isnan(offset)
    if stated.all():
        instants = clock - offset.astype(np.int64)
        order = np.argsort(instants, kind="stable")
        return instants, stated, times.zone or Zone.from_rows(instants[order], (clock - instants)[order]), times.ending
    if zone is None:
        if stated.any():
            row = rows[np.argmax(stated != stated[0])]
            raise InputError(f"{times.table.place(row)}: only some times have an offset. Give --timezone for the rest.")
        return clock, ~stated, None, times.ending
    if times.counted:
        return clock - zone.offset_at(zone.instants(clock[:1])[0]), ~stated, zone, False
    instants, exists = zone.instants(clock, in_order=True)
    if times.ending and not stated.any():
        # Some sources add the step to the wall clock at an interval's start, which differs when the clocks change.
        starts, starts_exist = zone.instants(clock - _lengths(np.unique(clock))[1], in_order=True)
        if len(np.unique(starts[starts_exist])) > len(np.unique(instants[exists])):
            return starts, starts_exist, zone, False
    instants[stated] = (clock - offset)[stated]
    return instants, exists | stated, zone, times.ending


def _lengths(instants: np.ndarray) -> tuple[np.ndarray, int]:
    """How long each row lasts, and the usual length. A row lasts until the next, unless rows are missing between."""
    spacing = np.diff(instants)
    if not len(spacing):
        return np.zeros(1, np.int64), 0
    step = int(np.sort(spacing)[(len(spacing) - 1) // 2])
    # Markets change their resolution within a file, so each row takes that of the steady runs on either side of it.
    run = np.append(0, np.cumsum(np.diff(spacing) != 0))
    steady = np.flatnonzero((np.bincount(run)[run] >= _RUN) & (spacing <= max(step, HOUR)))
    usual = np.full(len(spacing), step)
    if len(steady):
        following = np.searchsorted(steady, np.arange(len(spacing)))
        preceding = np.searchsorted(steady, np.arange(len(spacing)), "right") - 1
        usual = np.maximum(spacing[steady[preceding.clip(0)]], spacing[steady[following.clip(max=len(steady) - 1)]])
    return np.append(np.where(spacing < 1.5 * usual, spacing, usual), usual[-1]), step
