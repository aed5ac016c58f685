"""A plant file's `connections`, with the ports of copies written out."""

from collections.abc import Mapping, Sequence
from typing import Any

from dcep_assembly.description.faults import AGAIN, Fault, Key, PlantError, owner
from dcep_assembly.description.layout import Layout

MAX_PORTS = 100_000
_PER_COPY = "[i]"


def read_connections(junctions: Any, layout: Layout, lines: dict[Key, int], faults: list[Fault]) -> list[list[str]]:
    """`name.port` is every copy's port, and `name[i].port` one copy's in turn. Adds their lines to `lines`."""
    groups, source = layout.groups, layout.source
    if not (isinstance(junctions, list) and junctions and all(isinstance(junction, list) for junction in junctions)):
        message = 'the plant needs `connections = [["a.outlet", "b.inlet"], ...]`, placed before the first table.'
        raise PlantError(source, [*faults, Fault(("connections",), message)])
    written = [[str(port) for port in junction] for junction in junctions]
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
