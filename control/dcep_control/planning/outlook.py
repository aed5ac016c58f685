"""What is expected in each period of a plan, and what power then costs."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.planning.points.bench import USUAL_KW_PER_KW
from dcep_control.planning.points.options import Options
from dcep_control.running.controller import Observation
from dcep_control.site.columns import (
    AVAILABLE,
    CARBON,
    EXPORT_PRICE,
    LOAD,
    MAX_POWER,
    MIN_LEVEL,
    PRICE,
    REQUIRED,
    SITE,
    WET_BULB,
    kind_of,
)
from dcep_control.site.meter import power_prices

Columns = Mapping[str, np.ndarray]
METER, LIMIT, DEMAND = range(3)  # what makes power dearer above some level: importing, `max_power_kW`, a peak
_LEAST_PRICE = 0.05  # share of the usual price below which power is never counted, so that waste never pays
_LIMIT_PRICE, _SHORTFALL_PRICE = 50, 30  # a kWh over `max_power_kW`, and of cooling lacked, in kWh of electricity


def planned_columns(plant: Plant, given: Collection[str]) -> list[str]:
    """Those of a scenario's columns that bear on a plan."""
    read = {item.column for item in plant.system.disturbances.values()} | {SITE, EXPORT_PRICE, CARBON}
    return [*REQUIRED, *(name for name in given if (name in read or is_limit(name)) and name not in REQUIRED)]


def is_limit(name: str) -> bool:
    """Whether a column is an outage, a cap or a reserve: something that the past says nothing about."""
    return name == MAX_POWER or name.endswith((AVAILABLE, MIN_LEVEL))


def present_columns(observation: Observation, names: Collection[str]) -> dict[str, np.ndarray]:
    """The present as one row of columns."""
    main = {LOAD: observation.load, WET_BULB: observation.wet_bulb, PRICE: observation.price}
    return {name: np.array([main[name] if name in main else observation.columns[name]]) for name in names}


@attrs.frozen(eq=False)
class Outlook:
    """Periods ahead. The first axis of every array is the period."""

    columns: Columns
    hours: np.ndarray
    price: np.ndarray  # money for a kWh that the site imports
    lowest_price: np.ndarray  # and for one below every cap: one that it would have exported
    credit: np.ndarray  # money for storing a kWh of cooling, where the real price is below the one counted
    caps: np.ndarray  # (period, METER | LIMIT | DEMAND): kW
    cap_prices: np.ndarray  # likewise: money for each kW above that cap, over the whole period
    usual_price: np.ndarray

    @classmethod
    def of(cls, columns: Columns, hours: np.ndarray, usual_price: Any, carbon_price: float) -> "Outlook":
        """From a row of columns for each period."""
        zero, least = np.zeros(len(hours)), _LEAST_PRICE * usual_price
        buying, selling = power_prices(columns, carbon_price)
        price = np.maximum(buying, least)
        lowest = np.clip(selling, least, price)
        credit = USUAL_KW_PER_KW * (price - buying)
        limit_price = _LIMIT_PRICE * np.maximum(price, usual_price) * (MAX_POWER in columns)
        caps = np.stack([zero - columns.get(SITE, 0.0), zero + columns.get(MAX_POWER, np.inf), zero + np.inf], axis=1)
        cap_prices = np.stack(
            [(price - lowest) * hours, limit_price * hours * np.isfinite(caps[:, LIMIT]), zero], axis=1
        )
        return cls(columns, hours, price, lowest, credit, caps, cap_prices, zero + usual_price)

    def __len__(self) -> int:
        return len(self.hours)

    def rows(self, rows: slice | np.ndarray) -> "Outlook":
        arrays = attrs.astuple(self, recurse=False)[1:]
        return Outlook({name: values[rows] for name, values in self.columns.items()}, *(a[rows] for a in arrays))

    def with_demand(self, cap: Any, price: Any) -> "Outlook":
        caps, prices = self.caps.copy(), self.cap_prices.copy()
        caps[:, DEMAND], prices[:, DEMAND] = cap, price
        return attrs.evolve(self, caps=caps, cap_prices=prices)

    def energy_cost(self, power: np.ndarray, other_cost: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The money that each period costs, for figures whose first axis is the period."""
        hours, lowest, credit = (_like(part, power) for part in (self.hours, self.lowest_price, self.credit))
        return hours * (lowest * power + other_cost - credit * rate) + self.above(METER, power)

    def above(self, cap: int, power: np.ndarray) -> np.ndarray:
        """The money that power above one of the caps costs."""
        return _like(self.cap_prices[:, cap], power) * np.maximum(power - _like(self.caps[:, cap], power), 0)

    def widened(self, options: Options) -> Options:
        """The options, and one more at each cap that falls among them."""
        for cap, price in zip(self.caps.T, self.cap_prices.T, strict=True):
            if options.rate.any() and ((price > 0) & (_like(cap, options.power) > options.power.min()).ravel()).any():
                options = options.with_cap(cap)
        return options

    def costs(self, options: Options) -> np.ndarray:
        """The money that each option costs, by period, mode and option. Load comes before any cap."""
        lacking = _SHORTFALL_PRICE * np.maximum(self.price, self.usual_price) * self.hours + self.cap_prices[:, DEMAND]
        costs = self.energy_cost(options.power, options.other_cost, options.rate)
        costs += _like(lacking, costs) * options.shortfall
        for cap in (LIMIT, DEMAND):
            if self.cap_prices[:, cap].any():
                costs += self.above(cap, options.power)
        return costs


def in_periods(columns: Columns, firsts: np.ndarray) -> dict[str, np.ndarray]:
    """Rows of steps, merged into periods that begin at the steps `firsts`. Limits take their strictest value."""
    counts = np.diff(firsts, append=len(columns[LOAD]))
    merges = {"min": np.minimum.reduceat, "max": np.maximum.reduceat, "mean": lambda *x: np.add.reduceat(*x) / counts}
    return {name: merges[kind_of(name).combined](values, firsts) for name, values in columns.items()}


def _like(by_period: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return by_period.reshape(-1, *[1] * (figures.ndim - 1))
