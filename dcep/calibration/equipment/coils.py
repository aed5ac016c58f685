"""Fitting the flow that a building's valves pass, which sets the plant's delta-T."""

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from dcep.calibration.equipment.chillers import logged_cooling
from dcep.calibration.estimation import Values
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.problem import Plan, Problem, Rows, free, too_steady
from dcep_components.base.declaration import Declaration
from dcep_components.base.water import CP
from dcep_components.distribution.coil import Coil


def valve_flow(coil: Coil, cooling: Any, supply_temp: Any) -> Any:
    """What the coil's own valve asks for, at a load and a steady supply temperature."""
    model = Declaration("coil", 600.0, ca.SX.sym("substep"))
    coil.declare(model)
    given = [(item.symbol, cooling) for item in model.disturbances if item.is_load]
    given += [(state.symbol, supply_temp) for state in model.states.values() if state.sampled]
    return ca.substitute(model.throttles[0].wanted, *(ca.vertcat(*side) for side in zip(*given, strict=True)))


def with_return_limit(coil: Coil, values: Values) -> dict[str, Any]:
    """New values, and a limit that lets the water return as warm as their `design_delta_t` makes it."""
    warmest = coil.design_supply_temp + values["design_delta_t"]
    return dict(values) | ({"max_return_temp": float(np.ceil(warmest) + 1)} if warmest > coil.max_return_temp else {})


def coil_flow(coil: Coil, log: Log) -> Problem:
    flow, cooling = log.need("flow"), logged_cooling(log)
    # The declaration takes the fluid for water, and a valve's flow follows the heat for each kg.
    inputs = {"cooling": cooling * CP / log.cp, "supply_temp": log.need("supply_temp")}

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        load = too_steady("cooling", rows["cooling"], 0.3 * float(np.median(rows["cooling"])))
        supply = too_steady("supply_temp", rows["supply_temp"], 1.5)

        return Plan(
            [free(coil, "design_delta_t"), free(coil, "leak", 0.1, load), free(coil, "flow_growth", 0.2, supply)],
            partial(with_return_limit, coil),
        )

    return Problem("flow", flow, inputs, valve_flow, is_on(flow) & is_on(cooling), plan, tuple(log.sources))
