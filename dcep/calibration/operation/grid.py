"""From the rows of a log to the steps of its plant."""

from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from dcep.calibration.operation.readings import Readings
from dcep.readers.times.series import Series, to_series
from dcep.readers.times.zones import UTC, parse_zone
from dcep_components.base.errors import InputError
from dcep_control.site.clock import check_step
from dcep_control.site.resampling import duration_text, regrid


@attrs.frozen(eq=False)
class Grid:
    """A log's rows, and the plant's steps over the same time."""

    series: Series
    starts: np.ndarray
    step: float
    clock: np.ndarray
    offset: np.ndarray | None

    @classmethod
    def of(cls, readings: Readings, rows: Mapping[str, np.ndarray]) -> Self:
        times, step, as_filed = readings.times, readings.plant.step, np.argsort(readings.order)
        zone = parse_zone(times.table.options.timezone) if times.table.options.timezone else None
        series = to_series(times, {name: values[as_filed] for name, values in rows.items()}, zone)
        check_step(step, series.ends[-1] - series.starts[0])
        first = -(-series.starts[0] // 60) * 60
        if (late := series.starts[0] % 60) < 0.1 * step:  # a logger that is seconds late still means the minute
            first = series.starts[0] - late
            series = attrs.evolve(series, starts=np.append(first, series.starts[1:]))
        starts = np.arange(first, series.ends[-1] - int(step) + 1, int(step))
        if not len(starts):
            raise InputError(f"{series.path}: lasts less than a step of {duration_text(step)}. Give a longer log.")
        zone = zone or series.zone
        offset = (zone or UTC).offset_at(starts)
        return cls(series, starts, step, (starts + offset).astype("datetime64[s]"), offset if zone else None)

    def _means(self, values: np.ndarray) -> np.ndarray:
        edges = np.column_stack([self.series.starts, self.series.ends]).ravel()
        lasting = np.diff(edges) > 0
        values = np.column_stack([values, np.zeros(len(values))]).ravel()[:-1]
        return regrid(np.append(edges[:-1][lasting], edges[-1]), values[lasting], self.starts, self.step, held=True)

    def measured(self, name: str) -> np.ndarray:
        """Each step's mean; NaN where readings cover less than half of it."""
        values = self.series.columns[name]
        known = self._means(np.isfinite(values) * 1.0)
        return self._means(np.nan_to_num(values)) / np.where(known > 0.499, known, np.nan)

    def bridged(self, name: str, *, held: bool) -> np.ndarray:
        """Each step's mean, with gaps held or interpolated."""
        values = self.measured(name)
        (known,) = np.nonzero(np.isfinite(values))
        if not len(known):
            return np.full(len(values), np.nanmean(self.series.columns[name]))
        steps = np.arange(len(values))
        if held:
            return values[known[np.maximum(np.searchsorted(known, steps, "right") - 1, 0)]]
        return np.interp(steps, known, values[known])
