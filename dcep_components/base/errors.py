"""The error that every kind of bad input raises."""

import bisect
import difflib
from collections.abc import Iterable

_COMPARED = 500  # of a longer list, only the alphabetical neighbours: comparing spellings is slow


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place, the cause and the remedy."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that a misspelt one most likely stands for, if any is close."""
    choices, word = sorted(known), word[:200]
    first = max(0, min(bisect.bisect(choices, word) - _COMPARED // 2, len(choices) - _COMPARED))
    choices = choices[first : first + _COMPARED]
    close = difflib.get_close_matches(word.lower(), choices, n=1) or difflib.get_close_matches(word, choices, n=1)
    return close[0] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: its nearest spelling, or else the choices."""
    choices = sorted(known)
    if meant := nearest(word, choices):
        return f"Did you mean '{meant}'?"
    if not choices:
        return "Remove it."
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."
