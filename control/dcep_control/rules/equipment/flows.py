"""Sets pumps and valves so that equipment gets the flows that it wants, on any layout."""

from collections.abc import Mapping, Sequence
from functools import reduce

import casadi as ca

from dcep_assembly.description.faults import owner
from dcep_components.base.water import NO_FLOW, Expr, clip
from dcep_control.rules.roles import Roles


class Command:
    """A plant's inputs as expressions, filled in one rule at a time. Those that no rule sets keep their default."""

    def __init__(self, roles: Roles, bounds: Mapping[str, tuple[Expr, Expr]]) -> None:
        self.roles, self.plant, self._bounds = roles, roles.plant, bounds
        self.values: dict[str, Expr] = {}
        for name, item in self.plant.inputs.items():
            self.set(name, item.start)

    def set(self, name: str, value: Expr) -> None:
        self.values[name] = clip(value, *self._bounds[name])

    def setpoint(self, chiller: str) -> Expr:
        return self.values.get(f"{chiller}.setpoint", self.roles.chillers[chiller].setpoint)

    def vector(self, changes: Mapping[str, Expr] | None = None) -> Expr:
        return ca.vertcat(ca.SX(0, 1), *(self.values | dict(changes or {})).values())

    def flows(self, changes: Mapping[str, Expr] | None = None) -> dict[str, Expr]:
        """The flow in each passage under this command."""
        state, _, disturbance = self.plant.system.symbols
        flows = self.roles.flows(state, self.vector(changes), disturbance)
        return dict(zip(self.roles.network.passages, ca.vertsplit(flows), strict=True))

    def inlet_temps(self, passages: Sequence[str]) -> list[Expr]:
        """The temperature of the water now entering some passages, under this command."""
        return self.evaluate([self.roles.network.passages[name].inlet_temp for name in passages])

    def evaluate(self, declared: Sequence[Expr]) -> list[Expr]:
        """Expressions that components declared, under this command."""
        state, _, disturbance = self.plant.system.symbols
        function = self.plant.system.function("declared", [ca.vertcat(ca.SX(0, 1), *declared)])
        return ca.vertsplit(function(state, self.vector(), disturbance)) if declared else []

    def pump_heats(self) -> dict[int, Expr]:
        """The kW that pumps add to each circuit's water."""
        roles, heats = self.roles, dict.fromkeys(self.roles.network.circuit_of.values(), ca.SX(0))
        for name, model in roles.network.declarations.items():
            if len(model.passages) == 1 and name not in roles.chillers | roles.towers:
                terms = [(output, sign) for term, output, sign in model.ledger if term in ("electricity", "motor_loss")]
                heats[roles.circuit(model.passages[0].name)] += sum(s * model.outputs[o].symbol for o, s in terms)
        return dict(zip(heats, self.evaluate(list(heats.values())), strict=True))

    def steer(self, wants: Sequence[Mapping[str, Expr]], leaving: Sequence[str] = ()) -> None:
        """Sets valves, then pumps. Each serves the first group of wanted flows, by passage, that it has a say in.

        Pumps that move any passage in `leaving` stay as they are.
        """
        for valve in self.roles.valves:
            self._steer_valve(valve, wants)
        parallel: dict[tuple[str, ...], list[str]] = {}
        for pump in (pump for pump in self.roles.pumps if set(leaving).isdisjoint(self.roles.moved(pump))):
            moved = self.roles.moved(pump)
            if served := next(filter(None, ([name for name in moved if name in group] for group in wants)), None):
                parallel.setdefault(tuple(served), []).append(pump)
        wanted = {name: flow for group in reversed(wants) for name, flow in group.items()}
        for passages, pumps in parallel.items():
            self._steer_pumps(pumps, {name: wanted[name] for name in passages})

    def _steer_pumps(self, pumps: list[str], wanted: Mapping[str, Expr]) -> None:
        """Runs pumps at the least share of their range that gives every passage its flow, and floods none."""
        switches = {pump: switch for pump in pumps if (switch := self.roles.switch(pump))}
        most = {pump: self.plant.inputs[pump].upper for pump in pumps}
        most |= {pump: most[pump] * self._bounds[switch][1] for pump, switch in switches.items()}
        idle, full = self.flows(dict.fromkeys(pumps, 0.0)), self.flows(most)

        def speed_for(passage: str, flow: Expr, unmoved: float) -> Expr:
            gain = full[passage] - idle[passage]
            return ca.if_else(gain > 1e-9, (flow - idle[passage]) / gain, unmoved)

        speed = reduce(ca.fmax, (speed_for(name, flow, 0) for name, flow in wanted.items()))
        for name in self.roles.moved(pumps[0]):
            if (limit := self.roles.network.passages[name].max_flow) is not None:
                if owner(name) in self.roles.towers and (cells := self.plant.machines.get(owner(name))):
                    limit = limit * (self._bounds[cells][1] / self.plant.inputs[cells].upper)
                speed = ca.fmin(speed, speed_for(name, limit, 1))
        if switches:
            self._stage_pumps(most, switches, speed * sum(most.values()))
            return
        for pump in pumps:
            self.set(pump, speed * most[pump])

    def _stage_pumps(self, most: Mapping[str, Expr], switches: Mapping[str, str], flow: Expr) -> None:
        """Shares a flow among parallel pumps. Each runs if it is needed, or if its share is above its least flow."""
        least = {pump: getattr(self.plant.components[owner(pump)], "min_flow", 0.0) for pump in switches}
        reach = sum(size for pump, size in most.items() if pump not in switches)
        for pump, switch in switches.items():
            has_share = flow * most[pump] > least[pump] * (reach + most[pump]) + NO_FLOW
            self.set(switch, ca.logic_or(flow > reach + NO_FLOW, has_share))
            reach = reach + self.values[switch] * most[pump]
        for pump, size in most.items():
            running = self.values[switches[pump]] if pump in switches else 1
            self.set(pump, running * ca.fmax(flow * size / ca.fmax(reach, NO_FLOW), least.get(pump, 0)))

    def _steer_valve(self, valve: str, wants: Sequence[Mapping[str, Expr]]) -> None:
        sides = self.roles.moved(valve), self.roles.moved(valve, -1)
        for group in wants:
            branch, outlet = ([group[name] for name in side if name in group] for side in sides)
            if branch and outlet:
                self.set(valve, sum(branch) / ca.fmax(sum(branch) + sum(outlet), 1e-9))
            elif branch or outlet:
                name, flows = valve.removesuffix(".position"), self.flows()
                # Where a pump sets the total, the wanted side takes it all and the pump does the trimming.
                is_pumped = any(f"{name}.flow" in self.roles.moved(pump) for pump in self.roles.pumps)
                wanted = reduce(ca.fmax, branch or outlet)
                total = wanted if is_pumped else flows[f"{name}.flow"] + flows[f"{name}.branch_flow"]
                share = ca.fmin(wanted / ca.fmax(total, 1e-9), 1)
                self.set(valve, share if branch else 1 - share)
            if branch or outlet:
                return
