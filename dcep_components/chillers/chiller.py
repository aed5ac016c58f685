"""What all chillers share: their passages, a cooling freedom and the limits of a real machine."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import CP, OVERFLOW, Expr
from dcep_components.chillers.trends import wrong_trends

_LEAST_FLOW_RATIO = 0.05  # keeps the rise finite while the water stands
_RATING_DRY_BULB = 35.0


@attrs.frozen(eq=False)
class Evaporator:
    """The chilled side of a bank of chillers, as declared."""

    running: Expr
    cooling: Expr  # kW of the whole bank: a freedom
    each: Expr  # kW of one machine
    supply_temp: Expr
    next_supply_temp: Expr


@attrs.frozen
class Chiller(Component):
    """One or more identical chillers in parallel. A subclass gives their performance."""

    water_cooled: ClassVar[bool] = True  # if not, it has no condenser ports, and its condenser is at the dry bulb
    reads_leaving_temp: ClassVar[bool] = False  # whether `power` and `available_cooling` take leaving condenser water

    capacity: float = parameter("kW", above=0, upper=1e6, doc="Rated cooling of each machine")
    count: int = parameter("1", default=1, lower=1, upper=200, doc="Identical machines; `running` says how many run")
    design_delta_t: float = parameter("K", default=5.0, lower=0.1, upper=30, doc="Fall in water temperature at rating")
    design_flow: float | None = parameter(
        "kg/s", default=None, above=0, doc="Chilled water flow of each machine; by default from `design_delta_t`"
    )
    variable_flow: bool = parameter(
        "1", default=False, doc="Whether it takes the flow that it is sent; if not, it draws its design flow"
    )
    min_flow_ratio: float = parameter("1", default=0.4, lower=0, upper=1, doc="Least variable flow, over design")
    max_flow_ratio: float = parameter("1", default=OVERFLOW, lower=1, upper=5, doc="Most variable flow, over design")
    condenser_flow_ratio: float = parameter(
        "1", default=1.2, above=0, upper=50, doc="Design condenser flow, over design chilled water flow"
    )
    min_condenser_flow_ratio: float = parameter(
        "1", default=0.35, lower=0, upper=1, doc="Least condenser flow of a running machine, over its design"
    )
    isolated_condenser: bool = parameter("1", default=True, doc="Whether an idle condenser is valved off")
    setpoint: float = parameter("degC", default=7.0, lower=-10, upper=30, doc="Supply temperature that it pursues")
    settable_setpoint: bool = parameter("1", default=False, doc="Whether `setpoint` is an input")
    min_supply_temp: float = parameter("degC", default=4.0, lower=-10, upper=30, doc="Coldest water that it makes")
    max_supply_temp: float = parameter(
        "degC", default=10.0, lower=-10, upper=100, doc="Warmer supply from a running machine is a violated limit"
    )
    max_condenser_temp: float = parameter(
        "degC", default=40.0, lower=10, upper=80, doc="It cuts its cooling so that condenser water leaves no warmer"
    )
    min_lift: float = parameter(
        "K", default=8.0, lower=-100, upper=50, doc="Least excess of leaving condenser water over supply water"
    )
    motor_heat_fraction: float = parameter(
        "1", default=1.0, lower=0, upper=1, doc="Share of its electricity that ends in the condenser water"
    )
    pressure_drop: float | None = parameter(
        "kPa", default=None, above=0, upper=5000, doc="Pressure that its evaporator loses at design flow"
    )
    condenser_pressure_drop: float | None = parameter("kPa", default=None, above=0, upper=5000, doc="Likewise")

    def available_cooling(self, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The most kW that one machine makes, at a leaving chilled and an entering condenser temperature."""
        return self.capacity

    def power(self, cooling: Expr, supply_temp: Expr, condenser_temp: Expr) -> Expr:
        """The kW that one running machine draws while it makes `cooling` kW."""
        raise NotImplementedError(f"{type(self).__name__} has no power method")

    @property
    def rated_flow(self) -> float:
        """The design chilled water flow of one machine."""
        return self.design_flow or self.capacity / (CP * self.design_delta_t)

    @property
    def rated_condenser_flow(self) -> float:
        """The design condenser flow of one machine."""
        return self.condenser_flow_ratio * self.rated_flow

    def steady_cooling(self, supply_temp: Expr, entering_temp: Expr) -> Expr:
        """`available_cooling` from the entering condenser temperature, whichever temperature that reads."""
        return self.available_cooling(supply_temp, entering_temp)

    def steady_power(self, cooling: Expr, supply_temp: Expr, entering_temp: Expr, flow_ratio: Expr = 1.0) -> Expr:
        """`power` from the entering condenser temperature, at `flow_ratio` times the design condenser flow."""
        return self.power(cooling, supply_temp, entering_temp)

    def condenser_rise(self, heat: Expr, flow_ratio: Expr = 1.0) -> Expr:
        """The K by which one machine's `heat` kW warms its condenser water."""
        return heat / (CP * self.rated_condenser_flow * ca.fmax(flow_ratio, _LEAST_FLOW_RATIO))

    def declare(self, model: Declaration) -> None:
        side = self.declare_evaporator(model)
        if self.water_cooled:
            self._cool_by_water(model, side)
        else:
            self._cool_by_air(model, side)

    def declare_evaporator(self, model: Declaration) -> Evaporator:
        """Declares the inputs and the chilled side. The caller bounds the cooling, and books power and heat."""
        running = model.input("running", "1", lower=0, upper=self.count, integer=True)
        setpoint = self.setpoint
        if self.settable_setpoint:
            setpoint = model.input(
                "setpoint", "degC", lower=self.min_supply_temp, upper=self.max_supply_temp, default=self.setpoint
            )
        chilled = model.passage(
            "evaporator_in",
            "evaporator_out",
            design_flow=self.count * self.rated_flow,
            max_flow=self.count * self.rated_flow * (self.max_flow_ratio if self.variable_flow else 1),
            opening=running / self.count,
            design_drop=self.pressure_drop,
        )
        if self.variable_flow:
            model.require("min_flow", chilled.flow >= running * self.min_flow_ratio * self.rated_flow)
        else:
            model.equation("flow", chilled.flow, running * self.rated_flow)
        cooling = model.freedom("cooling", "kW", lower=0, upper=0, nearly_linear=True)
        supply = chilled.heated_by(-cooling, state="supply_temp", start=self.setpoint)
        model.pursue(supply, setpoint, by=cooling)
        model.limit("min_supply_temp", supply >= self.min_supply_temp)
        model.alarm("max_supply_temp", supply <= self.max_supply_temp, when=running > 0)
        return Evaporator(running, cooling, cooling / ca.fmax(running, 1), chilled.leaving_temp, supply)

    def _cool_by_water(self, model: Declaration, side: Evaporator) -> None:
        running = side.running
        condenser = model.passage(
            "condenser_in",
            "condenser_out",
            name="condenser_flow",
            design_flow=self.count * self.rated_condenser_flow,
            opening=running / self.count if self.isolated_condenser else 1.0,
            design_drop=self.condenser_pressure_drop,
        )
        least_condenser_flow = running * self.min_condenser_flow_ratio * self.rated_condenser_flow
        model.require("min_condenser_flow", condenser.flow >= least_condenser_flow)
        wetted = ca.fmax(running, 1) if self.isolated_condenser else self.count
        flow_ratio = condenser.flow / (wetted * self.rated_condenser_flow)

        leaving = model.state("condenser_temp", "degC", start=34)
        temps = side.supply_temp, leaving if self.reads_leaving_temp else condenser.inlet_temp
        model.bound(side.cooling, upper=running * ca.fmax(self.available_cooling(*temps), 0))
        each = (
            self.power(side.each, *temps)
            if self.reads_leaving_temp
            else self.steady_power(side.each, *temps, flow_ratio)
        )
        power = running * each
        driving_heat = self.motor_heat_fraction * power + self.declare_fuel(model, running, side.each, *temps)
        rejected = condenser.heated_by(side.cooling + driving_heat, state=leaving)

        model.limit("max_condenser_temp", rejected <= self.max_condenser_temp)
        model.alarm("min_lift", rejected - side.next_supply_temp >= self.min_lift, when=running > 0)
        model.draws(power, to_water=self.motor_heat_fraction)
        self.declare_notices(model, running, side.each, *temps)

    def _cool_by_air(self, model: Declaration, side: Evaporator) -> None:
        temps = side.supply_temp, model.ambient(_RATING_DRY_BULB, warn=True)
        model.bound(side.cooling, upper=side.running * ca.fmax(self.available_cooling(*temps), 0))
        power = side.running * self.power(side.each, *temps)
        model.draws(power)
        model.loses("heat_rejected", side.cooling + power + self.declare_fuel(model, side.running, side.each, *temps))
        self.declare_notices(model, side.running, side.each, *temps)

    def declare_fuel(
        self, model: Declaration, running: Expr, cooling: Expr, supply_temp: Expr, condenser_temp: Expr
    ) -> Expr:
        """Buys and books any heat that drives the bank, and returns those kW for the condenser to take.

        `cooling` is that of one machine.
        """
        return 0.0

    def declare_notices(
        self, model: Declaration, running: Expr, cooling: Expr, supply_temp: Expr, condenser_temp: Expr
    ) -> None:
        """Declares what a run should count about the performance model."""

    def faults(self) -> list[tuple[str, str]]:
        return self.out_of_order("min_supply_temp", "setpoint", "max_supply_temp")

    def warnings(self) -> list[tuple[str, str]]:
        # With a `declare` of its own, `power` need not be what it draws.
        return [("type", doubt) for _, doubt in wrong_trends(self)] if type(self).declare is Chiller.declare else []


def installed_capacity(components: Mapping[str, Component]) -> float:
    """The rated cooling of all the chillers among some components."""
    return sum(unit.count * unit.capacity for unit in components.values() if isinstance(unit, Chiller))
