"""The load, weather and price that a plant is run against."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from dcep_components.base.csv_text import csv_pieces
from dcep_components.base.errors import InputError
from dcep_components.base.files import write_all
from dcep_control.site.clock import check_step, iso_stamps, step_seconds
from dcep_control.site.columns import KINDS, LOAD, REQUIRED, is_known, kind_of
from dcep_control.site.resampling import duration_text, regrid_column

if TYPE_CHECKING:
    import pandas as pd

SYNTHETIC = "synthetic"  # the extra column that keeps a saved scenario labelled
_SPELLINGS = {name.lower(): name for name in KINDS}


def _clock(times: Any) -> np.ndarray:
    return np.asarray(times, dtype="datetime64[s]")


def _floats(columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
    converted = {}
    for name, values in columns.items():
        try:
            converted[name] = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The scenario's {name} holds something that is not a number. Give numbers.") from None
        if kind_of(str(name)).combined == "min":  # a cap or a count of machines, which is empty for no limit
            converted[name] = np.where(np.isnan(converted[name]), np.inf, converted[name])
    return converted


@attrs.frozen(eq=False)
class Scenario:
    """Regular rows of load, wet bulb, price and any other numbers. A row holds from its time until the next."""

    # datetime64[s]: the local wall clock, which repeats or skips at a daylight-saving change
    clock: np.ndarray = attrs.field(converter=_clock, repr=lambda clock: f"<{len(clock)} times>")
    step: float = attrs.field(converter=step_seconds)
    columns: Mapping[str, np.ndarray] = attrs.field(converter=_floats, repr=lambda columns: repr(list(columns)))
    utc_offset: np.ndarray | None = attrs.field(default=None, repr=False)  # seconds east of UTC for each row, if known
    name: str = "scenario"
    synthetic: bool = False
    notes: tuple[str, ...] = ()  # what was filled, skipped or resampled on the way here
    held: tuple[str, ...] = attrs.field(default=(), repr=False)  # loads or weather not to be interpolated

    def __attrs_post_init__(self) -> None:
        if self.clock.ndim != 1 or not len(self) or np.isnat(self.clock).any():
            raise InputError(f"{self.name}: has no rows, or a row without a time. Give a time for each row.")
        if missing := [name for name in REQUIRED if name not in self.columns]:
            raise InputError(f"{self.name}: has no {' or '.join(missing)}. A scenario needs {', '.join(REQUIRED)}.")
        if reserved := [name for name in self.columns if name in ("time", SYNTHETIC) or not isinstance(name, str)]:
            raise InputError(f"{self.name}: {reserved[0]!r} cannot name a scenario's column. Rename it.")
        for name in self.columns:
            if (meant := _SPELLINGS.get(name.lower(), name)) != name:
                raise InputError(f"{self.name}: '{name}' is not a scenario's column. Did you mean '{meant}'?")
        offsets = {} if self.utc_offset is None else {"utc_offset": self.utc_offset}
        for name, values in {**self.columns, **offsets}.items():
            if np.shape(values) != self.clock.shape:
                raise InputError(f"{self.name}: {name} has {np.size(values)} values. Give {len(self)}, one a row.")
        uneven = np.append(False, np.diff(self._instants()) != self.step)
        self.refuse(uneven, f"the time is not {duration_text(self.step)} after the last", "Give regular times")
        for name, values in self.columns.items():
            kind = kind_of(name)
            unknown = np.isnan(values) if kind.combined == "min" else ~np.isfinite(values)
            self.refuse(unknown, f"{name} is not a finite number", "Give a value for every row")
            wrong = (values < kind.low) | (values > kind.high) | (kind.whole and values != np.round(values))
            self.refuse(wrong, f"{name} {kind.fault}", kind.remedy)
        if coils := [self.columns[name] for name in self._coil_columns()]:
            rounding = 1e-3 * self.columns[LOAD] + 0.1 * len(coils)
            excess = np.sum(coils, axis=0) > self.columns[LOAD] + rounding
            self.refuse(excess, f"the coils' loads add up to more than {LOAD}", f"Make {LOAD} the total")

    def refuse(self, wrong: np.ndarray, cause: str, remedy: str) -> None:
        """Raises an InputError that points at the first of the `wrong` rows, if there is any."""
        if wrong.any():
            row, count = int(wrong.argmax()), int(wrong.sum())
            others = f" and {count - 1:,} more" if count > 1 else ""
            raise InputError(f"{self.name}, row {row + 1} ({self.clock[row]}){others}: {cause}. {remedy}.")

    def _instants(self) -> np.ndarray:
        return self.clock.astype(np.int64) - (0 if self.utc_offset is None else self.utc_offset)

    def _coil_columns(self) -> list[str]:
        return [name for name in self.columns if name.endswith(f".{LOAD}")]

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, rows: slice) -> "Scenario":
        """Consecutive rows, as in `scenario[:144]`."""
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("Slice consecutive rows, as in scenario[a:b]. For values, use scenario.columns[name].")
        return attrs.evolve(
            self,
            clock=self.clock[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            utc_offset=None if self.utc_offset is None else self.utc_offset[rows],
        )

    def stamps(self) -> list[str]:
        """Each row's time in ISO 8601, with its offset if that is known."""
        return iso_stamps(self.clock, self.utc_offset).tolist()

    def resample(self, step: float | str) -> "Scenario":
        """The same period at `step`: seconds, or text like "15min". Load and weather are interpolated unless `held`.

        All else is held. Finer rows are averaged, but for caps, outages and reserves, of which the strictest holds.
        """
        step = step_seconds(step)
        if step == self.step:
            return self
        seconds = len(self) * self.step
        check_step(step, seconds)
        count, left_over = divmod(seconds, step)
        old, new = duration_text(self.step), duration_text(step)
        if not count:
            raise InputError(f"{self.name}: lasts {duration_text(seconds)}, less than a step of {new}. Add rows.")
        edges, starts = np.arange(len(self) + 1) * self.step, np.arange(int(count)) * int(step)
        columns = {
            name: regrid_column(name, edges, values, starts, step, hold=name in self.held)
            for name, values in self.columns.items()
        }
        offset = None if self.utc_offset is None else self.utc_offset[starts // int(self.step)]
        clock = (self._instants()[0] + starts + (0 if offset is None else offset)).astype(np.int64)
        how = "averaged" if step > self.step else "prices held, load and weather interpolated"
        how += f", but {', '.join(self.held)} held" if self.held and step < self.step else ""
        note = f"{self.name}: resampled from {old} to {new} ({how})."
        if left_over:
            note += f" The last {duration_text(left_over)}, less than a step, is left out."
        return attrs.evolve(self, clock=clock, step=step, columns=columns, utc_offset=offset, notes=(*self.notes, note))

    def with_columns(self, **columns: Any) -> "Scenario":
        """A copy with columns replaced or added, each an array or one number. Coils keep their shares of a new load."""
        given = {name: np.full(len(self), new) if new.ndim == 0 else new for name, new in _floats(columns).items()}
        merged = {**self.columns, **given}
        if LOAD in given and given[LOAD].shape == self.clock.shape:
            total = self.columns[LOAD]
            for name in set(self._coil_columns()) - set(given):
                overall = np.full(len(self), self.columns[name].sum() / (total.sum() or 1))
                merged[name] = given[LOAD] * np.divide(self.columns[name], total, out=overall, where=total > 0)
        return attrs.evolve(self, columns=merged)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a scenario file has them. `time` is text, since one datetime column cannot hold two offsets."""
        import pandas as pd

        return pd.DataFrame(self.table())

    def table(self) -> dict[str, Any]:
        """The columns of `to_frame`."""
        mark = {SYNTHETIC: np.ones(len(self), int)} if self.synthetic else {}
        return {"time": self.stamps(), **self.columns, **mark}

    @classmethod
    def from_frame(
        cls, frame: "pd.DataFrame", *, name: str = "scenario", step: float | str | None = None
    ) -> "Scenario":
        """From a scenario's columns, with times in `time` or in the index. `step` is needed only for a single row."""
        import pandas as pd

        times = pd.Index(frame["time"]) if "time" in frame else frame.index
        offset = None
        if isinstance(times, pd.DatetimeIndex):
            clock = _clock(times.tz_localize(None))
            if times.tz is not None:
                offset = (clock - _clock(times.tz_convert(None))).astype(np.int64)
        else:
            from datetime import datetime

            try:
                moments = [datetime.fromisoformat(str(time)) for time in times]
            except ValueError as error:
                raise InputError(f"{name}: {error}. Give ISO 8601 times, in a `time` column or the index.") from None
            clock = _clock([moment.replace(tzinfo=None) for moment in moments])
            known = [east.total_seconds() for moment in moments if (east := moment.utcoffset()) is not None]
            offset = np.array(known, dtype=np.int64) if known else None
            if known and len(known) < len(clock):
                raise InputError(f"{name}: only some times have an offset. Give one for all, or for none.")
        if len(clock) > 1:
            step = float(np.diff(clock[:2].astype(np.int64) - (0 if offset is None else offset[:2]))[0])
        if step is None:
            raise InputError(f"{name}: fewer than two rows, so it has no step. Add rows, or give `step`.")
        columns, left_out = {}, []
        for key in (key for key in frame if key not in ("time", SYNTHETIC)):
            values = frame[key].to_numpy(copy=True)
            if is_known(str(key)) or (values.ndim == 1 and values.dtype.kind in "biuf" and np.isfinite(values).all()):
                columns[str(key)] = values
            else:
                left_out.append(str(key))
        notes = (f"{name}: left out {', '.join(left_out)}, for want of a number in every row.",) if left_out else ()
        synthetic = SYNTHETIC in frame and bool(frame[SYNTHETIC].any())
        return cls(clock, step, columns, offset, name, synthetic, notes)

    def save(self, path: str | Path) -> None:
        """Writes a scenario file at full precision, replacing `path` atomically."""
        write_all({Path(path): csv_pieces(self.table())})
