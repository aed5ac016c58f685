"""Operating rules for the warm side of a plant: condenser pumps, towers and economisers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce

import casadi as ca

from dcep_assembly.description.faults import owner
from dcep_components.base.water import CP, OVERFLOW, Expr, clip, heat_rate
from dcep_control.rules.flows import Command
from dcep_control.rules.situation import Situation

_FREE_MARGIN = 1.0  # K by which supply water may be warm while the economiser alone makes it
_DUTY_NOISE = 0.03  # of the running capacity; the water now arriving only hints at the whole step's
_LIMIT_MARGIN = 1.5  # K kept from the chillers' highest condenser temperature and least lift
_HUMID_APPROACH = 4.0  # K above the wet bulb at which towers at full fan are expected to deliver
_BOILING = 100.0
_EXCHANGER_APPROACH = 1.5  # K below the supply setpoint to which a tower cools an economiser's water


class HeatRejection:
    """The warm side's part of `Rules`."""

    def __init__(self, rules: Situation, planned: bool = False) -> None:
        self.rules, self.roles, self.knob, self._planned = rules, rules.roles, rules.knob, planned
        self.is_blind = rules.settings.constants.paper_fans
        weather = rules.plant.system.disturbances.get("wet_bulb_C")
        self.wet_bulb = weather.symbol if weather else self.knob.tower_temp - self.knob.tower_approach
        self.condenser_temp = ca.fmax(self.knob.tower_temp, self.wet_bulb + self.knob.tower_approach)
        self.return_temp = rules.supply_temp + rules.design_delta_t
        self.load_flow = rules.load / (rules.cp * rules.design_delta_t)
        cold_enough = self.wet_bulb + self.knob.economiser_approach < self.return_temp
        self.economising = cold_enough if self.roles.chillers else 1
        total = sum(unit.design_flow for unit in self.roles.economisers.values())
        self.shares = {name: unit.design_flow / total for name, unit in self.roles.economisers.items()}

    def condensing_at(self, chiller: str) -> Expr:
        """The temperature of the water or the air that is expected at a chiller's condenser."""
        air = self.rules.plant.system.disturbances.get(f"{chiller}.ambient_C")
        return air.symbol if air and chiller not in self.roles.water_cooled else self.condenser_temp

    def condenser_target(self, circuit: int, rise: Expr, duty: Expr) -> Expr:
        """The water that a circuit's chillers should get, while they warm it by `rise` and make `duty` kW."""
        return self.condenser_temp

    def most_fan(self, circuit: int, duty: Expr) -> Expr:
        """The share of their range that a circuit's fans may use, other than to protect a chiller."""
        return 1.0

    def is_free(self) -> Expr:
        """Whether the economisers can carry the whole load, by their own and their towers' equations."""
        free = self.economising if self.shares else 0
        for name, share in self.shares.items():
            unit, circuit = self.roles.economisers[name], self.roles.circuit(f"{name}.cold_flow")
            hot, cold = self.load_flow * share, self._cold_flow(name)
            in_circuit = sum(s for n, s in self.shares.items() if self.roles.circuit(f"{n}.cold_flow") == circuit)
            towers = self._tower_conductance(circuit, cold * in_circuit / share) * share / in_circuit
            exchange = 1 / ca.fmax(unit.conductance(hot, cold), 1e-9)
            resistance = exchange + 1 / ca.fmax(towers, 1e-9) - 1 / heat_rate(cold)
            heat = self.rules.load * share
            coldest = max(self.roles.towers[tower].setpoint for tower in self._towers(circuit))
            needed_return = ca.fmax(self.wet_bulb + heat * resistance, coldest + heat * exchange)
            free = free * (needed_return <= self.return_temp + _FREE_MARGIN)
            if not any(
                self.roles.circuit(f"{chiller}.condenser_flow") == circuit for chiller in self.roles.water_cooled
            ):
                free = free * self._has_cold_water(circuit, self.rules.supply_temp + _FREE_MARGIN)
        return free

    def operate(self, command: Command, running: Mapping[str, Expr], chilled_flow: Expr, duty: Expr) -> None:
        """Sets the condenser and economiser flows, then the towers."""
        roles = self.roles
        wants = self._condenser_wants(running, chilled_flow, self._heats(command, duty))
        hot_sides = {}
        for name, share in self.shares.items():
            wants[f"{name}.cold_flow"] = self.economising * self._cold_flow(name)
            is_useful = self._has_cold_water(roles.circuit(f"{name}.cold_flow"), self.return_temp)
            hot_sides[f"{name}.hot_flow"] = self.economising * is_useful * self.load_flow * share
        tower_wants = {}
        for name in roles.towers:
            circuit = roles.circuit(f"{name}.flow")
            sources = sum(flow for water, flow in wants.items() if roles.circuit(water) == circuit)
            tower_wants[f"{name}.flow"] = sources * self._towers(circuit)[name]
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
        heats = self._heats(command, duty)
        arriving = command.inlet_temps([f"{name}.flow" for name in roles.towers]) if watches and roles.towers else []
        for number, name in enumerate(roles.towers):
            circuit, flow = roles.circuit(f"{name}.flow"), flows[f"{name}.flow"]
            total = sum(flows[f"{other}.flow"] for other in self._towers(circuit))
            rise = (sum(heats[n] for n in self._sources(circuit)) + pump_heats[circuit]) / heat_rate(total)
            target = self._target(circuit, running, self.condenser_target(circuit, rise, duty))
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
        fans = tower.fan_for(CP * flow * (inlet - target), flow, inlet, self.wet_bulb, **cells)
        return {f"{name}.{key}": value for key, value in fans.items()}

    def _condenser_wants(
        self, running: Mapping[str, Expr], chilled_flow: Expr, heats: Mapping[str, Expr]
    ) -> dict[str, Expr]:
        chillers = self.roles.water_cooled
        design = {name: running[name] * unit.rated_condenser_flow for name, unit in chillers.items()}
        trains = [
            [name.partition(".")[0] for name in train]
            for train in self.rules.plant.system.flows.trains
            if train[0].endswith(".condenser_flow")
        ]
        total = sum(reduce(ca.fmax, (design.get(name, 0) for name in train)) for train in trains)
        loading = self.knob.condenser_ratio * chilled_flow / ca.fmax(total, 1e-9)
        loadings = dict.fromkeys(chillers, loading)
        if not self.is_blind:
            # In humid weather no fan makes up for a wide range.
            for train in trains:
                for name in (name for name in train if name in chillers):
                    room = chillers[name].max_condenser_temp - _LIMIT_MARGIN - self.wet_bulb - _HUMID_APPROACH
                    needed = sum(heats.get(mate, 0) for mate in train) / (heat_rate(design[name]) * ca.fmax(room, 1))
                    loadings[name] = ca.fmax(loading, needed)
        return {
            f"{name}.condenser_flow": design[name]
            * ca.if_else(
                self.knob.condenser_ratio > 0, clip(loadings[name], unit.min_condenser_flow_ratio, OVERFLOW), 1
            )
            for name, unit in chillers.items()
        }

    def _protected(self, target: Expr, circuit: int, command: Command, rise: Expr) -> Expr:
        """A target at which water that warms by `rise` leaves each running condenser within its limits."""
        for name in (name for name in self._sources(circuit) if name in self.roles.chillers):
            unit = self.roles.chillers[name]
            coldest = command.setpoint(name) + unit.min_lift + _LIMIT_MARGIN
            kept = clip(target, coldest - rise, unit.max_condenser_temp - _LIMIT_MARGIN - rise)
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
        return arriving - _DUTY_NOISE * self._running_capacity(running)

    def _running_capacity(self, running: Mapping[str, Expr]) -> Expr:
        return sum(running[name] * unit.capacity for name, unit in self.roles.chillers.items())

    def _cold_flow(self, economiser: str) -> Expr:
        unit = self.roles.economisers[economiser]
        return unit.cold_flow_ratio * ca.fmin(self.load_flow * self.shares[economiser], unit.design_flow)

    def _towers(self, circuit: int) -> dict[str, float]:
        """The towers of a circuit, with each one's share of its design flow."""
        passages = {name: self.roles.network.passages[f"{name}.flow"] for name in self.roles.towers}
        sizes = {
            n: water.design_flow or 1 for n, water in passages.items() if self.roles.circuit(water.name) == circuit
        }
        return {name: size / sum(sizes.values()) for name, size in sizes.items()}

    def _tower_conductance(self, circuit: int, flow: Expr) -> Expr:
        """The kW that a circuit's towers reject at full fan for each kelvin above the wet bulb."""
        conductance = 0
        for name, share in self._towers(circuit).items():
            tower, point = self.roles.towers[name], (flow * share, self.wet_bulb + 1, self.wet_bulb)
            staged = tower.staged(flow * share, self.knob.cell_loading)
            conductance += tower.capacity(*point, **staged, **tower.fan_for(1e12, *point, **staged))  # type: ignore[attr-defined]
        return conductance

    def _has_cold_water(self, circuit: int, below: Expr) -> Expr:
        states = self.rules.plant.states
        return sum(share * states[f"{n}.supply_temp"].symbol for n, share in self._towers(circuit).items()) < below

    def _target(self, circuit: int, running: Mapping[str, Expr], for_chillers: Expr) -> Expr:
        """The temperature to which a circuit's fans cool its water."""
        if not any(self.roles.circuit(f"{name}.cold_flow") == circuit for name in self.shares):
            return for_chillers
        cold = self.rules.supply_temp - _EXCHANGER_APPROACH
        for name, unit in self.roles.water_cooled.items():
            if self.roles.circuit(f"{name}.condenser_flow") == circuit:
                cold = ca.if_else(running[name] > 0, ca.fmax(cold, self.rules.setpoints[name] + unit.min_lift), cold)
        return ca.if_else(self.economising, cold, for_chillers)

    def _sources(self, circuit: int) -> list[str]:
        """The chillers and economisers that heat a circuit."""
        waters = [f"{name}.condenser_flow" for name in self.roles.water_cooled]
        waters += [f"{name}.cold_flow" for name in self.shares]
        return [owner(water) for water in waters if self.roles.circuit(water) == circuit]

    def _heats(self, command: Command, duty: Expr) -> dict[str, Expr]:
        """The kW that each chiller and economiser is expected to reject."""
        running = {name: command.values[f"{name}.running"] for name in self.roles.chillers}
        installed = ca.fmax(self._running_capacity(running), 1e-9)
        heats = {name: self.economising * share * self.rules.load for name, share in self.shares.items()}
        for name, unit in self.roles.water_cooled.items():
            cooling = unit.capacity * clip(duty / installed, 0, OVERFLOW)
            if not self.is_blind:
                cooling = ca.fmin(cooling, unit.steady_cooling(command.setpoint(name), self.condenser_temp))
            power = unit.steady_power(cooling, command.setpoint(name), self.condenser_temp)
            heats[name] = running[name] * (cooling + unit.motor_heat_fraction * power)
        return heats
