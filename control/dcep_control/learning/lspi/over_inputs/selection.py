"""Scores policies in closed loop on the training data."""

from collections.abc import Callable

import attrs
import numpy as np

from dcep_assembly.equations.ledger import circuit_imbalances, stored_heat
from dcep_assembly.equations.step import LIMIT_TOLERANCE
from dcep_control.learning.lspi.over_inputs.simulator import Simulator
from dcep_control.rules.margins import judge
from dcep_control.running.scoring.summary import stock_cost, usual_price
from dcep_control.running.switching import price_scale
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD, PRICE

# What a policy may have where the baseline has less: unmet share, share of steps that break a limit,
# K by which the supply is too warm, and imbalance.
_TOLERATED = np.array([2e-5, 1e-9, 1.2, 4e-3])
_IMBALANCE_WEIGHT = 10  # in the ranking, so that no policy wins by the heat that delays lose
_SETTLING = 8  # this part of a stretch, the first, counts no imbalance: leaving the start state makes some, once


@attrs.frozen(eq=False)
class Standings:
    """How some policies did."""

    costs: np.ndarray  # settled and with the starts, over the baseline's
    excess: np.ndarray  # above zero for those that serve the load worse than is tolerated
    order: np.ndarray  # the best first


class Trial:
    """Some stretches of the training data, evenly spaced and run side by side."""

    def __init__(self, simulator: Simulator, stretches: int, days: float) -> None:
        self.simulator, rows = simulator, len(simulator.scenario)
        self.length = min(max(round(days * DAY / simulator.scenario.step), 1), rows)
        self.firsts = np.linspace(0, rows - self.length, min(stretches, -(-rows // self.length))).astype(int)
        self._judge = judge(simulator.actor.rules, simulator.plant)

    def compare(self, thetas: np.ndarray, progress: Callable[[float], None]) -> Standings:
        (reference,), usual = self._run(None, lambda done: None)
        costs, faults = self._run(thetas, progress)
        excess = np.maximum(faults / np.maximum(_TOLERATED, 1.05 * usual) - 1, 0).sum(axis=1)
        costs = 1 + (costs - reference) / max(abs(reference), 1e-9)  # less is better, whatever the bill's sign
        return Standings(costs, excess, np.lexsort((costs + _IMBALANCE_WEIGHT * faults[:, -1], excess)))

    def _run(self, thetas: np.ndarray | None, progress: Callable[[float], None]) -> tuple[np.ndarray, np.ndarray]:
        simulator, actor, plant = self.simulator, self.simulator.actor, self.simulator.plant
        count, columns = 1 if thetas is None else len(thetas), simulator.scenario.columns
        matrices = None if thetas is None else np.repeat(actor.basis.matrix(thetas), len(self.firsts), axis=0)
        at, knobs, scale = (
            simulator.start(np.tile(self.firsts, count)),
            actor.rules.knob_values(),
            price_scale(columns[PRICE]),
        )
        heat, hours, summed = stored_heat(plant, at.state).sum(axis=1), plant.step / 3600, 0
        bill, energy, starts, demand, unmet, violations, warmth = np.zeros((7, len(at.rows)))
        for step in range(self.length):
            progress(step / self.length)
            now, rows = simulator.situation(at), at.rows
            inputs = simulator.baseline(at) if matrices is None else actor.act(now, matrices).inputs
            outputs = simulator.advance(at, inputs)
            power, short, violation, warm = self._judge.batch(at.state, now.weather, inputs, outputs, knobs)[0].T
            bill += power * columns[PRICE][rows] * hours
            energy += power
            starts += actor.switching.costs(now.running, inputs[:, actor.greedy.running], scale)
            demand, unmet, summed = (
                demand + columns[LOAD][rows],
                unmet + short,
                summed + outputs * (step >= self.length // _SETTLING),
            )
            violations, warmth = violations + (violation > LIMIT_TOLERANCE), np.maximum(warmth, warm)
        gain = (stored_heat(plant, at.state).sum(axis=1) - heat) / 3600
        bill, energy, starts, demand, unmet, violations, gain, summed = (
            part.reshape(count, len(self.firsts), *part.shape[1:]).sum(axis=1)
            for part in (bill, energy, starts, demand, unmet, violations, gain, np.asarray(summed))
        )
        demand = np.maximum(demand, 1e-9)
        created = np.array([max(map(abs, circuit_imbalances(plant, total)), default=0) for total in summed])
        steps, warmth = self.length * len(self.firsts), warmth.reshape(count, -1).max(axis=1)
        faults = np.column_stack([unmet / demand, violations / steps, warmth, created / (demand * hours)])
        return bill + stock_cost(gain, energy, demand, usual_price(columns[PRICE])) + starts, faults
