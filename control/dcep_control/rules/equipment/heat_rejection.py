"""The warm side of a plant: its pumps, and the cells and fans that reject what condensers and economisers add."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import casadi as ca

from dcep_assembly.description.faults import owner
from dcep_components.base.water import CP, Expr, clip, heat_rate
from dcep_control.rules.equipment import condensers
from dcep_control.rules.equipment.condensers import LIMIT_MARGIN
from dcep_control.rules.equipment.economisers import Economisers
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import Situation

_DUTY_NOISE = 0.03  # of the running capacity; the water now arriving only hints at the whole step's
_BOILING = 100.0


class HeatRejection:
    """The warm side's part of `Rules`."""

    def __init__(self, rules: Situation, planned: bool = False) -> None:
        self.rules, self.roles, self.knob, self._planned = rules, rules.roles, rules.knob, planned
        self.is_blind = rules.settings.constants.paper_fans
        self.economisers = Economisers(rules)

    def condensing_at(self, chiller: str) -> Expr:
        """The temperature of the water or the air that is expected at a chiller's condenser."""
        air = self.rules.plant.system.disturbances.get(f"{chiller}.ambient_C")
        return air.symbol if air and chiller not in self.roles.water_cooled else self.rules.condenser_temp

    def entering(self, duty: Expr) -> Expr:
        """About how warm the condensers' water will be, for reckoning their heat."""
        return self.rules.condenser_temp

    def condenser_target(self, rise: Expr, duty: Expr) -> Expr:
        """The water that chillers should get, while they warm it by `rise` and make `duty` kW."""
        return self.rules.condenser_temp

    def most_fan(self, circuit: int, duty: Expr) -> Expr:
        """The share of their range that a circuit's fans may use, other than to protect a chiller."""
        return 1.0

    def operate(self, command: Command, running: Mapping[str, Expr], chilled_flow: Expr, duty: Expr) -> None:
        """Sets the condenser and economiser flows, then the towers."""
        roles = self.roles
        cold_sides, hot_sides = self.economisers.wanted_flows()
        heats = condensers.expected_heats(self.rules, command, duty, self.entering(duty))
        wants = condensers.wanted_flows(self.rules, running, chilled_flow, heats) | cold_sides
        tower_wants = {}
        for name in roles.towers:
            circuit = roles.circuit(f"{name}.flow")
            sources = sum(flow for water, flow in wants.items() if roles.circuit(water) == circuit)
            tower_wants[f"{name}.flow"] = sources * self.roles.tower_shares(circuit)[name]
        command.steer(
            [wants, hot_sides, tower_wants], leaving=[f"{name}.flow" for name in (*roles.chillers, *roles.coils)]
        )

        flows, staged = command.flows(), {}
        for name, tower in roles.towers.items():  # with every cell open, towers share by their design flows
            staged[name] = tower.staged(flows[f"{name}.flow"], self.knob.cell_loading)
            for key, value in staged[name].items():
                command.set(f"{name}.{key}", value)
        flows = command.flows()
        has_delays = self.rules.plant.layout.settings.outlets == "delay"
        watches = has_delays and not self._planned
        pump_heats = defaultdict(float) if self.is_blind else command.pump_heats()
        duty = duty + sum(pump_heats[each] for each in {roles.circuit(f"{name}.flow") for name in roles.chillers})
        duty = duty if has_delays else ca.fmax(duty, self._least_duty(command, running))
        heats = self.economisers.heats() | condensers.expected_heats(self.rules, command, duty, self.entering(duty))
        arriving = command.inlet_temps([f"{name}.flow" for name in roles.towers]) if watches and roles.towers else []
        for number, name in enumerate(roles.towers):
            circuit, flow = roles.circuit(f"{name}.flow"), flows[f"{name}.flow"]
            total = sum(flows[f"{other}.flow"] for other in self.roles.tower_shares(circuit))
            rise = (sum(heats[n] for n in self._sources(circuit)) + pump_heats[circuit]) / heat_rate(total)
            target = self.economisers.tower_target(circuit, running, self.condenser_target(rise, duty))
            if not self.is_blind:
                target = self._protected(target, circuit, command, rise)
            # A volume's water is replaced within the step, so what is arriving now says little about the step.
            cooled = name, command, staged[name], flow, rise, arriving[number] if watches else None
            fans = self._fans(target, *cooled)
            if not ca.SX(most := self.most_fan(circuit, duty)).is_one():
                least = self._fans(self._protected(_BOILING, circuit, command, rise), *cooled)
                fans = {k: ca.fmin(x, ca.fmax(most * command.plant.inputs[k].upper, least[k])) for k, x in fans.items()}
            for key, value in fans.items():
                command.set(key, value)

    def _fans(
        self, target: Expr, name: str, command: Command, staged: Iterable[str], flow: Expr, rise: Expr, inlet: Expr
    ) -> dict[str, Expr]:
        """The inputs with which a tower cools to `target` water that arrives at `inlet`, or else `rise` warmer."""
        tower, cells = self.roles.towers[name], {key: command.values[f"{name}.{key}"] for key in staged}
        target = ca.fmax(target, tower.setpoint)
        inlet = target + rise if inlet is None else inlet
        fans = tower.fan_for(CP * flow * (inlet - target), flow, inlet, self.rules.wet_bulb, **cells)
        return {f"{name}.{key}": value for key, value in fans.items()}

    def _protected(self, target: Expr, circuit: int, command: Command, rise: Expr) -> Expr:
        """A target at which water that warms by `rise` leaves each running condenser within its limits."""
        for name in (name for name in self._sources(circuit) if name in self.roles.chillers):
            unit = self.roles.chillers[name]
            coldest = command.setpoint(name) + unit.min_lift + LIMIT_MARGIN
            kept = clip(target, coldest - rise, unit.max_condenser_temp - LIMIT_MARGIN - rise)
            target = ca.if_else(command.values[f"{name}.running"] > 0, kept, target)
        return target

    def _least_duty(self, command: Command, running: Mapping[str, Expr]) -> Expr:
        """Cold water that a bypass sends into a tank's warm end leaves the chillers more to do than the load says."""
        if not ((self.roles.tanks or self.roles.floating) and self.roles.trains):
            return 0
        firsts, flows = [f"{train[0]}.flow" for train in self.roles.trains], command.flows()
        arriving = sum(
            self.rules.cp * flows[water] * (temp - self.rules.supply_temp)
            for water, temp in zip(firsts, command.inlet_temps(firsts), strict=True)
        )
        return arriving - _DUTY_NOISE * condensers.running_capacity(self.rules, running)

    def _sources(self, circuit: int) -> list[str]:
        """The chillers and economisers that heat a circuit."""
        waters = [f"{name}.condenser_flow" for name in self.roles.water_cooled]
        waters += [f"{name}.cold_flow" for name in self.roles.economisers]
        return [owner(water) for water in waters if self.roles.circuit(water) == circuit]
