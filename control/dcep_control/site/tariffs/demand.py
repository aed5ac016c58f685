"""Charges on the highest power: one description of them all, and the ratchet that ties months together."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dcep_control.site.tariffs.rates import Tier, tiered_cost


@attrs.frozen(eq=False)
class DemandCharge:
    """One month's charge on a peak: share x cost(max(floor, the highest of weights x the meter's kW))."""

    key: tuple[str, str, int]  # month, bill item and period, such as ("2024-07", "flat_demand", 0)
    rows: np.ndarray  # mask of the month's own rows that count
    share: float  # of the month that all the rows given cover, masked or not
    tiers: tuple[Tier, ...]
    weights: np.ndarray  # for each row: 1 in `rows`, a ratchet's share in the months that bind this one, else 0
    floor: float = 0.0  # the kW that are paid for whatever these rows draw

    def cost(self, peak_kW: ArrayLike) -> np.ndarray:
        """The whole month's charge for each peak."""
        return tiered_cost(self.tiers, peak_kW)

    def rate(self, peak_kW: float) -> float:
        """What the next kW above a peak adds to the whole month's charge."""
        return float(np.diff(self.cost([peak_kW, peak_kW + 1]))[0])

    def billed_kW(self, metered_kW: np.ndarray) -> float:
        """The peak that is paid for, given the meter's power in each row."""
        return float(np.max(self.weights * metered_kW, initial=self.floor))


@attrs.frozen
class Ratchet:
    """A month pays for at least a share of the peak of each of the `months` before it."""

    shares: tuple[float, ...] = (0.0,) * 12  # by the month of that peak
    months: int = 0

    def binding(self, month: int) -> dict[int, float]:
        """The earlier months that bind one, each with its share. Months are counted from January 1970."""
        return {past: share for past in range(month - self.months, month) if (share := self.shares[past % 12])}

    def floor(self, month: int, peaks: dict[int, float]) -> float:
        """The least kW that a month pays for, given some months' peaks: its own among them, if it has begun."""
        return max([peaks.get(month, 0.0), *(x * peaks.get(past, 0.0) for past, x in self.binding(month).items())])
