"""The nearest admissible values of the continuous inputs, once the whole-number inputs are fixed."""

from functools import cached_property

import attrs
import casadi as ca
import networkx as nx
import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_assembly.evaluation.kernel import Kernel
from dcep_components.base.water import Expr, clip

_FLAT = INPUT_TOLERANCE / 10  # an input that moves a requirement less than this, over its whole range, cannot mend it


@attrs.frozen(eq=False)
class _Row:
    """An affine requirement: offset + slopes . inputs <= 0."""

    offset: Expr
    slopes: dict[int, Expr]  # by the input's place
    is_exact: bool = True  # if not, it is the piece of a piecewise affine one on which the wanted inputs lie

    def at(self, point: dict[int, Expr]) -> Expr:
        return self.offset + sum(slope * point[place] for place, slope in self.slopes.items())


class NearestInput:
    """Minimises the distance, scaled by range, to wanted `inputs` for which no `excess` is above zero.

    `closed_form` maps (given, wanted) to (point, verdict). The verdict is the sum of what the point breaks, its
    squared distance, and whether it is in doubt. The point is exact for a relaxed problem: the ranges, the affine
    requirements on one input, and the worst affine requirement on each group of coupled inputs. If it is admissible,
    it is therefore the optimum. If one affine requirement is out of reach, nothing is admissible. All else is in
    doubt, and is left to `solve`. A piecewise affine requirement, such as one on starved valves, counts by its nearest
    piece, so that the optimum is then a local one, as it would be from `solve`.
    """

    def __init__(
        self, excess: Expr, given: Expr, inputs: Expr, lower: np.ndarray, upper: np.ndarray, whole: np.ndarray
    ) -> None:
        self._excess, self._symbols = excess, [given, inputs]
        self._lower, self._upper, self._range = lower, upper, upper - lower
        self._free = np.flatnonzero(~whole & (upper > lower)).tolist()
        self.closed_form = self._closed_form()

    def solve(self, given: np.ndarray, wanted: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float] | None:
        """(point, squared distance) by sequential quadratic programming; None if it finds nothing admissible."""
        from scipy.optimize import minimize

        free, lower, span = self._free, self._lower[self._free], self._range[self._free]
        point, target = start.copy(), (wanted[free] - lower) / span

        def slack(shares: np.ndarray, order: int = 0) -> np.ndarray:
            point[free] = np.clip(lower + shares * span, lower, self._upper[free])
            excess, slopes = self._linearise(given, point)
            return -slopes.reshape(len(free), -1).T * span if order else -excess

        found = minimize(
            lambda shares: (np.sum((shares - target) ** 2) / 2, shares - target),
            (start[free] - lower) / span,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints={"type": "ineq", "fun": slack, "jac": lambda shares: slack(shares, order=1)},
            options={"ftol": 1e-12},
        )
        # The point decides, not the status: at this tolerance the line search often stalls on the optimum itself.
        return (point, 2 * found.fun) if slack(found.x).min() >= -INPUT_TOLERANCE else None

    @cached_property
    def _linearise(self) -> Kernel:
        slopes = ca.densify(ca.jacobian(self._excess, self._symbols[1][self._free]))
        return Kernel(ca.Function("linearise", self._symbols, [self._excess, ca.vec(slopes)]))

    def _closed_form(self) -> ca.Function:
        inputs, rows = self._symbols[1], self._affine_rows()
        wanted = dict(enumerate(ca.vertsplit(inputs)))
        down, up = self._box(rows)
        point = {place: clip(value, down[place], up[place]) for place, value in wanted.items()}
        coupling = [row for row in rows if len(row.slopes) > 1]
        graph = nx.Graph((min(row.slopes), place) for row in coupling for place in row.slopes)
        for group in map(sorted, nx.connected_components(graph)):
            worst = self._worst([row for row in coupling if min(row.slopes) in group], group, point)
            point |= self._project(worst, wanted, down, up)

        result = ca.vertcat(*point.values())
        excess = ca.substitute(self._excess, inputs, result)
        broken = ca.sum1(ca.vertcat(0, excess * (excess > INPUT_TOLERANCE)))
        distance = sum(((point[place] - wanted[place]) / self._range[place]) ** 2 for place in self._free)
        down, up = self._box(exact := [row for row in rows if row.is_exact])
        least = [row.at({p: ca.if_else(s > 0, down[p], up[p]) for p, s in row.slopes.items()}) for row in exact]
        in_doubt = (broken > 0) * (ca.mmax(ca.vertcat(0, *least)) <= INPUT_TOLERANCE)
        return ca.Function("nearest", self._symbols, [result, ca.densify(ca.vertcat(broken, distance, in_doubt))])

    def _affine_rows(self) -> list[_Row]:
        free = ca.vertcat(ca.SX(0, 1), *(self._symbols[1][place] for place in self._free))
        in_range, rows = clip(free, self._lower[self._free], self._upper[self._free]), []
        for excess in ca.vertsplit(self._excess) if self._excess.numel() else ():
            slopes = ca.jacobian(excess, free)
            is_exact = not ca.depends_on(slopes, free)
            if is_exact or ca.jacobian(slopes, free).is_zero():
                anchor = ca.SX.zeros(free.shape) if is_exact else in_range
                value, slopes = ca.substitute([excess, slopes], [free], [anchor])
                by_place = {self._free[column]: slopes[column] for column in slopes.sparsity().get_col()}
                rows.append(_Row(value - slopes @ anchor, by_place, is_exact))
        return rows

    def _box(self, rows: list[_Row]) -> tuple[dict[int, Expr], dict[int, Expr]]:
        """The inputs' ranges, narrowed by the rows on one input."""
        down, up = dict(enumerate(self._lower)), dict(enumerate(self._upper))
        # Where these conflict, the earlier holds: a component's own, such as a tank's room, before those on flows.
        for row in (row for row in rows if len(row.slopes) == 1):
            ((place, slope),) = row.slopes.items()
            bound, rise = clip(-row.offset / slope, down[place], up[place]), slope * self._range[place]
            down[place] = ca.if_else(rise < -_FLAT, bound, down[place])
            up[place] = ca.if_else(rise > _FLAT, bound, up[place])
        return down, up

    def _worst(self, rows: list[_Row], group: list[int], point: dict[int, Expr]) -> _Row:
        """The row whose boundary lies farthest behind the point."""
        farthest, chosen = ca.SX(0), ca.SX.zeros(1 + len(group))
        for row in rows:
            steepness = ca.norm_2(ca.vertcat(*(slope * self._range[place] for place, slope in row.slopes.items())))
            distance = ca.if_else(steepness > _FLAT, row.at(point) / steepness, 0)
            terms = ca.vertcat(row.offset, *(row.slopes.get(place, 0) for place in group))
            farthest, chosen = ca.fmax(distance, farthest), ca.if_else(distance > farthest, terms, chosen)
        return _Row(chosen[0], dict(zip(group, ca.vertsplit(chosen[1:]), strict=True)))

    def _project(self, row: _Row, wanted: dict[int, Expr], down: dict[int, Expr], up: dict[int, Expr]) -> dict:
        """The nearest point of the box that keeps the row, or else comes closest to keeping it.

        The excess falls piecewise linearly with the row's multiplier, and bends where an input meets a bound.
        """
        pulls = {place: slope * self._range[place] ** 2 for place, slope in row.slopes.items()}

        def moved(multiplier: Expr) -> dict[int, Expr]:
            return {p: clip(wanted[p] - multiplier * pull, down[p], up[p]) for p, pull in pulls.items()}

        short, enough = ca.vertcat(0, row.at(moved(0))), ca.SX([np.inf, 0])  # (multiplier, excess) around the root
        for place, pull in pulls.items():
            for end in (down[place], up[place]):
                bend = ca.if_else(pull != 0, ca.fmax((wanted[place] - end) / pull, 0), 0)
                here = ca.vertcat(bend, row.at(moved(bend)))
                short = ca.if_else((here[1] > 0) * (bend > short[0]), here, short)
                enough = ca.if_else((here[1] <= 0) * (bend < enough[0]), here, enough)
        onward = (enough[0] - short[0]) * short[1] / (short[1] - enough[1])
        return moved(short[0] + ca.if_else((short[1] > 0) * (enough[0] < np.inf), onward, 0))
