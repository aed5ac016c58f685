"""What every rule starts from."""

from collections.abc import Mapping
from functools import reduce
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.water import clip
from dcep_control.rules.roles import Roles
from dcep_control.rules.settings import rule_settings

KNOBS = (
    "delta_t",
    "supply_offset",
    "condenser_ratio",
    "tower_temp",
    "tower_approach",
    "cell_loading",
    "economiser_approach",
    "recovery",
)


class Situation:
    """A plant's roles, settings, loads and setpoints, in its own symbols and in `knobs`, the vector of KNOBS."""

    def __init__(self, plant: Plant, overrides: Mapping[str, Any] | None, planned: bool) -> None:
        self.plant, self.planned, self.settings = plant, planned, rule_settings(plant, overrides)
        self.roles = roles = Roles(plant, self.settings.order)
        self.state, _, self.disturbance = plant.system.symbols
        self.knobs = ca.SX.sym("knobs", len(KNOBS))
        self.knob = SimpleNamespace(**dict(zip(KNOBS, ca.vertsplit(self.knobs), strict=True)))
        self.bounds = {name: (item.lower, item.upper) for name, item in plant.inputs.items()}
        self.bounds |= {f"{name}.running": (1, roles.chillers[name].count) for name in roles.pinned()}
        self.bounds |= {name: (value, value) for name, value in self.settings.hold.items()}
        self.loads = {name: plant.system.disturbances[f"{name}.load_kW"].symbol for name in roles.coils}
        self.load = sum(self.loads.values())
        sizes = [coil.rated_flow for coil in roles.coils.values()]
        self.design_delta_t = float(np.average([coil.design_delta_t for coil in roles.coils.values()], weights=sizes))
        self.setpoints = {
            name: clip(unit.setpoint + self.knob.supply_offset, unit.min_supply_temp, unit.max_supply_temp)
            if unit.settable_setpoint
            else unit.setpoint
            for name, unit in roles.chillers.items()
        }
        designed = [coil.design_supply_temp for coil in roles.coils.values()]
        self.supply_temp = reduce(ca.fmin, self.setpoints.values() or designed)
