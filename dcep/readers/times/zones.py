"""Time zones, over arrays of seconds. An instant is counted in UTC, and a clock is what the wall shows."""

import contextlib
import re
import zoneinfo

import attrs
import numpy as np
import pandas as pd

from dcep_components.base.errors import InputError, suggest
from dcep_control.site.clock import DAY, HOUR

_HOURS_EAST = {
    "z utc gmt wet": 0, "bst cet west": 1, "cest eet": 2, "eest": 3, "sgt hkt awst": 8, "jst kst": 9, "acst": 9.5,
    "aest": 10, "acdt": 10.5, "aedt": 11, "nzst": 12, "nzdt": 13, "edt": -4, "est cdt": -5, "cst mdt": -6,
    "mst pdt": -7, "pst": -8, "hst": -10,
}  # fmt: skip
_ABBREVIATIONS = {name: int(hours * HOUR) for names, hours in _HOURS_EAST.items() for name in names.split()}
# In a header these stand for the prevailing time, summer included.
_PREVAILING = {
    "cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon", "ept": "America/New_York",
    "cpt": "America/Chicago", "mpt": "America/Denver", "ppt": "America/Los_Angeles",
}  # fmt: skip
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))? ?h?")


@attrs.frozen(eq=False)
class Zone:
    """A named zone, or else offsets that each hold from an instant on, as a file's stamps give them."""

    name: str
    since: np.ndarray | None = None
    offsets: np.ndarray | None = None

    @classmethod
    def fixed(cls, east: int) -> "Zone":
        return cls.from_rows(np.zeros(1, np.int64), np.array([east]))

    @classmethod
    def from_rows(cls, instants: np.ndarray, offsets: np.ndarray) -> "Zone":
        changes = np.append(True, np.diff(offsets) != 0)
        east = int(offsets[0])
        name = f"UTC{'-' if east < 0 else '+'}{abs(east) // HOUR:02}:{abs(east) // 60 % 60:02}" if east else "UTC"
        return cls(name if changes.sum() == 1 else "the file's offsets", instants[changes], offsets[changes])

    def offset_at(self, instants: np.ndarray) -> np.ndarray:
        """Seconds east of UTC."""
        if self.since is not None and self.offsets is not None:
            return self.offsets[np.maximum(np.searchsorted(self.since, instants, "right") - 1, 0)]
        local = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC").tz_convert(zoneinfo.ZoneInfo(self.name))
        return local.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64) - instants

    def standard(self, instant: int) -> "Zone":
        """The zone without its daylight saving, in the year after `instant`."""
        return Zone.fixed(int(self.offset_at(instant + np.arange(4) * 91 * DAY).min()))

    def clock(self, instants: np.ndarray) -> np.ndarray:
        return instants + self.offset_at(instants)

    def instants(self, clock: np.ndarray, *, in_order: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The instant of each clock time, and whether that time exists.

        A time that occurs twice is the earlier one, unless the times are `in_order` and the clock has gone back.
        """
        before, after = self.offset_at(clock - DAY), self.offset_at(clock + DAY)
        instants, exists = clock - before, np.ones(len(clock), bool)
        near = np.flatnonzero(before != after)
        early = self.offset_at(instants[near]) == before[near]
        late = self.offset_at(clock[near] - after[near]) == after[near]
        exists[near] = early | late
        later = near[late & ~early]
        if in_order:
            twice = near[early & late]
            for day in np.unique(clock[twice] // DAY):
                rows = twice[clock[twice] // DAY == day]
                later = np.append(later, rows[1:][clock[rows[1:]] <= np.maximum.accumulate(clock[rows])[:-1]])
        instants[later] = clock[later] - after[later]
        return instants, exists


UTC = Zone.fixed(0)


def parse_offset(text: str) -> int | None:
    """Seconds east of UTC for '+08:00', 'GMT-5' or 'EDT'."""
    text = text.strip("() ").lower()
    if match := _OFFSET.fullmatch(text):
        return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * 60)
    return _ABBREVIATIONS.get(text)


def parse_zone(text: str) -> Zone:
    """A zone from its IANA name, in any letter case, or from an offset."""
    wanted = text.strip().lower()
    if wanted in _PREVAILING:
        return Zone(_PREVAILING[wanted])
    if (east := parse_offset(wanted)) is not None:
        return Zone.fixed(east)
    names = {name.lower(): name for name in zoneinfo.available_timezones()}
    if wanted not in names:
        cities = [name for name in names.values() if name.lower().endswith("/" + wanted.replace(" ", "_"))]
        hint = suggest(min(cities, default=text), names.values())
        remedy = hint if hint.startswith("Did") else "Give a name like America/New_York, or an offset like UTC+8."
        raise InputError(f"'{text}' is not a time zone. {remedy}")
    return Zone(names[wanted])


def zone_in_words(text: str) -> Zone | None:
    """The zone in a phrase, such as '-8', 'Eastern Standard Time' or '(UTC-06:00) Central Time (US & Canada)'."""
    if re.fullmatch(r"[-+]?(?:1[0-4]|0?\d)(?:\.\d+)?", text.strip()):
        return Zone.fixed(round(float(text) * HOUR))
    american = re.search(r"(?i)\b(eastern|central|mountain|pacific) (?:(standard|daylight|prevailing) )?time", text)
    if american and "austral" not in text.lower():
        return parse_zone(f"{american[1][0]}{(american[2] or 'p')[0]}t")
    with contextlib.suppress(InputError):
        return parse_zone(text)
    return zone_in_header(text)


def zone_in_header(header: str) -> Zone | None:
    """The zone that a time column's header states, as in 'MTU (CET/CEST)', 'time_utc' or 'Time (GMT+8h)'."""
    if name := re.search(r"(?i)\b(?:Africa|America|Asia|Australia|Europe|Pacific|US)/[\w/-]+", header):
        return parse_zone(name[0])
    header = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", header).lower()
    found = re.findall(r"(?:utc|gmt) ?[-+][\d:]+|[a-z]+", header)
    zones = [
        word for word in found if word in _PREVAILING or (word not in ("z", "west") and parse_offset(word) is not None)
    ]
    if len({parse_offset(word) for word in zones}) > 1 and zones[0] not in _PREVAILING:
        return None  # as in 'EST/EDT', which is left to --timezone
    return parse_zone(zones[0]) if zones else None
