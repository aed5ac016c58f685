"""The paper's chiller."""

import itertools

import attrs

from dcep_components.base.parameters import parameter
from dcep_components.base.water import KELVIN, Expr
from dcep_components.chillers.chiller import Chiller


@attrs.frozen
class ChillerBank(Chiller):
    """Chillers that draw the Carnot work plus losses which depend on temperature alone (ASHRAE Guideline 14)."""

    beta1: float = parameter("kW", default=514.0, lower=0, doc="Constant loss term, subtracted")
    beta2: float = parameter("kW/K", default=2.5, lower=0, doc="Loss term on the condenser temperature in kelvin")
    beta3: float = parameter("kW", default=150.0, lower=0, doc="Loss term on the ratio of temperatures, subtracted")

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        ratio = (condenser_temp + KELVIN) / (supply_temp + KELVIN)
        return (ratio - 1) * cooling - self.beta1 + self.beta2 * (condenser_temp + KELVIN) - self.beta3 * ratio

    def _least_loss(self, condenser_temps: tuple[float, ...]) -> tuple[float, float]:
        corners = itertools.product((self.min_supply_temp, self.setpoint), condenser_temps)
        return min((self.power(0.0, supply, condenser), condenser) for supply, condenser in corners)

    def faults(self) -> list[tuple[str, str]]:
        loss, condenser = self._least_loss((25.0, self.max_condenser_temp))
        message = f"the betas give {loss:.3g} kW at no load and {condenser:g} degC condenser water. Lower beta1."
        return super().faults() + ([("beta1", message)] if loss < 0 else [])

    def warnings(self) -> list[tuple[str, str]]:
        loss, condenser = self._least_loss((self.setpoint + max(self.min_lift, 0),))
        message = f"the betas beat Carnot at {condenser:g} degC condenser water. Keep it warmer, or raise min_lift."
        return [("beta1", message)] if loss < 0 else []
