"""What each design costs to buy, and what it earns, against a reference design."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import attrs

from dcep.sweeps.grid import Variant, unit_of
from dcep_assembly.description.layout import Layout
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.units import parse_quantity

FIXED = "fixed"
DISCOUNT_RATE, LIFE = 0.08, 20.0
_PRICE = re.compile(r"\s*([\d.]+(?:[eE][-+]?\d+)?)\s*(?:(?:/|per\s)\s*(\S.*?))?\s*")


@attrs.frozen
class Payback:
    """A design against the reference, in the prices' currency."""

    capital: float
    yearly_saving: float
    payback_years: float | None  # None if it never saves
    npv: float


@attrs.frozen
class Terms:
    """What a change to the plant costs, and how later savings are weighed against that."""

    fixed: float
    per_unit: Mapping[str, float]  # by swept key, for each of its documented unit
    discount_rate: float
    life: float  # years
    given: Mapping[str, Any]  # the capital costs as they were written

    def payback(self, variant: Variant, reference: Variant, yearly_saving: float) -> Payback:
        """Capital is spent at the start, and each year's saving comes at its end."""
        capital = 0.0 if variant is reference else self.fixed
        for key, price in self.per_unit.items():
            capital += price * (variant.levels[key].value - reference.levels[key].value)
        rate = self.discount_rate
        annuity = -math.expm1(-self.life * math.log1p(rate)) / rate if rate else self.life
        years = max(capital, 0.0) / yearly_saving if yearly_saving > 0 else None
        return Payback(capital, yearly_saving, years, annuity * yearly_saving - capital)

    def describe(self) -> str:
        costs = ", ".join(f"{key}={cost}" for key, cost in self.given.items()) or "none"
        return f"capital costs {costs}; a discount rate of {100 * self.discount_rate:g}%; a life of {self.life:g} years"


def checked_terms(base: Layout, grid: Sequence[Variant], capital: Any, discount_rate: Any, life: Any) -> Terms:
    """`grid` includes the reference."""
    discount_rate, life = DISCOUNT_RATE if discount_rate is None else discount_rate, LIFE if life is None else life
    if not (isinstance(discount_rate, Real) and 0 <= float(discount_rate) < 1):
        raise InputError(f"{discount_rate!r} cannot be a discount rate. Give a fraction a year, such as 0.08.")
    if not (isinstance(life, Real) and 0 < float(life) <= 200):
        raise InputError(f"{life!r} cannot be a life. Give years, above 0 and up to 200.")
    if not isinstance(capital, Mapping):
        raise InputError('Give capital costs by key, as in {"fixed": 50000, "tank.size": "150/m3"}.')
    prices = {key: _price(base, grid, key, cost) for key, cost in capital.items()}
    return Terms(prices.pop(FIXED, 0.0), prices, float(discount_rate), float(life), dict(capital))


def _price(base: Layout, grid: Sequence[Variant], key: str, cost: Any) -> float:
    place, known = f"The capital cost {key}={str(cost)[:40]}", [FIXED, *grid[0].levels]
    if key not in known:
        raise InputError(f"{place} is for no swept key. {suggest(str(key), known)}")
    found = _PRICE.fullmatch(str(cost)[:100])
    try:
        amount = float(found[1]) if found else math.nan
    except ValueError:
        amount = math.nan
    if not (found and math.isfinite(amount)) or (key == FIXED and found[2]):
        form = "50000" if key == FIXED else "150/m3"
        raise InputError(f"{place} cannot be read. Give money, 0 or more, with no currency or commas, like {form}.")
    if key == FIXED:
        return amount
    unit, levels = unit_of(base, key), [variant.levels[key] for variant in grid if variant.layout]
    if unit is None or any(type(level.value) not in (int, float) for level in levels):
        raise InputError(f"{place} needs a number for {key} in every design and the reference. Use {FIXED} instead.")
    if not found[2] and unit != "1":
        raise InputError(f"{place} does not say for how much of it. Add the unit, as in {found[1]}/{unit}.")
    try:  # as a difference, so that a degree has its size and not its offset
        one, two = (parse_quantity(f"{count} {found[2] or ''}", unit) for count in (1, 2))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return amount / (two - one)
