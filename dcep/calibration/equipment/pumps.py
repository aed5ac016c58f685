"""Fitting a pump's power."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from dcep.calibration.estimation import Free, Values
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.log import Log
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.problem import Plan, Problem, Rows, evaluator, free, own_parameters, too_steady
from dcep_components.base.water import DENSITY
from dcep_components.distribution.centrifugal_pump import CentrifugalPump
from dcep_components.distribution.curve_pump import CurvePump
from dcep_components.distribution.pump import Pump

_PLAUSIBLE_EFFICIENCY = (0.3, 0.92)


def _power(pump: Pump | CurvePump, flow: Any, volume_ratio: float = 1.0) -> Any:
    return pump.power(flow) * volume_ratio


def pump_power(pump: Pump | CurvePump, log: Log) -> Problem:
    power, full = log.need("power"), pump.design_flow if isinstance(pump, Pump) else pump.max_flow
    key = "design_flow" if isinstance(pump, Pump) else "max_flow"
    by_speed = log.chosen("speed") and not log.chosen("flow") and "flow" not in log.sources
    flow = None if by_speed else log.get("flow")
    if flow is None:
        speed = log.need("speed", " or flow")
        if full is None:
            raise Missing(f"{log.table.path}: has a speed but no flow. Give the flow at full speed with --set {key}=V.")
        flow = log.derive("flow", speed * full, f"speed times {key}")
        log.notes.append(f"The flow is taken to follow the speed, and to be {key} ({full:g} kg/s) at full speed.")

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        usual, most = np.percentile(rows["flow"], [50, 95]).tolist()
        if full and not 0.5 < most / full < 1.3:
            log.notes.append(
                f"The logged flow reaches {most:.3g} kg/s, but {key} is {full:g} kg/s, so the plant may run it "
                f"outside the logged range. If it is a pump of another size, give --set {key}=V."
            )
        steady = too_steady("flow", rows["flow"], 0.15 * usual)
        if isinstance(pump, CurvePump):
            return _curve_plan(pump, usual, float(np.median(measured)), steady)
        # Only the ratio of head to efficiency shows in the power. The head is likelier to be known.
        implied = pump.efficiency * np.median(evaluator(_power, rows)(pump) / measured)
        rivals = ("efficiency", "head") if _PLAUSIBLE_EFFICIENCY[0] < implied < _PLAUSIBLE_EFFICIENCY[1] else ()
        first, second = (free(pump, name) for name in rivals or ("head", "efficiency"))
        return Plan([first, free(pump, "fixed_head_share", 0.3, steady), second, *own_parameters(pump, Pump)])

    equation = partial(_power, volume_ratio=DENSITY / log.density if isinstance(pump, Pump) else 1.0)
    return Problem("power", power, {"flow": flow}, equation, (power > 0) & is_on(flow), plan, tuple(log.sources))


def _curve_plan(pump: CurvePump, flow: float, power: float, steady: str) -> Plan:
    """The power stays positive, and does not fall as the flow rises."""
    flows = np.geomspace(max(pump.min_flow, 0.01 * flow), max(pump.max_flow or 1e3, flow), 30)
    evaluate = evaluator(_power, {"flow": flows})

    def margins(trial: CurvePump) -> np.ndarray:
        share = evaluate(trial) / power
        return np.append(np.diff(share) + 1e-12, share[0] - 1e-3)

    parameters = [
        free(pump, "a3", power / flow),
        free(pump, "a4", 0.3 * power, steady),
        free(pump, "a1", 0.3 * power, steady),
        attrs.evolve(free(pump, "a2", pump.a2 or 1 / flow, steady), lower=min(pump.a2, 0.1 / flow), upper=1e3),
    ]
    return Plan(parameters + own_parameters(pump, CurvePump), margins=margins)


def centrifugal_power(pump: CentrifugalPump, log: Log) -> Problem:
    """Its head is the network's, which only a run of the whole plant gives. The log then scales its efficiencies."""
    power, best = log.need("power"), max(pump.efficiencies)
    inputs = {"data_sheet_power": log.need("data_sheet_power")}

    def equation(trial: CentrifugalPump, data_sheet_power: Any) -> Any:
        return data_sheet_power * best / max(trial.efficiencies)

    def changes(values: Values) -> dict[str, Any]:
        return {"efficiencies": tuple(each * values["efficiencies"] / best for each in pump.efficiencies)}

    plan = Plan([Free("efficiencies", best, best, 0.05, max(best, _PLAUSIBLE_EFFICIENCY[1]))], changes)
    on = (power > 0) & is_on(inputs["data_sheet_power"])
    return Problem("power", power, inputs, equation, on, lambda rows, measured: plan, ("power", *inputs))
