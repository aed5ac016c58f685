"""A dynamic programme over the tanks' level and the chillers that run, on a plant's table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcep_control.planning.table import Options, Table
from dcep_control.running.switching import Switching
from dcep_control.site.scenario import LOAD, PRICE, WET_BULB

_SHORTEST_PERIOD = 600  # seconds; finer steps are planned in blocks
_SHORTFALL_PRICE = 10  # a kWh of cooling that a plan lacks, in kWh of electricity
_BREACH_HOURS = 5.0
_BEARABLE = 0.03  # share of the load by which a brief shortfall only warms the supply a little
_IMPOSSIBLE = 1e30


class Outlook(NamedTuple):
    """What is expected in each period of a plan."""

    load: np.ndarray
    wet_bulb: np.ndarray
    price: np.ndarray
    cap: np.ndarray | None = None  # kW of electricity above which a demand charge grows
    cap_price: np.ndarray | None = None  # by this much for each kW

    def rows(self, rows: slice | np.ndarray) -> "Outlook":
        return Outlook(*(None if column is None else column[rows] for column in self))  # type: ignore[arg-type]


class Programme:
    """Values are costs to go, indexed by (case, lock, mode, level). A lock is the wait for a stop and for a start."""

    def __init__(self, table: Table, switching: Switching, levels: int) -> None:
        self.table, self.switching = table, switching
        self.stride = math.ceil(_SHORTEST_PERIOD / switching.step)  # steps in a period
        self.hours = self.stride * switching.step / 3600
        energy, self.rate = table.storage
        self.levels = levels if energy > 0 else 2
        self._levels_per_kw = (self.levels - 1) * self.hours / energy if energy > 0 else 0.0
        self._reach = min(math.ceil(self.rate * self._levels_per_kw), self.levels) + 1
        self.locks, self.next_lock, self._forbidden = self._lock_table()
        self.shape = len(self.locks), len(table.modes), self.levels

    def outlook(self, columns: Mapping[str, np.ndarray]) -> Outlook:
        """Columns of steps, averaged into periods."""
        return Outlook(*(self.periods(np.asarray(columns[name], float)) for name in (LOAD, WET_BULB, PRICE)))

    def periods(self, steps: np.ndarray) -> np.ndarray:
        firsts = np.arange(0, len(steps), self.stride)
        return np.add.reduceat(steps, firsts) / np.diff(firsts, append=len(steps))

    def costs(self, outlook: Outlook, options: Options, mean_price: np.ndarray | float) -> np.ndarray:
        """What each option costs over one period."""
        price, scale = (np.reshape(column, (-1, 1, 1)) for column in (outlook.price, mean_price))
        shortfall_price = _SHORTFALL_PRICE * np.maximum(np.abs(price), scale) * self.hours
        costs = price * self.hours * options.power + shortfall_price * options.shortfall
        if outlook.cap is not None and outlook.cap_price is not None:
            cap, cap_price = outlook.cap[:, None, None], outlook.cap_price[:, None, None]
            unbearable = np.maximum(options.shortfall - _BEARABLE * outlook.load[:, None, None], 0)
            costs += cap_price * (np.maximum(options.power - cap, 0) + unbearable)
        return costs

    def stages(self, outlook: Outlook, mean_price: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """(cost, change in level) by period, mode and way."""
        options = self.table.options(outlook.load, outlook.wet_bulb, self.rate, self.rate, outlook.cap)
        moves = np.clip(options.stored * self._levels_per_kw, -self._reach + 0.5, self._reach - 0.5)
        return self.costs(outlook, options, mean_price), moves

    def switch_costs(self, mean_price: float, breach_hours: float = _BREACH_HOURS) -> np.ndarray:
        """By lock, mode and next mode. A breach of a minimum time costs `breach_hours` of the plant at full power."""
        modes = self.table.modes
        breach = breach_hours * mean_price * self.table.power.max()
        return self.switching.costs(modes[:, None], modes, mean_price) + breach * self._forbidden

    def end_values(self, outlook: Outlook, mean_price: float) -> np.ndarray:
        """Cold that is left at the end is worth what it usually costs to make."""
        worth = self.table.storage[0] * self.table.usual_efficiency(outlook.load, outlook.wet_bulb) * mean_price
        return np.broadcast_to(np.linspace(0, -worth, self.levels), (1, *self.shape))

    def back_up(self, values: np.ndarray, costs: np.ndarray, moves: np.ndarray, switch_costs: np.ndarray) -> np.ndarray:
        """The values one period earlier. `costs` and `moves` are by case, mode and way."""
        cases, (locks, modes, levels), reach = len(costs), self.shape, self._reach
        padded = np.full((cases, locks, modes, levels + 2 * reach), _IMPOSSIBLE)
        padded[..., reach:-reach] = values
        whole = np.floor(moves + 1e-9)
        part = (moves - whole) * (moves - whole > 1e-9)
        starts = np.arange(0, padded.size, padded.shape[-1]).reshape(cases, locks, modes, 1) + reach
        ends = sliding_window_view(padded.ravel(), levels + 1)[starts + whole.astype(int)[:, None]]
        reached = ends[..., :-1] * (1 - part)[:, None, ..., None] + ends[..., 1:] * part[:, None, ..., None]
        reached += costs[:, None, ..., None]
        after_switch = reached.min(axis=3)
        after_switch = after_switch[:, :, None] if locks == 1 else after_switch[:, self.next_lock, np.arange(modes)]
        return (after_switch + switch_costs[..., None]).min(axis=3)

    def solve(self, outlook: Outlook, mean_price: float, end: np.ndarray) -> np.ndarray:
        """The values at the start of each period, then `end`."""
        (costs, moves), switch_costs = self.stages(outlook, mean_price), self.switch_costs(mean_price)
        values = np.empty((len(costs) + 1, *self.shape))
        values[-1] = end
        for period in reversed(range(len(costs))):
            now = slice(period, period + 1)
            values[now] = self.back_up(values[period + 1], costs[now], moves[now], switch_costs)
        return values

    def present_lock(self) -> int:
        waits = np.ceil(np.array([self.switching.until_stop, self.switching.until_start]) / self.stride)
        return int(np.abs(self.locks - waits).sum(axis=1).argmin()) if len(self.locks) > 1 else 0

    def _lock_table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The locks that can occur; then, by lock, mode and next mode, the next lock and whether it is a breach."""
        on, off = (math.ceil(steps / self.stride) for steps in (self.switching.on_steps, self.switching.off_steps))
        change = self.table.modes - self.table.modes[:, None]
        starts, stops = (change > 0).any(axis=-1), (change < 0).any(axis=-1)
        locks, following, forbidden = [(0, 0)], [], []
        for until_stop, until_start in locks:  # which grows as it is walked
            forbidden.append((stops & (until_stop > 0)) | (starts & (until_start > 0)))
            # A breach is planned as a fresh start, which keeps the locks few.
            waits = [
                np.maximum(np.where(began, wait, left * ~forbidden[-1]) - 1, 0).ravel().tolist()
                for began, wait, left in ((starts, on, until_stop), (stops, off, until_start))
            ]
            pairs = list(zip(*waits, strict=True))
            locks += [pair for pair in dict.fromkeys(pairs) if pair not in locks]
            following.append(np.reshape([locks.index(pair) for pair in pairs], starts.shape))
        return np.array(locks), np.array(following), np.array(forbidden)
