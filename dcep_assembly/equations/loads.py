"""From a scenario's columns to each component's disturbances: who gets which part of the load."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dcep_assembly.description.faults import Fault, listing, owner
from dcep_assembly.equations.network import Network
from dcep_components.base.declaration import Disturbance
from dcep_components.base.errors import InputError, suggest

TOTAL = "load_kW"
_SUFFIX = f".{TOTAL}"
_ROUNDING = 1e-3  # of the total: what shares and columns may miss it by


def share_faults(network: Network) -> list[Fault]:
    loads = [item for model in network.declarations.values() for item in model.disturbances if item.is_load]
    shared = [load for load in loads if load.share is not None]
    total = sum(load.share or 0 for load in shared)
    if total > 1 + _ROUNDING or (shared and len(shared) == len(loads) and total < 1 - _ROUNDING):
        message = f"the coils' shares add up to {total:.4g}. Make them add up to 1, or leave one out to take the rest."
        return [Fault(("components", owner(shared[0].name), "share"), message)]
    return []


def load_shares(disturbances: Mapping[str, Disturbance]) -> dict[str, float]:
    """Each load's share of the total."""
    loads = [item for item in disturbances.values() if item.is_load]
    left = max(1 - sum(load.share or 0 for load in loads), 0)
    weights = sum(load.weight for load in loads if load.share is None)
    shares = {load.name: left * load.weight / weights if load.share is None else load.share for load in loads}
    total = sum(shares.values())
    return {name: share / total for name, share in shares.items()}


def allowed_miss(total: Any, count: Any) -> Any:
    """By how many kW the loads of `count` coils may miss their total, through rounding."""
    return _ROUNDING * total + 0.1 * count


def disturbance_values(
    disturbances: Mapping[str, Disturbance], shares: Mapping[str, float], columns: Mapping[str, Any]
) -> list[Any]:
    """A number or a column for each disturbance. Coils without a column divide what the others leave of the total."""
    own = [name for name in columns if name.endswith(_SUFFIX)]
    if strays := [name for name in own if name not in shares]:
        raise InputError(f"The column '{strays[0]}' names no coil of this plant. {suggest(strays[0], shares)}")
    left, others = columns.get(TOTAL), 1.0
    if own and left is not None:
        left = left - sum(columns[name] for name in own)
        others = sum(share for name, share in shares.items() if name not in columns)
        slack = allowed_miss(columns[TOTAL], len(own))
        if np.any(left < -slack) or (not others and np.any(left > slack)):
            worst = np.max(np.abs(left))
            raise InputError(f"{listing(own)} miss {TOTAL} by up to {worst:.4g} kW. Make {TOTAL} their total.")
        left = np.maximum(left, 0)
    values = []
    for name, item in disturbances.items():
        if item.column in columns:
            values.append(columns[item.column])
        elif name in shares and left is not None:
            values.append(left * (shares[name] / (others or 1)))
        elif item.default is not None:
            values.append(item.default)
        else:
            raise InputError(f"The conditions lack {TOTAL if name in shares else item.column}. Add it.")
    return values


def column_defaults(disturbances: Mapping[str, Disturbance]) -> dict[str, dict[float, list[str]]]:
    """For each column that may be left out, its defaults and the components that take each."""
    readers: dict[str, dict[float, list[str]]] = {}
    for item in disturbances.values():
        if item.default is not None:
            readers.setdefault(item.column, {}).setdefault(item.default, []).append(owner(item.name))
    return readers


def stand_ins(network: Network, columns: Collection[str]) -> list[str]:
    """A warning for each column that components need and that a constant has to stand in for."""
    readers: dict[tuple[str, float | None], dict[str, None]] = {}
    for name, model in network.declarations.items():
        for item in model.disturbances:
            if item.warn and item.column not in columns:
                readers.setdefault((item.column, item.default), {})[name] = None
    return [
        f"The scenario has no {column}, so {listing(list(names))} took it to be always {default:g}. Add that column."
        for (column, default), names in readers.items()
    ]
