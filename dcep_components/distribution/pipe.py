"""The pipe."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter


@attrs.frozen
class Pipe(Component):
    """Carries water between two junctions, and gains heat on the way if it has a conductance."""

    ua: float = parameter("kW/K", default=0.0, lower=0, doc="Conductance to its surroundings")
    ambient_temp: float = parameter("degC", default=20.0, lower=-60, upper=60, doc="Temperature of its surroundings")
    buried: bool = parameter("1", default=False, doc="Whether `ambient_temp` holds even where there is a dry bulb")
    reversible: bool = parameter("1", default=False, doc="Whether water may flow from its outlet to its inlet")

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", reversible=self.reversible)
        if not self.ua:
            return
        ambient = model.ambient(self.ambient_temp, fixed=self.buried)
        effectiveness = 1 - ca.exp(-self.ua / water.heat_rate)
        rise, back_rise = (effectiveness * (ambient - temp) for temp in (water.inlet_temp, water.backflow_temp))
        water.leaves_at(water.inlet_temp + rise, backflow=water.backflow_temp + back_rise)
        model.gains("ambient_gain", water.cp * (ca.fmax(water.flow, 0) * rise + ca.fmax(-water.flow, 0) * back_rise))
