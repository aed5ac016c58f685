"""The training data as a series of choices among the table's operating points, for many trajectories at once."""

from typing import NamedTuple

import numpy as np

from dcep_control.learning.lspi.over_actions.q_function import QFunction
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.options import Options
from dcep_control.planning.programme import Programme


class Position(NamedTuple):
    """Where trajectories are. All in a group are in the same period, so they differ only by what they did."""

    periods: np.ndarray  # (group,): the one that begins
    levels: np.ndarray  # (group, member)
    modes: np.ndarray  # likewise: the one that last ran


class Simulator:
    """As in the planner's programme, each store is taken in turn, with the others keeping pace."""

    def __init__(self, programme: Programme, q: QFunction, outlook: Outlook, options: Options, known: np.ndarray):
        self.programme, self.q, self.known = programme, q, known
        self.money = outlook.usual_price * q.energy  # by period: what Q counts as 1
        self._stages, options = programme.stages(outlook, options), outlook.widened(options)  # as the stages are
        self._bills = outlook.energy_cost(options.power, options.other_cost, options.rate)
        self._room, self._stock = programme.reach(programme.hours)
        modes = programme.table.modes.counts
        given, usual = (programme.switching.costs(modes[:, None], modes, price) for price in (0.0, 1.0))
        self._starts = given, (usual - given) / q.energy  # by mode and next mode: in money, and in Q's unit

    def __len__(self) -> int:
        return len(self.money)

    def advance(self, store: int, at: Position, matrices: np.ndarray) -> tuple[Position, np.ndarray, np.ndarray]:
        """Takes each member's greedy action for its P. Returns where that leads, all that it costs, and its bill.

        A trajectory that passes the end of the data goes on from the first period.
        """
        periods, levels, grid = at.periods, at.levels, self.programme.levels
        money, size = self.money[periods, None], self.programme.sizes[store]
        cost, wanted = (part[periods, None] for part in self._stages[:2])  # (group, 1, mode, option)
        room, stock = (np.interp(levels, grid, part[store])[..., None, None] for part in (self._room, self._stock))
        moved = np.clip(wanted, -stock, room)  # (group, member, mode, option)
        # A store that does only part of what an option asks earns that part of the difference from resting.
        done = np.divide(moved, wanted, out=np.ones_like(moved), where=wanted != 0)
        cost, after = cost / money[..., None, None], levels[..., None, None] + moved / size
        spent = cost[..., :1] + done * (cost - cost[..., :1])
        constant, slope, square = self.q.polynomial(matrices, self.known[periods, None], np.array(store))
        starts = self._starts[0][at.modes] / money[..., None] + self._starts[1][at.modes]
        values = spent + (starts + constant)[..., None] + after * (slope[..., None] + square[..., None] * after)

        modes, options = np.divmod(values.reshape(*levels.shape, -1).argmin(axis=2), values.shape[-1])
        best = *np.indices(levels.shape, sparse=True), modes, options
        resting, working = (self._bills[periods[:, None], modes, option] for option in (0, options))
        costs = money * (spent[best] + starts[best[:3]]) + self._reserves(store, at)
        following = Position((periods + 1) % len(self), np.clip(after[best], 0, 1), modes)
        return following, costs, resting + done[best] * (working - resting)

    def _reserves(self, store: int, at: Position) -> np.ndarray:
        nearest = np.rint(at.levels * (len(self.programme.levels) - 1)).astype(int)
        return self._stages.reserves[at.periods[:, None], store, nearest]
