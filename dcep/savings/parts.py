"""A saving as named parts that add up to it.

Each kind of equipment is credited with the kWh that it saved, at the mean price which the yardstick paid for them. What
is left of the saving in energy charges comes from buying at other times.
"""

from typing import Any, Self

import attrs
import numpy as np

from dcep_assembly.equations.step import POWER
from dcep_components.catalogue import PUMPS
from dcep_components.chillers.air_cooled_chiller import AirCooledChiller
from dcep_components.chillers.chiller import Chiller
from dcep_components.towers.tower import Tower
from dcep_control.running.run import Run
from dcep_control.site.columns import PRICE
from dcep_control.site.meter import power_cost
from dcep_control.site.tariffs.bill import COINCIDENT_DEMAND, FLAT_DEMAND, TIMED_DEMAND

PARTS = {
    "timing": "moving cooling in time",
    "chillers": "chillers",
    "pumps": "pumps",
    "fans": "fans",
    "other_equipment": "other equipment",
    "demand_charges": "demand charges",
    "other_charges": "tiers and minimum charges",
    "purchases": "fuel and water",
    "settlement": "settlement",
}
OCCASIONAL = ("other_equipment", "other_charges", "purchases")  # left out where they are nothing
_KINDS: dict[str, Any] = {"chillers": Chiller, "pumps": PUMPS, "fans": Tower}
_ROUNDING = 1e-11


@attrs.frozen
class Use:
    """The electricity of one kind of equipment."""

    energy: float  # kWh
    cost: float
    price: float | None  # the mean that it paid; None if it drew nothing


@attrs.frozen
class Account:
    """A run's settled cost, item by item."""

    uses: dict[str, Use]
    charges: dict[str, float]
    has_stores: bool

    @classmethod
    def of(cls, run: Run) -> Self:
        summary, hours, price = run.summary, run.scenario.step / 3600, paid_price(run)
        uses = {}
        for kind, power in _power_by_kind(run).items():
            size = np.abs(power)  # a battery or a generator may add up to nothing
            mean = float(size @ price / size.sum()) if size.any() else None
            uses[kind] = Use(float(power.sum()) * hours, float(power @ price) * hours, mean)
        items = summary.get("itemised_bill", {}).get("items", {})
        bought = [part["cost"] for what, part in summary.get("purchases", {}).items() if what != "electricity"]
        charges = {
            "demand_charges": sum(items.get(item, 0.0) for item in (FLAT_DEMAND, TIMED_DEMAND, COINCIDENT_DEMAND)),
            "purchases": float(sum(bought)),
        }
        charges["other_charges"] = summary["bill"] - sum(charges.values()) - sum(use.cost for use in uses.values())
        charges["settlement"] = summary["settled_cost"] - summary["bill"]
        return cls(uses, charges, bool(run.plant.stores))

    def saved(self, yardstick: "Account") -> dict[str, float]:
        """The money that each part saves against another run."""
        parts = dict.fromkeys(PARTS, 0.0) | {key: yardstick.charges[key] - own for key, own in self.charges.items()}
        for kind, own in self.uses.items():
            other = yardstick.uses[kind]
            whole = other.cost - own.cost
            # Without a store nothing can be moved, so equipment keeps all that it saved.
            can_move = (self.has_stores or yardstick.has_stores) and other.price is not None
            kept = (other.energy - own.energy) * (other.price or 0) if can_move else whole
            parts[kind] += kept
            parts["timing"] += whole - kept
        noise = _ROUNDING * sum(abs(use.cost) for account in (self, yardstick) for use in account.uses.values())
        return {key: money if abs(money) > noise else 0.0 for key, money in parts.items()}


def paid_price(run: Run) -> np.ndarray:
    """What each kWh of a step cost. Where the meter exports, that is less than the price."""
    power = run[POWER]
    return np.divide(power_cost(power, run.scenario.columns), power, out=run[PRICE].copy(), where=power != 0)


def _power_by_kind(run: Run) -> dict[str, np.ndarray]:
    plant = run.plant
    kinds = {kind: np.zeros(len(run.scenario)) for kind in (*_KINDS, "timing")}
    for name, unit in plant.components.items():
        kind = next((kind for kind, classes in _KINDS.items() if isinstance(unit, classes)), None)
        if f"{name}.power" in plant.outputs and (kind or name in plant.stores):
            fans = run[f"{name}.fan_power"] if isinstance(unit, AirCooledChiller) else 0.0
            kinds[kind or "timing"] += run[f"{name}.power"] - fans  # all that a store draws is for moving energy
            kinds["fans"] += fans
    rest = run[POWER] - sum(kinds.values())
    return kinds | {"other_equipment": np.where(np.abs(rest) > _ROUNDING * np.abs(run[POWER]), rest, 0.0)}
