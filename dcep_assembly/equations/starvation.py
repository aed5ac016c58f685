"""What self-acting valves get when together they ask for more water than their circuit can pass."""

from collections import defaultdict

import casadi as ca
import networkx as nx

from dcep_assembly.equations.blocks import names_in
from dcep_assembly.equations.network import Network
from dcep_components.base.declaration import Throttle
from dcep_components.base.water import NO_FLOW, Expr


def supplied_shares(network: Network) -> list[tuple[Expr, Expr]]:
    """(symbol, definition) for the share of its wanted flow that each valve gets: the same for all in a circuit."""
    by_circuit: dict[int, list[Throttle]] = defaultdict(list)
    for model in network.declarations.values():
        for throttle in model.throttles:
            by_circuit[network.circuit_of[throttle.water.name]].append(throttle)
    definitions = []
    for circuit, throttles in by_circuit.items():
        share = ca.SX(_share(network, circuit, throttles))
        definitions += [(throttle.supplied, share) for throttle in throttles]
    return definitions


def _share(network: Network, circuit: int, throttles: list[Throttle]) -> Expr:
    passages = [water for name, water in network.passages.items() if network.circuit_of[name] == circuit]
    stores = [w for w in passages if w.reversible and w.flow.name() in names_in(w.model.equations.values())]
    firm = _most_flow(network, circuit, throttles, {water.name for water in stores})
    if firm >= sum(throttle.most for throttle in throttles) - NO_FLOW:
        return 1.0
    # A tank adds what it is discharging, as far as the pumps after it allow.
    available = firm + sum(ca.fmax(-water.flow, 0) for water in stores)
    available = ca.fmin(available, _most_flow(network, circuit, throttles, set()))
    return ca.fmin(available / ca.fmax(sum(throttle.wanted for throttle in throttles), NO_FLOW), 1)


def _most_flow(network: Network, circuit: int, throttles: list[Throttle], shut: set[str]) -> float:
    """The most water that can go from the valves' outlets round to their inlets."""
    plenty = sum(throttle.most for throttle in throttles)
    capacities: dict[tuple[object, object], float] = defaultdict(float)
    for throttle in throttles:
        inlet, outlet = network.ends(throttle.water)
        capacities["returned", outlet] += throttle.most
        capacities[inlet, "supplied"] += throttle.most
    shut = shut | {throttle.water.name for throttle in throttles}
    for name, water in network.passages.items():
        if network.circuit_of[name] == circuit and name not in shut:
            for ends in [network.ends(water), network.ends(water)[::-1]][: 1 + water.reversible]:
                capacities[ends] += water.max_flow or plenty
    graph = nx.DiGraph()
    graph.add_edges_from((*ends, {"capacity": capacity}) for ends, capacity in capacities.items())
    return float(nx.maximum_flow_value(graph, "returned", "supplied"))
