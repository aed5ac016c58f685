"""Demand charges in a plan: a cap on the meter for each, chosen by what the cap costs and what it saves."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.options import Options
from dcep_control.planning.programme import Programme
from dcep_control.running.controller import Observation
from dcep_control.site.columns import COINCIDENT, SITE
from dcep_control.site.tariffs.demand import DemandCharge
from dcep_control.site.tariffs.peaks import Peaks

_CAPS_AT_ONCE, _PERIODS_AT_ONCE, _ROUNDS = 7, 144, 4
_PERIODS_BEFORE, _PERIODS_AFTER = 144, 36
Key = tuple[Any, ...]  # a charge's month, bill item and period; without the month, it stands for every month
Caps = dict[Key, float]


@attrs.frozen(eq=False)
class Demand:
    """The charges over the steps of a plan."""

    charges: Sequence[DemandCharge]
    site: np.ndarray  # (step,): the kW of the rest of the site
    firsts: np.ndarray  # (period,): its first step

    def capped(self, outlook: Outlook, caps: Caps) -> Outlook:
        """The outlook with the lowest cap that applies in each period, and the price of exceeding it."""
        cap, price = np.full(len(outlook), np.inf), np.zeros(len(outlook))
        for charge in (charge for charge in self.charges if charge.key in caps):
            limit = max(caps[charge.key], charge.floor)
            own = np.minimum.reduceat(np.where(charge.rows, limit - self.site, np.inf), self.firsts)
            cap, price = np.minimum(cap, own), price + np.isfinite(own) * charge.rate(limit)
        return outlook.with_demand(cap, price)

    def choose(
        self,
        programme: Programme,
        outlook: Outlook,
        options: Options,
        weights: Mapping[Key, float],
        levels: np.ndarray,
        worth: float,
    ) -> Caps:
        """One charge at a time, the cap with the least cost of energy plus `weights` times the charges that it sets.

        Earlier months come first, so that a month never pays to prepare for the next. No cap is below what is already
        paid for. Under a ratchet a second pass follows, since the later months' own caps are known only then.
        """
        caps: Caps = {}
        own = [charge for charge in self.charges if charge.rows.any()]
        own.sort(key=lambda charge: (charge.key[0], -charge.rows.sum()))
        has_ratchet = any(charge.weights[~charge.rows].any() for charge in own)
        for charge in own * (2 if has_ratchet else 1):
            periods = np.flatnonzero(np.logical_or.reduceat(charge.rows, self.firsts))
            # Earlier periods let the stores fill in time; a month that has not begun needs only the day before it.
            span = slice(max(periods[0] - _PERIODS_BEFORE, 0), periods[-1] + 1 + _PERIODS_AFTER)
            start = np.clip(levels, 0, 1) if span.start == 0 else np.full(len(levels), 0.5)
            floor = self._billed(charge, {key: cap for key, cap in caps.items() if key != charge.key})
            low, high, best = floor, _most_power(options.rows(periods)) + self.site[charge.rows].max(), floor
            for _ in range(_ROUNDS if high > floor else 0):
                tried, stride = np.linspace(low, high, _CAPS_AT_ONCE, retstep=True)
                trials = [caps | {charge.key: cap} for cap in tried]
                outlooks = [self.capped(outlook, trial).rows(span) for trial in trials]
                energy = _costs(programme, outlooks, options.rows(span), start, worth)
                best = tried[np.argmin(energy + [self._charged(trial, weights) for trial in trials])]
                low, high = max(best - stride, floor), best + stride
            caps[charge.key] = float(best)
        return caps

    def _charged(self, caps: Caps, weights: Mapping[Key, float]) -> float:
        return sum(weights[charge.key] * float(charge.cost(self._billed(charge, caps))) for charge in self.charges)

    def _billed(self, charge: DemandCharge, caps: Caps) -> float:
        """The kW that a charge pays for if the meter reaches each cap: its own, or a ratchet's share of another."""
        alike = (other for other in self.charges if other.key in caps and other.key[1] == charge.key[1])
        return max([charge.floor, *(charge.weights[other.rows.argmax()] * caps[other.key] for other in alike)])


def _most_power(options: Options) -> float:
    is_sound = options.shortfall <= options.shortfall.min(axis=(1, 2), keepdims=True) + 1e-6
    return float(options.power[is_sound].max())


def _costs(
    programme: Programme, outlooks: list[Outlook], options: Options, levels: np.ndarray, worth: float
) -> np.ndarray:
    """The least cost of each outlook, from some levels and the best mode."""
    values = programme.end_values(worth)[None]
    switch_costs = programme.switch_costs(float(outlooks[0].usual_price[0]))
    for first in reversed(range(0, len(outlooks[0]), _PERIODS_AT_ONCE)):
        rows = slice(first, first + _PERIODS_AT_ONCE)
        parts = [programme.stages(outlook.rows(rows), options.rows(rows)) for outlook in outlooks]
        width = max(part.cost.shape[-1] for part in parts)
        cost, stored = (np.stack([_padded(part[field], width) for part in parts], axis=1) for field in (0, 1))
        for period in reversed(range(len(cost))):
            values = programme.back_up(values, cost[period], stored[period], parts[0].hours[period], switch_costs)
            values += parts[0].reserves[period, :, None, None]
    curves = values[:, :, 0].min(axis=2)
    return programme.worth(curves, np.tile(levels, (len(curves), 1, 1)))[:, 0]


def _padded(by_option: np.ndarray, width: int) -> np.ndarray:
    return by_option[..., np.minimum(np.arange(width), by_option.shape[-1] - 1)]


def horizon_weights(charges: Sequence[DemandCharge], now: np.datetime64, horizon: float) -> dict[Key, float]:
    """A higher peak is paid for once and serves the rest of its month, so one horizon bears only part of it."""
    weights: dict[Key, float] = {}
    for charge in charges:
        month = np.datetime64(charge.key[0], "M") if charge.rows.any() else now.astype("datetime64[M]")
        start, end = (month + np.arange(2)).astype("datetime64[s]")
        weights[charge.key] = min(horizon / ((end - max(start, now)) / np.timedelta64(1, "s")), 1.0)
    return weights


def present_cap(present: Outlook, peaks: Peaks, observation: Observation, caps: Caps) -> Outlook:
    """This step under its planned caps, or under the peaks so far where those have passed them."""
    flags = {COINCIDENT: np.array([observation.columns[COINCIDENT]])} if peaks.is_flagged(observation.columns) else {}
    charges = [charge for charge in peaks.charges(np.array([observation.time]), flags) if charge.rows.any()]
    own: Caps = {charge.key: caps.get(charge.key, caps.get(charge.key[1:], 0.0)) for charge in charges}
    return Demand(charges, np.zeros(1) + present.columns.get(SITE, 0.0), np.zeros(1, int)).capped(present, own)
