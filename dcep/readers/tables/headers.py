"""What a column's header says: its name and its unit."""

import re
import unicodedata

import attrs

from dcep_components.base.errors import InputError
from dcep_components.base.units import convert, is_usual

PER_KWH = "1/kWh"
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def words(header: str) -> str:
    """A header without its letter case or punctuation: 'Wet-Bulb' and 'wetBulb' both give 'wet bulb'."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def key(header: str) -> str:
    """What is left of a header when only its letters and digits count."""
    return words(header).replace(" ", "")


def fitting(unit: str, target: str) -> str | None:
    """`unit`, if it is a usual spelling of a unit of the same kind as `target`."""
    if target != PER_KWH and re.search(r"(?i)\b(ct|p|cents?|pence)\b", unit):  # 'kW_CT' is a tower's, not in cents
        return None
    for spelling in (unit, f"1/{unit}") if target == PER_KWH else (unit,):
        if unit and is_usual(spelling):
            try:
                convert(1.0, spelling, target)
            except InputError:
                continue
            return spelling
    return None


def _tokens(header: str) -> list[str]:
    """'Load K W', as a program that splits at capitals writes it, is not in watts."""
    return re.findall(r"[^\s_,:()\[\]]+", re.sub(r"(?i)(?<![^\s_])([km])[ _](wh?)\b", r"\1\2", header))


@attrs.frozen
class Column:
    """One column of a table."""

    position: int
    header: str
    label: str  # what selects it: the header, with "#2" after the second of that name
    unit: str | None = None  # from the user or the export's description; it overrides the header
    alias: str = ""  # the file's own header, if the column is named after its point

    @property
    def name(self) -> str:
        """The header without what it has in brackets."""
        return _BRACKETS.sub(" ", self.header).strip()

    def stated_unit(self, target: str) -> str | None:
        """The unit given for this column, as in 'Load (RT)', 'load_kW' or 'kW_CHH'. It may be unknown or unsuitable."""
        if self.unit:
            return fitting(self.unit, target) or self.unit
        brackets = [text.strip() for text in reversed(_BRACKETS.findall(self.header)) if text.strip(" -")]
        tokens = _tokens(self.name)
        tails = [each[-count:] for each in (_tokens(self.header), tokens) for count in (4, 3, 2, 1) if each]
        # Of 'Chiller 1 kW' and 'Pump C', neither the 1 nor (for a price) the C belongs to a unit.
        guesses = [joint.join(tail) for tail in tails for joint in " /" if tail[0] != "1"]
        guesses = [re.sub(r"(?i)^c/(?=[km]wh)", "ct/", guess) for guess in guesses]
        ends = [re.split(r"[.-]", self.name)[-1], *(token for token in tokens[:1] if len(token) > 1)]
        if target == "1":  # currencies and ratios are numbers too, but no header of a fraction means them
            guesses, ends = [token for token in tokens if token.lower() in ("%", "pct", "percent", "%rh")], []
        for text in brackets:
            for part in (text, *re.split(r"[,;]\s*|^in ", text)):
                if unit := fitting(part, target):
                    return unit
        for guess in (*guesses, *ends):
            if guess != "1" and (unit := fitting(guess, target)):
                return unit
        if brackets:
            return brackets[0]
        return tokens[-1] if len(tokens) > 1 and len(tokens[-1]) > 2 and is_usual(tokens[-1]) else None
