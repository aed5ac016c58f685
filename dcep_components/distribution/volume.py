"""A plain volume of water."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import blend


@attrs.frozen
class Volume(Component):
    """Well-mixed water in a line: a buffer vessel, or the state that a recirculating loop needs."""

    design_flow: float = parameter("kg/s", above=0, upper=1e6, doc="Flow that it is sized for")
    size: float | None = parameter("kg", default=None, above=0, doc="By default the residence time at design flow")
    start_temp: float = parameter("degC", default=12.0, lower=-10, upper=60, doc="Its temperature at first")

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", design_flow=self.design_flow)
        if self.size is None or (self.size >= model.residence_time * self.design_flow and not model.delays):
            water.heated_by(0, state="temp", start=self.start_temp, mass=self.size)
            return
        # A small vessel is stepped implicitly, so that it does not shorten the whole plant's sub-step.
        temp = model.state("temp", "degC", start=self.start_temp)
        mixed = blend(temp, self.size, water.inlet_temp, model.substep * ca.fmax(water.flow, 0))
        water.leaves_at(mixed)
        model.advance(temp, mixed)
        model.stores(self.size, temp)
