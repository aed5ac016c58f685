"""Pumps that follow the curves of their data sheet."""

from itertools import pairwise

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.fluids import fluid_faults
from dcep_components.base.parameters import parameter
from dcep_components.base.passage import Passage
from dcep_components.base.pressure import WORST
from dcep_components.base.water import DENSITY, Expr
from dcep_components.distribution.pump_curves import PumpCurves

_MOST_WARMING = 2.0  # K; a pump that churns with next to no flow loses the rest of its heat to the air
_STILL = 1e-6  # of its best flow: a pump that sets its own speed stops below this
_POOR_FIT = 0.03
_POINTS = (1, 50)


@attrs.frozen
class CentrifugalPump(Component):
    """One or more identical pumps in parallel, each behind a check valve, on the curves of their data sheet.

    Unless `control` is "speed", they choose their own speed and how many run, for the least power.
    """

    flows: tuple[float, ...] = parameter("kg/s", lower=0, length=_POINTS, doc="Of one pump at full speed, least first")
    heads: tuple[float, ...] = parameter("kPa", lower=0, upper=1e4, length=_POINTS, doc="Its head at each flow")
    efficiencies: tuple[float, ...] = parameter(
        "1", default=(0.8,), lower=0, upper=1, length=_POINTS, doc="Hydraulic over shaft power, at each flow or at best"
    )
    motor_efficiency: float = parameter("1", default=0.93, lower=0.05, upper=1, doc="Shaft power over electricity")
    count: int = parameter("1", default=1, lower=1, upper=20, doc="Identical pumps")
    control: str = parameter(
        "1",
        default="speed",
        choices=("speed", "pressure", "flow", "follow"),
        doc="Whether its input is `speed`, `dp_setpoint` or `flow`, or it delivers the flow that others set",
    )
    min_speed: float = parameter("1", default=0.3, lower=0, upper=1, doc="Least speed of a running pump")
    can_stop: bool = parameter("1", default=False, doc="Whether a single pump under speed control has `running`")
    building: str = parameter("1", default=WORST, doc="The coil at which it holds the differential pressure")
    dp_setpoint: float = parameter("kPa", default=100.0, above=0, upper=5000, doc="Where nothing moves it")
    min_dp_setpoint: float | None = parameter("kPa", default=None, above=0, doc="By default a third of `dp_setpoint`")
    max_dp_setpoint: float | None = parameter("kPa", default=None, above=0, doc="By default `dp_setpoint`")
    lead: str | None = parameter("1", default=None, doc="A pump under pressure control, whose signal it shares")
    fluid: str | None = parameter("1", default=None, doc="What fills its whole circuit, as for `pump`")

    @property
    def curves(self) -> PumpCurves:
        return PumpCurves.fitted(self.flows, self.heads, self.efficiencies)

    def declare(self, model: Declaration) -> None:
        water, curves = model.passage("inlet", "outlet"), self.curves
        if self.fluid is not None:
            model.fills(water, self.fluid)
        weight = water.density / DENSITY  # the curves are for volumes of water, and for heights of it
        flow, design_flow = water.flow / weight, self.count * curves.best_flow * weight
        if self.control == "speed":
            speed, running = model.input("speed", "1", lower=self.min_speed, upper=1), 1.0
            if self.count > 1 or self.can_stop:
                running = model.input("running", "1", lower=0, upper=self.count, integer=True)
            each = flow / ca.fmax(running, 1)
            water.pressure.rises_by(weight * curves.head(each, speed), typical_flow=design_flow, shut=running < 0.5)
            shaft = running * curves.shaft_power(ca.fmax(each, 0), speed)
        else:
            self._declare_control(model, water, curves, weight)
            shaft = self._stage(model, curves, ca.fmax(flow, 0), ca.fmax(water.pressure.rise(), 0) / weight)
        model.output("head", "kPa", water.pressure.rise())
        power = weight * shaft / self.motor_efficiency
        heat = ca.fmin(weight * shaft, _MOST_WARMING * water.cp * ca.fmax(water.flow, 0))
        water.leaves_at(water.inlet_temp + heat / water.heat_rate)
        model.draws(power, to_water=heat / ca.fmax(power, 1e-12))

    def _declare_control(self, model: Declaration, water: Passage, curves: PumpCurves, weight: float) -> None:
        design_flow = self.count * curves.best_flow * weight
        full_head = weight * curves.head(water.flow / weight / self.count, 1)
        if self.control == "pressure":
            setpoint = None
            if self.lead is None:
                least, most = self.min_dp_setpoint or self.dp_setpoint / 3, self.max_dp_setpoint or self.dp_setpoint
                setpoint = model.input("dp_setpoint", "kPa", lower=least, upper=most, default=self.dp_setpoint)
            drive = water.pressure.holds(setpoint, building=self.building, lead=self.lead)
            # The drive lowers the whole curve. Being linear, that spares a tree any iteration.
            water.pressure.rises_by(full_head - (1 - drive) * weight * curves.shutoff, typical_flow=design_flow)
            model.notice("at_full_speed", drive >= 1, "it ran at full speed and fell short of its setpoint")
            return
        water.pressure.rises_as_needed()
        model.alarm("too_little_head", water.pressure.rise() <= full_head, when=water.flow > _STILL * design_flow)
        if self.control == "flow":
            most = self.count * curves.last_flow * weight
            model.equation("flow", water.flow, model.input("flow", "kg/s", lower=0, upper=most, default=design_flow))

    def _stage(self, model: Declaration, curves: PumpCurves, flow: Expr, head: Expr) -> Expr:
        """The shaft power of as many pumps as draw least. Head that the least speed gives in excess is throttled."""
        best = None
        for running in range(self.count, 0, -1):
            speed = ca.fmax(curves.speed(flow / running, head), self.min_speed)
            choice = ca.vertcat(running * curves.shaft_power(flow / running, speed), speed, running)
            best = choice if best is None else ca.if_else((speed <= 1) * (choice[0] < best[0]), choice, best)
        shaft, speed, running = ca.vertsplit(best * (flow > _STILL * curves.best_flow))
        model.output("speed", "1", speed)
        model.output("pumps_on", "1", running)
        return shaft

    def faults(self) -> list[tuple[str, str]]:
        faults = fluid_faults(self.fluid) + self.out_of_order("min_dp_setpoint", "dp_setpoint", "max_dp_setpoint")
        if self.control != "pressure":
            defaults, keys = attrs.fields_dict(CentrifugalPump), ("building", "lead", "dp_setpoint")
            given = [key for key in keys if getattr(self, key) != defaults[key].default]
            faults += [(key, 'has no effect under this control. Set control = "pressure".') for key in given]
        if len(self.heads) != len(self.flows):
            return [*faults, ("heads", f"has {len(self.heads)} values for {len(self.flows)} flows. Give one for each.")]
        if not self.flows[-1] or any(after <= before for before, after in pairwise(self.flows)):
            faults.append(("flows", "must rise from each point to the next, and pass 0. Put the least first."))
        elif not self.heads[0] or (len(self.heads) > 1 and self.heads[-1] >= self.heads[0]):
            faults.append(("heads", "must fall from the least flow to the most. Check their order."))
        if len(self.efficiencies) not in (1, len(self.flows)):
            faults.append(("efficiencies", f"give one for each of the {len(self.flows)} flows, or only the best."))
        elif any(share < 0.05 for share, flow in zip(self.efficiencies[::-1], self.flows[::-1], strict=False) if flow):
            faults.append(("efficiencies", "must be at least 0.05 wherever water flows. Leave out such a point."))
        elif not faults and not (self.curves.least_power > 0 and self.curves.linear + self.curves.square > 0):
            faults.append(
                ("heads", "no falling curve above zero fits these points. Leave out the last, or check them.")
            )
        return faults

    def warnings(self) -> list[tuple[str, str]]:
        curves = self.curves
        miss = max(abs(float(curves.head(flow, 1)) - head) for flow, head in zip(self.flows, self.heads, strict=True))
        if miss > _POOR_FIT * curves.shutoff:
            return [("heads", f"the fitted curve misses a point by {miss:.3g} kPa. Give those around its duty only.")]
        return []
