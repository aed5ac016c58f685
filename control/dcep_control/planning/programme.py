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
from dcep_control.planning.points.bench import USUAL_KW_PER_KW
from dcep_control.planning.points.options import Options
from dcep_control.planning.points.table import Table
from dcep_control.running.switching import Switching
from dcep_control.site.columns import LOAD, MIN_LEVEL

_SHORTEST_PERIOD = 600  # seconds; finer steps are planned in blocks
_MOVES_AT_ONCE = 30_000  # few enough to stay in the processor's cache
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


class Moves(NamedTuple):
    """Where each option leads from each level. Fields are by case, store, mode, option and level."""

    cost: np.ndarray
    below: np.ndarray  # the level at or under the one reached
    beyond: np.ndarray  # the share of the way from that level to the next

    def case(self, number: int) -> "Moves":
        return Moves(*(field[number : number + 1] for field in self))


class Programme:
    """Values are the money still to be spent, by (store, lock, mode, level). The mode is the one that last ran."""

    def __init__(self, table: Table, switching: Switching, levels: int) -> None:
        self.table, self.switching, storages = table, switching, table.storages
        self.stride = math.ceil(_SHORTEST_PERIOD / switching.step)  # steps in the shortest period
        self.hours = self.stride * switching.step / 3600
        self.locks = Locks(switching, table.modes.counts, self.stride)
        self.levels = np.linspace(0, 1, levels if storages else 2)
        self.shape = max(len(storages), 1), len(self.locks), len(table.modes), len(self.levels)
        # A plant with no store has one that cannot move.
        self.shares, self.sizes = np.ones(1), np.ones(1)  # by store: of all the stores' rate; and kWh of cooling
        self._most_in = self._most_out = self._fading = np.zeros((1, 2))  # by store and level: kW, kW and a share
        if storages:
            rates = np.array([(item.rate(1), item.rate(-1)) for item in storages])
            self.shares = rates.sum(axis=1) / rates.sum()
            self.sizes = np.array([item.size for item in storages]) / self.shares
            filling, emptying = (np.array([item.pace(way, self.levels) for item in storages]) for way in (1, -1))
            self._most_in, self._most_out = rates[:, 0].sum() * filling, rates[:, 1].sum() * emptying
            # A tank's limit is a flow, which carries less as it fills. Other stores keep a lesser rate for longer.
            self._fading = np.where([[item.is_tank] for item in storages], np.minimum(filling, 1), 1)

    def stages(self, outlook: Outlook, options: Options) -> Stages:
        options, reserves = outlook.widened(options), np.zeros((len(outlook), self.shape[0], self.shape[-1]))
        for number, storage in enumerate(self.table.storages):
            if (wanted := outlook.columns.get(storage.name + MIN_LEVEL)) is not None:
                level = np.minimum(storage.level_of(wanted) + _RESERVE_MARGIN, 1) * (wanted > 0)
                lacking = self.sizes[number] * np.maximum(level[:, None] - self.levels, 0)
                price = _RESERVE_PRICE * np.maximum(outlook.price, outlook.usual_price) * np.maximum(outlook.hours, 1)
                reserves[:, number] = price[:, None] * lacking
        return Stages(outlook.costs(options), options.rate * outlook.hours[:, None, None], outlook.hours, reserves)

    def switch_costs(self, usual_price: float, breach_hours: float = _BREACH_HOURS) -> np.ndarray:
        """By wait, mode and next mode."""
        modes, breach = self.table.modes.counts, breach_hours * usual_price * self.table.bench.full_power
        return self.switching.costs(modes[:, None], modes, usual_price) + breach * self.locks.breaches

    def end_values(self, worth: float) -> np.ndarray:
        """The values when a plan ends, where a kWh of cooling left in a store is `worth` so much."""
        held = self.sizes[:, None, None, None] * self.levels * bool(self.table.storages)
        return np.broadcast_to(-worth * held, self.shape)

    def holding(self, levels: np.ndarray, price: float) -> np.ndarray:
        """Values that keep each store near its one of `levels`, at a price for each kWh of cooling away from it."""
        nearest = self.levels[np.abs(self.levels - levels[:, None]).argmin(axis=1)]
        away = self.sizes[:, None] * np.abs(self.levels - nearest[:, None])
        return np.broadcast_to(price * away[:, None, None], self.shape)

    def solve(self, stages: Stages, switch_costs: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The values at the start of each period, then `end`."""
        values = np.empty((len(stages.hours) + 1, *self.shape))
        values[-1] = end
        batch = max(_MOVES_AT_ONCE // (math.prod(self.shape) * stages.cost.shape[-1]), 1)
        for first in reversed(range(0, len(stages.hours), batch)):
            part = stages.rows(slice(first, first + batch))
            moves = self._moves(part.cost, part.stored, part.hours)
            for number in reversed(range(len(part.hours))):
                after = self.locks.passed(values[None, first + number + 1], part.hours[number])
                before = self._switched(self._staying(after, moves.case(number)), switch_costs)
                values[first + number] = before[0] + part.reserves[number, :, None, None]
        return values

    def back_up(
        self, values: np.ndarray, cost: np.ndarray, stored: np.ndarray, hours: float, switch_costs: np.ndarray
    ) -> np.ndarray:
        """The values one period earlier, for several cases at once: each array gains a first axis for the case."""
        after = np.broadcast_to(self.locks.passed(values, hours), (len(cost), *self.shape))
        return self._switched(self._staying(after, self._moves(cost, stored, hours)), switch_costs)

    def reach(self, hours: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most kWh that a period can add and take, by store and level, after any axes of `hours`."""
        held, hours = self.sizes[:, None] * self.levels, np.asarray(hours)[..., None, None]
        return np.minimum(self._most_in * hours, held[:, -1:] - held), np.minimum(self._most_out * hours, held)

    def worth(self, curves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The plant's value at `levels` (cell, trial, store), given `curves` (cell, store, level) of values."""
        count = len(self.levels)
        place = np.minimum(levels, 1) * (count - 1)
        below = np.clip(place.astype(int), 0, count - 2)
        return _between(curves, below, place - below, (len(curves), 1, -1)) @ self.shares

    def _moves(self, cost: np.ndarray, stored: np.ndarray, hours: float | np.ndarray) -> Moves:
        """From `cost` and `stored` by case, mode and option."""
        count, (room, stock) = len(self.levels), (part[..., None, None, :] for part in self.reach(hours))
        cost, wanted = cost[:, None, :, :, None], stored[:, None, :, :, None]
        faded = wanted * np.where(wanted > 0, self._fading[:, None, None], 1)
        moved = np.maximum(np.minimum(faded, room), -stock)
        # A store that does only part of what an option asks earns that part of the difference from resting.
        resting = np.where(wanted == 0, cost, cost[:, :, :, :1])
        per_kWh = (cost - resting) / np.where(wanted == 0, 1, wanted)
        place = moved * ((count - 1) / self.sizes[:, None, None, None]) + np.arange(count)
        below = np.minimum(place.astype(int), count - 2)
        return Moves(resting + moved * per_kWh, below, place - below)

    @staticmethod
    def _staying(after: np.ndarray, moves: Moves) -> np.ndarray:
        """By case, store, lock, mode and level: the value of running that mode, with its best option."""
        cost, below, beyond = (field[:, :, None] for field in moves)
        return (cost + _between(after, below, beyond, (*after.shape[:-1], 1, 1))).min(axis=4)

    def _switched(self, staying: np.ndarray, switch_costs: np.ndarray) -> np.ndarray:
        """Likewise, when the mode may first be changed."""
        if len(self.locks) == 1:
            return (staying[:, :, :, None] + switch_costs[..., None]).min(axis=4)
        modes = staying.shape[3]
        changed = staying[:, :, self.locks.after_change, np.arange(modes)]  # (case, store, mode, next mode, level)
        to_others = switch_costs + np.diag(np.full(modes, np.inf))
        by_wait = (changed[:, :, None] + to_others[..., None]).min(axis=4)
        return np.minimum(staying, by_wait[:, :, self.locks.wait])


def _between(curves: np.ndarray, below: np.ndarray, beyond: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolates along the last axis of `curves`. `shape` lines its other axes up with those of `below`."""
    places = np.arange(0, curves.size, curves.shape[-1]).reshape(shape) + below
    lower = curves.take(places)
    return lower + beyond * (curves.take(places + 1) - lower)


def cold_worth(outlook: Outlook, options: Options, price: float) -> float:
    """What a kWh of cooling usually costs to make, at some price of electricity."""
    load, shortfall = outlook.columns[LOAD], options.shortfall[..., 0]  # (period, mode), with the stores at rest
    spent = price * options.power[..., 0] + options.other_cost[..., 0]
    lacking = shortfall - shortfall.min(axis=1, keepdims=True)
    cheapest = np.where(lacking > 1e-3 * load[:, None], np.inf, spent).min(axis=1)
    # Panels on the meter, or a boiler, cost the same whatever the load: as much as when no machine runs.
    idle = np.where(lacking[:, 0] > 0.9 * load, spent[:, 0] - price * USUAL_KW_PER_KW * shortfall[:, 0], 0)
    return max(float((cheapest - idle) @ outlook.hours / max(load @ outlook.hours, 1e-9)), 0.0)
