"""The cooling tower, sized by its design point."""

from collections.abc import Callable

import attrs
import casadi as ca
import numpy as np

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, NO_FLOW, Expr, clip, heat_rate
from dcep_components.towers import merkel
from dcep_components.towers.tower import Tower

# How the fill's conductance grows with water flow, and per K of cooler wet bulb: Scheier's corrections to Merkel's
# model, which EnergyPlus gives as curves.
_WATER_EXPONENT, _COOL_AIR_GAIN = 0.4, 0.0081
_LEAST_WETTING = 1 / 3  # of a cell's design flow; with less, its nozzles leave part of the fill dry
_SECANT_STEPS = 5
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
    air_exponent: float = parameter("1", default=0.8, lower=0.2, upper=1, doc="Of air flow, in the fill's conductance")
    natural_draught: float = parameter(
        "1",
        default=0.06,
        lower=0.001,
        upper=0.5,
        doc="Air flow with the fans off; the default rejects about 9% of the design heat",
    )
    freeze_temp: float = parameter("degC", default=3.0, lower=0, upper=20, doc="Coldest water that may leave")
    design_air_flow: float | None = parameter(
        "kg/s",
        default=None,
        above=0,
        water=False,
        doc="Of all the fans; by default what would leave saturated at the water's mean design temperature",
    )
    min_fan_speed: float = parameter(
        "1", default=0.2, lower=0, upper=1, doc="Below this `fan_speed`, fans cycle between it and off"
    )
    fan_curve: tuple[float, ...] = parameter(
        "1", default=(0.02, 0.0, 0.0, 0.98), length=(2, 5), doc="Share of `fan_power`: a polynomial in fan speed"
    )
    heat_transfer: str = parameter(
        "1", default="merkel", choices=("merkel", "ample_air"), doc="With `ample_air`, the air never fills with heat"
    )

    def capacity(self, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, fan_speed: Expr, running: Expr) -> Expr:
        """The most kW that it rejects: less than would bring the water to the wet bulb, or saturate the air."""
        conductance = self._conductance(flow, inlet_temp, wet_bulb, running)
        speed, duty = self._cycle(fan_speed)
        mean = duty * conductance(speed) + (1 - duty) * conductance(0.0) if self.min_fan_speed else conductance(speed)
        return mean * (inlet_temp - wet_bulb) * (running > 0) * (flow > NO_FLOW)

    def power(self, fan_speed: Expr, running: Expr) -> Expr:
        """The kW that the fans draw."""
        rated = 0.01 * self._design_heat if self.fan_power is None else self.fan_power
        speed, duty = self._cycle(fan_speed)
        share = sum(factor * speed**order for order, factor in enumerate(self.fan_curve))
        return rated * running / self.cells * share * duty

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
        conductance = self._conductance(flow, inlet_temp, wet_bulb, staged["running"])
        least = max(self.min_fan_speed, 1e-9)
        off, slowest, fastest = conductance(0.0), conductance(least), conductance(1.0)
        wanted = heat / ca.fmax(inlet_temp - wet_bulb, 1e-9)

        def units(value: Expr) -> Expr:
            """The log of the NTU, which is nearly a straight line in the log of the air flow."""
            return ca.log(-ca.log1p(-clip(value / heat_rate(flow), 1e-15, 1 - 1e-15)))

        goal, slope = units(clip(wanted, slowest, fastest)), self.air_exponent
        air, miss = 0.0, units(fastest) - goal  # the air flow, as its log
        for _ in range(_SECANT_STEPS if self.heat_transfer == "merkel" else 0):
            move = -miss / slope
            air, before = air + move, miss
            miss = units(conductance(self._speed(ca.exp(air)))) - goal
            slope = clip(((miss - before) * move + 1e-24) / (move**2 + 1e-24), 0.2, 4)
        steady = ca.if_else(wanted >= fastest, 1, clip(self._speed(ca.exp(air - miss / slope)), least, 1))
        cycling = least * ca.fmax(wanted - off, 0) / ca.fmax(slowest - off, 1e-300)
        return {"fan_speed": ca.if_else(wanted < slowest, cycling, steady) * (flow > NO_FLOW)}

    def faults(self) -> list[tuple[str, str]]:
        faults = []
        inlet = self.design_wet_bulb + self.design_approach + self.design_range
        least = self._design_heat / (merkel.air_capacity(self.design_wet_bulb, inlet) * (inlet - self.design_wet_bulb))
        if self.design_air_flow is not None and self.design_air_flow <= least:
            faults.append(("design_air_flow", f"cannot carry the design heat. Give over {least:.4g} kg/s."))
        if np.polyval(self.fan_curve[::-1], np.linspace(self.min_fan_speed, 1, 50)).min() < 0:
            faults.append(("fan_curve", "gives a negative power above min_fan_speed. Refit it, or raise that speed."))
        return faults

    @property
    def _design_heat(self) -> float:
        return CP * self.design_flow * self.design_range

    def _cycle(self, fan_speed: Expr) -> tuple[Expr, Expr]:
        """The speed at which the fans turn, and the share of the time for which they do."""
        if not self.min_fan_speed:
            return fan_speed, fan_speed > 0
        return ca.fmax(fan_speed, self.min_fan_speed), ca.fmin(fan_speed / self.min_fan_speed, 1)

    def _air(self, speed: Expr) -> Expr:
        """The air flow over design at a fan speed."""
        if self.heat_transfer == "merkel":
            return ca.fmax(speed, self.natural_draught)
        return self.natural_draught + (1 - self.natural_draught) * speed

    def _speed(self, air: Expr) -> Expr:
        return air if self.heat_transfer == "merkel" else (air - self.natural_draught) / (1 - self.natural_draught)

    def _conductance(self, flow: Expr, inlet_temp: Expr, wet_bulb: Expr, running: Expr) -> Callable[[Expr], Expr]:
        """The kW for each K that the water enters above the wet bulb, as a function of a steady fan speed."""
        water, cells = heat_rate(flow), ca.fmax(running, 1) / self.cells
        loading = water / (CP * self.design_flow * cells)
        if self.heat_transfer == "ample_air":
            season = ca.exp(_AIR_CAPACITY_GROWTH * (wet_bulb - self.design_wet_bulb))
            ntu = ca.log(1 + self.design_range / self.design_approach) * season
            return lambda speed: water * (1 - ca.exp(-ntu * (self._air(speed) / loading) ** self.air_exponent))
        air_flow, fill = self._design_air_and_fill()
        air_capacity = merkel.air_capacity(wet_bulb, inlet_temp)
        season = 1 + _COOL_AIR_GAIN * clip(self.design_wet_bulb - wet_bulb, -25, 25)
        wetted = ca.fmin(loading**_WATER_EXPONENT, loading * _LEAST_WETTING ** (_WATER_EXPONENT - 1))
        ua = fill * air_capacity * cells * season * wetted
        air = air_flow * air_capacity * cells
        return lambda speed: merkel.counterflow(
            ua * self._air(speed) ** self.air_exponent, water, air * self._air(speed)
        )

    def _design_air_and_fill(self) -> tuple[float, float]:
        """The air flow, and the fill's conductance to enthalpy, that meet the design point; both in kg/s."""
        wet_bulb, excess = self.design_wet_bulb, self.design_approach + self.design_range
        to_mean = excess - self.design_range / 2
        air_flow = self.design_air_flow or self._design_heat / (
            merkel.air_capacity(wet_bulb, wet_bulb + to_mean) * to_mean
        )
        air_capacity = merkel.air_capacity(wet_bulb, wet_bulb + excess)
        ua = merkel.needed_ua(self._design_heat / excess, CP * self.design_flow, air_flow * air_capacity)
        return air_flow, ua / air_capacity
