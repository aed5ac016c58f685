"""The temperature of the water in the mains when a run starts."""

from statistics import median

import attrs
import casadi as ca
import networkx as nx

from dcep_assembly.description.faults import owner
from dcep_assembly.equations.network import Network


def prime_mains(network: Network) -> None:
    """Starts each joined set of mains at the temperature of what feeds it, so that a run begins with no transient."""
    mains = [water for water in network.passages.values() if water.starts_as_fed]
    starts: dict[int, float | None] = {}
    for junctions in nx.connected_components(nx.Graph(map(network.ends, mains))):
        starts |= dict.fromkeys(junctions, _feed_temp(network, junctions))
    for water in mains:
        if (start := starts[network.junction_of[water.inlet]]) is not None:
            states = network.declarations[owner(water.name)].states
            states |= {name: attrs.evolve(states[name], start=start) for name in water.starts_as_fed}


def _feed_temp(network: Network, junctions: set[int]) -> float | None:
    """That of the nearest equipment upstream whose water leaves at a state."""
    for layer in nx.bfs_layers(network.graph.reverse(copy=False), sorted(junctions)):
        temps = []
        for *_, name in network.graph.in_edges(layer, keys=True):
            water, states = network.passages[name], network.declarations[owner(name)].states
            if not water.starts_as_fed and ca.SX(temp := water.leaving_temp).is_symbolic() and temp.name() in states:
                temps.append(states[temp.name()].start)
        if temps:
            return median(temps)
    return None
