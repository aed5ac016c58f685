"""What makes one plan better than another.

    minimise    energy + purchases + starts + heat left in the plant + what a new peak adds to the month's charges
                + a price on each move, and on each setting that it changes
    over        a notch for each dial in each half hour
    subject to  at the forecast load, and then at loads a margin away from it: admissible commands, the load met,
                every limit kept, and supply water at its setpoint;  minimum on and off times, the most moves,
                caps, reserves and bands;  and enough left in each store for the day after

The constraints are prices too, each kind dearer than those after it, so that a plan exists whatever the day.
"""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep.advice.costs import Demand
from dcep.advice.search.trials import Rig, Trials
from dcep_assembly.equations.step import OTHER_COST, POWER
from dcep_control.planning.points.bands import Bands
from dcep_control.running.scoring.coverage import comparable
from dcep_control.running.scoring.summary import usual_price
from dcep_control.running.switching import Switching, price_scale
from dcep_control.site.columns import LOAD, MAX_POWER, MIN_LEVEL, PRICE
from dcep_control.site.meter import metered, power_cost

# In days' costs: for a step with a fault of the usual size, and for a plan that has it at all.
_INADMISSIBLE, _FAILING, _MISSING, _BREACH = 30.0, 10.0, 0.3, 1.0
_BRIM, _BRIMMING = 0.025, 0.05  # a share of a store's range at each end, and the price of entering it
_OFF_FORECAST = 0.05  # what a fault counts for at another load than the forecast
_WARM, _WARM_OFF_FORECAST, _WARMTH = 0.35, 1.0, 0.05  # K above a setpoint that pass, and the price of a K more
_SHORT_STORE = 1.0  # for a whole store
# One more kWh of cold costs less than the mean at which it is settled, so a plan would profit by merely hoarding it.
_HOARDING = 0.5  # share of its worth that is not credited beyond what the site's rules leave
_MOVE, _SETTING, _HASTE = 0.002, 0.0005, 0.004  # the last is for a move within an hour of another
_LEAST_PRICE = 0.05  # share of the usual price below which power is never counted, so that waste never pays


@attrs.frozen(eq=False)
class Merit:
    """Money, by plan. Costs are those at the first of a trial's loads, and faults those at them all."""

    rig: Rig
    demand: Demand
    switching: Switching  # as the history leaves it
    machines: Mapping[str, str]  # the inputs that `switching` counts, by component
    bands: Bands  # those that the dials do not already keep
    end_levels: np.ndarray  # by store: the least to leave
    heat_gained: float  # kWh, by the end of the day under the site's rules
    present: np.ndarray  # by dial: its notch, or -1 if that is not known
    power: np.ndarray  # by step: the kW of some reasonable way to run the day, which sets the scales
    least_demand: float  # what such ways add to the demand charges, at best
    carbon_price: float
    moves: int

    def __call__(self, plans: np.ndarray, trials: Trials) -> np.ndarray:
        merits = (self.costs(trials) + self.faults(trials)).sum(axis=0) + self._effort(plans) + self._starts(plans)
        merits += self.demand.added(metered(trials[POWER][..., 0].T, self.rig.day.columns))
        merits += self.stake * (_BREACH * self.breaches(plans) + _SHORT_STORE * self.short_stores(trials).sum(axis=1))
        merits += _HOARDING * self._worth * np.maximum(self.heat_gained - trials.heat_gained[..., 0].sum(axis=0), 0)
        return np.where(np.isfinite(merits), merits, np.inf)

    def costs(self, trials: Trials) -> np.ndarray:
        """By step and plan."""
        hours, columns = self.rig.day.step / 3600, self._columns
        power, least = trials[POWER][..., 0], _LEAST_PRICE * price_scale(columns[PRICE])
        spent = power_cost(power, columns | {PRICE: np.maximum(columns[PRICE], least)}, self.carbon_price)
        spent = spent + 1e-3 * least * power + (trials[OTHER_COST][..., 0] if OTHER_COST in trials.kept else 0)
        # Under an inadmissible command the model may diverge, and what it then seems to earn must not pay for that.
        return np.maximum(spent * hours + self._worth * trials.heat_gained[..., 0], -self.day_cost / 10)

    def faults(self, trials: Trials) -> np.ndarray:
        """By step and plan."""
        size, is_forecast = max(self.rig.day.columns[LOAD].mean(), 1.0), np.array(trials.loads) == 1
        faults = _ranked(_INADMISSIBLE, np.log1p(trials.inadmissible) / 5)
        faults += _ranked(_FAILING, 3 * self.rig.unmet(trials) / size + np.log1p(trials.violation) / 5)
        # A trial without the forecast load stands in for it, and must not find a cap cheap to give up.
        missing = _MISSING if is_forecast.any() else _MISSING / _OFF_FORECAST
        faults += _ranked(missing, sum(self.misses(trials).values(), np.zeros_like(faults)))
        faults += _ranked(_BRIMMING, self._brimming(trials))
        warm = np.maximum(trials.warmth - np.where(is_forecast, _WARM, _WARM_OFF_FORECAST), 0)
        faults = faults * np.where(is_forecast, 1, _OFF_FORECAST) + _WARMTH * np.minimum(warm, 20)
        return self.stake * faults.sum(axis=2) * (self.rig.day.step / 600)

    def misses(self, trials: Trials) -> dict[str, np.ndarray]:
        """For each cap, reserve and band: by how much it is missed, in shares of its size."""
        columns, found = self._columns, {}
        if MAX_POWER in columns:
            found[MAX_POWER] = (trials[POWER] - columns[MAX_POWER][..., None]) / max(self.power.mean(), 1.0)
        for place, store in enumerate(trials.plant.stores):
            if (least := columns.get(store + MIN_LEVEL)) is not None:
                after = np.append(least[1:], least[-1:], axis=0)[..., None]
                found[store + MIN_LEVEL] = after - np.maximum(trials.levels[..., place], 0)
        for name, (low, high, _) in self.bands.items():
            values = comparable(trials, name)  # type: ignore[arg-type]
            width = max(high - low, 0.1 * max(abs(low), abs(high)), 1e-9)
            found[name] = np.nan_to_num(np.maximum(low - values, values - high)) / width
        return {name: np.where(miss > 1e-7, miss, 0) for name, miss in found.items()}

    def short_stores(self, trials: Trials) -> np.ndarray:
        """By plan and store: the level that it lacks at the end."""
        return np.maximum(self.end_levels - trials.levels[-1, :, 0], 0)

    def breaches(self, plans: np.ndarray) -> np.ndarray:
        """By plan: the starts and stops that come too soon. A stop that an outage forces is none."""
        dials, switching, count = self.rig.dials, self.switching, np.zeros(len(plans))
        counts, most = self._counts(plans), self._counts(dials.highest[None])
        change = np.diff(counts, axis=1)
        chosen = counts[:, 1:] - np.minimum(counts[:, :-1], most[:, 1:])
        firsts = dials.firsts[:, None]
        for begins, ends, wait, left in (
            (change > 0, chosen < 0, switching.on_steps, switching.until_stop),
            (change < 0, chosen > 0, switching.off_steps, switching.until_start),
        ):
            free_at = np.maximum(np.maximum.accumulate(np.where(begins, firsts + wait, 0), axis=1), left)
            count += (ends & (firsts < free_at)).sum(axis=(1, 2))
        return count

    def local(self, plans: np.ndarray, trials: Trials, slots: np.ndarray, gains: np.ndarray, peaks: np.ndarray) -> Any:
        """By stretch and plan, for stretches that begin at `slots` and should raise the stores' levels by `gains`.

        Each charge's `peaks` are taken to be paid for.
        """
        firsts = self.rig.dials.firsts[slots]
        merits = np.add.reduceat(self.costs(trials) + self.faults(trials), firsts)
        gained = np.add.reduceat(trials.levels_gained[:, :, 0], firsts)
        merits += 0.5 * self.day_cost * np.abs(gained - gains[:, None]).sum(axis=2) / max(gained.shape[2], 1)
        meter = metered(trials[POWER][..., 0], self._columns)
        for charge, peak in zip(self.demand.charges, peaks, strict=True):
            merits += charge.rate(peak) * np.maximum(
                np.maximum.reduceat(charge.weights[:, None] * meter, firsts) - peak, 0
            )
        return np.where(np.isfinite(merits), merits, np.inf)

    @property
    def setting_price(self) -> float:
        return _SETTING * self._bill

    @functools.cached_property
    def _worth(self) -> float:
        """Of a kWh of cold."""
        columns = self.rig.day.columns
        return usual_price(columns[PRICE]) * min(self.power.sum() / max(columns[LOAD].sum(), 1e-9), 0.5)

    @functools.cached_property
    def _bill(self) -> float:
        return self.day_cost + self.least_demand

    @functools.cached_property
    def day_cost(self) -> float:
        return price_scale(self._columns[PRICE]) * max(np.abs(self.power).sum(), 1.0) * self.rig.day.step / 3600

    @functools.cached_property
    def stake(self) -> float:
        """The most that a plan could gain by a fault."""
        return self.day_cost + sum(charge.rate(charge.floor) for charge in self.demand.charges) * self.power.max()

    @functools.cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {name: values[:, None] for name, values in self.rig.day.columns.items()}

    def _brimming(self, trials: Trials) -> Any:
        """How far stores go into the last of their range. That is kept for a late move, or a level that is misread."""
        plant, excess = trials.plant, 0.0
        for name in (name for store in plant.stores.values() for name in store.states):
            state, place = plant.states[name], list(plant.states).index(name)
            if 0 < (span := state.upper - state.lower) < np.inf:
                first = (self.rig.start[place] - state.lower) / span
                share = (trials.following[..., place] - state.lower) / span
                beyond = np.maximum(min(_BRIM, first) - share, share - max(1 - _BRIM, first))
                # A store that only leaks cannot be helped.
                excess += np.maximum(beyond - 1e-3, 0)
        return excess

    def _counts(self, plans: np.ndarray) -> np.ndarray:
        """By plan, slot and bank: the machines that run, with those of the present in front."""
        places = [list(self.rig.plant.inputs).index(name) for name in self.machines.values()]
        counts, now = self.rig.dials.commands(plans)[..., places], self.switching.running
        return np.concatenate([counts[:, :1] if now is None else 0 * counts[:, :1] + now, counts], axis=1)

    def _starts(self, plans: np.ndarray) -> np.ndarray:
        counts = self._counts(plans)
        return self.switching.costs(counts[:, :-1], counts[:, 1:], price_scale(self._columns[PRICE])).sum(axis=1)

    def _effort(self, plans: np.ndarray) -> np.ndarray:
        changed, seconds = plans[:, 1:] != plans[:, :-1], self.rig.dials.firsts[1:] * self.rig.day.step
        is_move = changed.any(axis=2)
        latest = np.maximum.accumulate(is_move * seconds, axis=1)
        is_hasty = is_move & (np.diff(latest, axis=1, prepend=0) < 3600)
        settings = changed.sum(axis=(1, 2)) + ((plans[:, 0] != self.present) & (self.present >= 0)).sum(axis=1)
        moves = 1 + is_move.sum(axis=1)
        effort = self._bill * (_MOVE * moves + _SETTING * settings + _HASTE * is_hasty.sum(axis=1))
        return effort + _BREACH * self.stake * np.maximum(moves - self.moves, 0)


def _ranked(rank: float, excess: np.ndarray) -> np.ndarray:
    return rank * (0.02 * (excess > 0) + np.minimum(excess, 1e3))
