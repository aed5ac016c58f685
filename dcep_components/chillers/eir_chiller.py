"""The DOE-2 and EnergyPlus electric EIR chiller."""

import attrs

from dcep_components.base.parameters import parameter
from dcep_components.base.water import Expr
from dcep_components.chillers.curve_chiller import CurveChiller


@attrs.frozen
class EIRChiller(CurveChiller):
    """Chillers with curves for capacity, efficiency and part load, in supply and entering condenser temperature."""

    condenser_flow_penalty: float = parameter(
        "1",
        default=0.02,
        lower=0,
        upper=0.05,
        doc="Rise in power for each K that condenser water leaves warmer than it would at design flow",
    )

    def steady_power(self, cooling: Expr, supply_temp: Expr, entering_temp: Expr, flow_ratio: Expr = 1.0) -> Expr:
        # The curves hold at design flow. Refrigerant condenses just above the leaving water, so less flow adds lift.
        # The penalty stands outside the curves, or clamping them would make a low flow free.
        heat = cooling * (1 + self.motor_heat_fraction / self.cop)
        added_lift = self.condenser_rise(heat, flow_ratio) - self.condenser_rise(heat)
        return self.power(cooling, supply_temp, entering_temp) * (1 + self.condenser_flow_penalty * added_lift)

    def blame(self, trend: str, doubt: str) -> tuple[str, str]:
        return ("condenser_flow_penalty", doubt) if trend == "flow" else super().blame(trend, doubt)
