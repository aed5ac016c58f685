"""Whether a cell is spelt like a date or a time."""

import re

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"


_MONTH = rf"(?:{MONTHS.replace(' ', '|')})[a-z]*\.?"


_DATE = (
    rf"\d{{4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[-, /]*(?:\d{{4}}|\d\d)|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{4}}"
)


CLOCK = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"


_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})"
    rf"(?:(?:t|,? |_|:| at |(?<=\d{{8}}))(?P<clock>{CLOCK}))? ?(?P<zone>[-+(a-z][^ ]*)?"
)


_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?", re.I)


INTERVAL = re.compile(r" [-–] .*|(?<=:\d\d)-\d\d?:\d\d$(?<!.{12})")


def stamp_parts(cell: str) -> re.Match[str] | None:
    """Of an interval, this is the start."""
    return _STAMP.fullmatch(INTERVAL.sub("", " ".join(cell.lower().split()))) if len(cell) < 100 else None


def looks_like_time(cell: str) -> bool:
    return bool(stamp_parts(cell) or is_time_of_day(cell))


def is_date(cell: str) -> bool:
    return stamp_parts(cell) is not None


def has_clock(cell: str) -> bool:
    return bool((match := stamp_parts(cell)) and match["clock"])


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(INTERVAL.sub("", cell)))
