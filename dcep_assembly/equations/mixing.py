"""The one mixed temperature of each junction."""

from collections import defaultdict

import casadi as ca
import networkx as nx

from dcep_assembly.description.faults import Fault, component_fault, listing, owner
from dcep_assembly.equations.network import Network
from dcep_components.base.passage import Passage
from dcep_components.base.water import NO_FLOW, Expr


def mixed_temperatures(network: Network) -> list[tuple[Expr, Expr]]:
    """(symbol, definition) for the temperature of every junction and of every port."""
    streams = defaultdict(list)
    for water in network.passages.values():
        inlet, outlet = network.ends(water)
        streams[outlet].append((ca.fmax(water.flow, 0), water.leaving_temp))
        if water.reversible:
            streams[inlet].append((ca.fmax(-water.flow, 0), water.backflow_leaving_temp))
    junctions = {junction: ca.SX.sym(f"junction {junction}") for junction in network.graph}
    ports = [
        (symbol, junctions[network.junction_of[f"{name}.{port}"]])
        for name, model in network.declarations.items()
        for port, symbol in model.port_temps.items()
    ]
    mixes = ca.vertcat(*(_mix(streams[junction]) for junction in junctions))
    mixes = ca.substitute(mixes, *(ca.vertcat(*column) for column in zip(*ports, strict=True)))
    return [*zip(junctions.values(), ca.vertsplit(mixes), strict=True), *ports]


def _mix(streams: list[tuple[Expr, Expr]]) -> Expr:
    if len(streams) == 1:
        return streams[0][1]
    total = sum(flow for flow, _ in streams)
    still = total <= NO_FLOW  # then every stream counts alike
    return sum((flow + still) * temp for flow, temp in streams) / (total + still * len(streams))


def stateless_loops(network: Network) -> list[Fault]:
    """Loops around which water could go without crossing a state, so that nothing fixes its temperature."""
    through = [
        water for water in network.passages.values() if _holds_no_water(water) and not network.is_doubtful(water)
    ]
    ways, two_way = nx.MultiDiGraph(), nx.MultiGraph()
    for water in through:
        ways.add_edge(*network.ends(water))
        if water.reversible:
            ways.add_edge(*network.ends(water)[::-1])
            two_way.add_edge(*network.ends(water))
    faults = []
    for ring in nx.strongly_connected_components(ways):
        inside = [water for water in through if set(network.ends(water)) <= ring] if _cyclic(ways, ring) else []
        # There and back through one reversible passage is no loop: the water goes one way at a time.
        if any(not water.reversible for water in inside) or (inside and not nx.is_forest(two_way.subgraph(ring))):
            faults.append(loop_fault([water.name for water in inside]))
    return faults


def loop_fault(names: list[str]) -> Fault:
    owners = list(dict.fromkeys(map(owner, names)))
    message = f"the loop through {listing(owners)} crosses no state, so its temperature depends on itself."
    return component_fault(owners[0], f"{message} Put a `volume` in the loop.")


def _cyclic(ways: nx.MultiDiGraph, ring: set[int]) -> bool:
    return len(ring) > 1 or ways.has_edge(min(ring), min(ring))


def _holds_no_water(water: Passage) -> bool:
    names = {symbol.name() for symbol in ca.symvar(water.leaving_temp)}
    return water.inlet_temp.name() in names and not names & water.model.states.keys()
