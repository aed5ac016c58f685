"""The variable-speed pump, which either sets its flow or follows it."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.fluids import fluid_faults
from dcep_components.base.parameters import parameter
from dcep_components.base.water import DENSITY, OVERFLOW, Expr


@attrs.frozen
class Pump(Component):
    """A variable-speed pump. Its shaft work warms the water; its motor's loss goes to the air."""

    design_flow: float = parameter("kg/s", above=0, upper=1e6, doc="Flow at the design point")
    head: float = parameter("kPa", default=200.0, lower=0, upper=5000, doc="Pressure rise at the design point")
    efficiency: float = parameter("1", default=0.75, lower=0.05, upper=1, doc="Hydraulic power over electricity")
    motor_efficiency: float = parameter("1", default=0.93, lower=0, upper=1, doc="Shaft power over electricity")
    fixed_head_share: float = parameter(
        "1", default=0.3, lower=0, upper=1, doc="Share of the head that does not fall with the square of the flow"
    )
    controlled: bool = parameter("1", default=True, doc="Whether `flow` is an input; if not, the pump follows")
    min_flow: float = parameter("kg/s", default=0.0, lower=0, doc="Least flow of a controlled pump")
    max_flow: float | None = parameter("kg/s", default=None, above=0, doc="Most flow; by default 1.25 x design")
    can_stop: bool = parameter("1", default=False, doc="Whether the input `running` turns it off, below `min_flow`")
    fluid: str | None = parameter(
        "1", default=None, doc='What fills its whole circuit, as in "30% ethylene glycol" (by mass); by default water'
    )

    @property
    def most_flow(self) -> float:
        return self.max_flow or OVERFLOW * self.design_flow

    def power(self, flow: Expr) -> Expr:
        """The kW that it draws at a flow."""
        head = self.head * (self.fixed_head_share + (1 - self.fixed_head_share) * (flow / self.design_flow) ** 2)
        return flow / DENSITY * head / self.efficiency

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", design_flow=self.design_flow, max_flow=self.most_flow)
        water.pressure.rises_as_needed()
        if self.controlled:
            least = 0 if self.can_stop else self.min_flow
            flow = model.input("flow", "kg/s", lower=least, upper=self.most_flow, default=self.design_flow)
            model.equation("flow", water.flow, flow)
            if self.can_stop:
                running = model.input("running", "1", lower=0, upper=1, integer=True)
                model.require("min_flow", flow >= running * self.min_flow)
                model.require("stopped", flow <= running * self.most_flow)
        if self.fluid is not None:
            model.fills(water, self.fluid)
        power = self.power(ca.fmax(water.flow, 0)) * (DENSITY / water.density)
        water.leaves_at(water.inlet_temp + self.motor_efficiency * power / water.heat_rate)
        model.draws(power, to_water=self.motor_efficiency)

    def faults(self) -> list[tuple[str, str]]:
        if self.min_flow > self.most_flow:
            return [("min_flow", f"{self.min_flow:g} is above its most flow ({self.most_flow:g}). Lower it.")]
        if self.can_stop and not self.controlled:
            return [("can_stop", "a pump that follows its flow stops with it. Leave this out, or make it controlled.")]
        return fluid_faults(self.fluid)
