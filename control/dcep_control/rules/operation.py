"""Operating rules for any plant: from the chillers that run and the tanks' flow, every other input."""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.water import CP, Expr, clip
from dcep_components.storage.tank import Tank
from dcep_control.rules.flows import Command
from dcep_control.rules.heat_rejection import HeatRejection
from dcep_control.rules.situation import KNOBS, Situation

_ROUNDING = 1e-9


class Rules(Situation):
    """The rules as CasADi expressions in the plant's symbols and in `knobs`, the vector of KNOBS.

    With `planned`, coils without a valve get the flow that holds their return temperature as their supply varies,
    and fans follow the heat that is expected rather than the water that is arriving.
    """

    def __init__(self, plant: Plant, overrides: Mapping[str, Any] | None = None, *, planned: bool = False) -> None:
        super().__init__(plant, overrides, planned)
        self.installed_flow = self.passed({n: self.bounds[f"{n}.running"][1] for n in self.roles.chillers}, most=True)
        self.rejection = HeatRejection(self)

    def knob_values(self, **changes: float) -> np.ndarray:
        """The vector of KNOBS that the plant's settings give."""
        values = attrs.asdict(self.settings.constants) | changes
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

    def load_flow(self) -> Expr:
        """The flow that the buildings draw while their supply is at its setpoint."""
        return self._serve_coils(self._command(), self._coil_wants())

    def tank_states(self) -> dict[str, dict[str, Expr]]:
        """Each tank's own states, by their short names."""
        owned = {name: self.roles.network.declarations[name].states for name in self.roles.tanks | self.roles.floating}
        return {name: {key.partition(".")[2]: item.symbol for key, item in own.items()} for name, own in owned.items()}

    def tank_limits(self, seconds: float | None = None) -> tuple[list[Expr], list[Expr]]:
        """The most that each tank can discharge, and charge, over the next step or some other time."""
        limits = [self._own_limits(name, tank, seconds or self.plant.step) for name, tank in self.roles.tanks.items()]
        return [pair[0] for pair in limits], [pair[1] for pair in limits]

    def _own_limits(self, name: str, tank: Tank, seconds: float) -> list[Expr]:
        return [clip(mass / seconds, 0, tank.max_flow) for mass in tank.stock_and_room(self.tank_states()[name])]

    @cached_property
    def _tank_reach(self) -> tuple[list[Expr], list[Expr]]:
        """`tank_limits`, cut so that no pipe or pump on the way to a tank reverses or overflows."""
        roles, limits = self.roles, self.tank_limits()
        command = self._command()
        command.steer([self._coil_wants()])
        idle = command.flows({f"{name}.flow": 0.0 for name in roles.tanks})
        slopes = [roles.slopes(f"{name}.flow") for name in roles.tanks]
        for n, (lower, upper) in enumerate(self.bounds[f"{name}.flow"] for name in roles.tanks):  # one may be held
            limits[0][n], limits[1][n] = ca.fmin(limits[0][n], max(-lower, 0)), ca.fmin(limits[1][n], max(upper, 0))
        others = {water for name in (*roles.drivers(), *roles.pumps, *roles.valves) for water in roles.slopes(name)}
        for name, water in roles.network.passages.items():
            if name in others or water.reversible or not any(name in slope for slope in slopes):
                continue
            for change, spare in ((-1, idle[name]), (1, (water.max_flow or math.inf) - idle[name])):
                # Each tank moves this passage towards that end either by discharging or by charging.
                moves = [
                    (int(change * own[name] > 0), n, abs(own[name])) for n, own in enumerate(slopes) if name in own
                ]
                total = ca.fmax(sum(limits[way][n] * size for way, n, size in moves), _ROUNDING)
                for way, n, _ in moves if change < 0 or water.max_flow else ():
                    limits[way][n] = ca.fmin(limits[way][n], ca.fmax(spare, 0) * (limits[way][n] / total))
        return limits

    def stage(self, direction: Expr) -> tuple[dict[str, Expr], Expr, Expr]:
        """The baseline's (chillers running, tank flow, cooling to make) for a tank `direction` from -1 to 1."""
        load_flow, needed = self.load_flow(), 1 - self.rejection.is_free()
        discharge, charge = map(sum, self._tank_reach)
        rate = sum(tank.max_flow for tank in self.roles.tanks.values())
        room = ca.fmax(ca.fmin(charge, self.installed_flow - load_flow), 0)
        tank_flow = needed * clip(direction * rate, -ca.fmin(discharge, load_flow), room)
        flow = needed * (load_flow + tank_flow)
        duty = (
            self.load * flow / ca.fmax(load_flow, _ROUNDING) + (load_flow < _ROUNDING) * CP * flow * self.knob.delta_t
        )
        lead = list(self.roles.chillers)[:1]
        unmet = duty + self.knob.recovery * CP * flow * sum(ca.fmax(self.warmth(name), 0) for name in lead)
        running = self._in_order(flow, unmet, load_flow + self._surplus_limit())
        if self.roles.floating:  # it takes whatever constant-flow chillers make beyond that
            fixed = self.passed({n: count for n, count in running.items() if not self.roles.chillers[n].variable_flow})
            room = sum(self._own_limits(name, tank, self.plant.step)[1] for name, tank in self.roles.floating.items())
            surplus = clip(fixed - flow, 0, room)
            tank_flow, duty = tank_flow + surplus, duty + CP * self.design_delta_t * surplus
        return running, tank_flow, duty

    def capacities(self) -> dict[str, Expr]:
        """The kW that one machine of each chiller can make at present."""
        return {
            name: ca.fmax(unit.steady_cooling(self.setpoints[name], self.rejection.condensing_at(name)), _ROUNDING)
            for name, unit in self.roles.chillers.items()
        }

    def _in_order(self, flow: Expr, unmet: Expr, most_flow: Expr) -> dict[str, Expr]:
        """Starts chillers until they pass `flow` and make `unmet` kW, but none that would draw over `most_flow`."""
        running, capacities = {n: self.bounds[f"{n}.running"][0] for n in self.roles.chillers}, self.capacities()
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

    def _surplus_limit(self) -> Expr:
        """The most that the floating tanks can take. One that declares no `full` passes cold water on when it is."""
        return sum(
            self._own_limits(name, tank, self.plant.step)[1]
            if f"{name}.full" in self.plant.requirements
            else tank.max_flow
            for name, tank in self.roles.floating.items()
        )

    def operate(self, running: Mapping[str, Expr], tank_flow: Expr, duty: Expr) -> Expr:
        """The inputs for some running chillers that make `duty` kW, with the tanks as near `tank_flow` as may be."""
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
            flow = load_flow + self._run_tanks(command, tank_flow, load_flow, running)
            command.steer([self._evaporator_wants(running, flow), coil_wants])
            if remaining:
                coil_wants = self._coil_wants(command.inlet_temps([f"{name}.flow" for name in self.roles.coils]))
        self.rejection.operate(command, running, duty / (CP * self.design_delta_t) if self.planned else flow, duty)
        return command.vector()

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
            nominal[f"{name}.flow"] = self.loads[name] / (CP * rise)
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
        flows |= {
            item.water.name: item.wanted for model in roles.network.declarations.values() for item in model.throttles
        }
        return sum(wants[water] if water in coupled else flows[water] for water in consumers)

    def _run_tanks(self, command: Command, wanted: Expr, load_flow: Expr, running: Mapping[str, Expr]) -> Expr:
        discharges, charges = self._tank_reach
        spare = ca.fmax(self.passed(running, most=True) - load_flow, -load_flow * (1 - self.rejection.is_free()))
        total = clip(ca.fmin(wanted, spare), -ca.fmin(sum(discharges), load_flow), sum(charges))
        for name, discharge, charge in zip(self.roles.tanks, discharges, charges, strict=True):
            share = ca.if_else(total > 0, charge / sum(charges), discharge / ca.fmax(sum(discharges), 1e-300))
            command.set(f"{name}.flow", total * share)
        taken = sum(command.values[f"{name}.flow"] for name in self.roles.tanks)
        return ca.fmin(wanted, spare) if self.roles.floating else taken

    def _evaporator_wants(self, running: Mapping[str, Expr], flow: Expr) -> dict[str, Expr]:
        variable = {name: unit for name, unit in self.roles.chillers.items() if unit.variable_flow}
        fixed = self.passed({name: count for name, count in running.items() if name not in variable})
        loading = (flow - fixed) / ca.fmax(self.passed({name: running[name] for name in variable}), _ROUNDING)
        return {
            f"{name}.flow": running[name] * unit.rated_flow * clip(loading, unit.min_flow_ratio, unit.max_flow_ratio)
            for name, unit in variable.items()
        }
