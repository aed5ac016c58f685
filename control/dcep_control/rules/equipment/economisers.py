"""When waterside economisers run, what they pass, and whether they can carry the load alone."""

from collections.abc import Mapping

import casadi as ca

from dcep_components.base.water import Expr, heat_rate
from dcep_control.rules.situation import Situation

_FREE_MARGIN = 1.0  # K by which supply water may be warm while the economiser alone makes it
_EXCHANGER_APPROACH = 1.5  # K below the supply setpoint to which a tower cools an economiser's water


class Economisers:
    """All of a plant's, which share the buildings' flow by their design flows."""

    def __init__(self, rules: Situation) -> None:
        self.rules, self.roles = rules, rules.roles
        self._return_temp = rules.supply_temp + rules.design_delta_t
        self._load_flow = rules.load / (rules.cp * rules.design_delta_t)
        cold_enough = rules.wet_bulb + rules.knob.economiser_approach < self._return_temp
        self.is_on = cold_enough if self.roles.chillers else 1
        total = sum(unit.design_flow for unit in self.roles.economisers.values())
        self.shares = {name: unit.design_flow / total for name, unit in self.roles.economisers.items()}

    def wanted_flows(self) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """Those of the towers' water, and those of the buildings'."""
        cold_sides, hot_sides = {}, {}
        for name, share in self.shares.items():
            cold_sides[f"{name}.cold_flow"] = self.is_on * self._cold_flow(name)
            is_useful = self._has_cold_water(self.roles.circuit(f"{name}.cold_flow"), self._return_temp)
            hot_sides[f"{name}.hot_flow"] = self.is_on * is_useful * self._load_flow * share
        return cold_sides, hot_sides

    def heats(self) -> dict[str, Expr]:
        """The kW that each is expected to reject."""
        return {name: self.is_on * share * self.rules.load for name, share in self.shares.items()}

    def is_free(self) -> Expr:
        """Whether the economisers can carry the whole load, by their own and their towers' equations."""
        free = self.is_on if self.shares else 0
        for name, share in self.shares.items():
            unit, circuit = self.roles.economisers[name], self.roles.circuit(f"{name}.cold_flow")
            hot, cold = self._load_flow * share, self._cold_flow(name)
            in_circuit = sum(s for n, s in self.shares.items() if self.roles.circuit(f"{n}.cold_flow") == circuit)
            towers = self._tower_conductance(circuit, cold * in_circuit / share) * share / in_circuit
            exchange = 1 / ca.fmax(unit.conductance(hot, cold), 1e-9)
            resistance = exchange + 1 / ca.fmax(towers, 1e-9) - 1 / heat_rate(cold)
            heat = self.rules.load * share
            coldest = max(self.roles.towers[tower].setpoint for tower in self.roles.tower_shares(circuit))
            needed_return = ca.fmax(self.rules.wet_bulb + heat * resistance, coldest + heat * exchange)
            free = free * (needed_return <= self._return_temp + _FREE_MARGIN)
            if not any(
                self.roles.circuit(f"{chiller}.condenser_flow") == circuit for chiller in self.roles.water_cooled
            ):
                free = free * self._has_cold_water(circuit, self.rules.supply_temp + _FREE_MARGIN)
        return free

    def tower_target(self, circuit: int, running: Mapping[str, Expr], for_chillers: Expr) -> Expr:
        """The temperature to which a circuit's fans cool its water."""
        if not any(self.roles.circuit(f"{name}.cold_flow") == circuit for name in self.shares):
            return for_chillers
        cold = self.rules.supply_temp - _EXCHANGER_APPROACH
        for name, unit in self.roles.water_cooled.items():
            if self.roles.circuit(f"{name}.condenser_flow") == circuit:
                cold = ca.if_else(running[name] > 0, ca.fmax(cold, self.rules.setpoints[name] + unit.min_lift), cold)
        return ca.if_else(self.is_on, cold, for_chillers)

    def _cold_flow(self, economiser: str) -> Expr:
        unit = self.roles.economisers[economiser]
        return unit.cold_flow_ratio * ca.fmin(self._load_flow * self.shares[economiser], unit.design_flow)

    def _tower_conductance(self, circuit: int, flow: Expr) -> Expr:
        """The kW that a circuit's towers reject at full fan for each kelvin above the wet bulb."""
        conductance = 0
        for name, share in self.roles.tower_shares(circuit).items():
            tower, point = self.roles.towers[name], (flow * share, self.rules.wet_bulb + 1, self.rules.wet_bulb)
            staged = tower.staged(flow * share, self.rules.knob.cell_loading)
            conductance += tower.capacity(*point, **staged, **tower.fan_for(1e12, *point, **staged))  # type: ignore[attr-defined]
        return conductance

    def _has_cold_water(self, circuit: int, below: Expr) -> Expr:
        states = self.rules.plant.states
        return (
            sum(share * states[f"{n}.supply_temp"].symbol for n, share in self.roles.tower_shares(circuit).items())
            < below
        )
