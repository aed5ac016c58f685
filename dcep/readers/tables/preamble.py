"""What the lines above a header state: a time zone, a date, a height, units and the names of points."""

import contextlib
import re
from collections.abc import Iterator

from dcep.readers.tables.headers import key
from dcep.readers.tables.stamps import is_date

Lines = list[list[str]]

_ZONE_KEYS = ("utcoffsetseconds", "timezone", "tz", "utcoffset", "gmtoffset", "timezoneoffset", "zeitzone")
_CLOCK = re.compile(r"(?<![-+\d])\d\d?:\d\d")  # when a report was made says nothing of its rows
_SENTENCE = re.compile(r"(?i)\b(?:times?|timestamps?|hours(?:.ending)?|dates)\b.{0,20}?\b(?:are|is|in)\b(?: in\b)?(.+)")


def _pairs(lines: Lines) -> Iterator[tuple[str, str]]:
    """Keys with their values: within a cell, in the next cell, or in the line below."""
    for row, below in zip(lines, [*lines[1:], []], strict=False):
        filled = [cell for cell in row if cell]
        across = len(filled) > 2 and len(below) > 2 and not filled[0].endswith(":")
        for place, cell in enumerate(row):
            parts = re.split(r" ?[:=]\s*", cell, maxsplit=1)
            if len(parts) == 2 and parts[1]:
                yield key(parts[0]), parts[1]
            elif across and place < len(below):
                yield key(cell), below[place]
            elif place + 1 < len(row):
                yield key(cell), row[place + 1]


def stated(lines: Lines) -> dict[str, str]:
    """The first value of each key, by the key's letters and digits."""
    return {name: value for name, value in reversed(list(_pairs(lines))) if value}


def stated_zones(lines: Lines) -> list[tuple[str, bool]]:
    """Words that may give the zone of the times, the surest first, each with whether a key says that it is one."""
    values = stated(lines)
    with contextlib.suppress(KeyError, ValueError):
        values["utcoffsetseconds"] = f"{float(values['utcoffsetseconds']) / 3600:.4f}"
    sentences = (_SENTENCE.search(cell[:300]) for row in lines for cell in row if not _CLOCK.search(cell))
    return [(values[name], True) for name in _ZONE_KEYS if name in values] + [(s[1], False) for s in sentences if s]


def stated_elevation(lines: Lines) -> float:
    """In metres, or else sea level."""
    values = stated(lines)
    text = values.get("elevation") or values.get("elevationm") or ""
    return float(text) if re.fullmatch(r"-?\d{1,3}(\.\d*)?|[1-5]\d{3}(\.\d*)?", text) else 0.0


def stated_date(lines: Lines) -> str | None:
    """The date that has a line to itself, as the title of a day's report."""
    alone = [cells[0] for row in lines if len(cells := [cell for cell in row if cell]) == 1 and is_date(cells[0])]
    return alone[0] if len(alone) == 1 else None


def point_names(lines: Lines) -> dict[str, str]:
    """The name for each header that is only a placeholder: from Siemens's key, or Niagara's title."""
    names = {
        key(row[0]): row[1] for row in lines if len(row) > 1 and re.fullmatch(r"(?i)Point_\d+:", row[0]) and row[1]
    }
    if history := stated(lines).get("history"):
        names["value"] = history.rpartition("/")[2].replace("$20", " ").replace("$2d", "-")
    return names
