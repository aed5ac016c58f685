"""The paper's tower."""

import math

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import NO_FLOW, Expr, clip
from dcep_components.towers.tower import Tower


@attrs.frozen
class CurveTower(Tower):
    """The paper's tower: c1 w^c3 / (1 + c2 (w / air)^c3) kW for each kelvin that its water w is above the wet bulb."""

    min_air_flow: float = parameter("kg/s", default=20.0, above=0, water=False, doc="Least air flow, as a mass flow")
    max_air_flow: float = parameter("kg/s", default=350.0, above=0, water=False, doc="Most air flow")
    design_flow: float = parameter("kg/s", default=300.0, above=0, doc="Water flow that sizes its volume and share")
    c1: float = parameter("1", default=2.9, above=0, doc="Factor of the capacity")
    c2: float = parameter("1", default=0.55, above=0, doc="Weight of the air side")
    c3: float = parameter("1", default=1.05, lower=0.1, upper=2, doc="Exponent of the flows")
    fan_coefficient: float = parameter("1", default=2.9e-6, lower=0, doc="Fan kW over the cube of air flow in kg/s")
    min_approach: float = parameter("K", default=1.0, lower=0, doc="Water leaves at least this far above the wet bulb")

    def capacity(self, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, air_flow: Expr) -> Expr:
        """The most kW that it rejects."""
        resistance = 1 + self.c2 * (ca.fmax(flow, NO_FLOW) / air_flow) ** self.c3
        return self._ample_air_capacity(flow, inlet_temp, wet_bulb) / resistance

    def power(self, air_flow: Expr) -> Expr:
        """The kW that the fan draws."""
        return self.fan_coefficient * air_flow**3

    def declare(self, model: Declaration) -> None:
        air_flow = model.input("air_flow", "kg/s", lower=self.min_air_flow, upper=self.max_air_flow)
        water, wet_bulb = model.passage("inlet", "outlet", design_flow=self.design_flow), model.wet_bulb()
        _, leaving = self.reject(model, water, self.capacity(water.flow, water.inlet_temp, wet_bulb, air_flow))
        model.limit("min_approach", leaving >= wet_bulb + self.min_approach)
        model.draws(self.power(air_flow), to_water=0)

    def fan_for(self, heat: Expr, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, **staged: Expr) -> dict[str, Expr]:
        spare = self._ample_air_capacity(flow, inlet_temp, wet_bulb) / ca.fmax(heat, 1e-12) - 1
        air_flow = ca.if_else(spare > 0, flow * (self.c2 / ca.fmax(spare, 1e-12)) ** (1 / self.c3), math.inf)
        return {"air_flow": clip(ca.if_else(heat > 0, air_flow, 0), self.min_air_flow, self.max_air_flow)}

    def _ample_air_capacity(self, flow: Expr, inlet_temp: Expr, wet_bulb: Expr) -> Expr:
        return self.c1 * ca.fmax(flow, NO_FLOW) ** self.c3 * (inlet_temp - wet_bulb)

    def faults(self) -> list[tuple[str, str]]:
        return self.out_of_order("min_air_flow", "max_air_flow")
