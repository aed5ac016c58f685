"""Writes columns as CSV at full precision. A year of a run is millions of numbers, so orjson formats them."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dcep_components.base.files import inert

_ROWS = 8192  # at a time, which bounds the memory
_PLAIN = re.compile(r"[0-9T:+-]*")


def csv_pieces(columns: Mapping[str, Any]) -> Iterator[bytes]:
    """UTF-8 text, to be written in order. A number that is not finite leaves its cell empty."""
    yield b",".join(_quoted(columns)) + b"\n"
    values = [
        np.asarray(column, dtype=None if isinstance(column, np.ndarray) else object) for column in columns.values()
    ]
    for first in range(0, len(values[0]), _ROWS):
        parts: list[Iterable[bytes]] = []
        for kind, alike in itertools.groupby(values, key=lambda column: column.dtype.kind):
            chunk = [column[first : first + _ROWS] for column in alike]
            parts += [_numbers(chunk)] if kind in "fiu" else [_quoted(column.tolist()) for column in chunk]
        yield b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


def _numbers(columns: list[np.ndarray]) -> list[bytes]:
    import orjson

    table = np.ascontiguousarray(np.array(columns).T)
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    return (text if np.isfinite(table).all() else text.replace(b"null", b""))[2:-2].split(b"],[")


def _quoted(cells: Iterable[str]) -> list[bytes]:
    cells = list(cells)
    if _PLAIN.fullmatch("".join(cells)) and not any(cell.startswith(("+", "-")) for cell in cells):
        return [cell.encode() for cell in cells]  # time stamps, which all differ and need no care
    written = {cell: _cell(inert(cell)) for cell in set(cells)}
    return [written[cell] for cell in cells]


def _cell(text: str) -> bytes:
    return ('"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text).encode()
