"""EnergyPlus's reformulated EIR chiller."""

from typing import ClassVar

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import KELVIN, Expr
from dcep_components.chillers.curve_chiller import CurveChiller, Numbers, curve_range, within

_RANGE = (4.0, 14.0, 14.0, 45.0)
_BICUBIC, _WITH_LIFT = 10, 12  # coefficients
_PASSES = 3  # each cuts the error in the leaving temperature about thirtyfold


@attrs.frozen
class ReformulatedChiller(CurveChiller):
    """Chillers whose curves see the condenser water that leaves, so that they feel its flow."""

    idf_kind: ClassVar[str] = "Chiller:Electric:ReformulatedEIR"
    reads_leaving_temp: ClassVar[bool] = True

    reference_condenser_temp: float = parameter("degC", default=35.0, doc="Leaving condenser water at the reference")
    capacity_curve_range: tuple[float, ...] = curve_range("capacity_curve", _RANGE)
    eir_curve_range: tuple[float, ...] = curve_range("eir_curve", _RANGE)
    part_load_curve: tuple[float, ...] = parameter(
        "1",
        default=(0.2, 0.35, 0.45),
        length=(2, _WITH_LIFT),
        doc="Share of full-load power at part load ratio p: up to 5 coefficients of a polynomial in p, or the 10 of "
        "1, y, y², p, p², yp, y³, p³, y²p, yp², or the 12 of EnergyPlus's form in normalised lift",
    )
    part_load_curve_range: tuple[float, ...] = parameter(
        "1",
        default=(0.0, 1.2),
        length=(2, 6),
        doc="Least and most p; or y, then p; or in the lift form, lift, p, then the supply's deviation",
    )

    @property
    def loading_range(self) -> Numbers:
        return self.part_load_curve_range[:4][-2:]

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        # Published bicubics were fitted where low load meets cool water. At low load and warm water, some go negative.
        return ca.fmax(
            self.curve_power(cooling, supply_temp, condenser_temp), _carnot(cooling, supply_temp, condenser_temp)
        )

    def declare_notices(
        self, model: Declaration, running: Expr, cooling: Expr, supply_temp: Expr, condenser_temp: Expr
    ) -> None:
        super().declare_notices(model, running, cooling, supply_temp, condenser_temp)
        point = cooling, supply_temp, condenser_temp
        raised = (self.curve_power(*point) < _carnot(*point) - 1e-9) * (running > 0)
        model.notice("below_carnot", raised, "curves gave less than Carnot's power, which was drawn instead")

    def part_load_share(self, loading: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        c, bounds = self.part_load_curve, self.part_load_curve_range
        if len(c) < _BICUBIC:
            return super().part_load_share(loading, supply_temp, condenser_temp)
        y, deviation = condenser_temp, 0.0
        if len(c) == _WITH_LIFT:
            reference_lift = self.reference_condenser_temp - self.reference_supply_temp
            y = (condenser_temp - supply_temp) / reference_lift
            deviation = ca.fabs(supply_temp - self.reference_supply_temp) / reference_lift
        p = loading
        if self.clamp:
            y, p = within(y, bounds[:-2][:2] or None), within(p, self.loading_range)
            deviation = within(deviation, bounds[4:] or None)
        c = (*c, 0.0, 0.0)
        constant = c[0] + y * (c[1] + y * (c[2] + y * c[6]))
        linear, square = c[3] + y * (c[5] + y * c[8]), c[4] + y * (c[9] + y * c[10])
        return constant + p * (linear + p * (square + p * (c[7] + c[11] * deviation)))

    def steady_cooling(self, supply_temp: Expr, entering_temp: Expr) -> Expr:
        cooling = self.capacity
        for _ in range(_PASSES):
            leaving = entering_temp + self.condenser_rise(cooling * (1 + self.motor_heat_fraction / self.cop))
            cooling = self.available_cooling(supply_temp, leaving)
        return cooling

    def steady_power(self, cooling: Expr, supply_temp: Expr, entering_temp: Expr, flow_ratio: Expr = 1.0) -> Expr:
        power = cooling / self.cop
        for _ in range(_PASSES):
            leaving = entering_temp + self.condenser_rise(cooling + self.motor_heat_fraction * power, flow_ratio)
            power = self.power(cooling, supply_temp, leaving)
        return power

    def faults(self) -> list[tuple[str, str]]:
        if len(self.part_load_curve) not in (2, 3, 4, 5, _BICUBIC, _WITH_LIFT):
            return [("part_load_curve", f"has {len(self.part_load_curve)} coefficients. Give 2 to 5, 10 or 12.")]
        if len(self.part_load_curve_range) % 2:
            return [("part_load_curve_range", "has an odd number of values. Give a least and a most for each input.")]
        if self.reference_condenser_temp <= self.reference_supply_temp:
            return [("reference_condenser_temp", "is not above reference_supply_temp. Give the leaving water's.")]
        return super().faults()

    def power_faults(self) -> list[tuple[str, str]]:
        return super().power_faults() if len(self.part_load_curve) < _BICUBIC else []


def _carnot(cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
    return cooling * ca.fmax(condenser_temp - supply_temp, 0) / (supply_temp + KELVIN)
