"""Water's way through a component."""

from typing import Protocol

import attrs
import casadi as ca

from dcep_components.base.errors import InputError
from dcep_components.base.fluids import WATER, Fluid
from dcep_components.base.pressure import Pressure
from dcep_components.base.water import NO_FLOW, Expr


class Owner(Protocol):
    """What a passage needs of the declaration that it belongs to."""

    substep: Expr
    delays: bool
    residence_time: float
    turnover_time: float
    states: dict[str, Expr]
    equations: dict[str, Expr]

    def state(self, name: str, unit: str, *, start: float) -> Expr: ...
    def advance(self, state: Expr, to: Expr) -> None: ...
    def stores(self, mass: Expr, temp: Expr, water: "Passage | None" = None) -> None: ...
    def delayed(self, water: "Passage", state: str, created: Expr) -> None: ...


@attrs.define(eq=False)
class Passage:
    """A way for water from one port to another. Its flow is positive from `inlet` to `outlet`."""

    model: Owner = attrs.field(repr=False)
    name: str
    inlet: str
    outlet: str
    flow: Expr
    inlet_temp: Expr  # of the junction at the inlet
    backflow_temp: Expr  # of the junction at the outlet, which enters when the flow reverses
    reversible: bool
    design_flow: float | None
    max_flow: float | None
    opening: Expr  # the share of the passage that is in service
    leaving_temp: Expr = attrs.field(default=attrs.Factory(lambda self: self.inlet_temp, takes_self=True))
    backflow_leaving_temp: Expr = attrs.field(default=attrs.Factory(lambda self: self.backflow_temp, takes_self=True))
    fluid: Fluid = attrs.field(default=WATER, kw_only=True)  # of its circuit
    pressure: Pressure = attrs.field(default=attrs.Factory(lambda self: Pressure(self.name), True), kw_only=True)
    starts_as_fed: list[str] = attrs.field(factory=list, kw_only=True)  # states that start as the water upstream does

    @property
    def cp(self) -> float:
        """The heat capacity of its fluid, in kJ/(kg K)."""
        return self.fluid.cp

    @property
    def density(self) -> float:
        """The density of its fluid, in kg/m3."""
        return self.fluid.density

    @property
    def heat_rate(self) -> Expr:
        """The heat capacity rate of its flow, either way, in kW/K. It is kept above zero so that it can divide."""
        return self.cp * ca.fmax(ca.fabs(self.flow) if self.reversible else self.flow, NO_FLOW)

    def leaves_at(self, temp: Expr, backflow: Expr = None) -> None:
        """Sets the temperature of the water that leaves by the outlet and, when reversed, by the inlet."""
        self.leaving_temp = ca.SX(temp)
        if backflow is not None:
            self.backflow_leaving_temp = ca.SX(backflow)

    def heated_by(self, heat: Expr, *, state: str | Expr, start: float = 12.0, mass: float | None = None) -> Expr:
        """Adds `heat` kW to the water, which leaves at a new state. Returns that state's next value.

        The state is a well-mixed volume, or the paper's one-step delay where the plant asks for those.
        """
        model = self.model
        # A heat that depends on the leaving temperature needs that state declared first.
        temp = model.state(state, "degC", start=start) if isinstance(state, str) else state
        state = temp.name().rpartition(".")[2]
        self.leaves_at(temp)
        if model.delays:
            following = ca.if_else(self.flow > NO_FLOW, self.inlet_temp + heat / self.heat_rate, temp)
            model.delayed(self, state, self.cp * self.flow * (temp - following))
        else:
            if self.design_flow is None or self.max_flow is None:
                raise InputError(f"the volume '{state}' has no size. Give its passage a design_flow.")
            mass = mass or model.residence_time * self.design_flow
            following = temp + model.substep / mass * (self.flow * (self.inlet_temp - temp) + heat / self.cp)
            model.stores(mass, temp, self)
            model.turnover_time = min(model.turnover_time, mass / self.max_flow)
        model.advance(temp, following)
        return following
