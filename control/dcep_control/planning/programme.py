"""The plan: a dynamic programme over each store's level and the machines that run.

    minimise    the sum over periods t of  cost(t, mode_t, option_t) + starts(mode_t-1, mode_t)
                + a price on each reserve missed - the worth of what is left in the stores
    over        a mode (how many machines of each bank run) and one of its options in each period
    subject to  level_t+1 = level_t + hours_t x rate(t, mode_t, option_t) / size,  0 <= level <= 1,
                rate within what the store can do at that level,  and minimum on and off times

An option is an operating point, so it already meets the load within every limit, or else it has a shortfall. `cost` is
in `outlook.py`: energy at the meter, other purchases, and high prices on power above a cap and on a shortfall.

Each store has a programme of its own, in which the others keep pace with it. Its size there is its own over its share
of all the stores' rate, and the plant's value is the sum of theirs by those shares. That is exact for one store or for
like ones, and it gives a small, quick store and a large, slow one each its own price for a kWh.
"""

import math
from typing import NamedTuple

import numpy as np

from dcep_control.planning.locks import Locks
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.options import Options
from dcep_control.planning.points.table import Table
from dcep_control.running.switching import Switching
from dcep_control.site.columns import LOAD, MIN_LEVEL

_SHORTEST_PERIOD = 600  # seconds; finer steps are planned in blocks
_BREACH_HOURS = 5.0  # what breaking a minimum time costs, at full power
_RESERVE_PRICE, _RESERVE_MARGIN = 3.0, 0.01  # kWh of electricity for each kWh short for an hour; and of a level


class Stages(NamedTuple):
    """What the plan chooses among."""

    cost: np.ndarray  # (period, mode, option): money
    stored: np.ndarray  # likewise: kWh of cooling into the stores
    hours: np.ndarray  # (period,)
    reserves: np.ndarray  # (period, store, level): money for starting the period there

    def rows(self, rows: slice | np.ndarray) -> "Stages":
        return Stages(*(field[rows] for field in self))


class Programme:
    """Values are the money still to be spent, by (store, lock, mode, level). The mode is the one that last ran."""

    def __init__(self, table: Table, switching: Switching, levels: int) -> None:
        self.table, self.switching, storages = table, switching, table.storages
        self.stride = math.ceil(_SHORTEST_PERIOD / switching.step)  # steps in the shortest period
        self.hours = self.stride * switching.step / 3600
        self.locks = Locks(switching, table.modes.counts, self.stride)
        self.levels = np.linspace(0, 1, levels if storages else 2)
        self.shape = max(len(storages), 1), len(self.locks), len(table.modes), len(self.levels)
        # A plant with no store has one that holds nothing.
        rates = np.array([(item.rate(1), item.rate(-1)) for item in storages] or [(1.0, 1.0)])
        self.shares = rates.sum(axis=1) / rates.sum()
        self.sizes = np.array([item.size for item in storages] or [1.0]) / self.shares  # kWh of cooling
        filling, emptying = (
            np.array([item.pace(way, self.levels) for item in storages] or [[0, 0]]) for way in (1, -1)
        )
        # A tank's limit is a flow, which carries less as it fills. Other stores keep a lesser rate for longer.
        self._fading = np.where([[item.is_tank] for item in storages] or [[False]], np.minimum(filling, 1), 1)
        self._most_in, self._most_out = rates[:, 0].sum() * filling, rates[:, 1].sum() * emptying  # (store, level)

    def stages(self, outlook: Outlook, options: Options) -> Stages:
        options, reserves = outlook.widened(options), np.zeros((len(outlook), self.shape[0], self.shape[-1]))
        for number, storage in enumerate(self.table.storages):
            if (wanted := outlook.columns.get(storage.name + MIN_LEVEL)) is not None:
                level = np.minimum(storage.level_of(wanted) + _RESERVE_MARGIN, 1) * (wanted > 0)
                price = _RESERVE_PRICE * np.maximum(outlook.price, outlook.usual_price) * self.sizes[number]
                reserves[:, number] = (price * np.maximum(outlook.hours, 1))[:, None] * np.maximum(
                    level[:, None] - self.levels, 0
                )
        return Stages(outlook.costs(options), options.rate * outlook.hours[:, None, None], outlook.hours, reserves)

    def switch_costs(self, usual_price: float, breach_hours: float = _BREACH_HOURS) -> np.ndarray:
        """By wait, mode and next mode."""
        modes, breach = self.table.modes.counts, breach_hours * usual_price * self.table.bench.full_power
        return self.switching.costs(modes[:, None], modes, usual_price) + breach * self.locks.breaches

    def end_values(self, worth: float) -> np.ndarray:
        """The values when a plan ends, where a kWh of cooling left in a store is `worth` so much."""
        return np.broadcast_to(-worth * self.sizes[:, None, None, None] * self.levels, self.shape)

    def back_up(
        self, values: np.ndarray, cost: np.ndarray, stored: np.ndarray, hours: float, switch_costs: np.ndarray
    ) -> np.ndarray:
        """The values one period earlier, for several cases at once: each array gains a first axis for the case."""
        (_, locks, modes, levels), sizes = self.shape, self.sizes[:, None, None, None]
        wanted, resting = stored[:, None, :, :, None], cost[:, None, :, :1, None]  # (case, store, mode, option, level)
        room, stock = (part[:, None, None] for part in self.reach(hours))
        moved = np.maximum(np.minimum(wanted * np.where(wanted > 0, self._fading[:, None, None], 1), room), -stock)
        # A store that does only part of what an option asks earns that part of the difference from resting.
        gains = (cost - cost[..., :1]) / np.where(stored == 0, np.inf, stored)
        spent = np.where(wanted == 0, cost[:, None, :, :, None], resting) + moved * gains[:, None, :, :, None]
        place = moved * ((levels - 1) / sizes) + np.arange(levels)
        below = np.minimum(place.astype(int), levels - 2)
        values = np.ascontiguousarray(self.locks.passed(values, hours))
        if len(values) < len(cost):
            values = np.repeat(values, len(cost), axis=0)
        rows = np.arange(0, values.size, levels).reshape(*values.shape[:-1], 1, 1) + below[:, :, None]
        lower = values.take(rows)
        reached = lower + (place - below)[:, :, None] * (values.take(rows + 1) - lower) + spent[:, :, None]
        staying = reached.min(axis=4)  # (case, store, lock, mode, level)
        if locks == 1:
            return (staying[:, :, :, None] + switch_costs[..., None]).min(axis=4)
        changed = staying[:, :, self.locks.after_change, np.arange(modes)]
        others = (switch_costs + np.diag(np.full(modes, np.inf)))[..., None]
        return np.minimum(staying, (changed[:, :, None] + others).min(axis=4)[:, :, self.locks.wait])

    def reach(self, hours: float) -> tuple[np.ndarray, np.ndarray]:
        """The most kWh that a period can add and take, by store and level."""
        held = self.sizes[:, None] * self.levels
        return np.minimum(self._most_in * hours, held[:, -1:] - held), np.minimum(self._most_out * hours, held)

    def solve(self, stages: Stages, switch_costs: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The values at the start of each period, then `end`."""
        values = np.empty((len(stages.hours) + 1, *self.shape))
        values[-1] = end
        for period in reversed(range(len(stages.hours))):
            now, hours = slice(period, period + 1), stages.hours[period]
            earlier = self.back_up(values[period + 1 :][:1], stages.cost[now], stages.stored[now], hours, switch_costs)
            values[period] = earlier[0] + stages.reserves[period, :, None, None]
        return values

    def worth(self, curves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The plant's value at `levels` (cell, trial, store), given `curves` (cell, store, level) of values."""
        count = len(self.levels)
        place = np.minimum(levels, 1) * (count - 1)
        below = np.clip(place.astype(int), 0, count - 2)
        rows = np.arange(0, curves.size, count).reshape(len(curves), 1, -1) + below
        lower = curves.take(rows)
        return (lower + (place - below) * (curves.take(rows + 1) - lower)) @ self.shares


def cold_worth(outlook: Outlook, options: Options, price: float) -> float:
    """What a kWh of cooling usually costs to make, at some price of electricity."""
    spent = price * options.power[..., 0] + options.other_cost[..., 0]  # (period, mode), with the stores at rest
    load = outlook.columns[LOAD]
    lacking = options.shortfall[..., 0] - options.shortfall[..., 0].min(axis=1, keepdims=True)
    cheapest = np.where(lacking > 1e-3 * load[:, None], np.inf, spent).min(axis=1)
    # Panels on the meter, or a boiler, cost the same whatever the load.
    idle = np.where(lacking[:, 0] > 0.9 * load, spent[:, 0] - price * 0.2 * options.shortfall[:, 0, 0], 0)
    return max(float((cheapest - idle) @ outlook.hours / max(load @ outlook.hours, 1e-9)), 0.0)
