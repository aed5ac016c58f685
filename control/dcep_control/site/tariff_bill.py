"""An itemised bill."""

from typing import Any

import attrs

ITEMS = ("energy", "flat_demand", "time_of_use_demand", "fixed", "minimum_top_up")
ENERGY, FLAT_DEMAND, TIMED_DEMAND, FIXED, TOP_UP = ITEMS


@attrs.frozen
class MonthlyBill:
    """The charges of one calendar month, already prorated by the `share` of it that the run covers."""

    month: str
    share: float
    energy_kWh: float
    peak_kW: float  # over the tariff's demand window
    items: dict[str, float]

    @property
    def total(self) -> float:
        return sum(self.items.values())


@attrs.frozen
class Bill:
    """What a run costs under a tariff, and in `notes` how the figure was reached."""

    tariff: str
    months: tuple[MonthlyBill, ...]
    notes: tuple[str, ...]

    @property
    def items(self) -> dict[str, float]:
        return {item: sum((month.items[item] for month in self.months), 0.0) for item in ITEMS}

    @property
    def total(self) -> float:
        return sum(self.items.values())

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "tariff": self.tariff,
            "total": self.total,
            "items": self.items,
            "months": [attrs.asdict(month) | {"total": month.total} for month in self.months],
            "notes": list(self.notes),
        }
