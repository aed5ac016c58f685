"""The projection of a single freedom, reduced to a formula."""

import casadi as ca

from dcep_assembly.equations.blocks import Block, is_affine
from dcep_components.base.declaration import Freedom
from dcep_components.base.water import Expr, clip

_NEWTON_STEPS = 6
_SCAN_POINTS, _HALVINGS = 17, 16  # the search that comes first, unless the freedom is declared nearly linear


def project(block: Block) -> Expr:
    """The value nearest the preferred one that keeps the limits, or that breaks them least.

    Each limit allows an interval. Moving into each in turn, the most important last, is exact on a line.
    """
    (freedom,) = block.freedoms
    symbol, lower, upper = freedom.symbol, freedom.lower, freedom.upper
    value = clip(_root(freedom.miss, freedom, lower, upper), lower, upper)
    for excess in reversed(block.limits.values()):
        broken_by = _at(excess, symbol, value)
        if is_affine(excess, symbol):
            value = clip(value - _over(ca.fmax(broken_by, 0), ca.jacobian(excess, symbol)), lower, upper)
        else:
            ends = (lower, upper) if freedom.nearly_linear else _way_out(excess, freedom, value)
            value = ca.if_else(broken_by > 0, clip(_root(excess, freedom, *ends, idle=value), lower, upper), value)
    return value


def needs_iterations(block: Block) -> bool:
    (freedom,) = block.freedoms
    return not is_affine(ca.vertcat(freedom.miss, *block.limits.values()), freedom.symbol)


def _way_out(excess: Expr, freedom: Freedom, value: Expr) -> tuple[Expr, Expr]:
    """The stretch from `value` to the nearest point of a grid that keeps a limit, or to the one that comes closest."""
    best, least = value, ca.fmax(_at(excess, freedom.symbol, value), 0)
    for number in range(_SCAN_POINTS):
        point = freedom.lower + (freedom.upper - freedom.lower) * number / (_SCAN_POINTS - 1)
        broken_by = ca.fmax(_at(excess, freedom.symbol, point), 0)
        better = ca.if_else(broken_by == least, ca.fabs(point - value) < ca.fabs(best - value), broken_by < least)
        best, least = ca.if_else(better, point, best), ca.fmin(least, broken_by)
    return ca.fmin(best, value), ca.fmax(best, value)


def _root(residual: Expr, freedom: Freedom, lower: Expr, upper: Expr, idle: Expr = None) -> Expr:
    """Where a residual crosses zero, or else the bound at which it is smallest; `idle` if it is constant."""
    symbol = freedom.symbol
    slope, at_lower = ca.jacobian(residual, symbol), _at(residual, symbol, lower)
    if is_affine(residual, symbol):
        return lower - _over(at_lower, slope)
    at_upper = _at(residual, symbol, upper)
    rising, low, high = at_upper > at_lower, lower, upper
    value = secant = clip(lower - _over(at_lower * (upper - lower), at_upper - at_lower), lower, upper)
    for steps_left in reversed(range(_NEWTON_STEPS + (0 if freedom.nearly_linear else _HALVINGS))):
        error, rate = ca.vertsplit(_at(ca.vertcat(residual, slope), symbol, value))
        beyond = (error > 0) == rising
        low, high = ca.if_else(beyond, low, value), ca.if_else(beyond, value, high)
        newton, value = value - _over(error, rate), (low + high) / 2
        if steps_left < _NEWTON_STEPS:  # Newton's method, which halves the bracket when it would leave it
            value = ca.if_else((newton >= low) * (newton <= high) * (rate != 0), newton, value)
    value = ca.if_else(at_lower * at_upper < 0, value, secant)
    return value if idle is None else ca.if_else(at_lower == at_upper, idle, value)


def _at(expression: Expr, symbol: Expr, value: Expr) -> Expr:
    return ca.substitute(expression, symbol, value)


def _over(numerator: Expr, slope: Expr) -> Expr:
    """The quotient; zero where the slope is, since moving the freedom then changes nothing."""
    return numerator * (slope != 0) / (slope + (slope == 0))
