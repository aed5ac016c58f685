"""The line on which each key and each port stands in a plant file, which TOML parsers do not report."""

import re

from dcep_assembly.description.faults import AGAIN, Fault, Key, PlantError, Source

_TOKEN = re.compile(
    r"""(?P<text>\"\"\"(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?)"""
    r"|(?P<word>[\w-]+)|\#[^\n]*|[\[\]{}=\n]",
    re.S,
)
_DEEPEST, _LONGEST_WORD = 20, 500


def locate(text: str, name: str) -> dict[Key, int]:
    """Line numbers by key. A port's key is ("connections", port).

    This runs before the parser, and refuses nesting and numbers so far beyond any plant's that they would stall it.
    """
    lines: dict[Key, int] = {}
    table: Key = ()
    key: Key = ()
    number, depth, in_value = 1, 0, False
    for token in _TOKEN.finditer(text):
        mark, word = token[0], token[0].strip("\"'")
        depth += (mark in ("[", "{")) - (mark in ("]", "}"))
        if token.lastgroup and not in_value:
            key += (word,)
            lines.setdefault(key, number)
        elif token.lastgroup == "text" and key == ("connections",):
            lines.setdefault((*key, word), number)
            lines[*key, word, AGAIN] = number
        elif mark in ("[", "]") and not in_value:
            table = key = key if mark == "]" else ()
        elif mark == "=":
            in_value = True
        elif mark == "\n" and depth <= 0:
            key, depth, in_value = table, 0, False
        if max(depth, len(key)) > _DEEPEST or len(token["word"] or "") > _LONGEST_WORD:
            raise line_error(name, number, "this is too long or too deeply nested for a plant file. Mend that line.")
        number += mark.count("\n")
    return lines


def line_error(name: str, line: int, message: str) -> PlantError:
    """An error that belongs to a line of a file rather than to a key."""
    return PlantError(Source(name, {("",): line}), [Fault(("",), message)])
