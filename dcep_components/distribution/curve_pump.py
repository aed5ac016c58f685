"""The paper's pump."""

import attrs
import casadi as ca
import numpy as np

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import NO_FLOW, Expr


@attrs.frozen
class CurvePump(Component):
    """The paper's pump, drawing a1 ln(1 + a2 flow) + a3 flow + a4 while it runs. None of that reaches the water."""

    a1: float = parameter("kW", default=0.0, doc="Factor of the logarithm")
    a2: float = parameter("s/kg", default=0.02, lower=0, doc="Factor of the flow within the logarithm")
    a3: float = parameter("kJ/kg", default=0.0, doc="Factor of the flow")
    a4: float = parameter("kW", default=0.0, doc="Constant")
    controlled: bool = parameter("1", default=True, doc="Whether `flow` is an input; if not, the pump follows")
    min_flow: float = parameter("kg/s", default=0.0, lower=0, doc="Least flow of a controlled pump")
    max_flow: float | None = parameter("kg/s", default=None, above=0, doc="Most flow; a controlled pump needs one")

    def power(self, flow: Expr) -> Expr:
        """The kW that it draws at a flow."""
        return self.a1 * ca.log(1 + self.a2 * flow) + self.a3 * flow + self.a4 * (flow > NO_FLOW)

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", design_flow=self.max_flow, max_flow=self.max_flow)
        water.pressure.rises_as_needed()
        if self.controlled:
            flow = model.input("flow", "kg/s", lower=self.min_flow, upper=self.max_flow or self.min_flow)
            model.equation("flow", water.flow, flow)
        model.draws(self.power(ca.fmax(water.flow, 0)), to_water=0)

    def faults(self) -> list[tuple[str, str]]:
        faults = self.out_of_order("min_flow", "max_flow")
        if self.controlled and self.max_flow is None:
            faults.append(("max_flow", "a controlled pump needs a range. Give max_flow, or set controlled = false."))
        power, flow = min((self.power(flow), flow) for flow in np.linspace(self.min_flow, self.max_flow or 1e3, 50))
        if power < 0:
            key = min(("a1", "a3", "a4"), key=lambda key: getattr(self, key))
            faults.append((key, f"the curve gives {power:.3g} kW at {flow:.3g} kg/s. Refit it or narrow its range."))
        return faults
