"""Tries commands on the plant's real step and at rest, and prices what is wrong with them."""

from typing import NamedTuple

import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE, LIMIT_TOLERANCE
from dcep_control.planning.commands.real_step import Stepped, real_step
from dcep_control.planning.outlook import DEMAND, LIMIT, Outlook
from dcep_control.planning.points.resting import Rest, flat_rows
from dcep_control.planning.points.table import Table
from dcep_control.site.columns import MIN_LEVEL

_WARM, _TOO_WARM = 0.35, 1.3  # K above a setpoint: to be avoided, and to be avoided even at a breach
_CAP_MARGIN, _RESERVE_MARGIN = 1e-4, 1e-4

# What a fault costs at once, in steps at full power. Each outranks all those after it, and every bill.
INADMISSIBLE, FAILING, BREACHING, UNSUSTAINED, OVER_LIMIT, OFF_TARGET, LAPSING = 1e8, 1e3, 300, 100, 30, 10, 2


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
    gap: np.ndarray  # likewise, roughly what mending the fault would cost, once the water has caught up
    lags: np.ndarray  # whether the real step lacks flow, loses load or leaves the supply warm
    gains: np.ndarray  # (..., store): in level over the period
    rest: Rest


class Check:
    """The real step says what a command breaks now. Rest says what it costs, so that no inertia passes for a saving."""

    def __init__(self, table: Table) -> None:
        self.table, self.bench = table, table.bench
        self._places = [storage.place for storage in table.storages]
        self._empty, self._span, self._worth = (
            np.array([getattr(storage, key) for storage in table.storages]) for key in ("empty", "span", "worth")
        )

    def levels(self, states: np.ndarray) -> np.ndarray:
        """By row and planned store: how much of what can be used is there."""
        contents = self.bench.resting.stored(states)[0]
        return (contents[:, self._places] - self._empty) / self._span

    def energy_unit(self, outlook: Outlook) -> np.ndarray:
        """The money for the energy of a step at full power, by cell: the measure of small gains."""
        return self.bench.full_power * (np.maximum(outlook.price, outlook.usual_price) * outlook.hours)[:, None]

    def unit(self, outlook: Outlook) -> np.ndarray:
        """The money that such a step can cost, with the peak that it sets: the measure of faults."""
        return self.energy_unit(outlook) + self.bench.full_power * outlook.cap_prices[:, [DEMAND]]

    def __call__(self, now: Now, commands: np.ndarray, settling: np.ndarray) -> Verdict:
        """`commands` are by cell, trial and input. The plant settles from the states `settling`."""
        bench, outlook, states, weather = self.bench, now.outlook, now.states[:, None], now.disturbances[:, None]
        rest = bench.resting(np.where(bench.resting.lasting, states, settling), commands, weather)
        step = real_step(bench.plant, states, commands, weather)
        highest = np.maximum(step.power, rest.power) + _CAP_MARGIN * bench.full_power
        failing, lapsing, unmet = bench.failing(rest), bench.lapsing(rest), step.unmet / bench.size
        fault = (
            _ranked(INADMISSIBLE, step.inadmissible - INPUT_TOLERANCE / 2, 1)
            + _ranked(FAILING, unmet - 1e-9, 1000)
            + _ranked(FAILING, step.violation - LIMIT_TOLERANCE / 2, 10)
            + FAILING * np.maximum(step.warmth - _TOO_WARM, 0)
            + _ranked(UNSUSTAINED, failing + 0.2 * np.maximum(step.later_violation - LIMIT_TOLERANCE, 0), 10)
            + _ranked(OFF_TARGET, rest.outside, 1)
            + _ranked(LAPSING, lapsing, 100)
            + 3 * np.maximum(step.warmth - _WARM, 0)
            + (on_site := self._site_faults(outlook, step, highest))
        )
        gap = failing + lapsing + 0.1 * rest.outside + 1e-3 * on_site
        gap += 0.02 * (step.violation + step.later_violation)
        lags = (step.inadmissible > 0) | (unmet > 1e-9) | (step.warmth > _WARM)
        rates = rest.rates[..., self._places]
        cost = outlook.energy_cost(rest.power, rest.other_cost, rates @ self._worth) + outlook.above(DEMAND, highest)
        cost += (outlook.price * outlook.hours)[:, None] * bench.preference(commands, rest)
        return Verdict(cost, fault, gap, lags, rates * (outlook.hours[:, None, None] / self._span), rest)

    def _site_faults(self, outlook: Outlook, step: Stepped, power: np.ndarray) -> np.ndarray | float:
        """For a cap on power that is passed, and for reserves that are missed."""
        fault: np.ndarray | float = 0.0
        if outlook.cap_prices[:, LIMIT].any():
            fault += _ranked(OVER_LIMIT, (power - outlook.caps[:, LIMIT, None]) / self.bench.full_power, 10)
        for place, name in enumerate(self.bench.plant.stores):
            if (wanted := outlook.columns.get(name + MIN_LEVEL)) is not None:
                levels = self.bench.resting.stored(flat_rows(step.state, power.shape))[1][:, place]
                lacking = (wanted + _RESERVE_MARGIN)[:, None] - levels.reshape(power.shape)
                fault += _ranked(OFF_TARGET, lacking * (wanted > 0)[:, None], 100)
        return fault


def _ranked(rank: float, excess: np.ndarray, slope: float) -> np.ndarray:
    return np.where(excess <= 0, 0, rank + (rank * slope) * excess)
