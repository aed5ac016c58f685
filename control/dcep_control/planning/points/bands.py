"""Ranges that a planner keeps inputs, states and outputs in."""

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.base.water import Expr

_SHARED_UNITS = ("kW", "kg/s")  # a bank's machines divide these between them
_STOPPED = 1e-6


class Band(NamedTuple):
    low: float
    high: float
    is_strict: bool  # whether it holds even against the load. Only an input's can


Bands = Mapping[str, Band]


def input_ranges(plant: Plant, bands: Bands, *, strict: bool) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each input, within the strict bands or within those that hold for it alone."""
    ranges = np.array([(item.lower, item.upper) for item in plant.inputs.values()], float).reshape(-1, 2)
    for place, (name, item) in enumerate(plant.inputs.items()):
        if name in bands and (bands[name].is_strict or not (strict or _is_shared(plant, name))):
            low, high = np.clip(bands[name][:2], item.lower, item.upper)
            ranges[place] = (np.ceil(low), max(np.floor(high), np.ceil(low))) if item.integer else (low, high)
    return ranges[:, 0], ranges[:, 1]


def outside(plant: Plant, bands: Bands) -> Expr:
    """How far the other bands are left, in their own widths. None binds what is idle or has stopped flowing."""
    total = ca.SX(0)
    for name, (low, high, is_strict) in bands.items():
        if not is_strict:
            variable = plant.inputs.get(name) or plant.states.get(name) or plant.outputs[name]
            value, is_bound = variable.symbol, 1.0
            if (machines := plant.machines.get(owner(name))) is not None:
                running = plant.inputs[machines].symbol
                value, is_bound = value / (ca.fmax(running, 1) if _is_shared(plant, name) else 1), running > 0
            elif variable.unit in _SHARED_UNITS:
                is_bound = ca.fabs(value) > _STOPPED
            width = max(high - low, 0.1 * max(abs(low), abs(high)), 1e-9)
            total += is_bound * ca.fmax(ca.fmax(low - value, value - high), 0) / width
    return total


def _is_shared(plant: Plant, name: str) -> bool:
    variable = plant.inputs.get(name) or plant.states.get(name) or plant.outputs[name]
    machines = plant.machines.get(owner(name))
    return machines is not None and plant.inputs[machines].upper > 1 and variable.unit in _SHARED_UNITS
