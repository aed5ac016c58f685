"""The inputs and states of a plant, in each row of its log."""

from typing import Any

import numpy as np

from dcep.calibration.logs.log import Log
from dcep.calibration.operation.meters import CHILLER, TOWER, Unit
from dcep.calibration.operation.readings import Readings
from dcep_assembly.plant import Plant
from dcep_components.storage.tank import Tank

_SLIVER = 0.1  # of a step: so short a run of one more machine is the logger's clock, which is seconds off the plant's


def logged_commands(readings: Readings) -> dict[str, np.ndarray]:
    """The inputs that the log shows or implies, in each of its rows."""
    plant, commands = readings.plant, {}
    for unit in readings.meters.units:
        for name in plant.system.network.declarations[unit.members[0]].inputs:
            quantity = name.partition(".")[2]
            values = unit.log.find(quantity)
            if values is None and (values := _implied(plant, unit, quantity)) is None:
                continue
            for place, member in enumerate(unit.members):
                # Copies that the log counts together start one after another.
                in_turn = np.ceil((values * len(unit.members) - place) / len(unit.members) - 1e-9)
                commands[f"{member}.{quantity}"] = in_turn if plant.inputs[name].integer else values
    return commands


def _implied(plant: Plant, unit: Unit, quantity: str) -> np.ndarray | None:
    """An input that has no column, from what it did."""
    log: Log = unit.log
    part: Any = plant.components[unit.members[0]]
    if unit.role == CHILLER and quantity == "setpoint" and (supply := log.find("supply_temp")) is not None:
        working = (log.need("running") > 0) & (log.need("cooling") > 0)
        return np.where(working, np.clip(supply, part.min_supply_temp, part.max_supply_temp), np.nan)
    if unit.role == TOWER and quantity in ("fan_speed", "air_flow"):
        fan, cells = plant.inputs[f"{unit.members[0]}.{quantity}"], log.find("running")
        if (speed := log.find("fan_speed")) is not None:
            return speed * fan.upper
        if (power := log.find("power")) is not None:
            settings = np.linspace(fan.lower, fan.upper, 51)
            curve = [float(part.power(each, *([] if cells is None else [1]))) for each in settings]
            log.notes.append(f"The log has no {quantity}, so that is taken from the fans' power and the plant file.")
            return np.interp(power / (1 if cells is None else np.maximum(cells, 1e-9)), curve, settings)
    if unit.role.endswith("pump") and quantity == "running" and (flow := log.find("flow")) is not None:
        return np.where(np.isnan(flow), np.nan, flow > 0)
    level = log.find("level") if quantity == "flow" and isinstance(part, Tank) else None
    if level is not None and log.clock is not None:
        log.notes.append("The log has no flow for it, so that is taken from the changes in its level.")
        seconds = np.diff(log.clock).astype(float)
        return np.append(np.diff(level) * part.size / np.where(seconds > 0, seconds, np.nan), np.nan)
    return None


def as_inputs(plant: Plant, commands: dict[str, np.ndarray], notes: list[str]) -> dict[str, np.ndarray]:
    """Commands as the plant takes them. A machine that ran for part of a step carried its load, so it counts."""
    whole = {
        name: np.maximum(np.ceil(values - _SLIVER), values > 1e-6) + 0.0
        for name, values in commands.items()
        if plant.inputs[name].integer
    }
    for name, values in (commands | whole).items():
        item, slack = plant.inputs[name], 0.01 * (plant.inputs[name].upper - plant.inputs[name].lower)
        if beyond := int(((values > item.upper + slack) | (values < item.lower - slack)).sum()):
            notes.append(
                f"In {beyond:,} steps {name} is outside {item.lower:g} to {item.upper:g}, and is held to that."
            )
        commands[name] = np.clip(values, item.lower, item.upper)
    return commands


def logged_states(readings: Readings) -> dict[str, np.ndarray]:
    """A chiller's `condenser_temp` is the water that enters it to a sensor, but the water that leaves it as a state."""
    plant, states = readings.plant, dict[str, np.ndarray]()
    for unit in readings.meters.units:
        log, first = unit.log, unit.members[0]
        names = [name.partition(".")[2] for name in plant.system.network.declarations[first].states]
        for name in dict.fromkeys([*names, *(["level"] if first in plant.stores else [])]):
            values: np.ndarray | None
            if log.prefix and log.table.named(log.prefix + name) and not log.chosen(name):
                values = log.of_run(name)
            else:
                values = log.find(
                    "condenser_leaving_temp" if (unit.role, name) == (CHILLER, "condenser_temp") else name
                )
            states |= {} if values is None else {f"{member}.{name}": values for member in unit.members}
    return states
