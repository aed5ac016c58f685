"""Numbers as people write them in cells."""

import re
import unicodedata
from collections.abc import Iterable

_CELL = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?:[A-Z]{0,2}[$€£¥] ?)?(?P<inner_sign>-?)"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<exponent>[eE][-+]?\d{1,3})?"
    r"(?(open)\)) *(?P<rest>.*)"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
# Marks that leave a reading usable. Any other text, such as "Bad" or "{fault}", makes the cell a missing value.
_USABLE = re.compile(r"(?i)(?:[*†#]+|[(\[{]? ?(?:good|ok|valid|normal|actual|estimated|est\.?|[aegpr]) ?[)\]}]?)")
_TRAILING_MARK = re.compile(r"(.*?) *([*†#]+|[(\[{][^(\[{]*[)\]}]|(?<= )\S+)")


class AmbiguousNumber(Exception):
    """A number such as 1,234, whose mark may be a decimal or a thousands separator."""


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 100:
        return None
    # Plain NFKC would turn a footnote's superscript into one more digit.
    cell = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)[¹²³]", "*", cell))
    return _CELL.fullmatch(cell.replace("−", "-").replace("–", "-").replace("’", "'").strip().lstrip("'"))


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark that the cells show, if they show exactly one."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and (match := _match(cell)) and ":" not in match["rest"]:
            marks = [mark for mark, form in _WITH_MARK.items() if form.fullmatch(match["digits"])]
            if len(marks) == 1 or (marks and match["exponent"]):
                shown.update(marks if len(marks) == 1 else set(match["digits"]) & set(marks))
    return shown.pop() if len(shown) == 1 else None


def split_number(cell: str, mark: str | None) -> tuple[float, str, bool] | None:
    """A cell's number, the text after it (perhaps a unit), and whether it had a quality mark that leaves it usable."""
    match = _match(cell)
    if not match:
        return None
    digits = match["digits"].replace(" ", "").replace("'", "")
    if digits != match["digits"] or match["exponent"] or not _EITHER.fullmatch(digits):
        fits = [each for each, form in _WITH_MARK.items() if form.fullmatch(digits)]
        if not fits:
            return None
        mark = "," if len(fits) > 1 and "," in digits else fits[0]
    elif mark is None:
        raise AmbiguousNumber(cell)
    value = float(digits.replace("." if mark == "," else ",", "").replace(",", ".") + (match["exponent"] or ""))
    negative = match["open"] or "-" in match["sign"] + match["inner_sign"]
    rest, marked = match["rest"], False
    if rest == "-" and not negative:  # as accounting systems write it
        return -value, "", False
    if _USABLE.fullmatch(rest):
        rest, marked = "", True
    elif (parts := _TRAILING_MARK.fullmatch(rest)) and _USABLE.fullmatch(parts[2]):
        rest, marked = parts[1], True
    return -value if negative else value, rest, marked
