"""The choices that settle what a table leaves ambiguous."""

from collections.abc import Iterable, Mapping

import attrs

from dcep_components.base.errors import InputError, suggest
from dcep_components.base.units import parse_quantity


def _names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())


@attrs.frozen(kw_only=True)
class TableOptions:
    """Every reader takes these as keywords. `day_first` and `decimal` apply only where a file does not show its own."""

    columns: Mapping[str, str] = attrs.field(factory=dict)  # quantity -> "HEADER[:UNIT]"; a time's unit is its zone
    day_first: bool | None = None
    decimal: str | None = attrs.field(default=None)
    sheet: str | None = None
    timezone: str | None = None
    max_gap: str | None = None  # such as "9 h"
    hold: tuple[str, ...] = attrs.field(default=(), converter=_names)  # sources whose rows hold until the next

    @decimal.validator
    def _check_decimal(self, _: object, mark: str | None) -> None:
        if mark not in (None, "point", "comma"):
            raise InputError(f"--decimal '{mark}' is not a decimal mark. Give 'point' or 'comma'.")

    @hold.validator
    def _check_hold(self, _: object, sources: tuple[str, ...]) -> None:
        for source in set(sources) - {"load", "weather"}:
            raise InputError(f"--hold {source}: only 'load' and 'weather' are ever interpolated. Name one of them.")

    def gap_limit(self, default: float) -> float:
        """The longest gap that may be filled, in seconds."""
        if self.max_gap is None:
            return default
        try:
            hours = parse_quantity(str(self.max_gap), "h")
        except InputError:
            hours = -1
        if hours < 0:
            raise InputError(f"--max-gap '{self.max_gap}' is not a duration. Write it like '9h' or '30min'.")
        return round(hours * 3600)

    def check_columns(self, known: Iterable[str]) -> None:
        """Refuses a choice of column for a quantity that is not read."""
        known = list(known)
        for quantity in self.columns:
            if quantity not in known:
                raise InputError(f"--column {quantity}=...: there is no such quantity. {suggest(quantity, known)}")
