"""The plate heat exchanger."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, NO_FLOW, Expr, clip, heat_rate


@attrs.frozen
class HeatExchanger(Component):
    """A counterflow plate exchanger of constant conductance. Heat passes from the warmer inlet to the colder."""

    design_flow: float = parameter("kg/s", above=0, upper=1e6, doc="Design flow of the hot side")
    cold_flow_ratio: float = parameter("1", default=1.0, above=0, upper=20, doc="Design flow of the cold side, over it")
    effectiveness: float = parameter("1", default=0.8, above=0, upper=0.99, doc="With that flow on both sides")
    start_temp: float = parameter("degC", default=12.0, lower=-10, upper=60, doc="Its water at first")
    hot_pressure_drop: float | None = parameter("kPa", default=None, above=0, upper=5000, doc="Lost at its design flow")
    cold_pressure_drop: float | None = parameter("kPa", default=None, above=0, upper=5000, doc="Likewise")

    def conductance(self, hot_flow: Expr, cold_flow: Expr) -> Expr:
        """The kW passed for each kelvin between the inlets: the effectiveness times the lesser heat capacity rate."""
        ua = CP * self.design_flow * self.effectiveness / (1 - self.effectiveness)
        lesser, greater = heat_rate(ca.fmin(hot_flow, cold_flow)), heat_rate(ca.fmax(hot_flow, cold_flow))
        # In this form the counterflow formula has no 0/0 at equal flows.
        skew = clip(ua / lesser - ua / greater, 1e-12, 50)
        return (ca.fmin(hot_flow, cold_flow) > NO_FLOW) / (1 / lesser + skew / ca.expm1(skew) / ua)

    def declare(self, model: Declaration) -> None:
        hot = model.passage(
            "hot_in", "hot_out", name="hot_flow", design_flow=self.design_flow, design_drop=self.hot_pressure_drop
        )
        cold = model.passage(
            "cold_in",
            "cold_out",
            name="cold_flow",
            design_flow=self.cold_flow_ratio * self.design_flow,
            design_drop=self.cold_pressure_drop,
        )
        # Each fluid counts as the flow of water that has its heat capacity.
        conductance = self.conductance(hot.flow * (hot.cp / CP), cold.flow * (cold.cp / CP))
        heat = model.output("heat", "kW", conductance * (hot.inlet_temp - cold.inlet_temp))
        hot.heated_by(-heat, state="hot_temp", start=self.start_temp)
        cold.heated_by(heat, state="cold_temp", start=self.start_temp)
