"""An itemised bill."""

from typing import Any

import attrs

ITEMS = ("energy", "flat_demand", "time_of_use_demand", "fixed", "minimum_top_up")
ENERGY, FLAT_DEMAND, TIMED_DEMAND, FIXED, TOP_UP = ITEMS
COINCIDENT_DEMAND, EXPORTS = "coincident_demand", "exports"  # items only of the bills that have them


@attrs.frozen
class MonthlyBill:
    """The charges of one calendar month, already prorated by the `share` of it that the run covers."""

    month: str
    share: float
    energy_kWh: float
    peak_kW: float  # the meter's, over the tariff's demand window
    items: dict[str, float]
    billed_kW: float = 0.0  # that peak, or more under a ratchet

    @property
    def total(self) -> float:
        return sum(self.items.values())


@attrs.frozen
class Bill:
    """What a run costs under a tariff, and in `notes` how the figure was reached."""

    tariff: str
    months: tuple[MonthlyBill, ...]
    notes: tuple[str, ...]
    site_alone: float = 0.0  # what a shared meter would be billed without the plant; `total` is what the plant adds

    @property
    def items(self) -> dict[str, float]:
        names = dict.fromkeys([*ITEMS, *(item for month in self.months for item in month.items)])
        return {item: sum((month.items.get(item, 0.0) for month in self.months), 0.0) for item in names}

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


def added(whole: MonthlyBill, part: MonthlyBill) -> MonthlyBill:
    """What the `whole` costs beyond a `part` of it. The peaks stay the whole's."""
    items = {item: whole.items.get(item, 0.0) - part.items.get(item, 0.0) for item in whole.items | part.items}
    return attrs.evolve(whole, energy_kWh=whole.energy_kWh - part.energy_kWh, items=items)


def with_annual_minimum(months: list[MonthlyBill], minimum: float) -> list[MonthlyBill]:
    """The months, with what each calendar year lacks of its share of the minimum added to the last."""
    years: dict[str, list[MonthlyBill]] = {}
    for month in months:
        years.setdefault(month.month[:-3], []).append(month)
    for year in years.values():
        short = max(sum(minimum * month.share / 12 - month.total for month in year), 0.0)
        last = year[-1]
        year[-1] = attrs.evolve(last, items=last.items | {TOP_UP: last.items[TOP_UP] + short})
    return [month for year in years.values() for month in year]
