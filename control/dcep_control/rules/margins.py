"""How far the rules' knobs may go, and how a step is judged, when a controller looks for cheaper settings."""

from functools import reduce
from typing import Any

import casadi as ca

from dcep_assembly.equations.step import COOLING, POWER, VIOLATION
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.water import OVERFLOW
from dcep_control.rules.operation import Rules

_CONDENSER_MARGIN = 1.0  # K kept from the chillers' highest condenser temperature and least lift
_COIL_MARGIN = 0.5  # K kept from the highest return temperature of a coil with a valve
_SUPPLY_MARGIN = 0.8  # K kept from the highest supply temperature


def cautious(rules: Rules, **changes: Any) -> Plant:
    """The plant with its limits drawn in, so that settings found on it leave room for transients."""
    for name, unit in rules.roles.chillers.items():
        changes[f"{name}.max_condenser_temp"] = max(unit.max_condenser_temp - _CONDENSER_MARGIN, 10)
        changes[f"{name}.min_lift"] = min(unit.min_lift + _CONDENSER_MARGIN, 50)
    for name, coil in rules.roles.coils.items():
        if coil.valve and coil.max_return_temp - _COIL_MARGIN > coil.design_supply_temp + coil.design_delta_t:
            changes[f"{name}.max_return_temp"] = coil.max_return_temp - _COIL_MARGIN
    return rules.plant.replace(changes)


def knob_ranges(rules: Rules, return_margin: float) -> dict[str, tuple[float, float]]:
    """The range of each knob that matters to this plant. Coils return `return_margin` K below their limit at most."""
    roles, ranges = rules.roles, {}
    setpoint = float(ca.evalf(ca.substitute(ca.SX(rules.supply_temp), rules.knobs, rules.knob_values())))
    if plain := [coil for coil in roles.coils.values() if not coil.valve]:
        widest = min((coil.max_return_temp - return_margin - setpoint) / coil.design_delta_t for coil in plain)
        ranges["delta_t"] = 0.6 * rules.design_delta_t, max(widest, 0.6) * rules.design_delta_t
    settable = [unit for unit in roles.chillers.values() if unit.settable_setpoint]
    # A store that is charged with warmer water would not hold what its level says.
    if settable and not (roles.tanks or roles.floating or roles.ice):
        warmest = min(unit.max_supply_temp - unit.setpoint for unit in settable) - _SUPPLY_MARGIN
        ranges["supply_offset"] = 0.0, min(max(warmest, 0.0), 10.0)
    if roles.water_cooled and rules.settings.constants.condenser_flow != "design":
        design = max(unit.condenser_flow_ratio for unit in roles.water_cooled.values())
        ranges["condenser_ratio"] = 0.3 * design, min(1.6 * OVERFLOW * design, 20)
    if roles.towers:
        ranges["tower_approach"] = 0.0, 16.0
    if any(getattr(tower, "cells", 1) > 1 for tower in roles.towers.values()):
        ranges["cell_loading"] = 0.5, 1.2  # thinner than this, real nozzles leave the fill dry
    if roles.economisers:
        ranges["economiser_approach"] = 0.0, 12.0
    return ranges


def judge(rules: Rules, stepped: Plant) -> Kernel:
    """(next state, disturbance, inputs, outputs, knobs) -> (power, unmet kW, violation, K that supply is too warm)."""
    plant = rules.plant
    outputs = ca.SX.sym("outputs", len(stepped.outputs))
    output = dict(zip(stepped.outputs, ca.vertsplit(outputs), strict=True))
    supplying = rules.supplying({name: plant.inputs[f"{name}.running"].symbol for name in rules.roles.chillers})
    warmth = reduce(ca.fmax, (supplies * rules.warmth(name) for name, supplies in supplying.items()), 0)
    verdict = ca.vertcat(output[POWER], rules.load - output[COOLING], output[VIOLATION], warmth)
    arguments = [rules.state, rules.disturbance, plant.system.symbols[1], outputs, rules.knobs]
    return Kernel(ca.Function("judge", arguments, [verdict]))
