"""The passages of circuits with pressures, each with what decides its flow and its loss of pressure."""

from collections.abc import Iterable, Mapping

import attrs
import casadi as ca
import networkx as nx

from dcep_assembly.equations.network import Network
from dcep_components.base.declaration import Throttle
from dcep_components.base.passage import Passage
from dcep_components.base.pressure import square_law
from dcep_components.base.water import Expr

_TOKEN_DROP = 0.01  # kPa at design flow, for a machine that states no loss but must shut, or share a flow
_AJAR = 1e-6


@attrs.frozen(eq=False)
class Link:
    """A passage between the junctions `tail` and `head`."""

    water: Passage
    tail: int
    head: int
    is_set: bool  # its flow is in an equation of its component, other than a self-acting valve's
    valve: Throttle | None
    drop: Expr  # None if it loses nothing, or is a pump that gives what is needed
    typical_flow: Expr
    shut: Expr

    @property
    def name(self) -> str:
        return self.water.name

    @property
    def drives(self) -> bool:
        """Whether it is a pump whose flow follows from the pressures."""
        return self.water.pressure.is_pump and self.drop is not None

    @property
    def follows(self) -> bool:
        """Whether it is a pump whose head follows from the flows."""
        return self.water.pressure.is_pump and self.drop is None


def pressurised_links(network: Network, openings: Mapping[str, Expr], set_flows: set[str]) -> list[list[Link]]:
    """The links of each sound circuit in which something declares a pressure."""
    asking = {network.circuit_of[name] for name, water in network.passages.items() if water.pressure.is_declared}
    circuits: dict[int, list[Link]] = {circuit: [] for circuit in sorted(asking - network.doubtful)}
    valves = {valve.water.name: valve for model in network.declarations.values() for valve in model.throttles}
    for name, water in network.passages.items():
        if network.circuit_of[name] in circuits:
            valve = valves.get(name)
            is_set = valve is None and water.flow.name() in set_flows
            link = Link(water, *network.ends(water), is_set, valve, *_law(water, valve, ca.SX(openings[name])))
            circuits[network.circuit_of[name]].append(link)
    return list(circuits.values())


def _law(water: Passage, valve: Throttle | None, opening: Expr) -> tuple[Expr, Expr, Expr]:
    pressure = water.pressure
    if pressure.drop is not None:
        return pressure.drop, pressure.typical_flow, pressure.shut
    design_flow = water.design_flow or (valve and valve.most)
    if pressure.is_pump or not design_flow or (pressure.design_drop is None and not valve and opening.is_constant()):
        return None, None, 0.0
    rated = design_flow * ca.fmax(opening, _AJAR)
    return square_law(water.flow, rated, pressure.design_drop or _TOKEN_DROP), rated, opening < _AJAR


def looped_groups(links: Iterable[Link], node_of: Mapping[int, int] | None = None) -> list[list[Link]]:
    """Groups in which any two links lie on one loop. A link on no loop is in none."""
    graph, numbered = nx.Graph(), list(links)
    for number, link in enumerate(numbered):
        tail, head = (node_of[end] if node_of else end for end in (link.tail, link.head))
        # A node in the middle makes links in parallel a loop of a plain graph.
        graph.add_edges_from([(tail, -1 - number), (-1 - number, head)])
    groups = [sorted(-1 - node for node in nodes if node < 0) for nodes in nx.biconnected_components(graph)]
    return [[numbered[number] for number in group] for group in sorted(groups) if len(group) > 1]


def joined(junctions: Iterable[int], links: Iterable[Link]) -> dict[int, int]:
    """For each junction, the first of those that `links` join it to."""
    graph = nx.Graph((link.tail, link.head) for link in links)
    graph.add_nodes_from(junctions)
    return {junction: first for part in nx.connected_components(graph) for first in [min(part)] for junction in part}
