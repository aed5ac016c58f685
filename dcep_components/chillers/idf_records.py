"""The syntax of EnergyPlus input files: their chillers and curves as records of text fields."""

import functools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

import attrs

from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text

_SIZE_LIMIT = 100_000_000
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)


@attrs.frozen
class Record:
    """One object of an IDF file."""

    place: str
    kind: str
    fields: tuple[str, ...]

    def text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {self.kind} '{self.text(0)}': {cause}")

    def number(self, index: int, title: str, default: float | None = None) -> float:
        text = self.text(index)
        if not text and default is not None:
            return default
        # Older files carry Fortran's exponent, as in 1.5D-3.
        value = float(text.lower().replace("d", "e")) if NUMBER.fullmatch(text.lower()) else math.nan
        if not math.isfinite(value):
            found = f"'{text[:40]}'" if text else "blank"
            raise self.fault(f"{title} is {found}. Give a number, and check the commas before it.")
        return value

    def interval(self, index: int, title: str, open_ended: bool = False) -> tuple[float, float]:
        low = self.number(index, f"Minimum {title}", -math.inf if open_ended else None)
        high = self.number(index + 1, f"Maximum {title}", math.inf if open_ended else None)
        if low > high:
            raise self.fault(f"Minimum {title} ({low:g}) is above its maximum ({high:g}). Correct the limits.")
        return low, high


Records = Mapping[str, list[Record]]


def only(records: list[Record]) -> Record:
    """The one record of a name. Exact copies are harmless; two that differ leave no way to choose."""
    first = records[0]
    for other in records[1:]:
        if (other.kind.lower(), other.fields[1:]) != (first.kind.lower(), first.fields[1:]):
            raise other.fault(f"a different record has the same name ({first.place}). Rename or remove one.")
    return first


def fold(name: str) -> str:
    return " ".join(name.lower().split())


def read_records(path: str | Path) -> tuple[Records, Records]:
    try:
        status = os.stat(path)
    except OSError:
        return _parse.__wrapped__(str(path), ())  # Reading reports the cause.
    return _parse(str(path), (os.path.abspath(path), status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _parse(path: str, version: tuple[object, ...]) -> tuple[Records, Records]:
    """Chillers and curves by folded name. `version` only keys the cache."""
    text = read_text(path, _SIZE_LIMIT)
    if text.lstrip().startswith("{"):
        raise InputError(f"{path}: is JSON, not IDF. Convert an epJSON file with EnergyPlus's ConvertInputFormat.")
    text = re.sub(r"!.*", "", text)
    if macro := re.search(r"^[ \t]*(##\w+)", text, re.MULTILINE):
        line = text.count("\n", 0, macro.start()) + 1
        raise InputError(f"{path}, line {line}: the macro {macro[1]} is not supported. Expand it with EPMacro.")
    chillers: dict[str, list[Record]] = {}
    curves: dict[str, list[Record]] = {}
    groups = {"chiller": chillers, "curve": curves, "table": curves}
    chunks = text.split(";")
    line = 1
    for count, chunk in enumerate(chunks, start=1):
        body = chunk.lstrip()
        kind, _, rest = body.partition(",")
        group = groups.get(kind.partition(":")[0].lower())
        if group is not None:
            start = line + chunk.count("\n", 0, len(chunk) - len(body))
            record = Record(f"{path}, line {start}", kind.strip(), tuple(map(str.strip, rest.split(","))))
            if count == len(chunks):
                raise record.fault("the file ends inside this record. End it with a semicolon, if it is whole.")
            group.setdefault(fold(record.text(0)), []).append(record)
        line += chunk.count("\n")
    return chillers, curves
