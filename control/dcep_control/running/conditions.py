"""What a scenario's further columns mean for one plant: outages, caps and reserves, and columns that nothing uses."""

from collections.abc import Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, nearest, suggest
from dcep_control.site.columns import (
    AVAILABLE,
    CARBON,
    COINCIDENT,
    EXPORT_PRICE,
    KINDS,
    LOAD,
    MAX_POWER,
    MIN_LEVEL,
    REQUIRED,
    SITE,
)
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff


def upper_bounds(plant: Plant, columns: Mapping[str, Any]) -> np.ndarray:
    """Each input's upper bound, lowered by outages: a vector, or a row of it for each row of `columns`."""
    shape = np.shape(columns[LOAD]) if LOAD in columns else np.broadcast_shapes(*map(np.shape, columns.values()))
    bounds = np.tile(np.array([item.upper for item in plant.inputs.values()], float), (*shape, 1))
    for component, name in plant.machines.items():
        if component + AVAILABLE in columns:
            place = list(plant.inputs).index(name)
            bounds[..., place] = np.minimum(bounds[..., place], columns[component + AVAILABLE])
    return bounds


def has_outages(columns: Collection[str]) -> bool:
    return any(name.endswith(AVAILABLE) for name in columns)


def check_columns(plant: Plant, scenario: Scenario) -> None:
    """Refuses an outage or a reserve that this plant cannot have."""
    for column, values in scenario.columns.items():
        if column.endswith(AVAILABLE):
            name = _subject(plant, scenario, column, plant.machines, "has no machines that start and stop")
            item = plant.inputs[plant.machines[name]]
            cause = f"{column} is below {item.lower:g}, the least that {item.name} can be"
            scenario.refuse(values < item.lower, cause, "Raise it, or let that input go lower")
        elif column.endswith(MIN_LEVEL):
            name = _subject(plant, scenario, column, plant.stores, "is not a store")
            fullest = _fullest(plant, name)
            cause = f"{column} is above {fullest:.4g}, the fullest that {name} can be"
            scenario.refuse(values > fullest + 1e-9, cause, "Lower it")


def _fullest(plant: Plant, store: str) -> float:
    """Less than 1 where the level follows one state whose bounds keep it lower, as a tank's heel does."""
    level = plant.stores[store].level
    states = [plant.states[symbol.name()] for symbol in ca.symvar(level)]
    if len(states) != 1 or not np.isfinite(states[0].upper - states[0].lower):
        return 1.0
    at = ca.Function("level", [states[0].symbol], [level])
    return max(float(at(states[0].lower)), float(at(states[0].upper)))


def _subject(plant: Plant, scenario: Scenario, column: str, able: Collection[str], unable: str) -> str:
    name = column.rpartition(".")[0]
    if name in able:
        return name
    place = f"{scenario.name}: the column '{column}'"
    if name in plant.components:
        remedy = f"Choose from: {listing(list(able))}." if able else "Remove it."
        raise InputError(f"{place} is for {name}, which {unable}. {remedy}")
    raise InputError(f"{place} names no component of {plant.name}. {suggest(name, able)}")


def unused_columns(plant: Plant, scenario: Scenario, tariff: Tariff | None, read: Collection[str]) -> list[str]:
    """The columns that neither the plant, its bill, its limits nor the controller (which `read` some) used."""
    used = {*_meaningful(plant), *read}
    if not (tariff and tariff.coincident_demand.charged):
        used -= {COINCIDENT} - set(read)
    return [name for name in scenario.columns if name not in used]


def unused_warning(plant: Plant, unused: list[str]) -> str:
    known, recorded = _meaningful(plant), {*plant.inputs, *plant.states, *plant.outputs}
    if recorded <= set(unused):
        unused = [*(name for name in unused if name not in recorded), "those that record an earlier run"]
    hints = {name: None if name in KINDS else nearest(name, known) for name in unused[:100]}
    names = [f"{name} (did you mean {hints[name]}?)" if hints.get(name) else name for name in unused]
    return f"Nothing in this run uses these columns of the scenario: {listing(names, 100)}."


def _meaningful(plant: Plant) -> set[str]:
    return {
        *(*REQUIRED, SITE, EXPORT_PRICE, CARBON, MAX_POWER, COINCIDENT),
        *(item.column for item in plant.system.disturbances.values()),
        *(name + AVAILABLE for name in plant.machines),
        *(name + MIN_LEVEL for name in plant.components),
    }
