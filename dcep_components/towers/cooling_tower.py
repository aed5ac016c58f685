"""The cooling tower, sized by its design point."""

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, NO_FLOW, Expr, clip, heat_rate
from dcep_components.towers.tower import Tower

_AIR_CAPACITY_GROWTH = 0.037  # per K: saturated air's enthalpy rises about twice as steeply at 25 degC as at 5


@attrs.frozen
class CoolingTower(Tower):
    """A tower of identical cells with variable-speed fans, a bypass and a freeze limit, sized by its design point."""

    design_flow: float = parameter("kg/s", above=0, upper=1e6, doc="Water flow of all the cells at the design point")
    cells: int = parameter("1", default=1, lower=1, upper=100, doc="Cells; `running` says how many take water")
    design_wet_bulb: float = parameter("degC", default=25.6, lower=-20, upper=40, doc="Wet bulb at the design point")
    design_range: float = parameter("K", default=5.5, lower=0.5, upper=30, doc="Fall in water temperature there")
    design_approach: float = parameter("K", default=3.9, lower=0.5, upper=30, doc="Leaving water less wet bulb there")
    fan_power: float | None = parameter(
        "kW", default=None, lower=0, doc="All the fans at full speed; by default 1% of the design heat"
    )
    air_exponent: float = parameter("1", default=0.6, lower=0.2, upper=1, doc="Of air over water flow, in the NTU")
    natural_draught: float = parameter("1", default=0.02, lower=0.001, upper=0.5, doc="Air flow with the fans off")
    freeze_temp: float = parameter("degC", default=3.0, lower=0, upper=20, doc="Coldest water that may leave")

    def capacity(self, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, fan_speed: Expr, running: Expr) -> Expr:
        """The most kW that it rejects. Its effectiveness, 1 - exp(-NTU), cannot exceed 1."""
        air = self.natural_draught + (1 - self.natural_draught) * fan_speed
        ntu = self._full_speed_ntu(flow, wet_bulb, running) * air**self.air_exponent
        return (1 - ca.exp(-ntu)) * CP * flow * (inlet_temp - wet_bulb) * (running > 0)

    def power(self, fan_speed: Expr, running: Expr) -> Expr:
        """The kW that the fans draw."""
        rated = 0.01 * CP * self.design_flow * self.design_range if self.fan_power is None else self.fan_power
        return rated * running / self.cells * fan_speed**3

    def declare(self, model: Declaration) -> None:
        running = model.input("running", "1", lower=0, upper=self.cells, integer=True)
        fan_speed = model.input("fan_speed", "1", lower=0, upper=1)
        water = model.passage("inlet", "outlet", design_flow=self.design_flow, opening=running / self.cells)
        capacity = self.capacity(water.flow, water.inlet_temp, model.wet_bulb(), fan_speed, running)
        start = max(self.design_wet_bulb + self.design_approach, self.freeze_temp)
        heat, leaving = self.reject(model, water, capacity, start)
        model.limit("freeze_temp", leaving >= self.freeze_temp)
        model.output("bypassed", "1", (capacity > 1e-6) * (1 - heat / ca.fmax(capacity, 1e-6)))
        model.draws(self.power(fan_speed, running), to_water=0)

    def staged(self, flow: Expr, loading: Expr) -> dict[str, Expr]:
        return {"running": clip(ca.ceil(flow / (loading * self.design_flow) * self.cells - 1e-9), 0, self.cells)}

    def fan_for(self, heat: Expr, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, **staged: Expr) -> dict[str, Expr]:
        effectiveness = clip(heat / (heat_rate(flow) * ca.fmax(inlet_temp - wet_bulb, 1e-9)), 0, 1 - 1e-15)
        ntu_share = -ca.log(1 - effectiveness) / self._full_speed_ntu(flow, wet_bulb, staged["running"])
        air = ntu_share ** (1 / self.air_exponent)
        return {"fan_speed": clip((air - self.natural_draught) / (1 - self.natural_draught), 0, 1) * (flow > NO_FLOW)}

    def _full_speed_ntu(self, flow: Expr, wet_bulb: Expr, running: Expr) -> Expr:
        design_ntu = ca.log(1 + self.design_range / self.design_approach)
        air_over_water = ca.fmax(running, 1) / self.cells * self.design_flow / ca.fmax(flow, NO_FLOW)
        season = ca.exp(_AIR_CAPACITY_GROWTH * (wet_bulb - self.design_wet_bulb))
        return design_ntu * season * air_over_water**self.air_exponent
