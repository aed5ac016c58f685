"""The air-cooled electric EIR chiller."""

from typing import ClassVar

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import Expr
from dcep_components.chillers.curve_chiller import CurveChiller, Numbers, curve_range

# EnergyPlus's ASHRAE 90.1 prototype school, whose curves are 1 at 6.67 degC water and 35 degC air.
_CAPACITY = (1.0433825, 0.0407073, 0.0004506, -0.0041514, -0.0000886, -0.0003467)
_EIR = (0.5961907, -0.0099493, 0.0007888, 0.0004506, 0.0004875, -0.0007623)
_PART_LOAD, _RANGE = (0.141, 0.655, 0.203), (5.0, 10.0, 12.7, 51.67)
_WATER_ONLY = "condenser_flow_ratio", "min_condenser_flow_ratio", "isolated_condenser", "max_condenser_temp", "min_lift"


@attrs.frozen
class AirCooledChiller(CurveChiller):
    """Chillers whose curves see the dry bulb, and whose fans blow the heat straight to the air."""

    water_cooled: ClassVar[bool] = False

    fan_power: float = parameter("kW", default=0.0, lower=0, doc="Each machine's fans, where `cop` leaves them out")
    ambient_temp: float = parameter("degC", default=30.0, lower=-60, upper=60, doc="Where there is no dry bulb column")
    reference_condenser_temp: float = parameter("degC", default=35.0, doc="Dry bulb at the reference point")
    part_load_curve: tuple[float, ...] = parameter(
        "1", default=_PART_LOAD, length=(2, 5), doc="Share of full-load power: polynomial in part load ratio"
    )
    capacity_curve_range: tuple[float, ...] = curve_range("capacity_curve", _RANGE)
    eir_curve_range: tuple[float, ...] = curve_range("eir_curve", _RANGE)

    def fans(self, cooling: Expr, supply_temp: Expr, dry_bulb: Expr) -> Expr:
        """The kW of one machine's fans. They do not slow at part load, but they cycle with the compressor."""
        least = self.min_part_load * self.full_load_cooling(supply_temp, dry_bulb)
        return self.fan_power * (ca.fmin(cooling / least, 1) if self.min_part_load else 1)

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        return self.curve_power(cooling, supply_temp, condenser_temp) + self.fans(cooling, supply_temp, condenser_temp)

    def declare(self, model: Declaration) -> None:
        side = self.declare_evaporator(model)
        temps = side.supply_temp, model.ambient(self.ambient_temp, warn=True)
        model.bound(side.cooling, upper=side.running * self.available_cooling(*temps))
        compressors = side.running * self.curve_power(side.each, *temps)
        fans = model.output("fan_power", "kW", side.running * self.fans(side.each, *temps))
        model.draws(compressors, to_water=self.motor_heat_fraction)
        model.draws(fans, to_water=0)
        model.loses("heat_rejected", side.cooling + self.motor_heat_fraction * compressors)
        self.declare_notices(model, side.running, side.each, *temps)

    def generic_curves(self) -> tuple[Numbers, Numbers]:
        x, y = self.reference_supply_temp, self.reference_condenser_temp
        capacity, eir = (
            tuple(c / float(self.surface(curve, _RANGE, x, y)) for c in curve) for curve in (_CAPACITY, _EIR)
        )
        return capacity, eir

    def warnings(self) -> list[tuple[str, str]]:
        defaults = attrs.fields_dict(type(self))
        idle = [key for key in _WATER_ONLY if getattr(self, key) != defaults[key].default]
        return super().warnings() + [(key, "does nothing, as there is no condenser water. Remove it.") for key in idle]
