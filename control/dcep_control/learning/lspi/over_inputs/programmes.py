"""Many small quadratic programmes, posed from a region and solved by an active-set method."""

import casadi as ca
import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_assembly.evaluation.kernel import Kernel
from dcep_components.base.water import clip
from dcep_control.learning.lspi.over_inputs.region import region
from dcep_control.learning.lspi.over_inputs.rows import by_row
from dcep_control.rules.operation import Rules

_RIDGE = 1e-4  # DAQP needs strict convexity, and Q need not be strictly convex
_PENALTY = 1e2  # on falling short of what is wanted, over the objective's size
_ROUNDING = INPUT_TOLERANCE / 100
_OPTIMALITY_TOLERANCE = 1e-5


class Programmes:
    """Minimises u'Hu + 2g'u over the continuous inputs, where u is each input's offset from `centre` over `spread`.

    A programme's unknowns are each continuous input's share of the way between its bounds, and one slack.
    """

    def __init__(self, rules: Rules, guarded: bool, centre: np.ndarray, spread: np.ndarray) -> None:
        plant, count = rules.plant, len(rules.plant.inputs)
        state, inputs, weather = plant.system.symbols
        running = ca.SX.sym("running", len(rules.roles.chillers))
        hessian, gradient = ca.SX.sym("hessian", count, count), ca.SX.sym("gradient", count)
        is_drawn, draw = ca.SX.sym("is_drawn"), ca.SX.sym("draw", count)
        within = region(rules, running, guarded)
        free = [place for place, item in enumerate(plant.inputs.values()) if not item.integer]
        widths, identity = ca.diag(within.upper - within.lower)[:, free], ca.DM.eye(len(free))

        excess = ca.vertcat(within.required, within.wanted)
        excess, slopes = ca.substitute([excess, ca.jacobian(excess, inputs)], [inputs], [within.typical])
        is_soft = ca.DM(1.0 * (np.arange(excess.numel()) >= within.required.numel()))
        rows = ca.horzcat(slopes @ widths, -is_soft)
        limits = slopes @ (within.typical - within.lower) - excess + _ROUNDING

        scaled = ca.diag(1 / spread) @ widths
        curvature = scaled.T @ hessian @ scaled + is_drawn * identity
        slope = scaled.T @ (hessian @ ((within.lower - centre) / spread) + gradient) - is_drawn * draw[free]
        size = ca.trace(curvature) + ca.norm_1(slope) + 1e-12
        curvature = ca.diagcat(curvature / size + _RIDGE * identity, _PENALTY)
        data = [curvature, ca.vertcat(slope / size, _PENALTY), rows, limits]
        results = [ca.vec(ca.densify(part)) for part in (*data, within.lower, within.upper)]
        arguments = [state, weather, running, ca.vec(hessian), gradient, ca.vertcat(is_drawn, draw)]
        solve = _solver(ca.Function("pose", arguments, results, {"cse": True}), rows.size1(), rows.size2(), free)
        chosen = (inputs - centre) / spread
        value = ca.Function("value", [inputs, *arguments[3:5]], [ca.dot(chosen, hessian @ chosen + 2 * gradient)])
        given = solve.mx_in()
        found, shortfall = solve(*given)
        self._kernel = Kernel(ca.Function("best", given, [found, ca.vertcat(value(found, *given[3:5]), shortfall)]))

    def __call__(self, *arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(state, disturbance, running, H, g, draw) -> (inputs, their value, how far they fall short), by row.

        A draw that starts with 1 adds the squared distance to the shares that follow it. The shortfall is infinite
        where no optimum was found, as when the chillers that run leave no admissible input.
        """
        inputs, scores = by_row(self._kernel, *arguments)
        return inputs, scores[:, 0], scores[:, 1]


def _most(size: int) -> ca.DM:
    return ca.DM([1.0] * (size - 1) + [1e6])


def _solver(pose: ca.Function, rows: int, size: int, free: list[int]) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(rows, size)}
    solver = ca.conic("greedy", "daqp", shapes, {"error_on_fail": False, "daqp": {"primal_tol": _ROUNDING}})
    arguments = pose.mx_in()
    h, g, a, b, lower, upper = pose(*arguments)
    found = solver(h=h.reshape((size, size)), g=g, a=a.reshape((rows, size)), uba=b, lbx=0, ubx=_most(size))
    read = _reader(rows, size, free, lower.numel())
    return ca.Function("solve", arguments, read(h, g, a, b, lower, upper, found["x"], found["lam_a"]))


def _reader(rows: int, size: int, free: list[int], count: int) -> ca.Function:
    """A batch hides the solver's status, so this checks the conditions of an optimum themselves."""
    sizes = size * size, size, rows * size, rows, count, count, size, rows
    h, g, a, b, lower, upper, point, multipliers = arguments = [ca.SX.sym("data", number) for number in sizes]
    h, a = h.reshape((size, size)), a.reshape((rows, size))
    moved = point - clip(point - (h @ point + g + a.T @ multipliers), 0, _most(size))
    is_optimal = ca.sumsqr(ca.vertcat(moved, ca.fmin(b - a @ point, multipliers))) < _OPTIMALITY_TOLERANCE**2
    inputs = ca.SX(lower)
    inputs[free] += ca.if_else(is_optimal, clip(point[:-1, 0], 0, 1), 0) * (upper - lower)[free]
    return ca.Function("read", arguments, [inputs, ca.if_else(is_optimal, point[-1], np.inf)])
