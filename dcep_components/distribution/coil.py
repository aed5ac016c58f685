"""The buildings' cooling coils."""

import math

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, NO_FLOW, OVERFLOW, Expr, clip


@attrs.frozen
class Coil(Component):
    """Passes the buildings' heat to the chilled water, as far as its flow and its capacity allow."""

    capacity: float | None = parameter(
        "kW", default=None, above=0, doc="Most cooling at the design supply temperature; it falls to 0 at `air_temp`"
    )
    design_flow: float | None = parameter("kg/s", default=None, above=0, doc="By default from `capacity`")
    design_delta_t: float = parameter("K", default=5.0, lower=0.5, upper=30, doc="Design rise in water temperature")
    design_supply_temp: float = parameter("degC", default=7.0, lower=-10, upper=30, doc="Design supply temperature")
    air_temp: float = parameter("degC", default=26.0, lower=0, upper=60, doc="Air that enters the coil")
    valve: bool = parameter(
        "1",
        default=True,
        doc="Whether it sets its own flow, to carry its load at `design_delta_t` in design conditions",
    )
    share: float | None = parameter(
        "1", default=None, lower=0, upper=1, doc="Share of the total load; coils without one split the rest by size"
    )
    min_return_temp: float = parameter("degC", default=0.0, lower=-10, upper=60, doc="Coldest water that may leave")
    max_return_temp: float = parameter("degC", default=15.0, lower=0, upper=60, doc="Warmest water that can leave")
    flow_growth: float = parameter(
        "1", default=0.2, lower=0, upper=1, doc="Further flow that its valve passes for each K of supply above design"
    )
    max_flow_ratio: float = parameter("1", default=OVERFLOW, lower=1, upper=5, doc="Its open valve's flow, over design")
    leak: float = parameter(
        "1",
        default=0.0,
        lower=0,
        upper=1,
        doc="Share of design flow that passes however small the load, which lowers delta-T",
    )
    max_delivered_temp: float | None = parameter(
        "degC", default=None, lower=-10, upper=60, doc="Warmer supply cannot dry the air, and is a violated limit"
    )
    pressure_drop: float | None = parameter(
        "kPa", default=None, above=0, upper=5000, doc="Pressure that it loses at design flow, with its valve fully open"
    )

    @property
    def rated_flow(self) -> float:
        return self.design_flow or (self.capacity or 0) / (CP * self.design_delta_t)

    def delta_t(self, supply_temp: Expr) -> Expr:
        """The rise at which it carries its load. Cold supply widens it, but never warms the return beyond design."""
        warmer, growth = supply_temp - self.design_supply_temp, math.log1p(self.flow_growth)
        widening = min(growth * self.design_delta_t, 1) * ca.fmax(-warmer, 0)
        return self.design_delta_t * ca.exp(-growth * clip(warmer, 0, 30)) + widening

    def starved_output(self, supplied: Expr) -> Expr:
        """The share of its load that it meets on a share of the water that it wants. A trickle leaves at `air_temp`."""
        effectiveness = min(self.design_delta_t / max(self.air_temp - self.design_supply_temp, 1e-9), 1)
        return supplied / (supplied + effectiveness * (1 - supplied))

    def declare(self, model: Declaration) -> None:
        most_flow = self.max_flow_ratio * self.rated_flow
        water = model.passage(
            "inlet",
            "outlet",
            design_flow=self.rated_flow,
            design_drop=self.pressure_drop,
            max_flow=max(most_flow, OVERFLOW * self.rated_flow),
        )
        load = model.load(self.share, weight=self.rated_flow * self.design_delta_t)
        if self.valve:
            rise = self.design_delta_t
            if self.flow_growth:
                # Flows hold for a step, and the supply's mix depends on them, so the valve acts on the step before.
                arriving = ca.if_else(water.flow > NO_FLOW, water.inlet_temp, self.design_supply_temp)
                rise = self.delta_t(model.sample("sensed_temp", "degC", arriving, start=self.design_supply_temp))
            wanted = self.leak * self.rated_flow * (load > 0) + (1 - self.leak) * load / (water.cp * rise)
            model.throttle(water, wanted, most=most_flow)
        if self.max_delivered_temp is not None:
            model.alarm("max_delivered_temp", water.inlet_temp <= self.max_delivered_temp, when=load > 0)
        most = load * (water.flow > NO_FLOW)
        if self.valve and self.pressure_drop is not None:
            most *= self.starved_output(model.throttles[-1].supplied)
        if self.capacity is not None:
            warmth = (self.air_temp - water.inlet_temp) / (self.air_temp - self.design_supply_temp)
            most = clip(self.capacity * warmth, 0, most)
        cooling = model.freedom("cooling", "kW", lower=0, upper=most, prefer=load)
        leaving = water.heated_by(cooling, state="return_temp", start=self.design_supply_temp + self.design_delta_t)
        model.limit("max_return_temp", leaving <= self.max_return_temp)
        model.limit("min_return_temp", leaving >= self.min_return_temp)
        model.output("supply_temp", "degC", water.inlet_temp)
        model.serves(cooling)

    def faults(self) -> list[tuple[str, str]]:
        faults = self.out_of_order("min_return_temp", "max_return_temp", "air_temp")
        if not self.rated_flow:
            faults.append(("capacity", "the coil has no size. Give its capacity, or its design_flow."))
        if (design_return := self.design_supply_temp + self.design_delta_t) > self.max_return_temp:
            message = f"water returns at {design_return:g} degC by design, above max_return_temp. Raise that limit."
            faults.append(("design_delta_t", message))
        return faults
