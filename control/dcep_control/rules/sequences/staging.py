"""Which chillers run: a table of stages, and the delays with which a plant moves through it."""

import itertools
import math
from collections.abc import Sequence as Ordered

import attrs
import numpy as np

from dcep_components.chillers.chiller import Chiller
from dcep_control.rules.operation import Rules
from dcep_control.rules.sequences.settings import Sequence

_MOST_COMBINATIONS = 256
_LEAST_GROWTH = 1.15  # a stage that swaps machines has this much more capacity than the one before
_WATER_TEMP, _AIR_TEMP = 27.0, 30.0  # at which machines are compared
_PUMPS, _TOWERS = 0.01, 0.025  # kW that a running machine's pump, and its warm side, draw for each kW of its capacity


@attrs.frozen(eq=False)
class Stages:
    """Each array has a row for each stage, smallest first."""

    counts: np.ndarray  # machines running, by chiller
    most_flow: np.ndarray
    fixed_flow: np.ndarray  # what its constant-flow machines draw


def stages(rules: Rules, least: Ordered[int], most: Ordered[int], keeps_order: bool) -> Stages:
    """The stages between some least and most counts: in the order given, or those that draw least at some load."""
    chillers, ranges = rules.roles.chillers, [range(low, high + 1) for low, high in zip(least, most, strict=True)]
    order = list(range(len(chillers)))
    is_free = not keeps_order and all(len(train) == 1 for train in rules.roles.trains) and _are_comparable(rules)
    if is_free and math.prod(map(len, ranges)) <= _MOST_COMBINATIONS:
        counts = _cheapest(rules, np.array(list(itertools.product(*ranges)), float))
    else:
        if is_free:
            order.sort(
                key=lambda place: _power(rules, list(chillers)[place], 0.8) / list(chillers.values())[place].capacity
            )
        starts = [np.eye(len(order))[place] for place in order for _ in ranges[place][1:]]
        counts = np.cumsum([np.array(least, float), *starts], axis=0)
    named = [dict(zip(chillers, row, strict=True)) for row in counts]
    most_flow = np.array([float(rules.passed(running, most=True)) for running in named])
    return Stages(counts, most_flow, np.array([float(rules.fixed_flow(running)) for running in named]))


def _are_comparable(rules: Rules) -> bool:
    """Whether electricity, by `power`, is all that each machine costs."""
    declarations = rules.roles.network.declarations
    return all(
        type(unit).power is not Chiller.power and not any(key.endswith("_bought") for key in declarations[name].outputs)
        for name, unit in rules.roles.chillers.items()
    )


def _power(rules: Rules, name: str, part_load: float) -> float:
    """What one machine draws with its pumps and fans."""
    unit, is_wet = rules.roles.chillers[name], name in rules.roles.water_cooled
    own = unit.steady_power(part_load * unit.capacity, unit.setpoint, _WATER_TEMP if is_wet else _AIR_TEMP)
    return float(own) + unit.capacity * (_PUMPS + _TOWERS * is_wet)


def _cheapest(rules: Rules, combinations: np.ndarray) -> np.ndarray:
    part_loads, chillers = np.linspace(0, 1, 21), rules.roles.chillers
    curves = np.array([[_power(rules, name, share) for share in part_loads] for name in chillers])
    powers = combinations @ curves.reshape(len(chillers), len(part_loads))
    sizes = combinations @ np.array([unit.capacity for unit in chillers.values()])
    table = [0]
    while sizes[last := table[-1]] < sizes[-1]:
        only_adds = (combinations >= combinations[last]).all(axis=1)
        able = np.flatnonzero(sizes > sizes[last] * np.where(only_adds, 1, _LEAST_GROWTH))
        # The next stage is the one that draws least over the loads just beyond this one.
        loads = np.linspace(sizes[last], sizes[able].min(), 5)[1:]
        drawn = [np.interp(loads / sizes[row], part_loads, powers[row]).sum() for row in able]
        table.append(int(able[np.argmin(drawn)]))
    return combinations[table]


class Stager:
    """Remembers the running chillers, and for how long a change has been called for."""

    def __init__(self, settings: Sequence, step: float) -> None:
        self._settings, self._step = settings, step
        self.counts: np.ndarray | None = None
        self.since_change = self._since_start = math.inf
        self._short = self._ample = 0.0

    def place(self, table: Stages) -> int | None:
        """The stage that runs; None at first, and where an outage has taken it out of the table."""
        if self.counts is None:
            return None
        found = np.flatnonzero((table.counts == self.counts).all(axis=1))
        return int(found[0]) if len(found) else None

    def choose(self, table: Stages, viable: np.ndarray, enough: np.ndarray, ample: np.ndarray, at_once: bool) -> int:
        """The stage to run. One that is not `viable` is left at once, and one that is not `enough` after a delay.

        It goes down only to a stage that is `ample`. With `at_once`, as when the clock changes mode, nothing waits.
        """
        place, settings = self.place(table), self._settings
        enough = viable & enough
        wanted = int(enough.argmax()) if enough.any() else int(np.append(len(viable) - 1, np.flatnonzero(viable))[-1])
        if place is None or not viable[place]:
            return wanted
        lower = np.flatnonzero(enough[:place] & ample[:place])
        self._short = (self._short + self._step) * (not enough[place] and wanted > place)
        self._ample = (self._ample + self._step) * bool(lower.size)
        if self._short and (at_once or (self._short >= settings.up_delay and self.since_change >= settings.up_delay)):
            return wanted
        if self._ample and (at_once or self._ample >= settings.down_delay) and self._since_start >= settings.min_run:
            return int(lower[0])
        return place

    def record(self, counts: np.ndarray) -> None:
        if self.counts is not None and (counts != self.counts).any():
            self._since_start = 0.0 if (counts > self.counts).any() else self._since_start
            self.since_change = self._short = self._ample = 0.0
        self.counts = counts
        self.since_change, self._since_start = self.since_change + self._step, self._since_start + self._step
