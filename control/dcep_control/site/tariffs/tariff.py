"""A utility's tariff: the itemised bill for a run, and the prices that controllers act on."""

import functools
import json
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dcep_components.base.errors import InputError
from dcep_control.site.clock import HOUR
from dcep_control.site.columns import COINCIDENT, EXPORT_PRICE, PRICE, SITE
from dcep_control.site.tariffs.bill import (
    COINCIDENT_DEMAND,
    ENERGY,
    EXPORTS,
    FIXED,
    FLAT_DEMAND,
    TIMED_DEMAND,
    TOP_UP,
    Bill,
    MonthlyBill,
    added,
    with_annual_minimum,
)
from dcep_control.site.tariffs.calendar import SLOTS, Month, Spans, dates, month_number, monthly_peaks
from dcep_control.site.tariffs.demand import DemandCharge, Ratchet
from dcep_control.site.tariffs.rates import Rates, Tier, tier_ends, tiered_cost

# Prices may not depend on load to come, so they are the marginal ones of this plant.
TYPICAL_PEAK_KW = 1000.0
_TYPICAL_DAYS = 30
_TYPICAL_KWH = 0.6 * TYPICAL_PEAK_KW * 24 * _TYPICAL_DAYS
_ROUNDING_KW = 1e-6
_RATES = ("energy", "flat_demand", "time_of_use_demand", "coincident_demand")

Columns = Mapping[str, Any]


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
    coincident_demand: Rates = Rates()
    ratchet: Ratchet = Ratchet()
    sell_rates: tuple[float, ...] = ()  # per kWh exported, for each period of `energy`
    holidays: tuple[str, ...] = attrs.field(default=(), converter=dates)
    earlier_peaks: tuple[tuple[str, float], ...] = attrs.field(default=(), converter=monthly_peaks)  # the meter's kW
    market_energy: bool = False  # whether the scenario's price takes the place of `energy` and the fuel adjustments

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which `from_dict` turns back into an equal tariff."""
        return json.loads(json.dumps(attrs.asdict(self)))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Tariff":
        fields = dict(data)
        fields |= {key: Rates.from_dict(data[key]) for key in _RATES if key in data}
        fields |= {key: tuple(data[key]) for key in ("fuel_adjustments", "notes", "sell_rates") if key in data}
        if "ratchet" in data:
            fields["ratchet"] = Ratchet(tuple(data["ratchet"]["shares"]), data["ratchet"]["months"])
        return cls(**fields)

    @property
    def has_demand_charges(self) -> bool:
        return bool(self.flat_demand.charged or self.time_of_use_demand.charged or self.coincident_demand.charged)

    def energy_price(self, clock: np.ndarray, step: float = 1.0) -> np.ndarray:
        """Each row's marginal price per kWh for a plant that peaks at 1 MW with a load factor of 60%.

        It is the price at the row's start; given `step`, it is the mean over a row that crosses an hour.
        """
        spans = Spans.cut(clock, step, holidays=self.holidays)
        return spans.row_means(self._prices[spans.slot])

    def export_price(self, clock: np.ndarray, step: float = 1.0) -> np.ndarray:
        """What a kWh that is exported in each row earns."""
        spans = Spans.cut(clock, step, holidays=self.holidays)
        return spans.row_means(self._sell_rates(spans))

    def demand_charges(
        self, clock: np.ndarray, step: float, *, energy_tiers: bool = False, columns: Columns | None = None
    ) -> list[DemandCharge]:
        """The charges that these rows touch, month by month. Periods that cost nothing are left out.

        Tiers in kWh/kW make energy dearer as the peak grows, which `energy_price` does not show. `energy_tiers`
        adds that cost, as it falls on the same typical plant, under the item "energy". `columns` may hold
        `coincident_peak`.
        """
        spans = Spans.cut(clock, step, holidays=self.holidays)
        charges, peaks = [], self._earlier_peaks(spans.month[:1])
        for month in spans.months():
            parts = list(self._demand_parts(spans, month, columns or {}))
            if energy_tiers and not self.market_energy and (rate := self._energy_cost_per_kw[month.index]) > 0:
                parts.append((ENERGY, 0, (Tier(rate),), month.spans))
            for item, period, tiers, mask in parts:
                rows = np.zeros(len(clock), dtype=bool)
                rows[spans.row[mask]] = True
                weights, floor = rows * 1.0, 0.0
                if item in (FLAT_DEMAND, ENERGY):
                    floor = self.ratchet.floor(month.number, peaks)
                    for past, share in self.ratchet.binding(month.number).items():
                        np.maximum.at(weights, spans.row[spans.month == past], share)
                charges.append(DemandCharge((month.name, item, period), rows, month.share, tiers, weights, floor))
        return charges

    def bill(self, clock: np.ndarray, step: float, power: ArrayLike, columns: Columns | None = None) -> Bill:
        """The bill for `power` in kW. A part month pays its share of a whole month that went on in the same way.

        `columns` are a scenario's. With `site_kW` among them, the bill is what `power` adds to the site's.
        """
        columns, drawn = columns or {}, _checked_power(clock, power)
        if self.market_energy and PRICE not in columns:
            raise InputError(f"'{self.name}' takes its energy price from the market. Give `columns` with {PRICE}.")
        spans, site_alone = Spans.cut(clock, step, self.demand_window, self.holidays), 0.0
        site = _checked_power(clock, columns[SITE]) if SITE in columns else None
        months = self._bill_months(spans, drawn if site is None else drawn + site, columns)
        notes = list(self._bill_notes(months, step, columns))
        if site is not None:
            alone = self._bill_months(spans, site, columns)
            months, site_alone = list(map(added, months, alone)), sum(month.total for month in alone)
        return Bill(self.name, tuple(months), (*notes, *self.notes), site_alone)

    def _bill_months(self, spans: Spans, metered: np.ndarray, columns: Columns) -> list[MonthlyBill]:
        bought, sold = np.maximum(metered, 0)[spans.row], np.maximum(-metered, 0)[spans.row]
        demand = spans.window_means(bought, self.demand_window) if self.demand_window else bought
        sell = np.asarray(columns[EXPORT_PRICE])[spans.row] if EXPORT_PRICE in columns else self._sell_rates(spans)
        kwh, earned, exports = bought * spans.seconds / HOUR, sold * sell * spans.seconds / HOUR, sold > _ROUNDING_KW
        months, peaks = [], self._earlier_peaks(spans.month[:1])
        for month in spans.months():
            peak = float(demand[month.spans].max())
            peaks[month.number] = max(peak, peaks.get(month.number, 0.0))
            billed = self.ratchet.floor(month.number, peaks)
            whole = dict.fromkeys((ENERGY, FLAT_DEMAND, TIMED_DEMAND), 0.0)
            whole[ENERGY] = self._energy_charge(spans, month, kwh, billed, columns)
            for item, _, tiers, mask in self._demand_parts(spans, month, columns):
                kilowatts = billed if item == FLAT_DEMAND else demand[mask].max()
                whole[item] = whole.get(item, 0.0) + float(tiered_cost(tiers, kilowatts))
            if exports[month.spans].any():
                whole[EXPORTS] = 0.0 - float(earned[month.spans].sum()) / month.share
            whole[FIXED] = self.fixed_monthly + self.fixed_daily * month.days
            minimum = max(self.minimum_monthly, self.minimum_daily * month.days)
            whole[TOP_UP] = max(minimum - sum(whole.values()), 0.0) if minimum else 0.0
            items = {item: cost * month.share for item, cost in whole.items()}
            months.append(MonthlyBill(month.name, month.share, float(kwh[month.spans].sum()), peak, items, billed))
        return with_annual_minimum(months, self.minimum_annual) if self.minimum_annual else months

    def _energy_charge(self, spans: Spans, month: Month, kwh: np.ndarray, peak: float, columns: Columns) -> float:
        """For a whole month that went on like these spans."""
        if self.market_energy:
            return float(kwh[month.spans] @ np.asarray(columns[PRICE])[spans.row[month.spans]]) / month.share
        by_period = np.bincount(self.energy.period_of[spans.slot[month.spans]], kwh[month.spans])
        total = float(by_period.sum())
        whole_kwh = total / month.share
        charge = whole_kwh * self.fuel_adjustments[month.index]
        for period in np.flatnonzero(by_period > 0):
            cost = tiered_cost(self.energy.periods[period], whole_kwh, month.days, peak)
            charge += float(cost * by_period[period] / total)
        return charge

    def _demand_parts(
        self, spans: Spans, month: Month, columns: Columns
    ) -> Iterator[tuple[str, int, tuple[Tier, ...], np.ndarray]]:
        """The item, period, tiers and spans of each demand charge in a month."""
        for item in (FLAT_DEMAND, TIMED_DEMAND, COINCIDENT_DEMAND):
            rates, counted = getattr(self, item), month.spans
            if item == COINCIDENT_DEMAND and rates.charged and COINCIDENT in columns:
                counted = counted & (np.asarray(columns[COINCIDENT])[spans.row] > 0)
            for period in sorted(rates.charged):
                mask = counted & (rates.period_of[spans.slot] == period)
                if mask.any():
                    yield item, period, rates.periods[period], mask

    def _earlier_peaks(self, first_month: ArrayLike) -> dict[int, float]:
        """Up to the rows' first month: later ones are the rows' own to set."""
        peaks = {month_number(month): peak for month, peak in self.earlier_peaks}
        return {month: peak for month, peak in peaks.items() if np.all(np.less_equal(month, first_month))}

    def _sell_rates(self, spans: Spans) -> np.ndarray:
        return np.array(self.sell_rates or [0.0] * len(self.energy.periods))[self.energy.period_of[spans.slot]]

    @functools.cached_property
    def _prices(self) -> np.ndarray:
        marginal = np.zeros(len(self.energy.periods))
        for period, tiers in enumerate(self.energy.periods):
            ends = tier_ends(tiers, _TYPICAL_DAYS, TYPICAL_PEAK_KW)
            marginal[period] = tiers[int(np.searchsorted(ends, _TYPICAL_KWH, side="right"))].rate
        return marginal[self.energy.period_of] + np.repeat(self.fuel_adjustments, SLOTS[1] * SLOTS[2])

    @functools.cached_property
    def _energy_cost_per_kw(self) -> list[float]:
        """By month, what one more kW of peak adds to the typical plant's energy charge."""
        low, high = (
            np.array([tiered_cost(tiers, _TYPICAL_KWH, _TYPICAL_DAYS, peak) for tiers in self.energy.periods])
            for peak in (TYPICAL_PEAK_KW, TYPICAL_PEAK_KW + 1)
        )
        by_day = (high - low)[self.energy.period_of].reshape(SLOTS).mean(axis=2)
        return (by_day @ [5 / 7, 2 / 7]).round(9).tolist()

    def _bill_notes(self, months: list[MonthlyBill], step: float, columns: Columns) -> Iterator[str]:
        if parts := [f"{month.month} ({100 * month.share:.4g}%)" for month in months if month.share < 1]:
            yield (
                f"The run covers only part of {' and '.join(parts)}. Demand, fixed and minimum charges and the "
                "limits of energy tiers are prorated by that share. A whole month may have a higher peak."
            )
        if self.minimum_annual and any(month.items[TOP_UP] for month in months):
            yield "The annual minimum is prorated over each calendar year's months, and settled in the last of them."
        if self.market_energy:
            yield "Energy is billed at the scenario's price, in place of the tariff's energy and fuel rates."
        yield from self._peak_notes(months[0]) if months else ()
        if self.coincident_demand.charged and COINCIDENT not in columns:
            yield (
                "The coincident demand charge falls on the highest power in all its scheduled hours, which is the most "
                f"that it can be. Mark the grid's own peaks with a column {COINCIDENT}."
            )
        elif self.coincident_demand.charged and not any(COINCIDENT_DEMAND in month.items for month in months):
            yield f"{COINCIDENT} marks no step in the coincident demand charge's hours, so that charge is not billed."
        energy = [] if self.market_energy else [self.energy.periods[period] for period in set(self.energy.schedule)]
        by_month = self.energy.period_of.reshape(12, -1)
        if any(len(tiers) > 1 for tiers in energy) and np.ptp(by_month, axis=1).any():
            yield "Energy tiers count the month's total kWh, and each time-of-use period takes its share of every tier."
        if self.has_demand_charges or any(x.per_kw for tiers in energy for tier in tiers for x in tier.limits):
            yield self._window_note(step)

    def _peak_notes(self, first: MonthlyBill) -> Iterator[str]:
        given = dict(self.earlier_peaks)
        binding = (str(np.datetime64(month, "M")) for month in self.ratchet.binding(month_number(first.month)))
        if unknown := [month for month in binding if month not in given]:
            yield (
                f"The ratchet looks back to {', '.join(unknown)}, and takes each peak that it was not given as zero. "
                "Give the meter's as earlier_peaks."
            )
        if later := [month for month in given if month > first.month]:
            yield f"The earlier_peaks of {', '.join(later)} come after the run's start, and are left out."
        if given.get(first.month, 0.0) > first.peak_kW:
            yield f"{first.month} had already peaked at {given[first.month]:,.0f} kW, which the run stays under."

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
    wrong = np.flatnonzero(~np.isfinite(values))
    if wrong.size:
        raise InputError(
            f"Power is {values[wrong[0]]:g} kW at {clock[wrong[0]]}, the first of {wrong.size} rows that a tariff "
            "cannot bill. Give finite power."
        )
    return values
