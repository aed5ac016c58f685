"""Where a run missed the caps and reserves that its scenario asked for."""

from collections.abc import Mapping

import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.site.columns import MAX_POWER, MIN_LEVEL

_ROUNDING_KW, _ROUNDING_LEVEL = 1e-3, 1e-6


def shortfalls(
    plant: Plant, columns: Mapping[str, np.ndarray], power: np.ndarray, states: np.ndarray
) -> dict[str, np.ndarray]:
    """For each cap and reserve among `columns`, by how much each step missed it: in kW, or in the store's level.

    A reserve is judged on `states`, those at the start of each step.
    """
    found = {}
    if MAX_POWER in columns:
        found[MAX_POWER] = _beyond(power - columns[MAX_POWER], _ROUNDING_KW)
    if any(name.endswith(MIN_LEVEL) for name in columns):
        for store, level in zip(plant.stores, plant.store_levels(states).T, strict=True):
            if (name := store + MIN_LEVEL) in columns:
                found[name] = _beyond(columns[name] - np.maximum(level, 0), _ROUNDING_LEVEL)
    return found


def _beyond(excess: np.ndarray, rounding: float) -> np.ndarray:
    return np.where(excess > rounding, excess, 0.0)
