"""Tiered rates, and the schedule that says which of them applies in each hour."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dcep_control.site.tariffs.calendar import SLOTS


@attrs.frozen
class Limit:
    """Where a tier ends, counted from zero: kW for demand; for energy, kWh a month unless a flag says otherwise."""

    amount: float
    per_kw: bool = False
    daily: bool = False


@attrs.frozen
class Tier:
    """A rate that holds up to the lowest of its limits. The last tier of a period has none."""

    rate: float
    limits: tuple[Limit, ...] = ()


def tier_ends(tiers: tuple[Tier, ...], days: int = 1, peak: float = 1.0) -> np.ndarray:
    """Where each tier ends in a whole month. One that an earlier tier overtakes is left empty."""
    ends = [
        min((x.amount * (days if x.daily else 1) * (peak if x.per_kw else 1) for x in tier.limits), default=math.inf)
        for tier in tiers
    ]
    return np.maximum.accumulate(ends)


def tiered_cost(tiers: tuple[Tier, ...], amount: ArrayLike, days: int = 1, peak: float = 1.0) -> np.ndarray:
    """The cost of a whole month's kW or kWh, in the shape of `amount`."""
    reached = np.asarray(amount, dtype=float)
    cost, below = np.zeros_like(reached), 0.0
    for tier, end in zip(tiers, tier_ends(tiers, days, peak), strict=True):
        cost = cost + tier.rate * (np.minimum(np.maximum(reached, below), end) - below)
        below = end
    return cost


@attrs.frozen
class Rates:
    """The tiers of each period, and the period of each slot: by month, then weekday or weekend, then hour."""

    periods: tuple[tuple[Tier, ...], ...] = ((Tier(0.0),),)
    schedule: tuple[int, ...] = attrs.field(default=(0,) * math.prod(SLOTS), repr=False)

    @functools.cached_property
    def period_of(self) -> np.ndarray:
        """The schedule, to be indexed by slots."""
        return np.array(self.schedule)

    @functools.cached_property
    def charged(self) -> frozenset[int]:
        """The scheduled periods that cost anything."""
        return frozenset(period for period in set(self.schedule) if any(tier.rate for tier in self.periods[period]))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Rates":
        periods = tuple(
            tuple(Tier(tier["rate"], tuple(Limit(**limit) for limit in tier["limits"])) for tier in tiers)
            for tiers in data["periods"]
        )
        return cls(periods, tuple(data["schedule"]))
