"""Demand charges in a plan: a cap on the meter for each, chosen by what the cap costs and what it saves."""

from collections.abc import Hashable, Mapping, Sequence

import attrs
import numpy as np

from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.options import Options
from dcep_control.planning.programme import Programme
from dcep_control.running.controller import Observation
from dcep_control.site.columns import COINCIDENT, SITE
from dcep_control.site.peaks import Peaks
from dcep_control.site.tariff_demand import DemandCharge

_CAPS_AT_ONCE, _PERIODS_AT_ONCE, _ROUNDS = 7, 144, 4
Caps = dict[Hashable, float]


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
        weights: Mapping[Hashable, float],
        levels: np.ndarray,
        worth: float,
    ) -> Caps:
        """One charge at a time, the cap with the least cost of energy plus `weights` times the charges that it sets.

        Earlier months come first, so that a month never pays to prepare for the next. No cap is below what is already
        paid for. Under a ratchet a second pass follows, since the later months' own caps are known only then.
        """
        caps: Caps = {}
        own = sorted((c for c in self.charges if c.rows.any()), key=lambda c: (c.key[0], -c.rows.sum()))
        has_ratchet = len({c.key[0] for c in own}) > 1 and any(c.weights[~c.rows].any() for c in own)
        for charge in own * (1 + has_ratchet):
            periods = np.flatnonzero(np.logical_or.reduceat(charge.rows, self.firsts))
            # Earlier periods let the stores fill in time; a month that has not begun needs only the day before it.
            span = slice(
                max(periods[0] - _PERIODS_AT_ONCE, 0), min(periods[-1] + _PERIODS_AT_ONCE // 4, len(outlook) - 1) + 1
            )
            heaviest = options.rows(periods)
            is_sound = heaviest.shortfall <= heaviest.shortfall.min(axis=(1, 2), keepdims=True) + 1e-6
            high = heaviest.power[is_sound].max() + self.site[charge.rows].max()
            low = best = floor = self._billed(charge, {key: cap for key, cap in caps.items() if key != charge.key})
            for _ in range(_ROUNDS if high > floor else 0):
                trials = [caps | {charge.key: cap} for cap in np.linspace(low, high, _CAPS_AT_ONCE)]
                outlooks = [self.capped(outlook, trial).rows(span) for trial in trials]
                totals = _costs(
                    programme, outlooks, options.rows(span), levels if span.start == 0 else 0 * levels + 0.5, worth
                )
                totals += [
                    sum(weights[c.key] * c.cost(self._billed(c, trial)) for c in self.charges) for trial in trials
                ]
                best, stride = trials[totals.argmin()][charge.key], (high - low) / (_CAPS_AT_ONCE - 1)
                low, high = max(best - stride, floor), best + stride
            caps[charge.key] = float(best)
        return caps

    def _billed(self, charge: DemandCharge, caps: Caps) -> float:
        """The kW that a charge pays for if the meter reaches each cap: its own, or a ratchet's share of another."""
        alike = (other for other in self.charges if other.key in caps and other.key[1] == charge.key[1])
        return max([charge.floor, *(charge.weights[other.rows.argmax()] * caps[other.key] for other in alike)])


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
    return programme.worth(curves, np.tile(np.clip(levels, 0, 1), (len(curves), 1, 1)))[:, 0]


def _padded(by_option: np.ndarray, width: int) -> np.ndarray:
    return by_option[..., np.minimum(np.arange(width), by_option.shape[-1] - 1)]


def horizon_weights(charges: Sequence[DemandCharge], now: np.datetime64, horizon: float) -> dict[Hashable, float]:
    """A higher peak is paid for once and serves the rest of its month, so one horizon bears only part of it."""
    weights: dict[Hashable, float] = {}
    for charge in charges:
        month = np.datetime64(charge.key[0], "M") if charge.rows.any() else now.astype("datetime64[M]")
        start, end = (np.array([month, month + np.timedelta64(1, "M")])).astype("datetime64[s]")
        weights[charge.key] = min(horizon / (end - max(start, now)).astype("timedelta64[s]").astype(float), 1.0)
    return weights


def present_cap(present: Outlook, peaks: Peaks, observation: Observation, caps: Caps) -> Outlook:
    """This step under its planned caps, or under the peaks so far where those have passed them."""
    flags = {COINCIDENT: np.array([observation.columns[COINCIDENT]])} if peaks.is_flagged(observation.columns) else {}
    charges = [charge for charge in peaks.charges(np.array([observation.time]), flags) if charge.rows.any()]
    demand = Demand(charges, np.zeros(1) + present.columns.get(SITE, 0.0), np.zeros(1, int))
    return demand.capped(
        present, {charge.key: caps.get(charge.key, caps.get(charge.key[1:], 0.0)) for charge in charges}
    )
