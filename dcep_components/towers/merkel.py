"""Merkel's theory: a wet tower as a counterflow exchanger between water and air that is driven by enthalpy."""

import casadi as ca

from dcep_components.base.water import Expr, clip

_PRESSURE = 101.325  # kPa


def air_capacity(wet_bulb: Expr, water_temp: Expr) -> Expr:
    """The kJ/(kg K) that saturated air takes up between the wet bulb and the entering water's temperature."""
    wet_bulb = clip(wet_bulb, -40, 45)
    span = clip(water_temp - wet_bulb, 0.01, 40)
    return (_saturated_enthalpy(wet_bulb + span) - _saturated_enthalpy(wet_bulb)) / span


def counterflow(ua: Expr, first: Expr, second: Expr) -> Expr:
    """The kW for each K between the inlets of two streams, given as heat capacity rates. It is below both."""
    skew = clip(ca.fabs(ua / first - ua / second), 1e-12, 50)
    # In this form the formula has no 0/0 at equal rates.
    return 1 / (1 / ca.fmin(first, second) + skew / ca.expm1(skew) / ua)


def needed_ua(conductance: float, first: float, second: float) -> float:
    """The `ua` at which `counterflow` gives `conductance`."""
    ends = 1 - conductance / first, 1 - conductance / second
    if abs(ends[0] - ends[1]) < 1e-9:
        return conductance / ends[0]
    return conductance * ca.log(ends[0] / ends[1]) / (ends[0] - ends[1])


def _saturated_enthalpy(temp: Expr) -> Expr:
    """kJ for each kg of dry air, with Magnus's formula for the vapour pressure."""
    vapour = 0.61094 * ca.exp(17.625 * temp / (temp + 243.04))
    return 1.006 * temp + 0.621945 * vapour / (_PRESSURE - vapour) * (2501 + 1.86 * temp)
