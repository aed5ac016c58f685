"""Fitting a tower's fan power and heat rejection."""

import numpy as np

from dcep.calibration.estimation import Free
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.problem import Plan, Problem, Rows, free, too_steady
from dcep_components.base.water import CP
from dcep_components.towers.cooling_tower import CoolingTower
from dcep_components.towers.curve_tower import CurveTower

AnyTower = CoolingTower | CurveTower
_HELD = 0.5  # K: water this near a tower's lower limit may have been held there


def fan_power(tower: CoolingTower) -> float:
    """The power of all the fans at full speed, which may be the default."""
    return float(tower.power(1.0, tower.cells))


def _fan_inputs(tower: AnyTower, log: Log) -> dict[str, np.ndarray]:
    if isinstance(tower, CoolingTower):
        speed, running = log.need("fan_speed"), log.get("running")
        running = log.derive("running", tower.cells, "all the cells") if running is None else running
        return {"fan_speed": speed, "running": running}
    air_flow = None if log.chosen("fan_speed") and not log.chosen("air_flow") else log.get("air_flow")
    if air_flow is None:
        speed = log.need("fan_speed", " or air_flow")
        air_flow = log.derive("air_flow", speed * tower.max_air_flow, "fan_speed times max_air_flow")
    return {"air_flow": air_flow}


def tower_power(tower: AnyTower, log: Log) -> Problem:
    power, inputs = log.need("power"), _fan_inputs(tower, log)

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        if isinstance(tower, CoolingTower):
            return Plan([Free("fan_power", fan_power(tower), float(np.median(measured)), lower=0)])
        return Plan([free(tower, "fan_coefficient", float(np.median(measured) / np.median(rows["air_flow"]) ** 3))])

    on = np.all([power > 0, *map(is_on, inputs.values())], axis=0)
    return Problem("power", power, inputs, lambda it, **row: it.power(**row), on, plan, ("power", "fan_speed", *inputs))


def _water(log: Log) -> tuple[np.ndarray, ...]:
    """Heat, flow, and the temperatures in and out. Any three give the fourth."""
    heat = log.get("heat_rejected")
    if heat is None:
        flow = log.need("flow", " or heat_rejected (which may be a chiller's COOLING+POWER)")
        inlet, leaving = log.need("inlet_temp"), log.need("supply_temp", " or heat_rejected")
        return log.derive("heat_rejected", CP * flow * (inlet - leaving), "flow and temperatures"), flow, inlet, leaving
    if log.prefix and not log.chosen("supply_temp"):
        log.derive("supply_temp", log.of_run("supply_temp", at_end=True), f"the next row's '{log.prefix}supply_temp'")
    if log.get("flow") is None:
        fall = log.need("inlet_temp") - log.need("supply_temp", " or flow")
        log.derive("flow", heat / (CP * np.where(fall > 0, fall, np.nan)), "heat_rejected and temperatures")
    flow = log.need("flow")
    fall = heat / (CP * flow)
    if log.get("inlet_temp") is None:
        log.derive("inlet_temp", log.need("supply_temp", " or inlet_temp") + fall, "the heat balance")
    return heat, flow, log.need("inlet_temp"), log.need("inlet_temp") - fall


def tower_heat(tower: AnyTower, log: Log) -> Problem:
    (heat, flow, inlet, leaving), fans, wet_bulb = _water(log), _fan_inputs(tower, log), log.need("wet_bulb")
    on = is_on(heat) & is_on(flow) & (fans.get("air_flow", fans.get("running", flow)) > 0)
    limits = {"setpoint": np.full(len(log), tower.setpoint)}
    if isinstance(tower, CurveTower):
        limits["min_approach"] = wet_bulb + tower.min_approach
    left_out = {}
    for key, coldest in limits.items():
        # At a limit the tower rejects less than it could. A log that often passes the limit does not have it.
        if (passed := (leaving < coldest - _HELD)[on].sum()) <= 0.02 * on.sum():
            left_out[f"held by {key}, which --set can change"] = leaving < coldest + _HELD
        else:
            log.notes.append(f"In {passed:,} rows the water leaves colder than the tower's {key} allows. Check it.")

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        usual = float(np.median(rows["flow"]))
        if not 0.25 < usual / tower.design_flow < 1.5:
            log.notes.append(
                f"The logged flow is about {usual:.3g} kg/s, but design_flow is {tower.design_flow:g} kg/s. "
                "If it is a tower of another size, give --set design_flow=V."
            )
        if isinstance(tower, CurveTower):
            air, water = (too_steady(key, rows[key], 0.15 * np.median(rows[key])) for key in ("air_flow", "flow"))
            return Plan([free(tower, "c1"), free(tower, "c2", 0.5, air), free(tower, "c3", 0.3, water)])
        speed = too_steady("fan_speed", rows["fan_speed"], 0.15)
        slow = "" if np.percentile(rows["fan_speed"], 5) < 0.25 else "the fans are seldom slow in the log"
        exponent, draught = free(tower, "air_exponent", 0.2, speed), free(tower, "natural_draught", 0.05, speed or slow)
        return Plan([free(tower, "design_approach"), exponent, draught])

    inputs = {"flow": flow, "inlet_temp": inlet, "wet_bulb": wet_bulb} | fans
    sensors = ("heat_rejected", "supply_temp", "fan_speed", *inputs)
    return Problem("heat_rejected", heat, inputs, lambda it, **row: it.capacity(**row), on, plan, sensors, left_out)
