"""A long run under a controller that is one formula, taken many steps at a time.

On a small plant, a step of the closed loop spends most of its time in Python. This gives the same run without that.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import casadi as ca
import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_assembly.evaluation.kernel import Kernel, needs_solver
from dcep_control.running.conditions import has_outages
from dcep_control.running.controller import Context
from dcep_control.running.record import Record
from dcep_control.site.columns import PRICE

_AT_ONCE = 100  # steps
_SHORTEST = 10_000  # steps that repay building the loop
_LARGEST = 2_500  # operations in a step; a larger one would take seconds to compile a second time


class Law(NamedTuple):
    function: ca.Function  # (state, disturbance, signal, *constants) -> inputs
    signals: list[float]  # one for each step, from the prices until then
    constants: list[np.ndarray]


@runtime_checkable
class HasLaw(Protocol):
    def law_for_prices(self, prices: np.ndarray) -> Law | None: ...


def follow_law(run: Record, controller: object, context: Context, solver: str) -> bool:
    """Fills in the run and says so, unless some step needs what only the closed loop does: a repair or a report."""
    plant, columns, steps = run.plant, run.scenario.columns, len(run.scenario)
    is_plain = solver == "auto" and context.plant is plant and not context.price_lag and not has_outages(columns)
    if not (is_plain and steps >= _SHORTEST and isinstance(controller, HasLaw)):
        return False
    step = plant.kernel(solver)
    if step.size > _LARGEST or needs_solver(step.function) or not (law := controller.law_for_prices(columns[PRICE])):
        return False
    kernel = Kernel(_loop(step.function, law.function), _AT_ONCE * plant.system.substeps)
    for first in range(0, steps, _AT_ONCE):
        first = min(first, steps - _AT_ONCE)
        rows = slice(first, first + _AT_ONCE)
        if first % (20 * _AT_ONCE) == 0:
            context.progress(f"Running {run.name}", first / steps)
        disturbances = plant.disturbance_values({name: values[rows] for name, values in columns.items()})
        results = kernel(run.states[first], disturbances.ravel(), law.signals[rows], *law.constants)
        for table, result in zip((run.states[1:], run.inputs, run.outputs), results, strict=True):
            table[rows] = result.reshape(_AT_ONCE, -1)
        if not (run.outputs[rows, -1] <= INPUT_TOLERANCE).all():
            return False
    return True


def _loop(step: ca.Function, law: ca.Function) -> ca.Function:
    """(state, disturbances, signals, *constants) -> (states, inputs, outputs), over `_AT_ONCE` steps."""
    state, disturbance, signal, *constants = arguments = law.mx_in()
    inputs = law(*arguments)
    following, outputs = step(state, inputs, disturbance)
    many = ca.Function("closed", arguments, [following, inputs, outputs]).mapaccum(_AT_ONCE)
    given = [state, *(ca.MX.sym("rows", item.numel(), _AT_ONCE) for item in (disturbance, signal)), *constants]
    return ca.Function("stretch", given, many(*given))
