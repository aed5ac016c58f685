"""Operating rules for any plant: from the chillers that run and the tanks' flow, every other input."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.water import Expr, clip
from dcep_control.rules.equipment import coils
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.equipment.heat_recovery import recover_heat
from dcep_control.rules.equipment.heat_rejection import HeatRejection
from dcep_control.rules.equipment.ice import Ice
from dcep_control.rules.equipment.tanks import Tanks, own_limits
from dcep_control.rules.situation import KNOBS, ROUNDING, Situation

_ICE_HEADROOM = 1.2  # the chillers' capacity at ice temperatures over the load, below which no ice is made


class Rules(Situation):
    """The rules as CasADi expressions in the plant's symbols and in `knobs`, the vector of KNOBS.

    With `planned`, coils without a valve get the flow that holds their return temperature as their supply varies,
    and fans follow the heat that is expected rather than the water that is arriving.
    """

    def __init__(
        self,
        plant: Plant,
        overrides: Mapping[str, Any] | None = None,
        *,
        planned: bool = False,
        narrowed: bool = False,
        rejection: type[HeatRejection] = HeatRejection,
    ) -> None:
        super().__init__(plant, overrides, narrowed)
        self.planned = planned
        self.rejection = rejection(self, planned)
        self.is_free = self.rejection.economisers.is_free()
        command = Command(self.roles, self.bounds)
        self.load_flow = coils.serve(self, command, coils.wanted_flows(self))  # what the buildings draw
        idle = command.flows({f"{name}.flow": 0.0 for name in self.roles.tanks})
        self.tanks = Tanks(self, idle, (1 - self.is_free) * (self.load_flow - self.installed_flow))
        is_loaded = self.load_flow >= ROUNDING
        self.heat_per_kg = ca.if_else(
            is_loaded, self.load / ca.fmax(self.load_flow, ROUNDING), self.cp * self.knob.delta_t
        )
        self.ice = Ice(self, self.load_flow)

    def knob_values(self, **changes: Any) -> np.ndarray:
        """The vector of KNOBS that the plant's settings give. A condenser ratio of 0 stands for the design flow."""
        values = attrs.asdict(self.settings.constants) | changes
        values |= {"condenser_ratio": 0.0} if values["condenser_flow"] == "design" else {}
        return np.array([self.design_delta_t if values[name] is None else values[name] for name in KNOBS], float)

    def warmth(self, chiller: str) -> Expr:
        """How far a chiller's supply is above the setpoint of its train."""
        mates = next(train for train in self.roles.trains if chiller in train)
        return self.plant.states[f"{chiller}.supply_temp"].symbol - reduce(ca.fmin, map(self.setpoints.get, mates))

    def supplying(self, running: Mapping[str, Expr]) -> dict[str, Expr]:
        """For each chiller, whether it runs with no running one downstream of it."""
        supplies = {}
        for train in self.roles.trains:
            for place, name in enumerate(train):
                supplies[name] = (running[name] > 0) * (sum(running[later] for later in train[place + 1 :]) == 0)
        return supplies

    def tank_states(self) -> dict[str, dict[str, Expr]]:
        """Each tank's own states, by their short names."""
        return {name: self.own_states(name) for name in self.roles.tanks}

    def tank_limits(self, seconds: float | None = None) -> tuple[list[Expr], list[Expr]]:
        """The most that each tank can discharge, and charge, over the next step or some other time."""
        limits = [own_limits(self, name, seconds or self.plant.step) for name in self.roles.tanks]
        return [pair[0] for pair in limits], [pair[1] for pair in limits]

    def can_make_ice(self) -> Expr:
        """Whether the chillers have room to make ice beside the load."""
        installed = sum(self.bounds[f"{name}.running"][1] * each for name, each in self.capacities(1).items())
        return self.ice.can_make * (installed > _ICE_HEADROOM * self.load)

    def capacities(self, making_ice: Expr = 0) -> dict[str, Expr]:
        """The kW that one machine of each chiller can make at present."""
        setpoints = self.setpoints | self.ice.setpoints(making_ice)
        return {
            name: ca.fmax(unit.steady_cooling(setpoints[name], self.rejection.condensing_at(name)), ROUNDING)
            for name, unit in self.roles.chillers.items()
        }

    def operator(self) -> Kernel:
        """`operate` by duty: (state, disturbance, chillers running, flow stored, duty, knobs, any ranges) -> inputs."""
        counts, stored, duty = ca.SX.sym("running", len(self.roles.chillers)), ca.SX.sym("stored"), ca.SX.sym("duty")
        running = dict(zip(self.roles.chillers, ca.vertsplit(counts), strict=False))
        return self.kernel("operate", [counts, stored, duty], [self.operate(running, stored, duty, by_duty=True)])

    def operate(self, running: Mapping[str, Expr], stored: Expr, duty: Expr, *, by_duty: bool = False) -> Expr:
        """The inputs for some running chillers that make `duty` kW, with as near `stored` kg/s stored as may be.

        With `by_duty`, condenser flow follows that, and not a chilled flow which warm supply or low delta-T swells.
        """
        command = Command(self.roles, self.bounds)
        for name, unit in self.roles.chillers.items():
            command.set(f"{name}.running", running[name])
            if unit.settable_setpoint:
                command.set(f"{name}.setpoint", self.setpoints[name])
        running = {name: command.values[f"{name}.running"] for name in running}
        senses = self.planned and not all(coil.valve for coil in self.roles.coils.values())
        coil_wants = coils.wanted_flows(self)
        for remaining in reversed(range(3 if senses else 1)):  # the supply's mix and the flows depend on each other
            load_flow = coils.serve(self, command, coil_wants)
            spare = ca.fmax(self.passed(running, most=True) - load_flow, -load_flow * (1 - self.is_free))
            taken = self.tanks.run(command, stored, spare, load_flow)
            flow = load_flow + (ca.fmin(stored, spare) if self.roles.floating or self.roles.ice else taken)
            wants = self._evaporator_wants(running, flow)
            passed = self.fixed_flow(running) + sum(wants.values())
            loops = self.ice.operate(command, stored - taken, load_flow + taken, passed) if self.roles.ice else {}
            command.steer([wants, loops, coil_wants])
            if remaining:
                supply_temps = command.inlet_temps([f"{name}.flow" for name in self.roles.coils])
                coil_wants = coils.wanted_flows(self, supply_temps)
        flow = duty / (self.cp * self.design_delta_t) if by_duty or self.planned or self.roles.ice else flow
        self.rejection.operate(command, running, flow, ca.fmax(duty - recover_heat(self, command), 0))
        return command.vector()

    def _evaporator_wants(self, running: Mapping[str, Expr], flow: Expr) -> dict[str, Expr]:
        variable = {name: unit for name, unit in self.roles.chillers.items() if unit.variable_flow}
        fixed = self.fixed_flow(running)
        loading = (flow - fixed) / ca.fmax(self.passed({name: running[name] for name in variable}), ROUNDING)
        return {
            f"{name}.flow": running[name] * unit.rated_flow * clip(loading, unit.min_flow_ratio, unit.max_flow_ratio)
            for name, unit in variable.items()
        }
