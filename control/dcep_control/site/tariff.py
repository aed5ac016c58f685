"""A utility's tariff: the itemised bill for a run, and the prices that controllers act on."""

import functools
import json
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dcep_components.base.errors import InputError
from dcep_control.site.tariff_bill import ENERGY, FIXED, FLAT_DEMAND, TIMED_DEMAND, TOP_UP, Bill, MonthlyBill
from dcep_control.site.tariff_calendar import HOUR, SLOTS, Month, Spans
from dcep_control.site.tariff_rates import Rates, Tier, tier_ends, tiered_cost

# Prices may not depend on load to come, so they are the marginal ones of this plant.
_TYPICAL_PEAK_KW = 1000.0
_TYPICAL_DAYS = 30
_TYPICAL_KWH = 0.6 * _TYPICAL_PEAK_KW * 24 * _TYPICAL_DAYS
_ROUNDING_KW = 1e-6


@attrs.frozen(eq=False)
class DemandCharge:
    """A charge on the highest power among some rows of one calendar month."""

    key: tuple[str, str, int]  # month, bill item and period, such as ("2024-07", "flat_demand", 0)
    rows: np.ndarray  # mask
    share: float  # of the month that all the rows given cover, masked or not
    tiers: tuple[Tier, ...]

    def cost(self, peak_kW: ArrayLike) -> np.ndarray:
        """The whole month's charge for each peak."""
        return tiered_cost(self.tiers, peak_kW)


@attrs.frozen
class Tariff:
    """Charges by calendar month. A `clock` is each row's local wall-clock start, and a `step` is in seconds."""

    name: str
    energy: Rates = Rates()
    flat_demand: Rates = Rates()
    time_of_use_demand: Rates = Rates()
    fuel_adjustments: tuple[float, ...] = (0.0,) * 12  # per kWh, by month
    demand_window: int | None = None  # seconds; without one, demand is the power of a row
    fixed_monthly: float = 0.0
    fixed_daily: float = 0.0
    minimum_monthly: float = 0.0
    minimum_daily: float = 0.0
    minimum_annual: float = 0.0
    notes: tuple[str, ...] = ()  # repeated on every bill

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which `from_dict` turns back into an equal tariff."""
        return json.loads(json.dumps(attrs.asdict(self)))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Tariff":
        fields = dict(data)
        fields |= {key: Rates.from_dict(data[key]) for key in ("energy", "flat_demand", "time_of_use_demand")}
        fields |= {key: tuple(data[key]) for key in ("fuel_adjustments", "notes")}
        return cls(**fields)

    @property
    def has_demand_charges(self) -> bool:
        return bool(self.flat_demand.charged or self.time_of_use_demand.charged)

    def energy_price(self, clock: np.ndarray, step: float = 1.0) -> np.ndarray:
        """Each row's marginal price per kWh for a plant that peaks at 1 MW with a load factor of 60%.

        It is the price at the row's start; given `step`, it is the mean over a row that crosses an hour.
        """
        spans = Spans.cut(clock, step)
        return spans.row_means(self._prices[spans.slot])

    def demand_charges(self, clock: np.ndarray, step: float, *, energy_tiers: bool = False) -> list[DemandCharge]:
        """The charges that these rows touch, month by month. Periods that cost nothing are left out.

        Tiers in kWh/kW make energy dearer as the peak grows, which `energy_price` does not show. `energy_tiers`
        adds that cost, as it falls on the same typical plant, under the item "energy".
        """
        spans = Spans.cut(clock, step)
        charges = []
        for month in spans.months():
            parts = list(self._demand_parts(spans, month))
            if energy_tiers and (rate := self._energy_cost_per_kw[month.index]) > 0:
                parts.append((ENERGY, 0, (Tier(rate),), month.spans))
            for item, period, tiers, mask in parts:
                rows = np.zeros(len(clock), dtype=bool)
                rows[spans.row[mask]] = True
                charges.append(DemandCharge((month.name, item, period), rows, month.share, tiers))
        return charges

    def bill(self, clock: np.ndarray, step: float, power: ArrayLike) -> Bill:
        """The bill for `power` in kW. A part month pays its share of a whole month that went on in the same way."""
        spans = Spans.cut(clock, step, self.demand_window)
        drawn = _checked_power(clock, power)[spans.row]
        demand = spans.window_means(drawn, self.demand_window) if self.demand_window else drawn
        kwh = drawn * spans.seconds / HOUR
        months = [self._bill_month(spans, month, kwh, demand) for month in spans.months()]
        if self.minimum_annual:
            months = _with_annual_minimum(months, self.minimum_annual)
        return Bill(self.name, tuple(months), (*self._bill_notes(months, step), *self.notes))

    def _bill_month(self, spans: Spans, month: Month, kwh: np.ndarray, demand: np.ndarray) -> MonthlyBill:
        peak = float(demand[month.spans].max())
        by_period = np.bincount(self.energy.period_of[spans.slot[month.spans]], kwh[month.spans])
        total = float(by_period.sum())
        whole = dict.fromkeys((ENERGY, FLAT_DEMAND, TIMED_DEMAND), 0.0)
        whole_kwh = total / month.share
        whole[ENERGY] = whole_kwh * self.fuel_adjustments[month.index]
        for period in np.flatnonzero(by_period > 0):
            cost = tiered_cost(self.energy.periods[period], whole_kwh, month.days, peak)
            whole[ENERGY] += float(cost * by_period[period] / total)
        for item, _, tiers, mask in self._demand_parts(spans, month):
            whole[item] += float(tiered_cost(tiers, demand[mask].max()))
        whole[FIXED] = self.fixed_monthly + self.fixed_daily * month.days
        minimum = max(self.minimum_monthly, self.minimum_daily * month.days)
        whole[TOP_UP] = max(minimum - sum(whole.values()), 0.0) if minimum else 0.0
        items = {item: cost * month.share for item, cost in whole.items()}
        return MonthlyBill(month.name, month.share, total, peak, items)

    def _demand_parts(self, spans: Spans, month: Month) -> Iterator[tuple[str, int, tuple[Tier, ...], np.ndarray]]:
        """The item, period, tiers and spans of each demand charge in a month."""
        for item, rates in ((FLAT_DEMAND, self.flat_demand), (TIMED_DEMAND, self.time_of_use_demand)):
            periods = rates.period_of[spans.slot]
            for period in sorted(rates.charged):
                mask = month.spans & (periods == period)
                if mask.any():
                    yield item, period, rates.periods[period], mask

    @functools.cached_property
    def _prices(self) -> np.ndarray:
        marginal = np.zeros(len(self.energy.periods))
        for period, tiers in enumerate(self.energy.periods):
            ends = tier_ends(tiers, _TYPICAL_DAYS, _TYPICAL_PEAK_KW)
            marginal[period] = tiers[int(np.searchsorted(ends, _TYPICAL_KWH, side="right"))].rate
        return marginal[self.energy.period_of] + np.repeat(self.fuel_adjustments, SLOTS[1] * SLOTS[2])

    @functools.cached_property
    def _energy_cost_per_kw(self) -> list[float]:
        """By month, what one more kW of peak adds to the typical plant's energy charge."""
        low, high = (
            np.array([tiered_cost(tiers, _TYPICAL_KWH, _TYPICAL_DAYS, peak) for tiers in self.energy.periods])
            for peak in (_TYPICAL_PEAK_KW, _TYPICAL_PEAK_KW + 1)
        )
        by_day = (high - low)[self.energy.period_of].reshape(SLOTS).mean(axis=2)
        return (by_day @ [5 / 7, 2 / 7]).round(9).tolist()

    def _bill_notes(self, months: list[MonthlyBill], step: float) -> Iterator[str]:
        if parts := [f"{month.month} ({100 * month.share:.4g}%)" for month in months if month.share < 1]:
            yield (
                f"The run covers only part of {' and '.join(parts)}. Demand, fixed and minimum charges and the "
                "limits of energy tiers are prorated by that share. A whole month may have a higher peak."
            )
        if self.minimum_annual and any(month.items[TOP_UP] for month in months):
            yield "The annual minimum is prorated over each calendar year's months, and settled in the last of them."
        energy = [self.energy.periods[period] for period in set(self.energy.schedule)]
        by_month = self.energy.period_of.reshape(12, -1)
        if any(len(tiers) > 1 for tiers in energy) and np.ptp(by_month, axis=1).any():
            yield "Energy tiers count the month's total kWh, and each time-of-use period takes its share of every tier."
        if self.has_demand_charges or any(x.per_kw for tiers in energy for tier in tiers for x in tier.limits):
            yield self._window_note(step)

    def _window_note(self, step: float) -> str:
        rows = f"the run's {step / 60:g}-minute steps"
        if self.demand_window is None:
            return f"The tariff gives no demand window, so demand is the highest power among {rows}."
        note = f"Demand is the highest mean power over {self.demand_window / 60:g}-minute windows, fixed to the clock."
        return f"{note} A meter may see higher peaks inside {rows}." if step > self.demand_window else note


def _checked_power(clock: np.ndarray, power: ArrayLike) -> np.ndarray:
    values = np.asarray(power, dtype=float)
    if values.shape != (len(clock),):
        raise ValueError(f"A bill needs one power for each of the {len(clock)} times, not the shape {values.shape}.")
    wrong = np.flatnonzero(~np.isfinite(values) | (values < -_ROUNDING_KW))
    if wrong.size:
        raise InputError(
            f"Power is {values[wrong[0]]:g} kW at {clock[wrong[0]]}, the first of {wrong.size} rows that a tariff "
            "cannot bill. Give finite power, drawn and not exported."
        )
    return values


def _with_annual_minimum(months: list[MonthlyBill], minimum: float) -> list[MonthlyBill]:
    years: dict[str, list[MonthlyBill]] = {}
    for month in months:
        years.setdefault(month.month[:-3], []).append(month)
    for year in years.values():
        short = max(sum(minimum * month.share / 12 - month.total for month in year), 0.0)
        last = year[-1]
        year[-1] = attrs.evolve(last, items=last.items | {TOP_UP: last.items[TOP_UP] + short})
    return [month for year in years.values() for month in year]
