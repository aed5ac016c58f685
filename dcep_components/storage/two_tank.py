"""The paper's tank."""

from collections.abc import Mapping

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import Expr, blend
from dcep_components.storage.tank import Tank, stir


@attrs.frozen
class TwoTank(Tank):
    """The paper's thermocline store: a cold and a warm body of water, each well mixed, that trade mass."""

    heel: float = parameter("1", default=1 / 21, above=0, upper=0.49, doc="Share of the water that stays in each body")

    @property
    def usable_mass(self) -> float:
        return (1 - 2 * self.heel) * self.size

    def stock_and_room(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        least, most = self.heel * self.size, (1 - self.heel) * self.size
        cold, warm = state["cold_mass"], state["warm_mass"]
        return ca.fmin(cold - least, most - warm), ca.fmin(most - cold, warm - least)

    def end_temps(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        return state["cold_temp"], state["warm_temp"]

    def declare(self, model: Declaration) -> None:
        water = self.connect(model)
        bounds = {"lower": self.heel * self.size, "upper": (1 - self.heel) * self.size}
        cold_mass = model.state("cold_mass", "kg", start=self.start_level * self.size, **bounds)
        warm_mass = model.state("warm_mass", "kg", start=(1 - self.start_level) * self.size, **bounds)
        cold_temp = model.state("cold_temp", "degC", start=self.cold_temp)
        warm_temp = model.state("warm_temp", "degC", start=self.warm_temp)
        charged = model.substep * water.flow
        model.advance(cold_mass, cold_mass + charged)
        model.advance(warm_mass, warm_mass - charged)
        cold = blend(cold_temp, cold_mass, water.inlet_temp, ca.fmax(charged, 0))
        warm = blend(warm_temp, warm_mass, water.backflow_temp, ca.fmax(-charged, 0))
        if self.mixing:
            cold, warm = stir(cold, cold_mass + charged, warm, warm_mass - charged, self.mixing * ca.fabs(charged))
        model.advance(cold_temp, cold)
        model.advance(warm_temp, warm)
        water.leaves_at(warm_temp, backflow=cold_temp)
        stock, room = self.stock_and_room({"cold_mass": cold_mass, "warm_mass": warm_mass})
        model.require("empty", -water.flow <= stock / model.step)
        model.require("full", water.flow <= room / model.step)
        model.stores(cold_mass, cold_temp)
        model.stores(warm_mass, warm_temp)
        model.output("level", "1", cold_mass / self.size)

    def implied_states(self, given: Mapping[str, float]) -> dict[str, float]:
        pairs = (("cold_mass", "warm_mass"), ("warm_mass", "cold_mass"))
        return {other: self.size - given[one] for one, other in pairs if one in given}

    def faults(self) -> list[tuple[str, str]]:
        message = f"{self.start_level:g} leaves less than the heel. Keep it within {self.heel:.3g} of 0 and of 1."
        within = self.heel <= self.start_level <= 1 - self.heel
        return super().faults() + ([] if within else [("start_level", message)])
