"""What a component may declare."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import casadi as ca

from dcep_components.base.errors import InputError
from dcep_components.base.fluids import WATER, Fluid, fluid_named
from dcep_components.base.passage import Passage
from dcep_components.base.water import NO_FLOW, OVERFLOW, Expr


@attrs.frozen(eq=False)
class Variable:
    """An input, state or output of a plant, named `<component>.<variable>`."""

    name: str
    unit: str
    symbol: Expr = attrs.field(repr=False)
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0  # a state's first value; an input's value where no rule sets it
    integer: bool = False
    sampled: bool = False  # a state that holds for a step, and then takes the step's mean of its next value


@attrs.frozen(eq=False)
class Disturbance:
    """A column of the scenario that a component reads."""

    name: str
    symbol: Expr
    column: str
    default: float | None = None  # where the scenario lacks the column
    share: float | None = None  # of the total load, for a load without a column
    weight: float = 1.0  # how loads without a share divide what is left
    is_load: bool = False
    warn: bool = False  # whether a run should say that `default` stood in


@attrs.frozen(eq=False)
class Purchase:
    """Something other than electricity that a component pays for."""

    what: str
    unit: str  # of the amount
    amount: str  # the output that holds the amount bought in an hour
    cost: str  # the output that holds the money spent in an hour


@attrs.define(eq=False)
class Freedom:
    """A variable that the projection chooses: within its range and limits, with `miss` as near zero as it can."""

    name: str
    symbol: Expr
    lower: Expr
    upper: Expr
    miss: Expr
    nearly_linear: bool = False


@attrs.frozen(eq=False)
class Throttle:
    """A self-acting valve: its passage carries `wanted` times the share `supplied`, which assembly defines."""

    water: Passage
    wanted: Expr
    most: float
    supplied: Expr


@attrs.define(eq=False)
class Declaration:
    """One component's variables, equations and limits. Units are kW, kg/s, kg, s and degC."""

    name: str
    step: float  # seconds for which an input holds
    substep: Expr  # seconds by which `advance` moves a state
    delays: bool = False
    residence_time: float = 150.0
    turnover_time: float = math.inf
    port_temps: dict[str, Expr] = attrs.Factory(dict)
    passages: list[Passage] = attrs.Factory(list)
    inputs: dict[str, Variable] = attrs.Factory(dict)
    states: dict[str, Variable] = attrs.Factory(dict)
    next_states: dict[str, Expr] = attrs.Factory(dict)
    outputs: dict[str, Variable] = attrs.Factory(dict)
    unknowns: list[Variable] = attrs.Factory(list)
    disturbances: list[Disturbance] = attrs.Factory(list)
    freedoms: list[Freedom] = attrs.Factory(list)
    throttles: list[Throttle] = attrs.Factory(list)
    equations: dict[str, Expr] = attrs.Factory(dict)  # residuals
    requirements: dict[str, Expr] = attrs.Factory(dict)  # these three hold excesses: positive when broken
    limits: dict[str, Expr] = attrs.Factory(dict)
    alarms: dict[str, Expr] = attrs.Factory(dict)
    notices: dict[str, str] = attrs.Factory(dict)
    ledger: list[tuple[str, str, float]] = attrs.Factory(list)  # term, output, sign into the water
    delay_terms: dict[str, Passage] = attrs.Factory(dict)
    surroundings: list[Expr] = attrs.Factory(list)  # the ambient temperatures that it reads
    stored_heat: Expr = 0.0
    stored_mass: Expr = 0.0
    has_latent_heat: bool = False
    served: Expr = 0.0
    fluids: Mapping[str, Fluid] = attrs.Factory(dict)  # by passage, where its circuit holds another than water
    fillings: dict[str, Fluid] = attrs.Factory(dict)  # by passage: what this component fills that circuit with
    purchases: list[Purchase] = attrs.Factory(list)
    bodies: list[tuple[Expr, Expr]] = attrs.Factory(list)  # the kJ/K and the temperature of the water that it holds
    latent: list[tuple[Expr, Expr]] = attrs.Factory(list)  # the kJ that it holds otherwise, and their temperature

    def passage(
        self,
        inlet: str,
        outlet: str,
        *,
        name: str = "flow",
        design_flow: float | None = None,
        max_flow: float | None = None,
        opening: Expr = 1.0,
        reversible: bool = False,
        design_drop: float | None = None,
    ) -> Passage:
        """A way for water between two ports, whose flow is reported as `name`.

        Parallel passages whose flow nothing sets share it by `design_flow` x `opening`. An admissible input
        sends it at most `max_flow` x `opening`; `max_flow` is by default a quarter above design. It loses
        `design_drop` kPa at its design flow, and gives its circuit pressures if that is stated.
        """
        max_flow = max_flow or (design_flow and OVERFLOW * design_flow)
        if any(other.name == self._qualify(name) for other in self.passages):
            raise InputError(f"two passages are named '{name}'. Give each its own name.")
        temps = [self.port_temps.setdefault(port, self._symbol(f"{port}:temp")) for port in (inlet, outlet)]
        flow, ports = self._symbol(f"{name}:flow"), (self._qualify(inlet), self._qualify(outlet))
        water = Passage(
            self, self._qualify(name), *ports, flow, temps[0], temps[1], reversible, design_flow, max_flow, opening
        )
        water.fluid, water.pressure.design_drop = self.fluids.get(water.name, WATER), design_drop
        if design_drop is not None and not (design_flow and design_drop > 0):
            raise InputError(f"the passage '{name}' needs a design_flow, and a design_drop above 0. Give both.")
        self.passages.append(water)
        return water

    def fills(self, water: Passage, fluid: str) -> None:
        """Fills the whole circuit of `water` with a fluid, such as "30% ethylene glycol". Others hold water."""
        self.fillings[water.name] = fluid_named(fluid)

    def input(
        self, name: str, unit: str, *, lower: float, upper: float, integer: bool = False, default: float | None = None
    ) -> Expr:
        """A variable that the controller sets. Rules that have no use for it hold it at `default`, or at `upper`."""
        if not -math.inf < lower <= upper < math.inf:
            raise InputError(f"the input '{name}' runs from {lower} to {upper}. Give it a finite range, least first.")
        start = upper if default is None else default
        return self._add(self.inputs, name, unit, self._symbol(name), lower, upper, start, integer)

    def state(self, name: str, unit: str, *, start: float, lower: float = -math.inf, upper: float = math.inf) -> Expr:
        """A variable that lasts from step to step; `advance` gives its next value."""
        return self._add(self.states, name, unit, self._symbol(name), lower, upper, start)

    def advance(self, state: Expr, to: Expr) -> None:
        """Gives the value of `state` after `substep` seconds."""
        if not (isinstance(state, ca.SX) and state.is_symbolic() and state.name() in self.states):
            raise InputError("only a state can advance. Pass what model.state returned.")
        self.next_states[state.name()] = _scalar(state.name(), to)

    def sample(self, name: str, unit: str, value: Expr, *, start: float) -> Expr:
        """A state that is the mean of `value` over the step before: what a slow local controller acts on."""
        symbol = self._add(self.states, name, unit, self._symbol(name), -math.inf, math.inf, start, False, True)
        self.advance(symbol, value)
        return symbol

    def output(self, name: str, unit: str, value: Expr) -> Expr:
        """Reports `value`, as its mean over the step."""
        return self._add(self.outputs, name, unit, _scalar(name, value))

    def unknown(self, name: str, unit: str, *, guess: float = 0.0) -> Expr:
        """A variable that an `equation` determines."""
        symbol = self.output(name, unit, self._symbol(name))
        self.unknowns.append(Variable(self._qualify(name), unit, symbol, start=guess))
        return symbol

    def equation(self, name: str, left: Expr, right: Expr) -> None:
        """States that `left` equals `right`. Assembly decides what it is solved for."""
        self.equations[self._unused(name, self.equations)] = _scalar(name, left - right)

    def throttle(self, water: Passage, wanted: Expr, *, most: float) -> None:
        """Sets a flow as a self-acting valve does: `wanted`, up to `most`, and less if the circuit cannot pass it."""
        name = water.name.partition(".")[2]
        self.throttles.append(Throttle(water, ca.fmin(wanted, most), most, self._symbol(f"{name}:supplied")))
        self.equation(name, water.flow, self.throttles[-1].wanted * self.throttles[-1].supplied)

    def freedom(
        self, name: str, unit: str, *, lower: Expr, upper: Expr, prefer: Expr = None, nearly_linear: bool = False
    ) -> Expr:
        """A variable that the equipment chooses by itself: as near to `prefer` as its range and limits allow.

        `nearly_linear` promises that its limits are monotonic and bend little, which saves most of the search.
        """
        symbol = self.output(name, unit, self._symbol(name))
        miss = symbol - (lower if prefer is None else prefer)
        self.freedoms.append(Freedom(self._qualify(name), symbol, ca.SX(lower), ca.SX(upper), miss, nearly_linear))
        return symbol

    def pursue(self, value: Expr, setpoint: Expr, *, by: Expr) -> None:
        """Makes the freedom `by` prefer whatever brings `value` to `setpoint`."""
        self._freedom(by).miss = value - setpoint

    def bound(self, freedom: Expr, *, upper: Expr) -> None:
        """Replaces a freedom's upper bound, for one that depends on a state declared after it."""
        self._freedom(freedom).upper = ca.SX(upper)

    def limit(self, name: str, condition: Expr) -> None:
        """An inequality that this component's freedoms keep if they can. Earlier limits win over later ones."""
        self._constrain(self.limits, name, condition)

    def alarm(self, name: str, condition: Expr, *, when: Expr = 1.0) -> None:
        """An inequality that nothing enforces. A step that breaks it while `when` holds reports a violated limit."""
        self._constrain(self.alarms, name, condition, when)

    def require(self, name: str, condition: Expr) -> None:
        """An inequality on the inputs and flows at the start of a step: part of the admissible set."""
        self._constrain(self.requirements, name, condition)

    def notice(self, name: str, condition: Expr, message: str) -> None:
        """Something that is no fault but that a run should count, such as a clamped curve."""
        self.output(name, "1", condition)
        self.notices[self._qualify(name)] = message

    def wet_bulb(self) -> Expr:
        """The outdoor wet bulb temperature."""
        return self._disturbance("wet_bulb_C", "wet_bulb_C")

    def ambient(self, default: float, *, fixed: bool = False, warn: bool = False) -> Expr:
        """The outdoor dry bulb temperature; `default` if `fixed`, or where the scenario has none.

        With `warn`, a run says that it has none.
        """
        name = self._qualify("ambient_C")
        temp = default if fixed else self._disturbance(name, "dry_bulb_C", default=default, warn=warn)
        self.surroundings.append(temp)
        return temp

    def load(self, share: float | None = None, weight: float = 1.0) -> Expr:
        """The cooling demanded here: its own column, else `share` of the total, else what is left, by `weight`."""
        name = self._qualify("load_kW")
        return self._disturbance(name, name, share=share, weight=weight, is_load=True)

    def signal(self, column: str, default: float, *, warn: bool = True) -> Expr:
        """Any column of the scenario. Where that lacks it, `default` stands in and, with `warn`, the run says so."""
        if not (isinstance(column, str) and column and isinstance(default, int | float) and math.isfinite(default)):
            raise InputError(f"the signal {column!r} needs a column's name and a finite number as its default.")
        name = f"{self.name}:{column}"
        if any(item.name == name and item.default != default for item in self.disturbances):
            raise InputError(f"the signal '{column}' has two defaults. Read it once.")
        value = self._disturbance(name, column, default=default, warn=warn)
        if column.endswith("_C"):
            self.surroundings.append(value)
        return value

    def serves(self, cooling: Expr) -> None:
        """Books `cooling` kW as taken from the buildings."""
        self.served = self.served + cooling
        self.gains("load_met", cooling)

    def draws(self, power: Expr, *, to_water: Expr = 1.0) -> None:
        """Books `power` kW of electricity, of which the share `to_water` ends in the water and the rest in the air.

        The output `power` is the sum of all the calls.
        """
        power, to_air = _scalar("power", power), _scalar("motor_loss", (1 - to_water) * power)
        total, loss = self._qualify("power"), self._qualify("motor_loss")
        if ("electricity", total, 1.0) in self.ledger:
            earlier = self.outputs.pop(total).symbol
            if ("motor_loss", total, -1.0) in self.ledger:
                to_air = to_air + earlier
            elif ("motor_loss", loss, -1.0) in self.ledger:
                to_air = to_air + self.outputs.pop(loss).symbol
            power = power + earlier
            self.ledger = [entry for entry in self.ledger if entry[1] not in (total, loss)]
        self.output("power", "kW", power)
        self.ledger.append(("electricity", total, 1.0))
        if to_air.is_zero() and not ca.SX(to_water).is_zero():
            return
        if ca.is_equal(to_air, power, 2):
            self.ledger.append(("motor_loss", total, -1.0))
        else:
            self.output("motor_loss", "kW", to_air)
            self.ledger.append(("motor_loss", loss, -1.0))

    def buys(self, what: str, rate: Expr, *, price: float, unit: str = "kWh") -> None:
        """Pays for `rate` units an hour of gas, steam, water or the like: kW, where the unit is kWh.

        The price of a unit is the scenario's column `<what>_price_per_<unit>`, or else `price`. This books no heat.
        """
        if what == "electricity":
            raise InputError("electricity is not bought by name. Book it with model.draws.")
        bought, cost = f"{what}_bought", f"{what}_cost"
        rate = self.output(bought, "kW" if unit == "kWh" else f"{unit}/h", rate)
        self.output(cost, "1/h", rate * self.signal(f"{what}_price_per_{unit}", price, warn=False))
        self.purchases.append(Purchase(what, unit, self._qualify(bought), self._qualify(cost)))

    def gains(self, term: str, heat: Expr) -> None:
        """Books `heat` kW as entering from the surroundings."""
        self._book(term, heat, 1.0)

    def loses(self, term: str, heat: Expr) -> None:
        """Books `heat` kW as leaving to the surroundings."""
        self._book(term, heat, -1.0)

    def stores(self, mass: Expr, temp: Expr, water: Passage | None = None) -> None:
        """Books water that the component holds. `mass` and `temp` may depend on states only.

        Where its passages hold different fluids, `water` says whose this is.
        """
        own = {fluid for name, fluid in self.fluids.items() if name.startswith(f"{self.name}.")}
        fluids = {water.fluid} if water else {passage.fluid for passage in self.passages} or own or {WATER}
        if len(fluids) > 1:
            raise InputError("its passages hold different fluids. Give model.stores the passage whose fluid it stores.")
        cp = fluids.pop().cp
        self._store(cp * mass * temp)
        self.bodies.append((cp * mass, temp))
        self.stored_mass = self.stored_mass + mass

    def holds(self, heat: Expr, *, at: Expr = None) -> None:
        """Books `heat` kJ that it stores other than in its water; negative for ice. It may depend on states only.

        `at` is the store's temperature, which the check of the second law uses.
        """
        self._store(heat)
        self.latent.append((heat, at))
        self.has_latent_heat = True

    def _store(self, heat: Expr) -> None:
        if any(symbol.name() not in self.states for symbol in ca.symvar(ca.SX(heat))):
            raise InputError("what it stores depends on more than its states. Make the rest a state.")
        self.stored_heat = self.stored_heat + heat

    def delayed(self, water: Passage, state: str, created: Expr) -> None:
        """Books the heat that a one-step delay creates."""
        self.delay_terms[self._qualify(f"{state}_imbalance")] = water
        self.output(f"{state}_imbalance", "kW", created)
        self.ledger.append(("delay_imbalance", self._qualify(f"{state}_imbalance"), 1.0))

    def guard_against_freezing(self) -> None:
        """Makes it a violated limit to send out a fluid below its freezing point. Assembly calls this last."""
        for water in self.passages:
            name, least = f"{water.name.partition('.')[2]}_freezes", water.fluid.freezing_point
            if water.leaving_temp.is_symbolic() and water.leaving_temp.name() in self.next_states:
                following = self.next_states[water.leaving_temp.name()]
                if not any(_floor(excess, following) >= least for excess in self.limits.values()):
                    self.alarm(name, following >= least)
            elif not ca.is_equal(water.leaving_temp, water.inlet_temp):
                leaving = water.leaving_temp
                if water.reversible:
                    leaving = ca.if_else(water.flow < 0, water.backflow_leaving_temp, leaving)
                self.alarm(name, leaving >= least, when=ca.fabs(water.flow) > NO_FLOW)

    def expressions(self) -> Expr:
        """All that was declared, as one vector."""
        groups = (self.next_states, self.equations, self.requirements, self.limits, self.alarms)
        declared = [value for group in groups for value in group.values()]
        declared += [output.symbol for output in self.outputs.values()]
        declared += [part for item in self.freedoms for part in (item.lower, item.upper, item.miss)]
        declared += [part for w in self.passages for part in (w.leaving_temp, w.backflow_leaving_temp, w.opening)]
        return ca.vertcat(ca.SX(0, 1), *declared)

    def _freedom(self, symbol: Expr) -> Freedom:
        for freedom in self.freedoms:
            if isinstance(symbol, ca.SX) and ca.is_equal(freedom.symbol, symbol):
                return freedom
        raise InputError("only a freedom can pursue a setpoint or be bound. Pass what model.freedom returned.")

    def _book(self, term: str, heat: Expr, sign: float) -> None:
        heat = ca.SX(heat)
        if not (heat.is_symbolic() and heat.name() in self.outputs):
            self.output(term, "kW", heat)
            self.ledger.append((term, self._qualify(term), sign))
        else:
            self.ledger.append((term, heat.name(), sign))

    def _constrain(self, kind: dict[str, Expr], name: str, condition: Expr, when: Expr = 1.0) -> None:
        condition = _scalar(name, condition)
        if condition.is_constant():
            excess = 1 - condition
        elif condition.op() in (ca.OP_LE, ca.OP_LT):
            excess = condition.dep(0) - condition.dep(1)
        else:
            raise InputError(f"the condition '{name}' is not an inequality. Write it as a <= b or a >= b.")
        kind[self._unused(name, self.requirements, self.limits, self.alarms)] = excess * when

    def _disturbance(self, name: str, column: str, **details: Any) -> Expr:
        symbol = self._symbol(f"disturbance:{len(self.disturbances)}")
        self.disturbances.append(Disturbance(name, symbol, column, **details))
        return symbol

    def _add(self, kind: dict[str, Variable], name: str, unit: str, symbol: Expr, *details: Any) -> Expr:
        name = self._unused(name, self.inputs, self.states, self.outputs)
        kind[name] = Variable(name, unit, symbol, *details)
        return symbol

    def _unused(self, name: str, *kinds: dict[str, Any]) -> str:
        if any(self._qualify(name) in kind for kind in kinds):
            raise InputError(f"'{name}' is declared twice. Rename one.")
        return self._qualify(name)

    def _qualify(self, name: str) -> str:
        return f"{self.name}.{name}"

    def _symbol(self, name: str) -> Expr:
        return ca.SX.sym(self._qualify(name))


def _floor(excess: Expr, value: Expr) -> float:
    """The constant that a limit keeps `value` above; minus infinity if it is a limit of another form."""
    if excess.is_op(ca.OP_NEG) and ca.is_equal(excess.dep(0), value):
        return 0.0
    is_floor = excess.is_op(ca.OP_SUB) and excess.dep(0).is_constant() and ca.is_equal(excess.dep(1), value)
    return float(excess.dep(0)) if is_floor else -math.inf


def _scalar(name: str, value: Expr) -> Expr:
    value = ca.SX(value)
    if not value.is_scalar():
        raise InputError(f"'{name}' has {value.numel()} values. Declare each under its own name.")
    return value
