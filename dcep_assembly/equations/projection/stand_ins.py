"""Formulas that stand in for IPOPT where a step is tried a million times, as in planning.

Equations are met to rounding if Newton's method converges from the declared guess. Freedoms that share a limit keep it,
but the first takes what it wants, where IPOPT would share it out.
"""

from collections.abc import Mapping

import attrs
import casadi as ca

from dcep_assembly.equations.blocks import Block
from dcep_assembly.equations.projection.formula import project
from dcep_components.base.water import Expr

_NEWTON_STEPS, _TURNS = 12, 2


def stand_in(block: Block, guesses: Mapping[str, float]) -> list[Expr]:
    """The block's unknowns, then its freedoms, in terms of what is upstream."""
    unknowns = ca.vertcat(ca.SX(0, 1), *block.unknowns)
    solved = _newton(block, unknowns, guesses) if block.unknowns else unknowns
    symbols = [freedom.symbol for freedom in block.freedoms]

    def given(expression: Expr, values: list[Expr]) -> Expr:
        known = ca.substitute(ca.SX(expression), unknowns, solved)
        return ca.substitute(known, ca.vertcat(ca.SX(0, 1), *symbols), ca.vertcat(ca.SX(0, 1), *values))

    values = [ca.SX(0)] * len(symbols)
    values = [given(freedom.lower, values) for freedom in block.freedoms]
    for place, freedom in [*enumerate(block.freedoms)] * (_TURNS if len(symbols) > 1 else 1):
        free = [*values[:place], freedom.symbol, *values[place + 1 :]]
        lower, upper = given(freedom.lower, values), given(freedom.upper, values)
        alone = attrs.evolve(freedom, miss=given(freedom.miss, free), lower=lower, upper=upper, nearly_linear=True)
        limits = {name: given(excess, free) for name, excess in block.limits.items()}
        values[place] = project(attrs.evolve(block, freedoms=[alone], limits=limits))
    return [given(unknown, values) for unknown in block.unknowns] + values


def _newton(block: Block, unknowns: Expr, guesses: Mapping[str, float]) -> Expr:
    """Each step is the whole of Newton's or a quarter of it, whichever leaves the smaller error."""
    residuals = ca.vertcat(*block.residuals.values())
    change = ca.solve(ca.jacobian(residuals, unknowns) + 1e-12 * ca.SX.eye(unknowns.numel()), residuals)
    whole, short = unknowns - change, unknowns - change / 4
    errors = [ca.sumsqr(ca.substitute(residuals, unknowns, point)) for point in (whole, short)]
    better = ca.if_else(errors[0] <= errors[1], whole, short)
    point = ca.SX([guesses.get(symbol.name(), 1.0) for symbol in block.unknowns])
    for _ in range(_NEWTON_STEPS):
        point = ca.substitute(better, unknowns, point)
    return point
