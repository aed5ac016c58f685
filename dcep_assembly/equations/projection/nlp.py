"""Blocks handed to IPOPT unreduced: the paper's method, and the way for what users' components couple."""

from collections.abc import Mapping, Sequence

import attrs
import casadi as ca

from dcep_assembly.equations.blocks import Block
from dcep_assembly.equations.projection.formula import needs_iterations
from dcep_components.base.water import Expr

_OPTIONS = {
    "error_on_fail": True,
    "print_time": False,
    "min_lam": 1e-6,  # an interior point's multipliers are never exactly zero; derivatives need the active set
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0, "acceptable_tol": 1e-8},
}


@attrs.frozen(eq=False)
class Stage:
    """One NLP: `solve(known)` gives the values of `symbols`."""

    symbols: Expr
    known: Expr
    solve: ca.Function


def stage(blocks: Sequence[Block], guesses: Mapping[str, float]) -> Stage:
    """One NLP for blocks that do not depend on each other."""
    freedoms = [freedom for block in blocks for freedom in block.freedoms]
    unknowns = [symbol for block in blocks for symbol in block.unknowns]
    symbols = ca.vertcat(*(freedom.symbol for freedom in freedoms), *unknowns)
    shares = ca.SX.sym("share", len(freedoms))
    # Where a range is upside down its upper bound wins, as in the reduced step.
    scaled = [f.upper - (1 - shares[number]) * ca.fmax(f.upper - f.lower, 0) for number, f in enumerate(freedoms)]
    values = ca.vertcat(*scaled, *unknowns)
    cost, slacks, excesses = ca.SX(0), [], []
    for block in blocks:
        for freedom in block.freedoms:
            miss = _per_range(freedom.miss, block)
            # Quadratic nearby, but never steeper than 1, so that a limit's penalty always outweighs it.
            cost += ca.sqrt(1 + miss**2)
            cost += (_span(freedom.miss, block) == 0) * _per_range(freedom.symbol - freedom.lower, block)
        for rank, excess in enumerate(reversed(block.limits.values())):
            slacks.append(ca.SX.sym("slack"))
            excesses.append(_per_range(excess, block) - slacks[-1])
            cost += _penalty(block) * 5**rank * slacks[-1]
    residuals = [residual for block in blocks for residual in block.residuals.values()]
    # Zero at any solution. It moves the equations' multipliers off zero, where derivatives would take them as inactive.
    cost += 0.37 * sum(residuals)
    cost, constraints = ca.substitute([cost, ca.vertcat(ca.SX(), *residuals, *excesses)], [symbols], [values])
    decisions = ca.vertcat(shares, *unknowns, *slacks)
    own = {symbol.name() for symbol in ca.symvar(decisions)}
    known = ca.vertcat(ca.SX(), *(s for s in ca.symvar(ca.vertcat(cost, constraints, values)) if s.name() not in own))
    solver = ca.nlpsol("projection", "ipopt", {"x": decisions, "p": known, "f": cost, "g": constraints}, _OPTIONS)

    given = ca.MX.sym("known", known.numel())
    solution = solver(
        x0=[0.5] * len(freedoms) + [guesses.get(symbol.name(), 1.0) for symbol in unknowns] + [0.5] * len(slacks),
        p=given,
        lbx=[0] * len(freedoms) + [-ca.inf] * len(unknowns) + [0] * len(slacks),
        ubx=[1] * len(freedoms) + [ca.inf] * (len(unknowns) + len(slacks)),
        lbg=[0] * len(residuals) + [-ca.inf] * len(excesses),
        ubg=0,
    )
    unscale = ca.Function("unscale", [decisions, known], [values])
    return Stage(symbols, known, ca.Function("stage", [given], [unscale(solution["x"], given)]))


def _penalty(block: Block) -> float:
    """The cost of breaking a limit. It must outweigh the preference even where a curved limit is at its flattest."""
    if block.unknowns:
        return 1e6
    straight = len(block.freedoms) == 1 and (block.freedoms[0].nearly_linear or not needs_iterations(block))
    return 20 if straight else 1e4


def _per_range(expression: Expr, block: Block) -> Expr:
    """`expression` over its change across the freedoms' ranges, so that kelvins and kilowatts weigh alike."""
    span = _span(expression, block)
    return (span > 0) * expression / (span + (span == 0))


def _span(expression: Expr, block: Block) -> Expr:
    if block.unknowns:  # the change would depend on the solution
        return ca.SX(1)
    symbols = ca.vertcat(*(freedom.symbol for freedom in block.freedoms))
    lowest = ca.vertcat(*(freedom.lower for freedom in block.freedoms))
    base = ca.substitute(expression, symbols, lowest)
    ends = (ca.substitute(ca.substitute(expression, f.symbol, f.upper), symbols, lowest) for f in block.freedoms)
    span = sum(ca.fabs(end - base) for end in ends)
    return span * (span > 1e-7 * ca.fmax(ca.fabs(base), 1))
