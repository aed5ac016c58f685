"""Fitting the curves of EnergyPlus's chillers. Condenser temperatures here are those that the curves read."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from dcep.calibration.estimation import Free, Values
from dcep.calibration.problem import Plan, Rows, altered, evaluator, free, own_parameters, too_steady
from dcep_components.base.water import KELVIN
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.curve_chiller import CurveChiller

SUPPLY, CONDENSER = "supply_temp", "condenser_temp"
_BICUBIC_ORDERS = (0, 3, 4, 7)  # the places of 1, p, p² and p³
_LEAST_PENALTY = 0.005


def loading(chiller: Chiller, rows: Rows) -> np.ndarray:
    """Each row's cooling over what the machine could make."""
    return evaluator(lambda it, cooling, **temps: cooling / it.available_cooling(*temps.values()), rows)(chiller)


def obstacles(rows: Rows) -> tuple[str, str]:
    """Why the effect of the supply, and of the condenser temperature, cannot be fitted; empty if it can."""
    return too_steady(SUPPLY, rows[SUPPLY], 1.5), too_steady(CONDENSER, rows[CONDENSER], 3.0)


def grid(*axes: Any) -> dict[str, np.ndarray]:
    points = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    return dict(zip(("cooling", SUPPLY, CONDENSER), points, strict=True))


def curve_plan(chiller: CurveChiller, rows: Rows, notes: list[str], flow_varies: bool) -> Plan:
    """`cop` carries the level, so each curve keeps its value at the reference point."""
    supply, condenser = obstacles(rows)
    part_load = loading(chiller, rows) * chiller.max_part_load
    load = too_steady("cooling", part_load, 0.15 * float(np.median(part_load)))
    low, high = (float(value) for value in np.percentile(part_load, [1, 99]))
    reference = chiller.reference_supply_temp, chiller.reference_condenser_temp
    warmest = max(reference[1] + 3, chiller.eir_curve_range[3])  # a curve clamped sooner would make hot water free
    bounds = (
        *_span(rows[SUPPLY], chiller.eir_curve_range[:2] if supply else (reference[0] - 2, reference[0] + 2)),
        *_span(rows[CONDENSER], chiller.eir_curve_range[2:] if condenser else (reference[1], warmest)),
    )
    fixed: dict[str, Any] = {"eir_curve_range": bounds}
    least, most = chiller.loading_range
    if np.median(part_load) < max(chiller.min_part_load, chiller.min_unloading, least) * 1.5:
        floor = float(f"{0.9 * low:.2g}")
        fixed |= {key: min(getattr(chiller, key), floor) for key in ("min_part_load", "min_unloading")}
        least = min(least, floor)
        notes.append("Much of the log is near or below the least part load, so that is lowered to cover it.")
    limits = chiller.part_load_curve_range
    fixed["part_load_curve_range"] = *limits[:4][:-2], least, max(most, round(high, 2)), *limits[4:]
    surface, shares = chiller.eir_coefficients, (*chiller.part_load_curve, 0.0)[: max(3, len(chiller.part_load_curve))]
    constant, linear, *higher = _BICUBIC_ORDERS if len(shares) >= 10 else range(len(shares))
    unclamped = altered(chiller, {"clamp": False})

    def full_share(curve: Sequence[float]) -> float:
        return float(altered(unclamped, {"part_load_curve": tuple(curve)}).part_load_share(1.0, *reference))

    def changes(values: Values) -> dict[str, Any]:
        eir = [values.get(f"eir_curve[{index}]", value) for index, value in enumerate(surface)]
        before, after = (unclamped.surface(tuple(curve), bounds, *reference) for curve in (surface, eir))
        eir[0] += before - after
        share = [values.get(f"part_load_curve[{index}]", value) for index, value in enumerate(shares)]
        share[linear] += full_share(shares) - full_share(share)
        plain = {name: value for name, value in values.items() if "[" not in name}
        return fixed | plain | {"eir_curve": tuple(eir), "part_load_curve": tuple(share)}

    def term(index: int, size: float, obstacle: str) -> Free:
        return Free(f"eir_curve[{index}]", surface[index], size, obstacle=obstacle)

    bends = [Free(f"part_load_curve[{index}]", shares[index], 0.4, obstacle=load) for index in (constant, *higher)]
    own = [each for each in own_parameters(chiller, CurveChiller) if each.name != "ambient_temp"]
    for place, each in enumerate(own):
        if each.name == "condenser_flow_penalty":
            # No real condenser is indifferent to its flow, and a planner would starve one that seemed so.
            why = "" if flow_varies else "the log has no meter of condenser flow, or that barely varies"
            own[place] = attrs.evolve(each, lower=min(each.prior, _LEAST_PENALTY), size=0.02, obstacle=why)
    parameters = [
        free(chiller, "cop"),
        bends[0],
        term(3, 0.02, condenser),
        *bends[1:],
        term(1, 0.02, supply),
        term(4, 1e-3, condenser),
        term(5, 1e-3, supply or condenser),
        term(2, 2e-3, supply),
        *own,
        Free("capacity_curve", 0.0, 1.0, obstacle="a log of power does not show what more the machine could make"),
    ]
    return Plan(
        parameters,
        lambda values: changes({name: value for name, value in values.items() if name != "capacity_curve"}),
        _margins(chiller, bounds, high, float(np.percentile(rows[CONDENSER], 99))),
    )


def _span(logged: np.ndarray, also: tuple[float, ...]) -> tuple[float, float]:
    low, high = np.percentile(logged, [1, 99]).tolist()
    return round(min(low - 2, also[0]), 1), round(max(high + 2, also[1]), 1)


def _margins(
    chiller: CurveChiller, bounds: tuple[float, ...], most_load: float, warmest: float
) -> Callable[[CurveChiller], np.ndarray]:
    """Power stays above Carnot's. Beyond the log, it does not fall as the load or the condenser temperature rises."""
    loads = np.linspace(max(chiller.min_part_load, 0.01), chiller.max_part_load, 12)
    condensers = np.linspace(bounds[2], bounds[3], 9)
    points = grid(loads, np.linspace(bounds[0], bounds[1], 5), condensers)

    def per_cooling(trial: CurveChiller, cooling: Any, **temps: Any) -> Any:
        cooling = cooling * trial.full_load_cooling(*temps.values())
        return trial.curve_power(cooling, *temps.values()) / cooling

    evaluate = evaluator(per_cooling, points)
    carnot = np.maximum((points[CONDENSER] - points[SUPPLY]) / (points[SUPPLY] + KELVIN), 0) + 0.005

    def margins(trial: CurveChiller) -> np.ndarray:
        ratio = evaluate(trial)
        cube = ratio.reshape(len(loads), -1, len(condensers))
        with_load = np.diff(cube * loads[:, None, None], axis=0)[loads[:-1] > most_load]
        with_condenser = np.diff(cube[-1])[:, condensers[:-1] > warmest]
        return np.concatenate([ratio - carnot, with_load.ravel() + 1e-12, with_condenser.ravel() + 1e-12])

    return margins
