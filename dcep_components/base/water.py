"""Water's properties, and the arithmetic of mixing it."""

from typing import Any, TypeAlias

import casadi as ca

Expr: TypeAlias = Any  # a CasADi expression or a number

CP = 4.186  # kJ/(kg K)
DENSITY = 1000.0  # kg/m3
KELVIN = 273.15
NO_FLOW = 1e-9  # kg/s: less than this is rounding error
OVERFLOW = 1.25  # the most that equipment passes, over its design flow, unless it says otherwise


def clip(value: Expr, lower: Expr, upper: Expr) -> Expr:
    """`value` within its bounds; the upper one wins where they cross."""
    return ca.fmin(ca.fmax(value, lower), upper)


def heat_rate(flow: Expr) -> Expr:
    """The heat capacity rate of a flow in kW/K, kept above zero so that it can divide."""
    return CP * ca.fmax(flow, NO_FLOW)


def blend(temp: Expr, mass: Expr, added_temp: Expr, added_mass: Expr) -> Expr:
    """The temperature of `mass` at `temp` once `added_mass` is stirred into it."""
    return temp + added_mass / (mass + added_mass) * (added_temp - temp)
