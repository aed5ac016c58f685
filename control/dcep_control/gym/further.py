"""What an agent may observe beyond the default: the dry bulb, the rest of the site, the peak and the stores' levels."""

from collections.abc import Collection
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.planning.outlook import Columns
from dcep_control.site.columns import DRY_BULB, SITE

LEVELS = "levels"
_COLUMNS = {"dry_bulb": DRY_BULB, "site": SITE}
_KNOWN = (*_COLUMNS, "peak", LEVELS)
_USUAL_DRY_BULB, _DRY_BULB_SPAN = 25.0, 10.0


def as_wanted(observe: Any) -> frozenset[str]:
    """The setting `observe`, checked."""
    names = [observe] if isinstance(observe, str) or not isinstance(observe, Collection) else observe
    for name in names:
        if not (isinstance(name, str) and name in _KNOWN):
            raise InputError(f"observe cannot hold {name!r}. {suggest(str(name), _KNOWN)}")
    return frozenset(names)


class Further:
    """`given` names the scenario's columns, and `power` is the kW that are observed as 1."""

    def __init__(self, plant: Plant, wanted: Collection[str], given: Collection[str], power: float) -> None:
        self._arguments, self._power = (plant, wanted, tuple(given), power), power
        for name, column in _COLUMNS.items():
            if name in wanted and column not in given:
                raise InputError(f"The scenario has no column {column}. Add it, or take '{name}' out of observe.")
        self._scalars = [name for name in _KNOWN if name in wanted and name != LEVELS]
        self.columns = [column for column in _COLUMNS.values() if column in given and self._scalars]
        levels = {f"{name}.level": store.level for name, store in (plant.stores if LEVELS in wanted else {}).items()}
        levels = {name: 2 * level - 1 for name, level in levels.items() if name not in plant.states}
        self.names, self._levels = (*self._scalars, *levels), None
        if levels:
            vector = ca.densify(ca.vertcat(*levels.values()))
            self._levels = Kernel(ca.Function("levels", plant.system.symbols[:1], [vector]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments  # kernels cannot be copied

    def __call__(self, states: np.ndarray, columns: Columns, peaks: np.ndarray) -> list[np.ndarray]:
        """Blocks of entries, with a row for each row. `peaks` are the meter's highest kW so far this month."""
        site = columns.get(SITE, 0.0)
        values: dict[str, Any] = {"site": site / self._power, "peak": (peaks - site) / self._power}
        values["dry_bulb"] = (columns.get(DRY_BULB, 0.0) - _USUAL_DRY_BULB) / _DRY_BULB_SPAN
        return [values[name][:, None] for name in self._scalars] + (self._levels.batch(states) if self._levels else [])
