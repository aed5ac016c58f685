"""Reading a scenario file."""

from pathlib import Path
from typing import Any

import numpy as np

from dcep.readers.sources.further import read_further
from dcep.readers.sources.quantities import Reading
from dcep.readers.tables.headers import key
from dcep.readers.tables.table import read_table
from dcep.readers.times.series import Series, when
from dcep.readers.times.timeline import read_times
from dcep.readers.times.zones import UTC, parse_zone
from dcep_components.base.errors import InputError
from dcep_control.site.clock import check_step, step_seconds
from dcep_control.site.columns import DRY_BULB, KINDS, PRICE, WET_BULB
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario


def read_scenario(path: str | Path, *, step: float | str | None = None, **options: Any) -> Scenario:
    """Reads a scenario at its own step, or resampled to `step`: seconds, or text like "15min".

    Nothing is filled unless `max_gap` allows it. The other keywords are `columns`, `day_first`, `decimal`, `sheet`,
    `timezone` and `hold`.
    """
    step = None if step is None else step_seconds(step)
    table = read_table(path, **options)
    settings = table.options
    inputs = [name for name in settings.columns if "." in name]  # these are for `read_inputs`
    settings.check_columns(["time", "load", "wet_bulb", "dry_bulb", "price", *KINDS, *inputs])
    limit, zone = settings.gap_limit(0), parse_zone(settings.timezone) if settings.timezone else None
    reading = Reading(read_times(table), strict=not limit)
    columns = reading.loads()
    columns[WET_BULB] = reading.values("wet_bulb", reading.require("wet_bulb"))
    columns[PRICE] = reading.values("price", reading.require("price"))
    if "dry_bulb" in settings.columns or any("drybulb" in key(column.name) for column in table.columns):
        dry_bulb = reading.find("dry_bulb")  # asked for by name only: another temperature is just an extra column
        columns |= {DRY_BULB: reading.values("dry_bulb", dry_bulb)} if dry_bulb else {}
    series = reading.series(columns | read_further(reading, every=True), zone)
    notes = list(series.notes)
    own_step = series.step or step
    if own_step is None:
        raise InputError(f"{path}: has one row, so it has no step. Add a row, or give `step`.")
    check_step(own_step)
    starts, columns = series.starts, series.columns
    if (np.diff(starts) != own_step).any() or any(np.isnan(values).any() for values in columns.values()):
        starts, columns = _fill(series, limit, notes)
    zone = zone or series.zone
    offset = (zone or UTC).offset_at(starts)
    scenario = Scenario(
        starts + offset,
        float(own_step),
        columns,
        offset if zone else None,
        str(path),
        reading.is_synthetic(),
        tuple(notes),
        tuple(sorted(series.held)),
    )
    return scenario if step is None else scenario.resample(step)


def _fill(series: Series, limit: float, notes: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Regular rows from ones that have gaps."""
    if (uneven := np.diff(series.starts) % series.step != 0).any():
        raise InputError(
            f"{series.path}: the row at {when(series.starts[uneven.argmax() + 1], series.zone)} is off the regular "
            f"step of {duration_text(series.step)}. Correct it, or make a regular scenario with `dcep scenario`."
        )
    firsts, lasts = zip(*map(series.span, series.columns), strict=True)
    starts = np.arange(max(firsts), min(lasts), series.step)
    if not len(starts):
        raise InputError(f"{series.path}: its columns have no period in common. Fill their empty cells.")
    if left_out := int(((series.starts < starts[0]) | (series.starts > starts[-1])).sum()):
        notes.append(f"{series.path}: left out {left_out:,} incomplete row(s) at the start or the end.")
    columns = {}
    for name in series.columns:
        try:
            columns[name], filled = series.sample(name, starts, series.step, limit)
        except InputError as error:
            hint = "" if series.zone else " If the clocks went forward then, give --timezone."
            raise InputError(f"{error}{hint}") from None
        notes += filled
    return starts, columns
