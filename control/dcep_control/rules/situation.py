"""What every rule starts from."""

from collections.abc import Mapping, Sequence
from functools import reduce
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.water import Expr, clip
from dcep_control.rules.roles import Roles
from dcep_control.rules.settings import rule_settings

ROUNDING = 1e-9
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
    """A plant's roles, settings, loads and setpoints, in its own symbols and in `knobs`, the vector of KNOBS.

    With `narrowed`, they also read `ranges`: every input's lower bound at this step, then every upper one.
    """

    def __init__(self, plant: Plant, overrides: Mapping[str, Any] | None, narrowed: bool) -> None:
        self.plant, self.settings = plant, rule_settings(plant, overrides)
        self.roles = roles = Roles(plant, self.settings.order)
        self.state, _, self.disturbance = plant.system.symbols
        self.knobs = ca.SX.sym("knobs", len(KNOBS))
        self.knob = SimpleNamespace(**dict(zip(KNOBS, ca.vertsplit(self.knobs), strict=True)))
        self.bounds: dict[str, tuple[Expr, Expr]] = {name: (x.lower, x.upper) for name, x in plant.inputs.items()}
        self.bounds |= {f"{name}.running": (1, roles.chillers[name].count) for name in roles.pinned()}
        self.bounds |= {name: (value, value) for name, value in self.settings.hold.items()}
        self.tank_requests = {name: self.bounds[f"{name}.flow"] for name in roles.tanks}
        self.ranges = ca.SX.sym("ranges", 2 * len(plant.inputs) * narrowed)
        if narrowed:
            self._narrow()

        self.loads = {name: plant.system.disturbances[f"{name}.load_kW"].symbol for name in roles.coils}
        self.load = sum(self.loads.values())
        sizes = [coil.rated_flow for coil in roles.coils.values()]
        self.design_delta_t = float(np.average([coil.design_delta_t for coil in roles.coils.values()], weights=sizes))
        self.cp = roles.network.passages[f"{next(iter(roles.chillers or roles.coils))}.flow"].cp
        self.design_load = sum(x.capacity or self.cp * x.rated_flow * x.design_delta_t for x in roles.coils.values())
        self.setpoints = {
            name: clip(unit.setpoint + self.knob.supply_offset, *self.bounds[f"{name}.setpoint"])
            if unit.settable_setpoint
            else unit.setpoint
            for name, unit in roles.chillers.items()
        }
        for train in roles.trains:  # one whose successors are out makes the supply itself, if it can be told to
            for place, name in enumerate(train[:-1]):
                if roles.chillers[name].settable_setpoint:
                    is_last = sum(self.bounds[f"{later}.running"][1] for later in train[place + 1 :]) == 0
                    supply = clip(self.setpoints[train[-1]], *self.bounds[f"{name}.setpoint"])
                    self.setpoints[name] = ca.if_else(is_last, supply, self.setpoints[name])
        designed = [coil.design_supply_temp for coil in roles.coils.values()]
        self.supply_temp = reduce(ca.fmin, self.setpoints.values() or designed)
        self.installed_flow = self.passed({n: self.bounds[f"{n}.running"][1] for n in roles.chillers}, most=True)
        weather = plant.system.disturbances.get("wet_bulb_C")
        self.wet_bulb = weather.symbol if weather else self.knob.tower_temp - self.knob.tower_approach
        self.condenser_temp = ca.fmax(self.knob.tower_temp, self.wet_bulb + self.knob.tower_approach)

    def kernel(self, name: str, arguments: Sequence[Expr], results: Sequence[Expr]) -> Kernel:
        """(state, disturbance, *arguments, knobs, and `ranges` if it reads them) -> results."""
        given = [self.state, self.disturbance, *arguments, self.knobs, *([self.ranges] if self.ranges.numel() else [])]
        return Kernel(ca.Function(name, given, [ca.densify(ca.SX(result)) for result in results], {"cse": True}))

    def passed(self, running: Mapping[str, Expr], *, most: bool = False) -> Expr:
        """The design flow, or the most flow, of the running chillers. Those in series pass the same water."""
        flows = {
            name: running.get(name, 0) * unit.rated_flow * (unit.max_flow_ratio if most and unit.variable_flow else 1)
            for name, unit in self.roles.chillers.items()
        }
        return sum(reduce(ca.fmax, (flows[name] for name in train)) for train in self.roles.trains)

    def fixed_flow(self, running: Mapping[str, Expr]) -> Expr:
        """What the running constant-flow chillers draw."""
        return self.passed({n: count for n, count in running.items() if not self.roles.chillers[n].variable_flow})

    def own_states(self, component: str) -> dict[str, Expr]:
        """A component's states, by their short names."""
        states = self.roles.network.declarations[component].states
        return {name.partition(".")[2]: item.symbol for name, item in states.items()}

    def _narrow(self) -> None:
        count, roles = len(self.plant.inputs), self.roles
        narrowed = {
            name: (clip(lower, *ends), clip(upper, *ends))
            for place, (name, (lower, upper)) in enumerate(self.bounds.items())
            for ends in [(self.ranges[place], self.ranges[count + place])]
        }
        # What a tank is asked for is cut to what it holds, so it is no bound on the command.
        self.tank_requests = {name: narrowed.pop(f"{name}.flow") for name in roles.tanks}
        self.bounds |= narrowed
        for name in roles.chillers | roles.recoverers:
            for switches in roles.needs(name):
                is_served = sum(self.bounds[switch][1] for switch in switches) > 0
                lower, upper = self.bounds[f"{name}.running"]
                self.bounds[f"{name}.running"] = lower * is_served, upper * is_served
