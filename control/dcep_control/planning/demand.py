"""Demand charges in a plan: a cap on power for each, chosen by what the cap costs and what it saves."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from dcep_control.planning.programme import Outlook, Programme
from dcep_control.site.tariff import DemandCharge

_CAPS_AT_ONCE = 7
_PERIODS_AT_ONCE = 144

Caps = dict[Hashable, float]


def capped(programme: Programme, outlook: Outlook, charges: Sequence[DemandCharge], caps: Caps) -> Outlook:
    """The outlook with the lowest cap that applies in each period, and the price of exceeding it."""
    cap, price = np.full(len(outlook.load), 1e12), np.zeros(len(outlook.load))
    for charge in (charge for charge in charges if charge.key in caps):
        periods, limit = programme.periods(charge.rows * 1.0) > 0, caps[charge.key]
        cap[periods] = np.minimum(cap[periods], limit)
        price[periods] += _rate(charge, limit)
    return outlook._replace(cap=cap, cap_price=price)


def choose_caps(
    programme: Programme,
    outlook: Outlook,
    mean_price: float,
    charges: Sequence[DemandCharge],
    weights: Mapping[Any, float],
    peaks: Caps,
    level: float,
    rounds: int,
) -> Caps:
    """One charge at a time, the cap with the least cost of energy plus `weights` times the charge.

    No cap is below the peak that the charge has already seen, since staying under that saves nothing.
    """
    caps: Caps = {}
    for charge in sorted(charges, key=lambda charge: -charge.rows.sum()):
        periods = np.flatnonzero(programme.periods(charge.rows * 1.0))
        # Earlier periods let the tanks fill in time; a month that has not begun needs only the day before it.
        first = max(periods[0] - _PERIODS_AT_ONCE, 0)
        span, own = slice(first, periods[-1] + 1), outlook.rows(periods)
        heaviest = own.rows(np.argsort(own.load)[-8:])
        options = programme.table.options(heaviest.load, heaviest.wet_bulb, programme.rate, programme.rate)
        high = options.power[options.shortfall <= options.shortfall.min(axis=(1, 2), keepdims=True) + 1e-6].max()
        low = best = floor = peaks.get(charge.key, 0.0)
        for _ in range(rounds if high > floor else 0):
            trials = np.linspace(low, high, _CAPS_AT_ONCE)
            outlooks = [capped(programme, outlook, charges, caps | {charge.key: cap}).rows(span) for cap in trials]
            totals = _costs(programme, outlooks, mean_price, level if first == 0 else 0.5)
            best = trials[np.argmin(totals + weights[charge.key] * charge.cost(trials))]
            low, high = max(best - trials[1] + trials[0], floor), best + trials[1] - trials[0]
        caps[charge.key] = float(best)
    return caps


def _costs(programme: Programme, outlooks: list[Outlook], mean_price: float, level: float) -> np.ndarray:
    """The least cost of each outlook, from some level and the best mode."""
    values, switch_costs = programme.end_values(outlooks[0], mean_price), programme.switch_costs(mean_price)
    for first in reversed(range(0, len(outlooks[0].load), _PERIODS_AT_ONCE)):
        parts = [
            programme.stages(outlook.rows(slice(first, first + _PERIODS_AT_ONCE)), mean_price) for outlook in outlooks
        ]
        costs, moves = (np.stack(column, axis=1) for column in zip(*parts, strict=True))
        for period in reversed(range(len(costs))):
            values = programme.back_up(values, costs[period], moves[period], switch_costs)
    return values[:, 0, :, int(level * (programme.levels - 1))].min(axis=1)


class Peaks:
    """The highest power so far under each demand charge."""

    def __init__(self) -> None:
        self.so_far: Caps = {}
        self._open: list[Hashable] = []

    def advance(self, last_power: float, keys: list[Hashable]) -> None:
        """Books the step that has just ended, and opens one under the charges `keys`."""
        for key in self._open:
            self.so_far[key] = max(self.so_far.get(key, 0.0), last_power)
        self._open = keys

    def cap(self, charges: Sequence[DemandCharge], caps: Caps) -> tuple[float, float] | None:
        """The open step's (cap, price of exceeding it): the planned cap, or the peak if that has passed it."""
        applying = [charge for charge in charges if charge.key in self._open]
        limits = [max(caps.get(charge.key, 0.0), self.so_far.get(charge.key, 0.0)) for charge in applying]
        return (min(limits), sum(map(_rate, applying, limits))) if limits else None


def _rate(charge: DemandCharge, peak: float) -> float:
    return float(np.diff(charge.cost([peak, peak + 1]))[0])
