"""The buildings' hot water, which recovered heat can serve."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, clip


@attrs.frozen
class HeatingLoad(Component):
    """Takes heat from water as far as that is warm enough. A boiler makes up the rest, with fuel that is paid for."""

    capacity: float = parameter("kW", above=0, upper=1e6, doc="Heat that its design flow carries")
    supply_temp: float = parameter("degC", default=48.0, lower=0, upper=100, doc="Hot water that the buildings need")
    return_temp: float = parameter("degC", default=40.0, lower=0, upper=100, doc="Hot water that they return")
    column: str = parameter("1", default="heating_kW", doc="The scenario's column that holds the heating load")
    load: float = parameter("kW", default=0.0, lower=0, doc="The heating load where there is no such column")
    boiler_efficiency: float = parameter("1", default=0.85, lower=0.1, upper=1.2, doc="Heat over fuel")
    fuel: str = parameter("1", default="gas", choices=("gas", "oil", "steam", "heat"), doc="What the boiler buys")
    fuel_price: float = parameter(
        "1", default=0.04, lower=0, doc="Money per kWh, where there is no column such as `gas_price_per_kWh`"
    )

    @property
    def rated_flow(self) -> float:
        return self.capacity / (CP * (self.supply_temp - self.return_temp))

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", design_flow=self.rated_flow)
        asked = model.signal(self.column, self.load)
        demand = model.output("demand", "kW", ca.fmax(asked, 0))
        # Water that is too cool only preheats the buildings' return, and the boiler takes it the rest of the way.
        warmth = ca.fmax(water.inlet_temp - model.ambient(self.return_temp, fixed=True), 0)
        share = clip(warmth / (self.supply_temp - self.return_temp), 0, 1)
        recovered = ca.fmin(share * demand, water.cp * water.flow * warmth)

        water.heated_by(-recovered, state="return_temp", start=self.return_temp)
        model.loses("heat_recovered", recovered)
        model.buys(self.fuel, (demand - recovered) / self.boiler_efficiency, price=self.fuel_price)
        model.notice("negative_load", asked < 0, f"{self.column} was below 0 and was taken as 0")

    def faults(self) -> list[tuple[str, str]]:
        if self.supply_temp < self.return_temp + 0.5:
            return [("supply_temp", f"{self.supply_temp:g} is not 0.5 K above return_temp. Raise it.")]
        return []
