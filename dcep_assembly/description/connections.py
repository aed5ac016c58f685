"""A plant file's `connections`, with the ports of copies written out."""

from collections.abc import Mapping, Sequence
from typing import Any

from dcep_assembly.description.faults import AGAIN, MOST_SHOWN, Fault, Key, PlantError, owner
from dcep_assembly.description.layout import Layout
from dcep_components.base.errors import nearest, suggest

Nodes = dict[str, list[tuple[str, str]]]  # by the name that CSV files give it: each port there, with its file and line

MAX_PORTS = 100_000
_PER_COPY = "[i]"


def read_connections(
    junctions: Any, layout: Layout, nodes: Nodes, lines: dict[Key, int], faults: list[Fault]
) -> list[list[str]]:
    """`name.port` is every copy's port, and `name[i].port` one copy's in turn. Adds their lines to `lines`."""
    groups, source = layout.groups, layout.source
    if not (isinstance(junctions, list) and junctions and all(isinstance(junction, list) for junction in junctions)):
        message = 'the plant needs `connections = [["a.outlet", "b.inlet"], ...]`, placed before the first table.'
        raise PlantError(source, [*faults, Fault(("connections",), message)])
    written = [[str(port) for port in junction] for junction in junctions]
    if nodes:
        written = _with_nodes(written, nodes, layout, faults)
    if sum(len(_members(port, groups)) for junction in written for port in junction) > MAX_PORTS:
        message = f"more than the limit of {MAX_PORTS:,} connected ports. Merge or remove some components."
        raise PlantError(source, [*faults, Fault(("connections",), message)])
    connections: list[list[str]] = []
    for junction in written:
        ports = [_write_out(port, groups, lines) for port in junction]
        marked = [owner(port).endswith(_PER_COPY) for port in junction]
        if marked and all(marked) and len(set(map(len, ports))) == 1:
            connections += map(list, zip(*ports, strict=True))
            continue
        connections.append([copy for copies in ports for copy in copies])
        # A misspelt or faulty component has its own fault, and its number of copies is not known.
        if any(marked) and all(layout.components.get(owner(copies[0])) for copies in ports):
            counts = " and ".join(f"{port} ({len(copies)})" for port, copies in zip(junction, ports, strict=True))
            message = f"cannot pair {counts}. Mark every port with {_PER_COPY}, and give each as many copies."
            faults.append(Fault(("connections", ports[0][0]), message))
    return connections


def _with_nodes(written: list[list[str]], nodes: Nodes, layout: Layout, faults: list[Fault]) -> list[list[str]]:
    """A node's name stands for the ports there. The nodes that no junction names are junctions of their own."""
    if "" in nodes:  # a file could not be read, so every port would seem loose
        raise PlantError(layout.source, faults)
    named, count = {entry for junction in written for entry in junction}, len(faults)
    strays = [entry for entry in sorted(named) if entry not in nodes and "." not in entry][:MOST_SHOWN]
    faults += [Fault(("connections", entry), f"no node has this name. {suggest(entry, nodes)}") for entry in strays]
    rest = {node: ports for node, ports in nodes.items() if node not in named}
    for node in [node for node, ports in rest.items() if len(ports) == 1 and not strays][:MOST_SHOWN]:
        ((port, place),), meant = rest[node], nearest(node, nodes.keys() - {node})
        remedy = f"If it is not '{meant}', join" if meant else "Join"
        message = f"{place}: nothing else is at the node '{node}'. {remedy} it to something, or remove the row."
        faults.append(Fault(("components", owner(port)), message))
    spellings: dict[str, str] = {}
    for node, ((port, place), *_) in nodes.items():
        if (other := spellings.setdefault(node.casefold().rstrip("."), node)) != node:
            message = f"{place}: the nodes '{node}' and '{other}' differ too little. Spell them alike, or rename one."
            faults.append(Fault(("components", owner(port)), message))
    if len(faults) > count:
        raise PlantError(layout.source, faults)
    ports = {node: [port for port, _ in there] for node, there in nodes.items()}
    return [[port for entry in junction for port in ports.get(entry, [entry])] for junction in [*written, *zip(rest)]]


def _members(port: str, groups: Mapping[str, Sequence[str]]) -> Sequence[str]:
    name = owner(port).removesuffix(_PER_COPY)
    return groups.get(name, [name])


def _write_out(port: str, groups: Mapping[str, Sequence[str]], lines: dict[Key, int]) -> list[str]:
    copies = [member + port.removeprefix(owner(port)) for member in _members(port, groups)]
    if ("connections", port) in lines:
        first, last = lines["connections", port], lines["connections", port, AGAIN]
        for copy in copies:
            lines["connections", copy] = min(first, lines.get(("connections", copy), first))
            lines["connections", copy, AGAIN] = max(last, lines.get(("connections", copy, AGAIN), last))
    return copies
