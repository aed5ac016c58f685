"""The flows, setpoints and limits of a plant file that its log contradicts. A replay would stumble over each."""

from typing import Any

import numpy as np

from dcep.calibration.equipment.coils import valve_flow, with_return_limit
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.operation.chilled import chilled_flow, chiller_of
from dcep.calibration.operation.condensing import total
from dcep.calibration.operation.meters import CHILLER, COIL, TOWER, Unit
from dcep.calibration.operation.readings import Readings, stores_move
from dcep.calibration.problem import evaluator
from dcep_assembly.equations.loads import load_shares
from dcep_components.base.water import CP, OVERFLOW
from dcep_components.chillers.chiller import Chiller

_FEWEST = 24  # rows
_SURE, _WIDEST = 99.5, 12.0  # the centile of rows that the coils must suit, and the K beyond which a meter is wrong
_STEADY = 0.1  # a constant flow's 10th and 90th centile lie this near its median


def contradicted(readings: Readings, unit: Unit) -> dict[str, Any]:
    """New values for a unit's parameters, from the training rows."""
    part: Any = readings.plant.components[unit.members[0]]
    rule = {CHILLER: _chiller, TOWER: _tower}.get(unit.role, _pump if unit.role.endswith("pump") else None)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = rule(part, unit.log) if rule else {}
    return {key: float(f"{value:.4g}") for key, value in found.items()}


def least_delta_t(readings: Readings) -> dict[str, dict[str, Any]]:
    """New values for coils without a flow meter, if their valves want more water than the chillers gave.

    The replay would otherwise start chillers that never ran, and a planner would be credited with stopping them.
    """
    plant, meters, whole = readings.plant, readings.meters, readings.meters.whole
    coils, chillers = meters.of(COIL), meters.of(CHILLER)
    circuits = {plant.system.network.circuit_of[f"{unit.members[0]}.flow"] for unit in (*coils, *chillers)}
    is_metered = any(unit.log.find("flow") is not None for unit in coils)
    if not (coils and chillers) or len(circuits) > 1 or is_metered or stores_move(plant, meters):
        return {}
    machines = [chiller_of(plant, unit) for unit in chillers]
    given = total(chillers, lambda unit: unit.log.need("running") * chiller_of(plant, unit).rated_flow)
    if any(machine.variable_flow for machine in machines) and (given := chilled_flow(whole)) is None:
        return {}
    supply = whole.find("supply_temp") if any(machine.settable_setpoint for machine in machines) else None
    supply = np.full(len(whole), max(machine.setpoint for machine in machines)) if supply is None else supply
    load, shares = whole.need("cooling"), load_shares(plant.system.disturbances)
    used = whole.training & is_on(load) & is_on(given) & np.isfinite(supply)
    if used.sum() < _FEWEST:
        return {}

    def wanted(unit: Unit) -> np.ndarray:
        cooling = load[used] * shares[f"{unit.members[0]}.load_kW"] * CP / whole.cp
        return evaluator(valve_flow, {"cooling": cooling, "supply_temp": supply[used]})(parts[unit.name])

    parts: dict[str, Any] = {unit.name: plant.components[unit.members[0]] for unit in coils}
    if (excess := float(np.percentile(total(coils, wanted) / given[used], _SURE))) <= 1:
        return {}
    wider = {name: min(np.ceil(10 * excess * coil.design_delta_t) / 10, _WIDEST) for name, coil in parts.items()}
    return {
        name: with_return_limit(parts[name], {"design_delta_t": float(value)})
        for name, value in wider.items()
        if value > parts[name].design_delta_t
    }


def _centiles(log: Log, name: str, working: Any, per: Any = 1.0) -> np.ndarray | None:
    """The 1st, 10th, 50th, 90th and 99th."""
    values = log.find(name)
    values = np.zeros(0) if values is None else (values / per)[log.training & working & np.isfinite(values / per)]
    return np.percentile(values, [1, 10, 50, 90, 99]) if len(values) >= _FEWEST else None


def _chiller(chiller: Chiller, log: Log) -> dict[str, float]:
    running, found = log.need("running"), dict[str, float]()
    working, rated = (running > 0) & (log.need("cooling") > 0), chiller.rated_flow
    if (flow := _centiles(log, "flow", working, running)) is not None and flow[0] >= 0 and flow[2] > 0:
        if chiller.variable_flow:
            rated = flow[3] if flow[4] > chiller.max_flow_ratio * rated else rated
            found |= {"min_flow_ratio": 0.95 * flow[0] / rated} if flow[0] < chiller.min_flow_ratio * rated else {}
        elif flow[3] - flow[1] < 2 * _STEADY * flow[2] and abs(flow[2] / rated - 1) > 0.02:
            rated = flow[2]
    found |= {"design_flow": rated} if rated != chiller.rated_flow else {}
    if chiller.water_cooled:
        design = chiller.rated_condenser_flow
        flow = _centiles(log, "condenser_flow", working, running if chiller.isolated_condenser else chiller.count)
        design = flow[3] if flow is not None and flow[4] > OVERFLOW * design * 1.001 else design
        if abs(design / rated / chiller.condenser_flow_ratio - 1) > 1e-3:
            found["condenser_flow_ratio"] = design / rated
        if flow is not None and 0 < flow[0] < chiller.min_condenser_flow_ratio * design * 0.999:
            found["min_condenser_flow_ratio"] = 0.95 * flow[0] / design * (1 if chiller.isolated_condenser else 0)
        leaving = _centiles(log, "condenser_leaving_temp", working)
        if leaving is not None and leaving[4] > chiller.max_condenser_temp + 0.5:
            found["max_condenser_temp"] = np.ceil(leaving[4] + 1)
        if leaving is not None and abs(leaving[2] - chiller.max_condenser_temp) < 0.5:
            return found  # it is led by its heat, as in heat recovery, so its supply says nothing of its setpoint
    if (supply := _centiles(log, "supply_temp", working)) is not None:
        if abs(supply[2] - chiller.setpoint) > 0.1 and not (chiller.settable_setpoint and log.prefix):
            found["setpoint"] = round(supply[2], 1)
        found |= {"min_supply_temp": np.floor(supply[1] - 0.1)} if supply[1] < chiller.min_supply_temp - 0.01 else {}
        found |= {"max_supply_temp": np.ceil(supply[3] + 0.1)} if supply[3] > chiller.max_supply_temp + 0.01 else {}
        if "setpoint" in found:
            low, high = (found.get(key, getattr(chiller, key)) for key in ("min_supply_temp", "max_supply_temp"))
            found["setpoint"] = np.clip(found["setpoint"], low, high)
    return found


def _tower(tower: Any, log: Log) -> dict[str, float]:
    found, flows = {}, log.find("flow")
    wet = np.zeros(len(log), bool) if flows is None else flows > 0
    if (flow := _centiles(log, "flow", wet)) is not None and flow[4] > OVERFLOW * tower.design_flow * 1.001:
        found["design_flow"] = flow[3] if flow[4] < OVERFLOW * flow[3] else flow[4]
    if (cold := _centiles(log, "supply_temp", wet)) is not None and cold[1] < tower.setpoint - 0.5 and not log.prefix:
        found["setpoint"] = max(np.floor(cold[0]) - 1, 0)
    return found


def _pump(pump: Any, log: Log) -> dict[str, float]:
    flows = log.find("flow")
    if flows is None or (flow := _centiles(log, "flow", flows > 0)) is None:
        return {}
    most = getattr(pump, "most_flow", pump.max_flow)
    found = {"max_flow": 1.1 * flow[4]} if most and flow[4] > most * 1.001 else {}
    stops = (flows[log.training] == 0).sum() >= _FEWEST
    if pump.min_flow and (stops or flow[0] < pump.min_flow * 0.999):
        found["min_flow"] = 0.0 if stops else 0.95 * flow[0]
    return found
