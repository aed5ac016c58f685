"""A plant's graph as the schematic shows it: repeated equipment once, and each circuit with its purpose."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import networkx as nx

from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.base.component import Component
from dcep_components.chillers.chiller import Chiller
from dcep_components.distribution.coil import Coil
from dcep_components.towers.tower import Tower

CHILLED, CONDENSER, OTHER = "Chilled water", "Condenser water", "Other water"
_MOST_DRAWN_APART = 6  # components of one class


@attrs.frozen(eq=False)
class Unit:
    """Components of one kind that are piped alike, and so share a symbol."""

    name: str
    members: Mapping[str, Component]
    is_link: bool  # whether it passes heat between separate streams

    @property
    def component(self) -> Component:
        return next(iter(self.members.values()))


@attrs.frozen(eq=False)
class Side:
    """The ports of a unit that one stream of water joins. A chiller has two sides, and a three-way valve one."""

    unit: Unit
    ports: tuple[str, ...]
    reversible: bool


@attrs.frozen(eq=False)
class Circuit:
    """The graph's nodes are Sides and junctions' numbers, and its edges follow the water."""

    purpose: str
    graph: nx.MultiDiGraph

    @property
    def sides(self) -> list[Side]:
        return [node for node in self.graph if isinstance(node, Side)]


def group_names(plant: Plant) -> dict[str, str]:
    """For each copy of a component, the name that the plant file gives them all."""
    return {member: group for group, members in plant.layout.groups.items() for member in members}


def circuits(plant: Plant) -> list[Circuit]:
    """The folded circuits, chilled water first."""
    network, group_of, junction_of = plant.system.network, group_names(plant), _with_mains_folded(plant)
    streams = {
        name: list(nx.connected_components(nx.Graph((water.inlet, water.outlet) for water in model.passages)))
        for name, model in network.declarations.items()
    }
    crowd = Counter(map(type, plant.components.values()))
    kinds = {
        name: (type(item), None if len(streams[name]) > 1 or crowd[type(item)] > _MOST_DRAWN_APART else name)
        for name, item in plant.components.items()
    }
    classes = _alike(junction_of, kinds | {name: (kinds[name][0], group) for name, group in group_of.items()})
    alike: dict[int, dict[str, Component]] = {}
    for name, component in plant.components.items():
        alike.setdefault(classes[name], {})[name] = component

    graph = nx.MultiDiGraph()
    for members in alike.values():
        first = next(iter(members))
        unit = Unit(_name(plant, list(members), group_of), members, len(streams[first]) > 1)
        for ports in streams[first]:
            passages = [water for water in network.declarations[first].passages if water.inlet in ports]
            side = Side(unit, tuple(sorted(map(_end, ports))), all(water.reversible for water in passages))
            is_inlet = {port: port == water.inlet for water in passages for port in (water.inlet, water.outlet)}
            for port, enters in is_inlet.items():
                junction = classes[junction_of[port]]
                graph.add_edge(*((junction, side) if enters else (side, junction)))
    found = []
    for nodes in nx.weakly_connected_components(graph):
        # A subgraph's order would follow that of a set, and so differ from one run to the next.
        part = nx.MultiDiGraph([edge for edge in graph.edges() if edge[0] in nodes])
        found.append(Circuit(_purpose([node for node in part if isinstance(node, Side)]), part))
    return sorted(found, key=lambda circuit: (CHILLED, CONDENSER, OTHER).index(circuit.purpose))


def _with_mains_folded(plant: Plant) -> dict[str, int]:
    """Each port's junction, with each network of sized pipes as if they all ran between the plant and the buildings."""
    network, parts = plant.system.network, plant.components
    junction_of = dict(network.junction_of)
    mains = [water for water in network.passages.values() if water.pressure.is_main]
    graph = nx.Graph(map(network.ends, mains))
    for junctions in nx.connected_components(graph):
        own = [water for water in mains if network.junction_of[water.inlet] in junctions]
        piped = {port for water in own for port in (water.inlet, water.outlet)}
        others = {j: [port for port in network.ports_at(j) if port not in piped] for j in sorted(junctions)}
        far = [j for j, ports in others.items() if ports and all(isinstance(parts[owner(p)], Coil) for p in ports)]
        near = [j for j, ports in others.items() if ports and j not in far]
        if len(own) > _MOST_DRAWN_APART and far and near:
            junction_of |= {port: side[0] for side in (far, near) for junction in side for port in others[junction]}
            tail, head = (near[0], far[0]) if _end(others[far[0]][0]) == "inlet" else (far[0], near[0])
            junction_of |= {port: end for water in own for port, end in ((water.inlet, tail), (water.outlet, head))}
    return junction_of


def _alike(junction_of: Mapping[str, int], kinds: Mapping[str, Hashable]) -> dict[Any, int]:
    """A class for each component and junction. Classes are split until their members have like neighbours."""
    neighbours: dict[Any, list[tuple[str, Any]]] = {node: [] for node in (*kinds, *junction_of.values())}
    for port, junction in junction_of.items():
        neighbours[owner(port)].append((_end(port), junction))
        neighbours[junction].append((_end(port), owner(port)))
    marks: dict[Any, Hashable] = {node: kinds.get(node) for node in neighbours}
    while True:
        numbers = {mark: number for number, mark in enumerate(dict.fromkeys(marks.values()))}
        classes = {node: numbers[mark] for node, mark in marks.items()}
        marks = {
            node: (classes[node], *sorted((end, classes[other]) for end, other in joined))
            for node, joined in neighbours.items()
        }
        if len(set(marks.values())) == len(numbers):
            return classes


def _name(plant: Plant, members: list[str], group_of: Mapping[str, str]) -> str:
    whole = {group for group, copies in plant.layout.groups.items() if set(members).issuperset(copies)}
    names = list(dict.fromkeys(group_of[name] if group_of.get(name) in whole else name for name in members))
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} … {names[-1]}"


def _purpose(sides: list[Side]) -> str:
    for purpose, kind, port in ((CHILLED, Coil, "evaporator_in"), (CONDENSER, Tower, "condenser_in")):
        for side in sides:
            component = side.unit.component
            if isinstance(component, kind) or (isinstance(component, Chiller) and port in side.ports):
                return purpose
    return OTHER


def _end(port: str) -> str:
    return port.partition(".")[2]
