"""The flows that buildings need, and the pumps that serve them."""

from collections.abc import Mapping, Sequence

import casadi as ca

from dcep_components.base.water import Expr
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import ROUNDING, Situation


def wanted_flows(rules: Situation, supply_temps: list[Expr] | None = None) -> dict[str, Expr]:
    """The flow that each coil without a valve wants, and the exchangers that feed coils.

    Together they draw no more than the installed chillers pass.
    """
    nominal = {}
    for (name, coil), supply in zip(rules.roles.coils.items(), supply_temps or [None] * len(rules.loads), strict=True):
        rise = coil.design_delta_t * (1 if coil.valve else rules.knob.delta_t / rules.design_delta_t)
        if supply is not None and not coil.valve:
            rise = ca.fmax(ca.fmin(rules.supply_temp + rise, coil.max_return_temp) - supply, 0.1)
        nominal[f"{name}.flow"] = rules.loads[name] / (rules.roles.network.passages[f"{name}.flow"].cp * rise)
    wants = dict(nominal)
    for name, unit in rules.roles.isolators.items():
        circuit = rules.roles.circuit(f"{name}.hot_flow")
        peers = [
            x.design_flow for n, x in rules.roles.isolators.items() if rules.roles.circuit(f"{n}.hot_flow") == circuit
        ]
        behind = sum(flow for water, flow in nominal.items() if rules.roles.circuit(water) == circuit)
        wants[f"{name}.hot_flow"] = behind * unit.design_flow / sum(peers)
        wants[f"{name}.cold_flow"] = wants[f"{name}.hot_flow"] * unit.cold_flow_ratio
    chilled = {rules.roles.circuit(f"{name}.flow") for name in rules.roles.chillers}
    drawn = {water: flow for water, flow in wants.items() if rules.roles.circuit(water) in chilled}
    scale = ca.fmin(rules.installed_flow / ca.fmax(sum(drawn.values()), ROUNDING), 1)
    return wants | {water: scale * flow for water, flow in drawn.items()}


def serve(rules: Situation, command: Command, wants: Mapping[str, Expr]) -> Expr:
    """Sets the pumps of the load side, and returns the flow that it draws from the chillers and tanks."""
    roles, evaporators = rules.roles, {f"{name}.flow" for name in rules.roles.chillers}
    command.steer([wants])
    # A coil that the chillers' own flow passes has no flow to read until they are staged.
    coupled = {water for name in roles.drivers() for water in roles.moved(name)}
    flows, circuits = command.flows(), {roles.circuit(water) for water in evaporators}
    consumers = [water for water in wants if roles.circuit(water) in circuits or not circuits]
    # Valves count for what they ask, so that a tank makes up what the chillers cannot pass.
    valves = {x.water.name: x.wanted for model in roles.network.declarations.values() for x in model.throttles}
    flows |= dict(zip(valves, command.evaluate(list(valves.values())), strict=True))
    return sum(wants[water] if water in coupled else flows[water] for water in consumers)


def valve_openings(rules: Situation, coils: Sequence[str]) -> list[Expr]:
    """How far some coils' valves must be open: 1 is fully, or at the design flow where there are no pressures."""
    command, declared = Command(rules.roles, rules.bounds), []
    command.steer([wanted_flows(rules)])
    for name in coils:
        model = rules.roles.network.declarations[name]
        opening = model.outputs.get(f"{name}.valve_opening")
        declared.append(opening.symbol if opening else model.throttles[0].wanted / rules.roles.coils[name].rated_flow)
    return command.evaluate(declared)
