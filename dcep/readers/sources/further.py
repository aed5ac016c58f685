"""A scenario's columns beyond load, weather and price: the site's power, limits, and any that a component reads."""

import re
from collections.abc import Collection

import attrs
import numpy as np

from dcep.readers.sources.quantities import HEADERS, Reading
from dcep.readers.tables.headers import PER_KWH, Column, fitting, key, words
from dcep.readers.tables.stamps import is_time_of_day, looks_like_time
from dcep.readers.tables.vocabulary import FURTHER, Quantity, candidates
from dcep.readers.times.dates import parse_stamps
from dcep.readers.times.series import to_series, when
from dcep.readers.times.timeline import Times, find_times
from dcep.readers.times.zones import UTC, Zone
from dcep_components.base.errors import InputError, suggest
from dcep_control.site.clock import DAY
from dcep_control.site.columns import AVAILABLE, KINDS, LOAD, MIN_LEVEL, is_known, kind_of
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import SYNTHETIC

_UNITS = {"_kg_per_kWh": "kg/kWh", "_per_kWh": PER_KWH, "_kW": "kW", "_C": "degC"}  # by the end of a column's name
_TAKEN = ("time", SYNTHETIC, *HEADERS.values(), *HEADERS, "weather")


def quantity_of(name: str) -> Quantity:
    unit = next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "1")
    return attrs.evolve(FURTHER.get(name, Quantity(unit)), unit=unit, limits=(kind_of(name).low, kind_of(name).high))


def is_limit(name: str) -> bool:
    """Whether the column is a cap, an outage, a reserve or an event, so that an empty cell means none."""
    return kind_of(name).combined != "mean"


def _no_limit(name: str) -> float:
    return np.inf if kind_of(name).combined == "min" else 0.0


def check_name(name: str) -> None:
    if name in _TAKEN or name.endswith(f".{LOAD}"):
        raise InputError(f"--extra {name}: that comes from --load, --weather or --price. Give another name.")
    for known in KINDS:
        if name != known and key(name) in (key(known), key(_stem(known))):
            raise InputError(f"--extra {name}: is not a scenario's column. {suggest(known, KINDS)}")


def _stem(name: str) -> str:
    return re.sub("|".join(f"{suffix}$" for suffix in _UNITS), "", name)


def _scenario_name(column: Column) -> str:
    """The column of dcep's own that a header spells, in whatever case or unit, or else the header."""
    if match := re.fullmatch(r"(?i)'?(.+)\. ?(?:(available)|min[ _]?level)", column.name):
        return match[1] + (AVAILABLE if match[2] else MIN_LEVEL)
    for name in KINDS.keys() - set(_TAKEN):
        unit, stem, header = quantity_of(name).unit, words(_stem(name)), words(column.header)
        rest = header[len(stem) + 1 :].replace(" per ", "/") if header.startswith(f"{stem} ") else ""
        fits = unit != "1" and fitting(column.stated_unit(unit) or "", unit)
        if key(name) in (key(header), key(column.name)) or (
            fits and (words(column.name) == stem or fitting(rest, unit))
        ):
            return name
    return column.header.lstrip("'")


def read_column(reading: Reading, name: str, column: Column) -> np.ndarray:
    """A further column in its unit. A limit is never a gap: a cell is a valid limit, or empty for none."""
    quantity, table = quantity_of(name), reading.table
    if not column.unit and key(column.name) == key(name):
        bracket = attrs.evolve(column, header=column.header.removeprefix(column.name)).stated_unit(quantity.unit) or ""
        repeats_name = key(name).endswith(key(bracket)) and not fitting(bracket, quantity.unit)
        column = attrs.evolve(column, unit=quantity.unit if repeats_name else bracket)
    elif quantity.unit == "1" and not name.endswith(MIN_LEVEL):
        column = attrs.evolve(column, unit=column.unit or "1")  # as it is written
    if not is_limit(name):
        return reading.values(name, column, quantity)
    reading.used.add(column.position)
    numbers, kind = table.numbers(column, quantity.unit, name), kind_of(name)
    none = np.isin(np.char.lower(table.text(column).astype(str)), ("", "-", "none", "nan", "inf"))
    values = np.where(none, _no_limit(name), numbers.values)
    wrong = ~((values >= kind.low) & (values <= kind.high)) | (kind.whole & (values != np.round(values)))
    if wrong.any():
        row = int(wrong.argmax())
        fault = "is not a number" if np.isnan(values[row]) else kind.fault
        raise InputError(f"{table.place(row)}: {name} '{table.text(column)[row][:40]}' {fault}. {kind.remedy}.")
    if key(column.header) != key(name):
        unit = "" if quantity.unit == "1" else f", in {numbers.unit or quantity.unit}"
        reading.notes.append(f"{table.path}, column '{column.label}': is taken as {name}{unit}.")
    return values


def find_column(reading: Reading, name: str) -> Column:
    """The column for `name` in a file that was given for it."""
    table, columns = reading.table, reading.free_columns()
    choice = table.options.columns.get(name, "")
    if choice and not choice.startswith(":"):
        return table.column(choice)
    component = key(name.rpartition(".")[0])
    found = [column for column in columns if key(_scenario_name(column)) == key(name)]
    found = found or [column for column in columns if component and key(column.name) == component]
    found = found or candidates(name, {name: quantity_of(name)}, columns)
    if not found:
        events = end_column(reading.times)
        sole = attrs.evolve(reading, times=attrs.evolve(reading.times, columns=(*reading.times.columns, *events)))
        found = [column] if (column := sole.sole_column()) and not is_known(_scenario_name(column)) else []
    if not found:
        raise reading.missing(name)
    column = table.only(found, name)
    return attrs.evolve(column, unit=choice[1:]) if choice else column


def read_further(reading: Reading, *, every: bool, but: Collection[str] = ()) -> dict[str, np.ndarray]:
    """The columns not yet read that have a meaning to dcep and, with `every`, all others that hold only numbers."""
    table, columns, left_out = reading.table, {}, []
    chosen = [name for name in table.options.columns if is_known(name) and name not in (*_TAKEN, *but)]
    for name in chosen if every else ():
        columns[name] = read_column(reading, name, find_column(reading, name))
    unread = [column for column in reading.free_columns() if column.position not in reading.used]
    for column in unread:
        name = _scenario_name(column)
        if not every and key(name) != key(column.header):
            continue  # in a log, 'Max power (kW)' is a reading and no cap
        if name.lower() in map(str.lower, _TAKEN) or name in (*but, *chosen) or not name:
            continue
        if is_known(name) or re.fullmatch(r"heat\w*_kW", name):
            table.only([each for each in unread if key(each.name) == key(column.name)], name)
            if name in columns or not (table.filled(column).any() or is_limit(name)):
                left_out += [] if name in columns else [f"'{column.label}'"]
                continue
            columns[name] = read_column(reading, name, column)
            reading.notes += [] if every else [f"{table.path}: its {name} is joined too."]
        elif every:
            try:
                values = table.numbers(attrs.evolve(column, unit="1"), "1").values
            except InputError:
                values = np.array([np.nan])
            if np.isnan(values).any() or name in columns:
                left_out.append(f"'{column.label}'")
            else:
                columns[name] = values
    if left_out:
        reading.notes.append(f"{table.path}: left out {', '.join(left_out[:20])}, for want of a number in every row.")
    return columns


def end_column(times: Times) -> list[Column]:
    """The column that says when each row stops, in a list of events."""
    table = times.table
    ends = [c for c in table.columns if c not in times.columns and re.search(r"\b(end|until|to|stop)\b", words(c.name))]
    stamp = re.compile(r"[2-7]\d{4}[.,]\d+|1\d{9}(\d{3})?")  # a spreadsheet's serial, or Unix time
    return [c for c in ends if any(looks_like_time(cell) or stamp.fullmatch(cell) for cell in table.text(c)[:20])][:1]


@attrs.frozen(eq=False)
class Schedule:
    """A limit from a file of its own, which may list only the times at which it changes."""

    name: str
    reading: Reading
    values: np.ndarray

    def sample(self, starts: np.ndarray, step: int, zone: Zone | None, notes: list[str]) -> np.ndarray:
        """The strictest limit within each step. There is none before the first row, nor between events."""
        times, path = self.reading.times, self.reading.table.path
        if zone is None and (times.zone or not np.isnan(times.offset).all()):
            raise InputError(f"{path}: has a time zone, while the other sources have none. Give --timezone.")
        if events := end_column(times):
            since, values = _instants(times, times.zone or zone), self.values
            until = _event_ends(times, events[0])
            ends = _instants(until, until.zone or times.zone or zone)
            if len(ends) != len(since) or (ends <= since).any():
                raise InputError(f"{path}: an event has no '{events[0].label}' after its start. Give each one.")
            rule = f"each row holds until its '{events[0].label}'"
        elif length := times.table.named("duration", "length"):
            raise InputError(f"{path}: '{length.label}' is not read. Give each event's last time in a column 'End'.")
        else:
            series = to_series(times, {self.name: self.values}, zone)
            since, values, rule = series.starts, series.columns[self.name], "each row holds until the next"
            ends = np.append(since[1:], max(since[-1], starts[-1] + step))
            if values[-1] != _no_limit(self.name) and series.ends[-1] < ends[-1]:
                rule += f", and the last, from {when(since[-1], zone)}, to the end"
        limit = np.full(len(starts), _no_limit(self.name))
        stricter = np.minimum if kind_of(self.name).combined == "min" else np.maximum
        firsts, lasts = np.searchsorted(starts + step, since, "right"), np.searchsorted(starts, ends)
        for first, last, value in zip(firsts.tolist(), lasts.tolist(), values.tolist(), strict=True):
            limit[first:last] = stricter(limit[first:last], value)
        if (lasts <= firsts).all() or (not events and series.step and series.ends[-1] + series.step < starts[0]):
            raise InputError(
                f"{path}: has no row for {self.name} between {when(starts[0], zone)} and "
                f"{when(starts[-1] + step, zone)}. Check its dates."
            )
        bound = duration_text((limit != _no_limit(self.name)).sum() * step)
        notes += [*times.notes, *self.reading.notes, f"{path}: sets {self.name} for {bound} in all; {rule}."]
        return limit


def _event_ends(starts: Times, column: Column) -> Times:
    """An end that is only a time of day is the first such time after the start."""
    cells = starts.table.text(column)
    if not all(map(is_time_of_day, cells)):
        return find_times(starts.table, column.label)
    wait = (parse_stamps("1970-01-01 " + cells, None).clock - starts.clock.astype(np.int64) - 1) % DAY + 1
    return attrs.evolve(starts, clock=starts.clock + np.nan_to_num(wait).astype("timedelta64[s]"))


def _instants(times: Times, zone: Zone | None) -> np.ndarray:
    clock = times.clock.astype(np.int64)
    return np.where(np.isnan(times.offset), (zone or UTC).instants(clock)[0], clock - times.offset).astype(np.int64)
