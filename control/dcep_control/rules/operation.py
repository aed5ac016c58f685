"""Operating rules for any plant: from the chillers that run and the tanks' flow, every other input."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.water import Expr, clip
from dcep_control.rules.flows import Command
from dcep_control.rules.heat_rejection import HeatRejection
from dcep_control.rules.ice import Ice
from dcep_control.rules.situation import KNOBS, Situation
from dcep_control.rules.tanks import Tanks, own_limits

_ROUNDING = 1e-9
_ICE_RESERVE_HOURS = 6.0  # for which the baseline's ice can make up what the chillers lack of the coils' design load
_ICE_BAND = 0.1  # of the usable ice: what it makes at least, once it has begun
_ICE_HEADROOM = 1.2  # the chillers' capacity at ice temperatures over the load, below which no ice is made
_RECOVERY_LEAST_LOAD = 0.1  # of a heat recovery chiller's capacity, in heating and in cooling, for it to run


class Rules(Situation):
    """The rules as CasADi expressions in the plant's symbols and in `knobs`, the vector of KNOBS.

    With `planned`, coils without a valve get the flow that holds their return temperature as their supply varies,
    and fans follow the heat that is expected rather than the water that is arriving.
    """

    def __init__(
        self,
        plant: Plant,
        overrides: Mapping[str, Any] | None = None,
        *,
        planned: bool = False,
        narrowed: bool = False,
        rejection: type[HeatRejection] = HeatRejection,
    ) -> None:
        super().__init__(plant, overrides, narrowed)
        self.planned = planned
        self.installed_flow = self.passed({n: self.bounds[f"{n}.running"][1] for n in self.roles.chillers}, most=True)
        self.rejection = rejection(self, planned)
        command = self._command()
        self.load_flow = self._serve_coils(command, self._coil_wants())  # what the buildings draw
        self.tanks = Tanks(self, command.flows({f"{name}.flow": 0.0 for name in self.roles.tanks}))
        is_loaded = self.load_flow >= _ROUNDING
        self.heat_per_kg = ca.if_else(
            is_loaded, self.load / ca.fmax(self.load_flow, _ROUNDING), self.cp * self.knob.delta_t
        )
        self.ice = Ice(self, self.load_flow)

    def knob_values(self, **changes: Any) -> np.ndarray:
        """The vector of KNOBS that the plant's settings give. A condenser ratio of 0 stands for the design flow."""
        values = attrs.asdict(self.settings.constants) | changes
        values |= {"condenser_ratio": 0.0} if values["condenser_flow"] == "design" else {}
        return np.array([self.design_delta_t if values[name] is None else values[name] for name in KNOBS], float)

    def passed(self, running: Mapping[str, Expr], *, most: bool = False) -> Expr:
        """The design flow, or the most flow, of the running chillers. Those in series pass the same water."""
        flows = {
            name: running.get(name, 0) * unit.rated_flow * (unit.max_flow_ratio if most and unit.variable_flow else 1)
            for name, unit in self.roles.chillers.items()
        }
        return sum(reduce(ca.fmax, (flows[name] for name in train)) for train in self.roles.trains)

    def warmth(self, chiller: str) -> Expr:
        """How far a chiller's supply is above the setpoint of its train."""
        mates = next(train for train in self.roles.trains if chiller in train)
        return self.plant.states[f"{chiller}.supply_temp"].symbol - reduce(ca.fmin, map(self.setpoints.get, mates))

    def supplying(self, running: Mapping[str, Expr]) -> dict[str, Expr]:
        """For each chiller, whether it runs with no running one downstream of it."""
        supplies = {}
        for train in self.roles.trains:
            for place, name in enumerate(train):
                supplies[name] = (running[name] > 0) * (sum(running[later] for later in train[place + 1 :]) == 0)
        return supplies

    def tank_states(self) -> dict[str, dict[str, Expr]]:
        """Each tank's own states, by their short names."""
        return {name: self.own_states(name) for name in self.roles.tanks}

    def tank_limits(self, seconds: float | None = None) -> tuple[list[Expr], list[Expr]]:
        """The most that each tank can discharge, and charge, over the next step or some other time."""
        limits = [own_limits(self, name, seconds or self.plant.step) for name in self.roles.tanks]
        return [pair[0] for pair in limits], [pair[1] for pair in limits]

    def stage(self, direction: Expr) -> tuple[dict[str, Expr], Expr, Expr]:
        """The baseline's (chillers running, flow into stores, cooling to make) for a `direction` from -1 to 1."""
        tanks, load_flow, needed = self.tanks, self.load_flow, 1 - self.rejection.is_free()
        room = ca.fmin(tanks.most, ca.fmax(self.installed_flow - load_flow, 0))
        stored = needed * clip(direction * tanks.rate, ca.fmax(tanks.least, -load_flow), room)
        stored = ca.fmax(stored, -load_flow)
        freezing, melting = self._price_led_ice(direction) if self.roles.ice else (0, 0)
        melted = ca.fmin(melting / self.heat_per_kg, load_flow + stored)
        flow = needed * (load_flow + stored - melted)
        duty = (
            self.load * flow / ca.fmax(load_flow, _ROUNDING)
            + (load_flow < _ROUNDING) * self.cp * flow * self.knob.delta_t
            + freezing
        )
        lead = list(self.roles.chillers)[:1]
        unmet = duty + self.knob.recovery * self.cp * flow * sum(ca.fmax(self.warmth(name), 0) for name in lead)
        running = self._in_order(flow, unmet, load_flow + tanks.most_surplus, self.capacities(freezing > 0))
        if self.roles.floating:  # it takes whatever constant-flow chillers make beyond that
            surplus = clip(self.fixed_flow(running) - flow, 0, tanks.floating_in)
            stored, duty = stored + surplus, duty + self.cp * self.design_delta_t * surplus
        return running, stored + freezing / self.heat_per_kg - melted, duty

    def valve_openings(self, coils: Sequence[str]) -> list[Expr]:
        """How far some coils' valves must be open: 1 is fully, or at the design flow where there are no pressures."""
        command, declared = self._command(), []
        command.steer([self._coil_wants()])
        for name in coils:
            model = self.roles.network.declarations[name]
            opening = model.outputs.get(f"{name}.valve_opening")
            declared.append(
                opening.symbol if opening else model.throttles[0].wanted / self.roles.coils[name].rated_flow
            )
        return command.evaluate(declared)

    def fixed_flow(self, running: Mapping[str, Expr]) -> Expr:
        """What the running constant-flow chillers draw."""
        return self.passed({n: count for n, count in running.items() if not self.roles.chillers[n].variable_flow})

    def can_make_ice(self) -> Expr:
        """Whether the chillers have room to make ice beside the load."""
        installed = sum(self.bounds[f"{name}.running"][1] * each for name, each in self.capacities(1).items())
        return self.ice.can_make * (installed > _ICE_HEADROOM * self.load)

    def _price_led_ice(self, direction: Expr) -> tuple[Expr, Expr]:
        """The kW to freeze and to melt. A reserve for load beyond the chillers is made and kept, whatever the price."""
        ice = self.ice
        installed = sum(self.bounds[f"{name}.running"][1] * unit.capacity for name, unit in self.roles.chillers.items())
        reserve = clip(_ICE_RESERVE_HOURS * (self.design_load - installed), 0, ice.usable)
        band = _ICE_BAND * ice.usable
        goal = ca.if_else(
            direction > 0, ice.usable, (reserve > 0) * (direction == 0) * ca.fmin(reserve + band, ice.usable)
        )
        makes = ca.logic_or(ice.must_make, self.can_make_ice() * (ice.stock < goal - band * (1 - ice.is_making())))
        spare = ca.fmax(ice.stock - reserve, 0) * 3600 / self.plant.step
        melting = (1 - makes) * ca.fmax(-direction, 0) * ca.fmin(ca.fmin(ice.most_melt(), spare), self.load)
        return makes * ice.most_freeze(self.passed({n: x.count for n, x in self.roles.chillers.items()})), melting

    def capacities(self, making_ice: Expr = 0) -> dict[str, Expr]:
        """The kW that one machine of each chiller can make at present."""
        setpoints = self.setpoints | self.ice.setpoints(making_ice)
        return {
            name: ca.fmax(unit.steady_cooling(setpoints[name], self.rejection.condensing_at(name)), _ROUNDING)
            for name, unit in self.roles.chillers.items()
        }

    def _in_order(self, flow: Expr, unmet: Expr, most_flow: Expr, capacities: Mapping[str, Expr]) -> dict[str, Expr]:
        """Starts chillers until they pass `flow` and make `unmet` kW, but none that would draw over `most_flow`."""
        running = {name: self.bounds[f"{name}.running"][0] for name in self.roles.chillers}
        unmet = unmet - sum(running[name] * capacities[name] for name in running)
        for name, unit in self.roles.chillers.items():
            unmet, running[name] = unmet + running[name] * capacities[name], 0
            mates = next(train for train in self.roles.trains if name in train)
            elsewhere = self.passed({other: count for other, count in running.items() if other not in mates})
            for_flow = (flow > self.passed(running)) * (flow - elsewhere) / unit.rated_flow
            count = ca.ceil(ca.fmax(for_flow, unmet / capacities[name]) - _ROUNDING)
            if self.roles.floating and not unit.variable_flow:
                count = ca.fmin(count, ca.floor((most_flow - elsewhere) / unit.rated_flow))
            running[name] = clip(count, *self.bounds[f"{name}.running"])
            unmet = unmet - running[name] * capacities[name]
        return running

    def operate(self, running: Mapping[str, Expr], stored: Expr, duty: Expr) -> Expr:
        """The inputs for some running chillers that make `duty` kW, with as near `stored` kg/s stored as may be."""
        command = self._command()
        for name, unit in self.roles.chillers.items():
            command.set(f"{name}.running", running[name])
            if unit.settable_setpoint:
                command.set(f"{name}.setpoint", self.setpoints[name])
        running = {name: command.values[f"{name}.running"] for name in running}
        senses = self.planned and not all(coil.valve for coil in self.roles.coils.values())
        coil_wants = self._coil_wants()
        for remaining in reversed(range(3 if senses else 1)):  # the supply's mix and the flows depend on each other
            load_flow = self._serve_coils(command, coil_wants)
            spare = ca.fmax(self.passed(running, most=True) - load_flow, -load_flow * (1 - self.rejection.is_free()))
            taken = self.tanks.run(command, stored, spare, load_flow)
            flow = load_flow + (ca.fmin(stored, spare) if self.roles.floating or self.roles.ice else taken)
            wants = self._evaporator_wants(running, flow)
            passed = self.fixed_flow(running) + sum(wants.values())
            loops = self.ice.operate(command, stored - taken, load_flow + taken, passed) if self.roles.ice else {}
            command.steer([wants, loops, coil_wants])
            if remaining:
                coil_wants = self._coil_wants(command.inlet_temps([f"{name}.flow" for name in self.roles.coils]))
        flow = duty / (self.cp * self.design_delta_t) if self.planned or self.roles.ice else flow
        self.rejection.operate(command, running, flow, ca.fmax(duty - self._recover_heat(command), 0))
        return command.vector()

    def _recover_heat(self, command: Command) -> Expr:
        """Runs the heat recovery chillers that the heating loads have use for. Returns the kW that they will cool."""
        roles, wants, cooling = self.roles, {}, 0
        demands = command.evaluate([roles.network.declarations[n].outputs[f"{n}.demand"].symbol for n in roles.heating])
        left: dict[int, Expr] = defaultdict(float)
        for name, demand in zip(roles.heating, demands, strict=True):
            left[roles.circuit(f"{name}.flow")] += demand
        for name, unit in roles.recoverers.items():
            circuit, power = (
                roles.circuit(f"{name}.condenser_flow"),
                unit.steady_power(unit.capacity, unit.setpoint, 40),
            )
            share = unit.capacity / (unit.capacity + unit.motor_heat_fraction * power)
            useful = ca.fmin(share * left[circuit], self.load - cooling)
            command.set(f"{name}.running", ca.ceil(useful / unit.capacity - _RECOVERY_LEAST_LOAD))
            running = command.values[f"{name}.running"]
            wants |= {
                f"{name}.flow": running * unit.rated_flow,
                f"{name}.condenser_flow": running * unit.rated_condenser_flow,
            }
            made = ca.fmin(useful, running * unit.capacity)
            cooling, left[circuit] = cooling + made, left[circuit] - made / share
        if wants:
            command.steer([wants], leaving=[f"{name}.flow" for name in (*roles.chillers, *roles.coils)])
        return cooling

    def _command(self) -> Command:
        return Command(self.roles, self.bounds)

    def _coil_wants(self, supply_temps: list[Expr] | None = None) -> dict[str, Expr]:
        """The flow that each coil without a valve wants, and the exchangers that feed coils.

        Together they draw no more than the installed chillers pass.
        """
        nominal = {}
        for (name, coil), supply in zip(
            self.roles.coils.items(), supply_temps or [None] * len(self.loads), strict=True
        ):
            rise = coil.design_delta_t * (1 if coil.valve else self.knob.delta_t / self.design_delta_t)
            if supply is not None and not coil.valve:
                rise = ca.fmax(ca.fmin(self.supply_temp + rise, coil.max_return_temp) - supply, 0.1)
            nominal[f"{name}.flow"] = self.loads[name] / (self.roles.network.passages[f"{name}.flow"].cp * rise)
        wants = dict(nominal)
        for name, unit in self.roles.isolators.items():
            circuit = self.roles.circuit(f"{name}.hot_flow")
            peers = [
                x.design_flow for n, x in self.roles.isolators.items() if self.roles.circuit(f"{n}.hot_flow") == circuit
            ]
            behind = sum(flow for water, flow in nominal.items() if self.roles.circuit(water) == circuit)
            wants[f"{name}.hot_flow"] = behind * unit.design_flow / sum(peers)
            wants[f"{name}.cold_flow"] = wants[f"{name}.hot_flow"] * unit.cold_flow_ratio
        chilled = {self.roles.circuit(f"{name}.flow") for name in self.roles.chillers}
        drawn = {water: flow for water, flow in wants.items() if self.roles.circuit(water) in chilled}
        scale = ca.fmin(self.installed_flow / ca.fmax(sum(drawn.values()), _ROUNDING), 1)
        return wants | {water: scale * flow for water, flow in drawn.items()}

    def _serve_coils(self, command: Command, wants: Mapping[str, Expr]) -> Expr:
        """Sets the pumps of the load side, and returns the flow that it draws from the chillers and tanks."""
        roles, evaporators = self.roles, {f"{name}.flow" for name in self.roles.chillers}
        command.steer([wants])
        # A coil that the chillers' own flow passes has no flow to read until they are staged.
        coupled = {water for name in roles.drivers() for water in roles.moved(name)}
        flows, circuits = command.flows(), {roles.circuit(water) for water in evaporators}
        consumers = [water for water in wants if roles.circuit(water) in circuits or not circuits]
        # Valves count for what they ask, so that a tank makes up what the chillers cannot pass.
        valves = {x.water.name: x.wanted for model in roles.network.declarations.values() for x in model.throttles}
        flows |= dict(zip(valves, command.evaluate(list(valves.values())), strict=True))
        return sum(wants[water] if water in coupled else flows[water] for water in consumers)

    def _evaporator_wants(self, running: Mapping[str, Expr], flow: Expr) -> dict[str, Expr]:
        variable = {name: unit for name, unit in self.roles.chillers.items() if unit.variable_flow}
        fixed = self.fixed_flow(running)
        loading = (flow - fixed) / ca.fmax(self.passed({name: running[name] for name in variable}), _ROUNDING)
        return {
            f"{name}.flow": running[name] * unit.rated_flow * clip(loading, unit.min_flow_ratio, unit.max_flow_ratio)
            for name, unit in variable.items()
        }
