"""Tries commands on the plant's real step and at rest, and prices what is wrong with them."""

from typing import NamedTuple

import numpy as np

from dcep_assembly.equations.step import COOLING, INPUT_TOLERANCE, LIMIT_TOLERANCE, POWER, VIOLATION
from dcep_assembly.evaluation.kernel import SolverError
from dcep_control.planning.outlook import DEMAND, LIMIT, Outlook
from dcep_control.planning.points.resting import Rest, flat_rows
from dcep_control.planning.points.table import Table
from dcep_control.site.columns import MIN_LEVEL

_WARM, _TOO_WARM = 0.35, 1.3  # K above a setpoint: to be avoided, and to be avoided even at a breach
_CAP_MARGIN, _RESERVE_MARGIN = 1e-4, 1e-4

# What a fault costs at once, in steps at full power. Each outranks all those after it, and every bill.
INADMISSIBLE, FAILING, BREACHING, UNSUSTAINED, OVER_LIMIT, OFF_TARGET, LAPSING = 1e5, 1e3, 300, 100, 30, 10, 2


class Now(NamedTuple):
    """Where commands are tried. The first axis of each field is the cell, or has length 1 for them all."""

    states: np.ndarray
    disturbances: np.ndarray
    outlook: Outlook

    def rows(self, rows: np.ndarray) -> "Now":
        return Now(self.states[rows], self.disturbances[rows], self.outlook.rows(rows))


class Verdict(NamedTuple):
    """By cell and trial."""

    cost: np.ndarray  # money for the period
    fault: np.ndarray  # in steps at full power
    gap: np.ndarray  # likewise, roughly what mending the fault would cost
    gains: np.ndarray  # (..., store): in level over the period
    rest: Rest


class Check:
    """The real step says what a command breaks now. Rest says what it costs, so that no inertia passes for a saving."""

    def __init__(self, table: Table) -> None:
        self.table, self.bench, plant = table, table.bench, table.plant
        self._outputs = [list(plant.outputs).index(name) for name in (POWER, COOLING, VIOLATION)]
        self._is_load = np.array([item.is_load for item in plant.system.disturbances.values()], float)
        self._places = [storage.place for storage in table.storages]
        self._empty, self._span, self._worth = (
            np.array([getattr(storage, key) for storage in table.storages]) for key in ("empty", "span", "worth")
        )

    def levels(self, states: np.ndarray) -> np.ndarray:
        """By row and planned store: how much of what can be used is there."""
        contents = self.bench.resting.stored(states)[0]
        return (contents[:, self._places] - self._empty) / self._span

    def unit(self, outlook: Outlook) -> np.ndarray:
        """The money that a step at full power can cost, by cell: the measure of faults."""
        price = np.maximum(outlook.price, outlook.usual_price) * outlook.hours + outlook.cap_prices[:, DEMAND]
        return self.bench.full_power * price[:, None]

    def __call__(self, now: Now, commands: np.ndarray, settling: np.ndarray) -> Verdict:
        """`commands` are by cell, trial and input. The plant settles from the states `settling`."""
        bench, outlook, shape = self.bench, now.outlook, commands.shape[:-1]
        weather = now.disturbances[:, None]
        rest = bench.resting(np.where(bench.resting.lasting, now.states[:, None], settling), commands, weather)
        state, inputs, weather = (flat_rows(part, shape) for part in (now.states[:, None], commands, weather))
        try:
            following, outputs = bench.plant.kernel().batch(state, inputs, weather)
        except SolverError:
            following, outputs = state, np.full((len(state), len(bench.plant.outputs)), np.nan)
        power, cooling, violation = outputs[:, self._outputs].T.reshape(3, *shape)
        warmth = bench.resting.warmth(following, inputs, weather)
        warmth, unmet = warmth.reshape(shape), ((now.disturbances @ self._is_load)[:, None] - cooling) / bench.size

        fault = _ranked(FAILING, unmet - 1e-9, 1000) + _ranked(FAILING, violation - LIMIT_TOLERANCE / 2, 10)
        if (violation > INPUT_TOLERANCE / 2).any():
            excess = bench.plant.inadmissibility.batch(state, inputs, weather)[0].reshape(shape)
            fault += _ranked(INADMISSIBLE, excess - INPUT_TOLERANCE / 2, 1)
        fault += _ranked(UNSUSTAINED, bench.failing(rest), 10) + _ranked(LAPSING, bench.lapsing(rest), 100)
        fault += 3 * np.maximum(warmth - _WARM, 0) + FAILING * np.maximum(warmth - _TOO_WARM, 0)
        fault += _ranked(OFF_TARGET, rest.outside, 1)
        highest = np.maximum(power, rest.power) + _CAP_MARGIN * bench.full_power
        if outlook.cap_prices[:, LIMIT].any():
            fault += _ranked(OVER_LIMIT, (highest - outlook.caps[:, LIMIT, None]) / bench.full_power, 10)
        for place, name in enumerate(bench.plant.stores):
            if (wanted := outlook.columns.get(name + MIN_LEVEL)) is not None:
                wanted = (wanted + _RESERVE_MARGIN * (wanted > 0))[:, None]
                declared = bench.resting.stored(following)[1][:, place]
                fault += _ranked(OFF_TARGET, wanted - declared.reshape(shape), 100)

        gap = bench.fault(rest) + 5 * np.maximum(unmet, 0) + 0.02 * violation
        rates = rest.rates[..., self._places]
        cost = outlook.energy_cost(rest.power, rest.other_cost, rates @ self._worth) + outlook.above(DEMAND, highest)
        cost += (outlook.price * outlook.hours)[:, None] * bench.preference(commands, rest)
        return Verdict(cost, fault, gap, rates * (outlook.hours[:, None, None] / self._span), rest)


def _ranked(rank: float, excess: np.ndarray, slope: float) -> np.ndarray:
    return np.where(excess <= 0, 0, rank + (rank * slope) * excess)
