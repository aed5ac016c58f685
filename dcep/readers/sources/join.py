"""Joining load, weather, price and further columns into one scenario."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dcep.readers.sources.further import Schedule, check_name
from dcep.readers.sources.opening import SOURCES, Given, Opener, Rows, column_of
from dcep.readers.sources.typical_year import WeatherYear
from dcep.readers.tables.options import TableOptions
from dcep.readers.tables.vocabulary import SCENARIO
from dcep.readers.times.alignment import Placed
from dcep.readers.times.dates import AmbiguousDate, Stamps, parse_stamps
from dcep.readers.times.series import when
from dcep.readers.times.zones import UTC, Zone, parse_zone
from dcep_components.base.errors import InputError, suggest
from dcep_control.site.clock import HOUR, check_step, step_seconds
from dcep_control.site.columns import DRY_BULB
from dcep_control.site.scenario import Scenario

_USUAL_GAP = 3 * HOUR
_MAX_WEEKS = 10_000


class _Unstated(int):
    """A step that the user did not give, and that therefore cannot be the spacing of rows without times."""


_USUAL_STEP = _Unstated(600)


def build_scenario(
    *,
    load: Given,
    weather: Given,
    price: Given,
    node: str | None = None,
    start: str | None = None,
    end: str | None = None,
    step: float | str = _USUAL_STEP,
    align: bool = False,
    shift: Mapping[str, int] | None = None,
    ending: Collection[str] = (),
    extra: Mapping[str, Given] | None = None,
    **options: Any,
) -> Scenario:
    """Joins three sources, each a file or a constant, from `start` until `end`, or over the time that they share.

    `align` moves sources of other years onto that period by whole weeks; `shift` gives the weeks for a source, as in
    {"load": 52}. `ending` lists sources whose stamps end their intervals. `extra` gives further columns their sources,
    as in {"site_kW": "meter.csv"}. The other keywords are `timezone`, `max_gap`, `hold`, `columns`, `day_first`,
    `decimal` and `sheet`. The scenario's `notes` say all that was done.
    """
    settings, shift, extra = TableOptions(**options), shift or {}, extra or {}
    for name in extra:
        check_name(name)
    given = {"price": price, "load": load, "weather": weather, **extra}
    settings.check_columns([*SCENARIO, *extra, "time", "node", *(f"{role}.time" for role in given)])
    is_stated, step, limit = step is not _USUAL_STEP, int(step_seconds(step)), settings.gap_limit(_USUAL_GAP)
    origin = None if start is None else np.datetime64(int(_stamp(start, "--start", settings).clock[0]), "s")
    opener = Opener(settings, node, ending, extra, origin, step if is_stated else None)
    sources = {role: opener.open(role, source) for role, source in given.items()}
    tables = {role: source for role, source in sources.items() if isinstance(source, Rows)}
    for option, roles in (("--shift", shift), ("--ending", ending), ("--node", ["price"] if node else [])):
        for role in set(roles) - set(tables):
            remedy = "Remove the option." if role in given else suggest(role, given)
            raise InputError(f"{option} needs a source that is a table, and '{role}' is not one. {remedy}")
    if "time" in settings.columns and len(opener.tables) > 1:
        raise InputError(
            "--column time=... does not say which file it is for. Write load.time, weather.time or price.time."
        )
    if any(abs(weeks) > _MAX_WEEKS or weeks % 1 for weeks in shift.values()):
        raise InputError(f"--shift cannot be used as given. Give whole weeks, at most {_MAX_WEEKS:,}.")
    year = sources["weather"] if isinstance(sources["weather"], WeatherYear) else None
    notes: list[str] = []
    zone = _choose_zone(settings.timezone, tables, year, notes)
    wall = zone or UTC
    first, last = (_instant(text, option, zone, settings) for text, option in ((start, "--start"), (end, "--end")))
    if first is not None and last is not None and last <= first:
        raise InputError(f"--end {end} is not after --start {start}. The end is exclusive: give a later one.")

    placed = {role: Placed(rows.series(zone), wall, int(shift.get(role, 0))) for role, rows in tables.items()}
    if align and placed:
        placed = _align(placed, first, last, fixed=shift)
    if not placed:
        first, last = _period_without_tables(first, last, year, zone)
    first, last = _period(list(placed.values()), first, last, step, zone, notes)
    check_step(step, last - first)
    starts = np.arange(first, last, step)
    if year:
        placed["weather"] = Placed(year.series(first, last, zone), wall)
        _period([placed["weather"]], first, last, step, zone, notes)

    columns: dict[str, np.ndarray] = {}
    for role in (*SOURCES, *extra):
        source = sources[role]
        if role in placed:
            columns |= _sample(placed[role], starts, step, limit, notes)
        elif isinstance(source, Schedule):
            columns[role] = source.sample(starts, step, zone, notes)
        else:
            columns[column_of(role)] = np.full(len(starts), source)
    columns = {name: columns[name] for name in (*map(column_of, SOURCES), *columns)}
    offset = wall.offset_at(starts)
    synthetic = any(rows.reading.is_synthetic() for rows in tables.values())
    once = tuple(dict.fromkeys(notes))
    held = tuple(sorted(name for source in placed.values() for name in source.series.held))
    return Scenario(starts + offset, float(step), columns, offset if zone else None, "scenario", synthetic, once, held)


def _choose_zone(name: str | None, tables: dict[str, Rows], year: WeatherYear | None, notes: list[str]) -> Zone | None:
    """The user's zone, else that of the load, the price or the weather. None if no source has one."""
    roles = sorted(tables, key=lambda role: (role != "load", role != "price", role != "weather"))
    own = {tables[role].reading.table.path: tables[role].own_zone() for role in roles}
    if year and not year.local:
        own[year.path] = UTC
    zones = {path: zone for path, zone in own.items() if zone}
    unzoned = [path for path in own if path not in zones]
    local = [zone for zone in zones.values() if zone.name != UTC.name]
    if name:
        zone = parse_zone(name)
    elif zones and unzoned and not local:
        raise InputError(f"{unzoned[0]}: has no time zone, while {next(iter(zones))} is in UTC. Give --timezone.")
    elif zones or (year and year.east is not None and not unzoned):
        local += [Zone.fixed(year.east)] if year and year.east and not zones else []
        zone = [*local, UTC][0]
        notes.append(f"Times are in {zone.name}, as a source has them. --timezone chooses another zone.")
        notes += [f"{path}: has no time zone, and is taken to be in {zone.name}." for path in unzoned]
    else:
        return None
    is_placed = year and year.local and year.east is not None and zone.name != UTC.name
    if year and is_placed and (apart := abs(zone.offset_at(np.array([10**9]))[0] - year.east)) > 2 * HOUR:
        notes.append(f"{year.path}: is from a zone {apart / HOUR:g} h away, so its noon is not the scenario's noon.")
    return zone


def _stamp(text: str, option: str, settings: TableOptions) -> Stamps:
    try:
        stamps = parse_stamps(np.array([str(text)], dtype=object), settings.day_first)
    except AmbiguousDate:
        raise InputError(f"{option} {text} may have the day or the month first. Write it like 2024-06-03.") from None
    if np.isnan(stamps.clock[0]):
        raise InputError(f"{option} '{text}' is not a time. Write it like 2024-06-03 or 2024-06-03T14:30.")
    return stamps


def _instant(text: str | None, option: str, zone: Zone | None, settings: TableOptions) -> int | None:
    if text is None:
        return None
    stamps = _stamp(text, option, settings)
    if not np.isnan(stamps.offset[0]):
        if zone is None:
            raise InputError(f"{option} {text} has an offset, but no source has. Give --timezone, or drop the offset.")
        return int(stamps.clock[0] - stamps.offset[0])
    return int((zone or UTC).instants(stamps.clock.astype(np.int64))[0][0])


def _align(placed: dict[str, Placed], first: int | None, last: int | None, fixed: Collection[str]) -> dict[str, Placed]:
    """Moves sources onto the requested period, or else onto the first of price, load and weather."""
    whole = first is not None or last is not None
    moved: dict[str, Placed] = {}
    for role, source in placed.items():
        if role not in fixed and whole:
            since = first if first is not None else (last or 0) - HOUR
            source = source.aligned(since, last if last is not None else since + HOUR, whole=True)
        elif role not in fixed and moved:
            source = source.aligned(*_shared(list(moved.values())), whole=False)
        moved[role] = source
    return moved


def _shared(placed: list[Placed]) -> tuple[int, int]:
    firsts, lasts = zip(*(source.span() for source in placed), strict=True)
    return max(firsts), min(lasts)


def _period_without_tables(
    first: int | None, last: int | None, year: WeatherYear | None, zone: Zone | None
) -> tuple[int, int]:
    """A year of weather gives the rest of a calendar year where an end is not stated."""
    if first is not None and last is not None:
        return first, last
    if year is None:
        raise InputError("Every source is a constant, so nothing sets the dates. Give --start and --end.")
    stated = first if last is None else last - 1
    since, until = year.span(np.datetime64(str(year.year) if stated is None else when(stated, zone)[:4]), zone)
    return since if first is None else first, until if last is None else last


def _period(
    placed: list[Placed], first: int | None, last: int | None, step: int, zone: Zone | None, notes: list[str]
) -> tuple[int, int]:
    """The requested period, whose open ends are those of the time that the sources share, in whole steps."""
    if not placed:
        assert first is not None and last is not None
        return first, last
    since, until = _shared(placed)
    spans = "; ".join(
        dict.fromkeys(f"{each.series.path} covers {' to '.join(when(t, zone) for t in each.span())}" for each in placed)
    )
    start = since + -int((zone or UTC).clock(np.array([since]))[0]) % min(step, HOUR) if first is None else first
    end = until - (until - start) % step if last is None else last
    if not since <= start < end <= until:
        wanted = "the time between --start and --end" if first is not None or last is not None else "a common step"
        raise InputError(
            f"The sources do not all cover {wanted}: {spans}. Choose other dates, or move sources of other years by "
            "whole weeks with --align."
        )
    begins, ends = zip(*(source.span() for source in placed), strict=True)
    if (first is None and min(begins) < start) or (last is None and max(ends) > end):
        notes.append(f"Only whole steps that all sources cover are used: {spans}.")
    return start, end


def _sample(source: Placed, starts: np.ndarray, step: int, limit: float, notes: list[str]) -> dict[str, np.ndarray]:
    series, instants = source.series, source.source_instants(starts)
    notes += [*series.notes, *([source.note()] if source.weeks else [])]
    columns = {}
    for name in series.columns:
        since, until = series.span(name)
        try:
            if name == DRY_BULB and not since <= instants.min() <= instants.max() < until:
                raise InputError
            columns[name], filled = series.sample(name, instants, step, limit)
            notes += filled
        except InputError:
            if name != DRY_BULB:
                raise
            notes.append(f"{series.path}: the optional {DRY_BULB} is left out, as it has gaps too long to fill.")
    return columns
