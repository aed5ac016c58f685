"""The pressure at every junction of a circuit, once its flows are known."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import reduce

import casadi as ca
import networkx as nx

from dcep_assembly.description.faults import Fault, component_fault, owner
from dcep_assembly.equations.hydraulics.links import Link, joined
from dcep_components.base.water import Expr

Definitions = list[tuple[Expr, Expr]]
Step = tuple[int, int, Expr]  # from a junction, to a junction, and the pressure lost between them


def junction_pressures(
    circuit: Sequence[Link], solved: set[Link], steps: Sequence[Step], start: int, definitions: Definitions
) -> dict[int, Expr]:
    """Pressures above that at `start`, heights aside. `steps` are the differences within meshes.

    Known losses join junctions into zones. Between zones are pumps, and valves that hold a flow. Such a valve loses
    at least its law's drop, and the pumps give no more than the neediest of them takes.
    """
    loose = [link for link in circuit if link not in solved]
    known = [link for link in loose if not (link.is_set or link.valve or link.follows)]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(end for link in circuit for end in (link.tail, link.head))
    for tail, head, drop, link in [*((*step, None) for step in steps), *((x.tail, x.head, _drop(x), x) for x in known)]:
        graph.add_edge(tail, head, key=link, drop=drop)
    between = [link for link in loose if link.is_set or link.valve] + _cut_bypasses(graph, loose)
    between = [link for link in between if not link.follows]

    def named(value: Expr) -> Expr:
        # A symbol for each keeps every expression short, however long the main.
        definitions.append((ca.SX.sym(f"pressure {len(definitions)}"), ca.SX(value)))
        return definitions[-1][0]

    zone_of: dict[int, int] = {}
    local: dict[int, Expr] = {}
    both_ways = graph.to_undirected(as_view=True)
    for root in (start, *graph):
        if root not in zone_of:
            zone_of[root], local[root] = root, 0.0
            for near, far in nx.bfs_edges(both_ways, root):
                sign, edges = (-1, graph[near][far]) if graph.has_edge(near, far) else (1, graph[far][near])
                zone_of[far], local[far] = root, named(local[near] + sign * next(iter(edges.values()))["drop"])
    offsets: dict[int, Expr] = {start: 0.0}
    touching = defaultdict(list)
    for link in (*between, *(link for link in loose if link.follows)):
        touching[zone_of[link.tail]].append(link)
        touching[zone_of[link.head]].append(link)
    frontier = deque([link for link in touching[start] if not link.follows])
    pumps = deque([link for link in touching[start] if link.follows])
    while frontier or pumps:
        way = (frontier or pumps).popleft()
        for zone in {zone_of[way.tail], zone_of[way.head]} - offsets.keys():
            # Where only a pump leads on, another in series with it is left to give all the head.
            ways = [way] if way.follows else [link for link in touching[zone] if not link.follows]
            out = [x for x in ways if zone_of[x.tail] == zone and zone_of[x.head] in offsets]
            needs = [offsets[zone_of[x.head]] + local[x.head] + _drop(x) - local[x.tail] for x in out]
            into = [x for x in ways if zone_of[x.head] == zone and zone_of[x.tail] in offsets]
            leaves = [offsets[zone_of[x.tail]] + local[x.tail] - _drop(x) - local[x.head] for x in into]
            offsets[zone] = named(reduce(ca.fmax, needs) if needs else reduce(ca.fmin, leaves))
            for link in touching[zone]:
                (pumps if link.follows else frontier).append(link)
    return {junction: offsets[zone] + local[junction] for junction, zone in zone_of.items()}


def _drop(link: Link) -> Expr:
    return link.drop if link.water.pressure.has_law else 0.0


def _cut_bypasses(graph: nx.MultiDiGraph, loose: Sequence[Link]) -> list[Link]:
    """Takes out the one-way passages that lead round buildings. Each must throttle, or no pressure would reach them."""
    cut: list[Link] = []
    both_ways = graph.to_undirected(as_view=True)
    zone_of = None
    for valve in (link for link in loose if link.valve):
        zone_of = zone_of or {node: n for n, zone in enumerate(nx.connected_components(both_ways)) for node in zone}
        while zone_of[valve.tail] == zone_of[valve.head]:
            path = nx.utils.pairwise(nx.shortest_path(both_ways, valve.tail, valve.head))
            onward = [x for ends in path if graph.has_edge(*ends) for x in graph[ends[0]][ends[1]] if x]
            if not (ways := [link for link in onward if not link.water.reversible]):
                break
            graph.remove_edge(ways[0].tail, ways[0].head, ways[0])
            cut.append(ways[0])
            zone_of = {node: n for n, zone in enumerate(nx.connected_components(both_ways)) for node in zone}
    return cut


def junction_heights(circuit: Sequence[Link], faults: list[Fault]) -> Mapping[int, float]:
    """As pipes state them. Equipment is level, so other junctions take the height of one that it joins, or else 0."""
    stated: dict[int, tuple[float, Link]] = {}
    for link in circuit:
        for junction, height in zip((link.tail, link.head), link.water.pressure.heights, strict=True):
            if height is not None and abs(stated.setdefault(junction, (height, link))[0] - height) > 1e-3:
                first, other = stated[junction]
                cause = f"puts a junction at {height:g} m, which {owner(other.name)} puts at {first:g} m."
                faults.append(component_fault(link.name, f"{cause} Make them agree, or leave one out."))
    junctions = {end for link in circuit for end in (link.tail, link.head)}
    room_of = joined(junctions, (link for link in circuit if not link.water.pressure.is_main))
    rooms = {room_of[junction]: height for junction, (height, _) in reversed(stated.items())}
    return {j: stated[j][0] if j in stated else rooms.get(room_of[j], 0.0) for j in junctions}
