"""The entropy that a component generates in a sub-step, which the second law keeps from being negative."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from dcep_components.base.declaration import Declaration
from dcep_components.base.water import KELVIN, Expr

_LATENT_RANGE = -30.0, 100.0  # degC, of a store that does not give its temperature


def entropy_terms(model: Declaration, after: Callable[[Expr], Expr]) -> list[Expr]:
    """The kW/K that its water and stores gain, the kW that it loses, and the coldest surroundings that it reads.

    `after` gives an expression in its states one sub-step later.
    """
    generated = ca.SX(0)
    for water in model.passages:
        generated += water.cp * ca.fmax(water.flow, 0) * _gain(water.inlet_temp, water.leaving_temp)
        generated += water.cp * ca.fmax(-water.flow, 0) * _gain(water.backflow_temp, water.backflow_leaving_temp)
    for heat_capacity, temp in model.bodies:
        held = heat_capacity * _gain(0, temp)
        generated += (after(held) - held) / model.substep
    for heat, temp in model.latent:
        gained = (after(heat) - heat) / model.substep
        generated += gained / (KELVIN + (ca.if_else(gained > 0, *_LATENT_RANGE) if temp is None else temp))
    booked = (sign * model.outputs[output].symbol for term, output, sign in model.ledger if term != "electricity")
    return [generated, sum(ca.fmax(-heat, 0) for heat in booked), ca.mmin(ca.vertcat(ca.inf, *model.surroundings))]


def missing_work(terms: np.ndarray, wet_bulb: float) -> np.ndarray:
    """The kW of work that a perfect machine would need beyond what was drawn, from `entropy_terms` on the last axis.

    Every doubt counts in the component's favour: heat leaves to the coldest of the wet bulb and its surroundings, and
    heat that enters is as good as work.
    """
    gained, lost, coldest = np.moveaxis(terms, -1, 0)
    return np.maximum(-gained * (KELVIN + np.minimum(coldest, wet_bulb)) - lost, 0)


def _gain(before: Expr, after: Expr) -> Expr:
    """The entropy that a unit of heat capacity gains between two temperatures."""
    return ca.log((after + KELVIN) / (before + KELVIN))
