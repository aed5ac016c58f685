"""Fitting a chiller's power."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from dcep.calibration.estimation import Free, Values
from dcep.calibration.log import Log, Missing
from dcep.calibration.problem import Plan, Problem, Rows, altered, evaluator, free, is_on, own_parameters, too_steady
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.water import CP, KELVIN
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.chiller_bank import ChillerBank
from dcep_components.chillers.eir_chiller import EIRChiller

_SUPPLY, _CONDENSER = "supply_temp", "condenser_temp"
_PLAUSIBLE_COP = (1.0, 25.0)


def _power(chiller: Chiller, cooling: Any, supply_temp: Any, condenser_temp: Any, running: Any = 1) -> Any:
    return running * chiller.power(cooling / running, supply_temp, condenser_temp)


def chiller_power(chiller: Chiller, log: Log, plant: Plant, known: set[str]) -> Problem:
    power, cooling, running = log.need("power"), _cooling(log), log.get("running")
    if log.prefix and not log.chosen(_SUPPLY) and plant.layout.settings.outlets != "delay":
        log.derive(_SUPPLY, log.of_run(_SUPPLY, at_end=True), f"the next row's '{log.prefix}{_SUPPLY}'")
    if log.prefix and not log.chosen(_CONDENSER):
        heat = cooling + chiller.motor_heat_fraction * power
        log.derive(_CONDENSER, _entering_condenser(chiller, log, plant, heat), "the condenser's heat balance")
    if running is None:
        running = log.derive("running", 1.0, "one machine")
        if chiller.count > 1:
            log.notes.append(
                f"The log is taken to be of one machine of the {chiller.count}. "
                "If it is their total, give --column running=HEADER."
            )
    inputs = {"cooling": cooling, _SUPPLY: log.need(_SUPPLY), _CONDENSER: log.need(_CONDENSER), "running": running}

    def plan(rows: Rows, measured: np.ndarray) -> Plan:
        cop = rows["cooling"] / measured
        if not _PLAUSIBLE_COP[0] < (usual := np.median(cop)) < _PLAUSIBLE_COP[1]:
            raise InputError(
                f"cooling from {log.sources['cooling']} over power from {log.sources['power']} is a COP of "
                f"{usual:.3g}. Check the columns, and state their units with --column QUANTITY=HEADER:UNIT."
            )
        # A meter's spike must not size the machine.
        rows = {name: values[(cop > usual / 2) & (cop < usual * 1.5)] for name, values in rows.items()}
        rows = {"cooling": rows["cooling"] / rows["running"], _SUPPLY: rows[_SUPPLY], _CONDENSER: rows[_CONDENSER]}
        ranges = (np.percentile(values, [1, 99]) for values in rows.values())
        log.notes.append(
            "The fit covers {:,.0f} to {:,.0f} kW a machine, {:.1f} to {:.1f} degC supply and {:.1f} to {:.1f} degC "
            "condenser water. Beyond that it extrapolates.".format(*np.concatenate(list(ranges)))
        )
        sizes = _sizes(chiller, rows, log.notes, "capacity" in known)
        sized = altered(chiller, sizes)
        inner = _eir_plan(sized, rows, log.notes) if isinstance(sized, EIRChiller) else _plain_plan(sized, rows)
        return attrs.evolve(inner, changes=lambda values: sizes | inner.changes(values))

    on = is_on(power) & is_on(cooling) & (running > 0)
    return Problem("power", power, inputs, _power, on, plan, tuple(log.sources))


def _entering_condenser(chiller: Chiller, log: Log, plant: Plant, heat: np.ndarray) -> np.ndarray:
    """A run holds the water that leaves the condenser, but performance depends on the water that enters."""
    flow, settings, substeps = log.of_run("condenser_flow"), plant.layout.settings, plant.system.substeps
    turnovers = flow * plant.step / (settings.residence_time * chiller.count * chiller.rated_condenser_flow)
    old_water = 0.0 if settings.outlets == "delay" else np.maximum(1 - turnovers / substeps, 0) ** substeps
    settled = (log.of_run(_CONDENSER, at_end=True) - old_water * log.of_run(_CONDENSER)) / (1 - old_water)
    return settled - heat / (CP * flow)


def _cooling(log: Log) -> np.ndarray:
    if log.chosen("cooling") or not any(map(log.chosen, ("flow", "return_temp", "delta_t"))):
        cooling = log.get("cooling")
        if cooling is not None:
            return cooling
    flow = log.get("flow")
    if flow is None:
        log.need("cooling", ", nor for flow with return_temp or delta_t")
        raise Missing(f"{log.table.path}: has no column for flow. Choose one with --column flow=HEADER:UNIT.")
    if log.chosen("delta_t") or log.get("return_temp") is None:
        return log.derive("cooling", CP * flow * log.need("delta_t", " or return_temp"), "flow and delta_t")
    fall = log.need("return_temp") - log.need(_SUPPLY)
    return log.derive("cooling", CP * flow * fall, "flow, return_temp and supply_temp")


def _loading(chiller: Chiller, rows: Rows) -> np.ndarray:
    """Each row's cooling over what the machine could make."""
    return evaluator(lambda it, cooling, **temps: cooling / it.available_cooling(*temps.values()), rows)(chiller)


def _sizes(chiller: Chiller, rows: Rows, notes: list[str], stated: bool) -> dict[str, float]:
    """A log shows only a lower bound of the capacity, so that changes only where the log contradicts it."""
    most = float(np.percentile(_loading(chiller, rows), 99))
    seen = f"One machine makes up to {most:.0%} of its capacity of {chiller.capacity:,.0f} kW in the log"
    remedy = 'Give its rating as in --set "capacity=800 ton".'
    if most > 1.1 and not stated:
        notes.append(
            f"{seen}, so capacity is raised to that. Its design_flow stays {chiller.rated_flow:.3g} kg/s to suit the "
            f"plant's pumps, which may keep it at part load. {remedy} Then set its flow and size the pumps to match."
        )
        return {"capacity": float(f"{most * chiller.capacity:.3g}"), "design_flow": chiller.rated_flow}
    if most > 1.1:
        notes.append(f"{seen}. Check the capacity, and how many machines the log is of.")
    elif most < 0.5:
        notes.append(f"{seen}, so its power at higher loads is a guess. Is it a smaller machine? {remedy}")
    return {}


def _obstacles(rows: Rows) -> tuple[str, str]:
    return too_steady(_SUPPLY, rows[_SUPPLY], 1.5), too_steady(_CONDENSER, rows[_CONDENSER], 3.0)


def _grid(*axes: Any) -> dict[str, np.ndarray]:
    points = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    return dict(zip(("cooling", _SUPPLY, _CONDENSER), points, strict=True))


def _plain_plan(chiller: Chiller, rows: Rows) -> Plan:
    """For the paper's chiller and users' own, whose parameters are plain numbers."""
    parameters, loads = own_parameters(chiller, Chiller), [0.1 * chiller.capacity, chiller.capacity]
    if isinstance(chiller, ChillerBank):
        supply, condenser = _obstacles(rows)
        obstacles = {"beta2": "", "beta1": condenser, "beta3": supply or condenser}
        sizes = {"beta2": 2.5e-3, "beta1": 0.5, "beta3": 0.15}  # for each kW of capacity
        betas = [free(chiller, name, sizes[name] * chiller.capacity, why) for name, why in obstacles.items()]
        parameters, loads = betas + own_parameters(chiller, ChillerBank), [0.0]
    coldest = min(float(np.percentile(rows[_CONDENSER], 1)), 25.0)
    supplies = chiller.min_supply_temp, chiller.setpoint
    power = evaluator(_power, _grid(loads, supplies, (coldest, chiller.max_condenser_temp)))
    usual = np.median(rows["cooling"]) / 6
    return Plan(parameters, margins=lambda trial: power(trial) / usual - 0.005)


def _eir_plan(chiller: EIRChiller, rows: Rows, notes: list[str]) -> Plan:
    """`cop` carries the level, so each curve keeps its value at the reference point."""
    supply, condenser = _obstacles(rows)
    part_load = _loading(chiller, rows) * chiller.max_part_load
    load = too_steady("cooling", part_load, 0.15 * float(np.median(part_load)))
    low, high = (float(value) for value in np.percentile(part_load, [1, 99]))
    reference = chiller.reference_supply_temp, chiller.reference_condenser_temp
    bounds = (
        *_span(rows[_SUPPLY], chiller.eir_curve_range[:2] if supply else (reference[0] - 2, reference[0] + 2)),
        *_span(rows[_CONDENSER], chiller.eir_curve_range[2:] if condenser else (reference[1], reference[1] + 3)),
    )
    fixed: dict[str, Any] = {"eir_curve_range": bounds}
    least, most = chiller.part_load_curve_range
    if np.median(part_load) < max(chiller.min_part_load, chiller.min_unloading, least) * 1.5:
        floor = float(f"{0.9 * low:.2g}")
        fixed |= {key: min(getattr(chiller, key), floor) for key in ("min_part_load", "min_unloading")}
        least = min(least, floor)
        notes.append("Much of the log is near or below the least part load, so that is lowered to cover it.")
    fixed["part_load_curve_range"] = least, max(most, round(high, 2))
    surface, shares = chiller.eir_coefficients, (*chiller.part_load_curve, 0.0)[: max(3, len(chiller.part_load_curve))]
    unclamped = altered(chiller, {"clamp": False})

    def changes(values: Values) -> dict[str, Any]:
        eir = [values.get(f"eir_curve[{index}]", value) for index, value in enumerate(surface)]
        before, after = (unclamped.surface(tuple(curve), bounds, *reference) for curve in (surface, eir))
        eir[0] += before - after
        share = [values.get(f"part_load_curve[{index}]", value) for index, value in enumerate(shares)]
        share[1] += sum(shares) - sum(share)
        plain = {name: value for name, value in values.items() if "[" not in name}
        return fixed | plain | {"eir_curve": tuple(eir), "part_load_curve": tuple(share)}

    def term(index: int, size: float, obstacle: str) -> Free:
        return Free(f"eir_curve[{index}]", surface[index], size, obstacle=obstacle)

    bends = [Free(f"part_load_curve[{index}]", value, 0.4, obstacle=load) for index, value in enumerate(shares)]
    parameters = [
        free(chiller, "cop"),
        bends[0],
        term(3, 0.02, condenser),
        *bends[2:],
        term(1, 0.02, supply),
        term(4, 1e-3, condenser),
        term(5, 1e-3, supply or condenser),
        term(2, 2e-3, supply),
        *own_parameters(chiller, EIRChiller),
        Free("capacity_curve", 0.0, 1.0, obstacle="a log of power does not show what more the machine could make"),
    ]
    return Plan(
        parameters,
        lambda values: changes({name: value for name, value in values.items() if name != "capacity_curve"}),
        _eir_margins(chiller, bounds, high, float(np.percentile(rows[_CONDENSER], 99))),
    )


def _span(logged: np.ndarray, also: tuple[float, ...]) -> tuple[float, float]:
    low, high = np.percentile(logged, [1, 99]).tolist()
    return round(min(low - 2, also[0]), 1), round(max(high + 2, also[1]), 1)


def _eir_margins(
    chiller: EIRChiller, bounds: tuple[float, ...], most_load: float, warmest: float
) -> Callable[[EIRChiller], np.ndarray]:
    """Power stays above Carnot's. Beyond the log, it does not fall as the load or the condenser temperature rises."""
    loads = np.linspace(max(chiller.min_part_load, 0.01), chiller.max_part_load, 12)
    condensers = np.linspace(bounds[2], bounds[3], 9)
    grid = _grid(loads, np.linspace(bounds[0], bounds[1], 5), condensers)

    def per_cooling(trial: EIRChiller, cooling: Any, **temps: Any) -> Any:
        cooling = cooling * trial.full_load_cooling(*temps.values())
        return trial.power(cooling, *temps.values()) / cooling

    evaluate = evaluator(per_cooling, grid)
    carnot = np.maximum((grid[_CONDENSER] - grid[_SUPPLY]) / (grid[_SUPPLY] + KELVIN), 0) + 0.005

    def margins(trial: EIRChiller) -> np.ndarray:
        ratio = evaluate(trial)
        cube = ratio.reshape(len(loads), -1, len(condensers))
        with_load = np.diff(cube * loads[:, None, None], axis=0)[loads[:-1] > most_load]
        with_condenser = np.diff(cube[-1])[:, condensers[:-1] > warmest]
        return np.concatenate([ratio - carnot, with_load.ravel() + 1e-12, with_condenser.ravel() + 1e-12])

    return margins
