"""What the report draws of each run, step by step."""

from collections.abc import Mapping

import attrs
import numpy as np

from dcep.report.diagram.folding import group_names
from dcep_assembly.equations.step import COOLING, POWER
from dcep_components.chillers.chiller import Chiller
from dcep_components.storage.tank import Tank
from dcep_control.running.run import Run
from dcep_control.site.columns import LOAD, MAX_POWER, MIN_LEVEL

_MOST_STORES = 3  # panels; stores beyond them share one


@attrs.frozen
class Quantity:
    """One panel's worth."""

    title: str
    unit: str
    style: str = ",.0f"
    is_store: bool = False


MET = Quantity("Load met", "kW of cooling")
DRAWN = Quantity("Power against price", "kW of electricity")
MADE = Quantity("Chiller cooling", "kW of cooling")
RUNNING = Quantity("Chillers running", "machines")
Drawn = Mapping[Quantity, Mapping[str, np.ndarray]]  # by quantity, then by controller


def quantities(runs: Mapping[str, Run]) -> Drawn:
    """A quantity is left out where the plant has no such equipment."""
    found: dict[Quantity, dict[str, np.ndarray]] = {}
    for name, run in runs.items():
        own = {DRAWN: run[POWER], **_levels(run)}
        chillers = [name for name, item in run.plant.components.items() if isinstance(item, Chiller)]
        for quantity, variable in ((RUNNING, "running"), (MADE, "cooling")):
            if columns := [run[key] for name in chillers if (key := f"{name}.{variable}") in run.columns]:
                own[quantity] = np.sum(columns, axis=0)
        for quantity, values in (own | {MET: run[COOLING]}).items():
            found.setdefault(quantity, {})[name] = values
    return found


def demands(run: Run) -> dict[Quantity, tuple[str, np.ndarray]]:
    """What the scenario asked of some quantities: the load, a cap and reserves. NaN is for no demand."""
    columns, found = run.scenario.columns, {MET: ("load demanded", run[LOAD])}
    if MAX_POWER in columns and np.isfinite(columns[MAX_POWER]).any():
        found[DRAWN] = "power cap", np.where(np.isfinite(columns[MAX_POWER]), columns[MAX_POWER], np.nan)
    for quantity, sizes in _stores(run).items():
        reserves = [columns.get(name + MIN_LEVEL, np.zeros(len(run.scenario))) for name in sizes]
        if np.any(reserves):
            reserve = 100 * np.average(reserves, axis=0, weights=list(sizes.values()))
            found[quantity] = "reserve", np.where(reserve > 0, reserve, np.nan)
    return found


def _levels(run: Run) -> dict[Quantity, np.ndarray]:
    levels = dict(zip(run.plant.stores, run.plant.store_levels(run.states[:-1]).T, strict=True))
    return {
        quantity: 100 * np.average([levels[name] for name in sizes], axis=0, weights=list(sizes.values()))
        for quantity, sizes in _stores(run).items()
    }


def _stores(run: Run) -> dict[Quantity, dict[str, float]]:
    """The stores that each panel averages, with their weights. Water tanks go together, by size."""
    plant, group_of = run.plant, group_names(run.plant)
    groups: dict[str, dict[str, float]] = {}
    for name in plant.stores:
        unit = plant.components[name]
        title = "Tank level" if isinstance(unit, Tank) else f"Level of {group_of.get(name, name)}"
        title = title if title in groups or len(groups) < _MOST_STORES else "Level of the other stores"
        groups.setdefault(title, {})[name] = unit.size if title == "Tank level" and isinstance(unit, Tank) else 1.0
    return {Quantity(title, "% full", ".1f", is_store=True): sizes for title, sizes in groups.items()}
