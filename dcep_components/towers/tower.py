"""What all cooling towers share."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.passage import Passage
from dcep_components.base.water import CP, DENSITY, Expr


@attrs.frozen
class Tower(Component):
    """What all towers share: they reject heat up to their capacity, and no more than reaches their setpoint."""

    setpoint: float = parameter(
        "degC", default=18.0, lower=0, upper=60, doc="Water bypasses the fill rather than leave colder than this"
    )
    evaporation: float = parameter(
        "1", default=0.002, lower=0, upper=0.005, doc="Share of its water that evaporates for each K of range"
    )
    cycles: float = parameter("1", default=3.0, lower=1.1, upper=100, doc="Of concentration, which sets the blowdown")
    water_price: float | None = parameter(
        "1", default=None, lower=0, doc="Money for each m³ of make-up; by default water is counted but not billed"
    )

    def make_up(self, heat: Expr) -> Expr:
        """The m³ an hour that evaporate or are drained while it rejects `heat` kW."""
        return self.evaporation * heat / CP * self.cycles / (self.cycles - 1) * 3600 / DENSITY

    def reject(self, model: Declaration, water: Passage, capacity: Expr, start: float = 29.0) -> tuple[Expr, Expr]:
        """Declares the heat rejected. Returns it and the next leaving temperature."""
        heat = model.freedom("heat_rejected", "kW", lower=0, upper=ca.fmax(capacity, 0))
        leaving = water.heated_by(-heat, state="supply_temp", start=start)
        model.pursue(leaving, self.setpoint, by=heat)
        model.loses("heat_rejected", heat)
        if self.water_price is not None:
            model.buys("water", self.make_up(heat), price=self.water_price, unit="m3")
        return heat, leaving

    def staged(self, flow: Expr, loading: Expr) -> dict[str, Expr]:
        """Inputs that put enough of the tower in service to take `flow` at `loading` times its design flow."""
        return {}

    def fan_for(self, heat: Expr, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, **staged: Expr) -> dict[str, Expr]:
        """The least fan input that rejects `heat`, or the most if none does."""
        raise NotImplementedError(f"{type(self).__name__} has no fan_for method")
