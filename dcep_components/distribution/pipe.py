"""The pipe."""

import math

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.passage import Passage
from dcep_components.base.water import Expr, clip

_LAMINAR, _TURBULENT = 2000.0, 4000.0  # Reynolds numbers
_TYPICAL_SPEED = 1.5  # m/s
_CELL_LENGTH, _MOST_CELLS = 100.0, 25  # where `cells` is not given
_UNFED_TEMP = 10.0  # degC, where nothing upstream has a temperature of its own
_NEED_A_SIZE = ("minor_loss", "viscosity", "inlet_height", "outlet_height", "cells", "start_temp", "closed")


@attrs.frozen
class Pipe(Component):
    """Carries water between two junctions, and gains heat on the way if it has a conductance.

    With a `length` and a `diameter` it loses pressure, holds its water, and lets it flow either way.
    """

    ua: float = parameter("kW/K", default=0.0, lower=0, doc="Conductance to its surroundings")
    ambient_temp: float = parameter("degC", default=20.0, lower=-60, upper=60, doc="Temperature of its surroundings")
    buried: bool = parameter("1", default=False, doc="Whether `ambient_temp` holds even where there is a dry bulb")
    reversible: bool = parameter("1", default=False, doc="Whether water may flow from its outlet to its inlet")
    length: float | None = parameter("m", default=None, above=0, upper=1e5, doc="Length")
    diameter: float | None = parameter("m", default=None, lower=0.005, upper=5, doc="Inner diameter")
    roughness: float = parameter("m", default=4.5e-5, lower=0, upper=0.01, doc="Roughness; the default is new steel's")
    minor_loss: float = parameter("1", default=0.0, lower=0, upper=1e8, doc="Sum of its fittings' loss coefficients")
    viscosity: float | None = parameter(
        "Pa s", default=None, lower=1e-4, upper=1, doc="By default its fluid's: for water, 0.0013, as at 10 degC"
    )
    inlet_height: float | None = parameter("m", default=None, lower=-5e3, upper=5e3, doc="Of the junction at its inlet")
    outlet_height: float | None = parameter("m", default=None, lower=-5e3, upper=5e3, doc="Likewise, at its outlet")
    cells: int | None = parameter(
        "1", default=None, lower=1, upper=200, doc="Mixed volumes along it; by default one for each 100 m, up to 25"
    )
    start_temp: float | None = parameter(
        "degC", default=None, lower=-10, upper=60, doc="Its water at first; by default, as the equipment that feeds it"
    )
    closed: bool = parameter("1", default=False, doc="Whether it is valved off")

    def pressure_drop(self, flow: Expr, density: float, viscosity: float) -> Expr:
        """The kPa lost at a flow, by Darcy and Weisbach with Swamee and Jain's friction factor."""
        assert self.length and self.diameter
        speed = flow / (density * self._area)
        reynolds = ca.fabs(speed) * (density * self.diameter / viscosity)
        fast = ca.fmax(reynolds, _LAMINAR)
        factor = 0.25 * math.log(10) ** 2 / ca.log(self.roughness / (3.7 * self.diameter) + 5.74 * fast**-0.9) ** 2
        # The factor times the Reynolds number is 64 in laminar flow, so nothing divides by the flow.
        onset = clip((reynolds - _LAMINAR) / (_TURBULENT - _LAMINAR), 0, 1)
        product = 64 + onset**2 * (3 - 2 * onset) * (factor * fast - 64)
        friction = product * (viscosity * self.length / self.diameter**2)
        return speed * (friction + self.minor_loss * density * ca.fabs(speed)) / 2000

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", reversible=self.reversible or self.length is not None)
        if self.length is not None:
            self._lose_pressure(model, water)
            self._hold_water(model, water, self.length)
        elif self.ua:
            ambient = model.ambient(self.ambient_temp, fixed=self.buried)
            effectiveness = 1 - ca.exp(-self.ua / water.heat_rate)
            rise, back_rise = (effectiveness * (ambient - temp) for temp in (water.inlet_temp, water.backflow_temp))
            water.leaves_at(water.inlet_temp + rise, backflow=water.backflow_temp + back_rise)
            gain = water.cp * (ca.fmax(water.flow, 0) * rise + ca.fmax(-water.flow, 0) * back_rise)
            model.gains("ambient_gain", gain)

    def _lose_pressure(self, model: Declaration, water: Passage) -> None:
        drop = self.pressure_drop(water.flow, water.density, self.viscosity or water.fluid.viscosity)
        water.pressure.falls_by(drop, typical_flow=water.density * self._area * _TYPICAL_SPEED, shut=float(self.closed))
        water.pressure.heights = self.inlet_height, self.outlet_height
        model.output("pressure_drop", "kPa", drop)
        for end, pressure in zip(("inlet", "outlet"), water.pressure.at_ends(), strict=True):
            model.output(f"{end}_pressure", "kPa", pressure)
        if self.closed:
            model.alarm("closed", ca.fabs(water.flow) <= 1e-4)

    def _hold_water(self, model: Declaration, water: Passage, length: float) -> None:
        cells = self.cells or min(max(round(length / _CELL_LENGTH), 1), _MOST_CELLS)
        mass = water.density * self._area * length / cells
        start = _UNFED_TEMP if self.start_temp is None else self.start_temp
        temps = [model.state(f"temp_{cell + 1}", "degC", start=start) for cell in range(cells)]
        if self.start_temp is None:
            water.starts_as_fed = [temp.name() for temp in temps]
        onward, leaving = _push(temps, mass, water.inlet_temp, model.substep * ca.fmax(water.flow, 0))
        back, back_leaving = _push(temps[::-1], mass, water.backflow_temp, model.substep * ca.fmax(-water.flow, 0))
        water.leaves_at(leaving, backflow=back_leaving)
        following = [temp + one + other for temp, one, other in zip(temps, onward, back[::-1], strict=True)]
        if self.ua:
            ambient = model.ambient(self.ambient_temp, fixed=self.buried)
            share = -ca.expm1(-self.ua / (cells * water.cp * mass) * model.substep)
            rises = [share * (ambient - temp) for temp in following]
            following = [temp + rise for temp, rise in zip(following, rises, strict=True)]
            model.gains("ambient_gain", water.cp * mass / model.substep * sum(rises))
        for temp, following_temp in zip(temps, following, strict=True):
            model.advance(temp, following_temp)
            model.stores(mass, temp)

    @property
    def _area(self) -> float:
        return math.pi / 4 * (self.diameter or 0) ** 2

    def faults(self) -> list[tuple[str, str]]:
        if (self.length is None) != (self.diameter is None):
            return [("diameter" if self.length else "length", "is missing. Give both a length and a diameter.")]
        if self.diameter is None:
            defaults = attrs.fields_dict(Pipe)
            message = "has no effect on a pipe of no size. Give its length and its diameter."
            return [
                (key, message) for key in ("roughness", *_NEED_A_SIZE) if getattr(self, key) != defaults[key].default
            ]
        if self.roughness > self.diameter / 10:
            return [("roughness", f'{self.roughness:g} m is over a tenth of the diameter. If mm, write "0.05 mm".')]
        return []


def _push(temps: list[Expr], mass: float, entering_temp: Expr, passed: Expr) -> tuple[list[Expr], Expr]:
    """(each cell's change, the mean temperature that leaves) once `passed` kg has pushed the water on.

    What exceeds a cell's mass goes straight through it, so that a short pipe needs no short sub-step.
    """
    renewed, through = ca.fmin(passed / mass, 1), 1 - mass / ca.fmax(passed, mass)
    changes = []
    for temp in temps:
        changes.append(renewed * (entering_temp - temp))
        entering_temp = temp + through * (entering_temp - temp)
    return changes, entering_temp
