"""What the condenser water did, where the log does not say it: its flow, the towers' cells and their fans."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dcep.calibration.equipment.chillers import balanced_flow
from dcep.calibration.logs.sensing import is_on
from dcep.calibration.operation import counts
from dcep.calibration.operation.chilled import chiller_of
from dcep.calibration.operation.meters import CHILLER, CONDENSER, TOWER, Meters, Unit
from dcep.calibration.problem import evaluator
from dcep_assembly.plant import Plant
from dcep_components.base.water import OVERFLOW
from dcep_components.towers.cooling_tower import CoolingTower

_USUAL_COP = 5.5  # for the heat of a chiller whose power is not known
_FLOW = "condenser_flow"


def complete_condensers(plant: Plant, meters: Meters) -> None:
    """Gives the chillers, pumps and towers of each condenser circuit their flow, and the towers their fans and heat."""
    circuit_of = plant.system.network.circuit_of
    circuits: dict[int, list[Unit]] = {}
    for unit in meters.of(CHILLER, CONDENSER, TOWER):
        passage = f"{unit.members[0]}.{_FLOW if unit.role == CHILLER else 'flow'}"
        if passage in circuit_of:
            circuits.setdefault(circuit_of[passage], []).append(unit)
    for units in circuits.values():
        _complete_circuit(plant, meters, units, len(circuits) == 1)


def _complete_circuit(plant: Plant, meters: Meters, units: list[Unit], is_only: bool) -> None:
    chillers, pumps, towers = ([unit for unit in units if unit.role == role] for role in (CHILLER, CONDENSER, TOWER))
    if not chillers:
        return
    pumps = [unit for unit in pumps if f"{unit.members[0]}.flow" in plant.inputs]
    heats = {unit.name: _heat(plant, unit) for unit in chillers}
    claims = {unit.name: unit.log.need("running") * chiller_of(plant, unit).rated_condenser_flow for unit in chillers}
    design = total(chillers, lambda unit: claims[unit.name])
    flow, source = _flow(plant, meters, (chillers, pumps, towers), heats, design, is_only)
    _deal(flow, source, chillers, _FLOW, claims)
    _deal(flow, source, pumps, "flow", {unit.name: _claim(plant, meters, unit) for unit in pumps})
    sizes = {unit.name: _part(plant, unit).design_flow for unit in towers}
    for unit in towers:
        unit.log.borrow("supply_temp", chillers[0].log if len(chillers) == 1 else meters.whole, "condenser_temp")
        _fans(plant, meters, unit, flow * sizes[unit.name] / total(towers, lambda each: sizes[each.name]))
    wetted = {unit.name: sizes[unit.name] * _opening(plant, unit) for unit in towers}
    _deal(flow, source, towers, "flow", wetted)
    heat = total(chillers, lambda unit: heats[unit.name])
    _deal(heat, "the chillers' cooling and power", towers, "heat_rejected", wetted)


def total(units: list[Unit], value: Callable[[Unit], Any]) -> Any:
    """The sum of something over every copy of some units; None unless all have it."""
    values = [value(unit) for unit in units]
    if not units or any(each is None for each in values):
        return None
    return sum(each * len(unit.members) for each, unit in zip(values, units, strict=True))


def full_flow(pump: Any) -> float:
    """A pump's flow at full speed."""
    return getattr(pump, "design_flow", None) or pump.max_flow or 1.0


def _part(plant: Plant, unit: Unit) -> Any:
    return plant.components[unit.members[0]]


def _heat(plant: Plant, unit: Unit) -> np.ndarray:
    cooling, power = unit.log.need("cooling"), unit.log.find("power")
    power = cooling / _USUAL_COP if power is None else np.where(np.isnan(power), cooling / _USUAL_COP, power)
    return cooling + chiller_of(plant, unit).motor_heat_fraction * power


def _speed(meters: Meters, unit: Unit, name: str = "speed") -> np.ndarray | None:
    if unit.role in meters.shared:
        unit.log.borrow(name, meters.shared[unit.role])
    return unit.log.find(name)


def _claim(plant: Plant, meters: Meters, unit: Unit) -> Any:
    speed, power = _speed(meters, unit), unit.log.find("power")
    return full_flow(_part(plant, unit)) * (speed if speed is not None else 1.0 if power is None else is_on(power))


def _deal(values: np.ndarray, source: str, units: list[Unit], name: str, claims: dict[str, Any]) -> None:
    """Divides a circuit's total among the units that have no reading of their own."""
    whole = total(units, lambda unit: claims[unit.name])
    for unit in units:
        if unit.log.find(name) is None:
            alone = len(units) * len(unit.members) == 1
            share = 1.0 if alone else claims[unit.name] / np.maximum(whole, 1e-9)
            unit.log.derive(name, values * share, source if alone else f"its share of {source}")


def _metered(units: list[Unit], name: str) -> np.ndarray | None:
    return total(units, lambda unit: unit.log.find(name))


def _flow(
    plant: Plant,
    meters: Meters,
    units: tuple[list[Unit], list[Unit], list[Unit]],
    heats: dict[str, np.ndarray],
    design: np.ndarray,
    is_only: bool,
) -> tuple[np.ndarray, str]:
    """A circuit's flow and its source: a meter, the pumps' speed, the heat balance, or at worst the design flow."""
    chillers, pumps, towers = units
    for group, name in ((pumps, "flow"), (chillers, _FLOW), (towers, "flow")):
        if (flow := _metered(group, name)) is not None:
            return flow, " + ".join(unit.log.sources[name] for unit in group)
    if is_only and (flow := meters.whole.find(_FLOW)) is not None:
        return flow, meters.whole.sources[_FLOW]

    def balanced(unit: Unit) -> np.ndarray | None:
        cold, warm, heat = unit.log.find("condenser_temp"), unit.log.find("condenser_leaving_temp"), heats[unit.name]
        if cold is None or warm is None:
            return None
        flow = balanced_flow(np.where(is_on(heat), heat, np.nan), warm - cold)
        return np.where(unit.log.need("running") > 0, flow, 0)

    balance, notes = total(chillers, balanced), meters.whole.notes
    if pumps and all(_speed(meters, unit) is not None for unit in pumps):
        nominal = total(pumps, lambda unit: _claim(plant, meters, unit))
        source = " + ".join(unit.log.sources["speed"] for unit in pumps)
        if balance is not None and (both := meters.whole.training & (balance > 0) & is_on(nominal)).any():
            scale = float(np.median(balance[both] / nominal[both]))
            if not 0.8 < scale < 1.25:
                notes.append(
                    f"By the heat balance, {pumps[0].name} gives {scale:.0%} of its design flow at full speed."
                )
            return scale * nominal, f"{source}, scaled by the condensers' heat balance"
        return nominal, f"{source} times the design flow"
    if balance is not None and (balance > 0).any():
        return balance, "the condensers' heat balance"
    notes.append(
        "Nothing shows the condenser flow, so it is taken to be the running chillers' design flow. Give "
        "--column condenser_flow=HEADER, condenser_leaving_temp=HEADER or PUMP.speed=HEADER if you can."
    )
    return design, "the running chillers' design flow"


def _opening(plant: Plant, unit: Unit) -> Any:
    tower = _part(plant, unit)
    return unit.log.need("running") / tower.cells if isinstance(tower, CoolingTower) else 1.0


def _fans(plant: Plant, meters: Meters, unit: Unit, flow: np.ndarray) -> None:
    """The cells that took water, and their fans' speed. `flow` is one copy's if all the towers share alike."""
    tower, log, copies = _part(plant, unit), unit.log, len(unit.members)
    speed, power = _speed(meters, unit, "fan_speed"), log.find("power")
    if not isinstance(tower, CoolingTower):
        return
    if (logged := log.find("running")) is not None and log.prefix:
        return
    most, wet = tower.cells * copies, np.nan_to_num(flow) > 0
    fans, how = np.full(len(log), float(most)), "all the cells"
    drives = log.parts.get("fan_speed", []) if len(log.parts.get("fan_speed", [])) > 1 else log.parts.get("power", [])
    if logged is not None:
        fans, how = logged, log.sources["running"]
    elif len(drives) > 1:
        fans, how = np.ceil(np.mean([is_on(each) for each in drives], axis=0) * most), "which fans turn"
    elif speed is not None and power is not None and most > 1:
        each = evaluator(lambda it, speed: it.power(speed, 1), {"speed": np.nan_to_num(speed)})(tower)
        turning = (speed > 0.3) & is_on(power)
        found = counts.from_levels(power * copies / each, np.arange(1.0, most + 1), turning * 1.0, log.training)
        if found is not None and len(np.unique(found[turning & log.training])) > 1:
            fans, how = np.where(turning, found, most), "the steps in the fans' power"
            log.notes.append(f"The log does not say how many cells ran, so that is inferred from {how}.")
    # Water may run over cells whose fans stand. The model has no such cell, so all the wet ones turn, but slower.
    needed = np.ceil(np.nan_to_num(flow) / (OVERFLOW * tower.design_flow) * most - 1e-9)
    cells = np.where(wet, np.maximum(fans, np.minimum(needed, most)), np.where(np.isnan(flow), np.nan, 0))
    log.derive("running", cells / copies, how)
    if speed is not None and (spread := wet & (cells > fans) & (speed > 0)).any():
        log.derive("fan_speed", speed * np.cbrt(np.where(spread, fans / cells, 1)), log.sources["fan_speed"])
        log.notes.append(
            f"In {spread.sum():,} rows more cells took water than had fans on. They share the fans' power."
        )
