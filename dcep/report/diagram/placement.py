"""Where the schematic's symbols and pipes go.

A circuit is a band. Its forks stand in a row, in the water's order, and each has a vertical header of its own. The
runs of equipment between forks lie in horizontal lanes, short ones nested inside long ones. Symbols stand only in
the slots between headers, so no pipe passes through one, whatever the graph.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import attrs
import networkx as nx

from dcep.report.diagram.folding import Circuit, Side
from dcep_components.chillers.chiller import Chiller

SLOT, LANE = 136, 84
_HEADER = 28  # the width that a fork takes
_JOINED_GAP = 72  # between the two streams of a unit that is drawn across two circuits
Point = tuple[float, float]


@attrs.frozen
class Run:
    """A level pipe, in the water's direction, from one fork to the next."""

    start: Point
    end: Point
    sides: tuple[Side, ...]


@attrs.frozen
class Band:
    """One circuit, placed."""

    circuit: Circuit
    runs: list[Run]
    headers: list[list[Point]]  # for each fork, where runs meet it
    symbols: dict[Side, Point]

    def moved(self, x: float, y: float, x_sign: int = 1, y_sign: int = 1) -> "Band":
        def move(point: Point) -> Point:
            return x + x_sign * point[0], y + y_sign * point[1]

        return Band(
            self.circuit,
            [Run(move(run.start), move(run.end), run.sides) for run in self.runs],
            [[move(point) for point in header] for header in self.headers],
            {side: move(point) for side, point in self.symbols.items()},
        )

    def extent(self, axis: int) -> tuple[float, float]:
        values = [point[axis] for header in self.headers for point in header]
        return min(values), max(values)


def place(circuits: list[Circuit]) -> tuple[list[Band], dict[Side, Side]]:
    """The bands, and for each side that stands right above another of its unit, that other.

    A circuit stands on top of the first where the units that they share line up and there is room; else below it.
    """
    if not circuits:
        return [], {}
    main, *others = map(_band, circuits)
    above: list[Band] = []
    below = [main]
    joined: dict[Side, Side] = {}
    for band in others:
        fits = [fit for fit in _fits(band, main) if not any(_overlap(fit[0], other) for other in above)]
        if fits:
            band, pairs = max(fits, key=lambda fit: (len(fit[1]), min(fit[0].extent(0)[0], 0)))
            above.append(band)
            joined |= pairs
        else:
            below.append(band.moved(0, below[-1].extent(1)[1] + 1.5 * LANE))
    return below + above, joined


def _fits(band: Band, main: Band) -> Iterator[tuple[Band, dict[Side, Side]]]:
    """The band upside down over the main one, either way round, with each shared unit in turn lined up."""
    edge = {side.unit: side for side, (_, y) in main.symbols.items() if y == 0}
    shared = {side: edge[side.unit] for side, (_, y) in band.symbols.items() if y == 0 and side.unit in edge}
    for side, partner in shared.items():
        for sign in (1, -1):
            moved = band.moved(main.symbols[partner][0] - sign * band.symbols[side][0], -_JOINED_GAP, sign, -1)
            yield (
                moved,
                {own: other for own, other in shared.items() if moved.symbols[own][0] == main.symbols[other][0]},
            )


def _overlap(one: Band, other: Band) -> bool:
    (left, right), (other_left, other_right) = one.extent(0), other.extent(0)
    return left < other_right + _HEADER and other_left < right + _HEADER


def _band(circuit: Circuit) -> Band:
    forks, chains = _forks_and_chains(circuit)
    rank = {fork: number for number, fork in enumerate(forks)}
    spans = [sorted((rank[chain[0]], rank[chain[-1]])) for chain in chains]
    contents = [[node for node in chain[1:-1] if isinstance(node, Side)] for chain in chains]

    slots = [0] * len(forks)  # after each fork
    for (first, last), sides in sorted(zip(spans, contents, strict=True), key=lambda item: (item[0][1], -item[0][0])):
        slots[last - 1] += max(len(sides) - sum(slots[first:last]), 0)
    x, fork_xs, slot_xs = 0.0, [], []
    for fork, count in zip(forks, slots, strict=True):
        width = SLOT if isinstance(fork, Side) else _HEADER
        fork_xs.append(x + width / 2)
        slot_xs.append([x + width + (slot + 0.5) * SLOT for slot in range(count)])
        x += width + count * SLOT

    def nesting(number: int) -> tuple[Any, ...]:
        (first, last), sides = spans[number], contents[number]
        is_return = rank[chains[number][0]] == last
        return last - first, is_return, not any(side.unit.is_link for side in sides), -len(sides)

    depths, runs = [0] * len(forks), []
    symbols: dict[Side, Point] = {}
    headers: list[list[Point]] = [[] for _ in forks]
    for number in sorted(range(len(chains)), key=nesting):
        (first, last), sides, chain = spans[number], contents[number], chains[number]
        lane = max(depths[first:last])
        depths[first:last] = [lane + 1] * (last - first)
        free = [x for xs in slot_xs[first:last] for x in xs]
        taken = free[(len(free) - len(sides)) // 2 :][: len(sides)]
        in_order = taken if rank[chain[0]] == first else taken[::-1]
        symbols |= {side: (x, float(lane * LANE)) for side, x in zip(sides, in_order, strict=True)}
        start, end = ((fork_xs[rank[fork]], float(lane * LANE)) for fork in (chain[0], chain[-1]))
        runs.append(Run(start, end, tuple(sides)))
        headers[rank[chain[0]]].append(start)
        headers[rank[chain[-1]]].append(end)
    symbols |= {fork: min(header) for fork, header in zip(forks, headers, strict=True) if isinstance(fork, Side)}
    return Band(circuit, runs, headers, symbols)


def _forks_and_chains(circuit: Circuit) -> tuple[list[Any], list[list[Any]]]:
    """The nodes where water parts or meets, in its order from the chillers, and the paths from each to the next."""
    graph = circuit.graph.copy()

    def follows_link(side: Side) -> bool:
        return any(other.unit.is_link for node in graph.pred[side] for other in graph.pred[node])

    lead = min(
        circuit.sides,
        key=lambda side: (not isinstance(side.unit.component, Chiller), not side.unit.is_link, follows_link(side)),
    )
    root = next(iter(graph.pred[lead]))
    forks = {root, *(node for node in graph if not graph.in_degree(node) == graph.out_degree(node) == 1)}
    chains = []
    for fork in [node for node in graph if node in forks]:
        for _, following in graph.out_edges(fork):
            chain = [fork, following]
            while chain[-1] not in forks:
                chain.append(next(iter(graph[chain[-1]])))
            chains += _opened(chain) if chain[-1] == fork else [chain]
    ways = nx.DiGraph()
    ways.add_node(root)
    ways.add_edges_from((chain[0], chain[-1]) for chain in chains)
    return list(nx.dfs_postorder_nodes(ways))[::-1], chains


def _opened(ring: list[Any]) -> list[list[Any]]:
    """A ring as a way out, through its first units, and a way back."""
    turns = (
        number
        for number, (node, following) in enumerate(pairwise(ring))
        if number and not isinstance(node, Side) and not following.unit.is_link
    )
    if (turn := next(turns, None)) is None:
        corner = object()
        return [[*ring[:-1], corner], [corner, ring[-1]]]
    return [ring[: turn + 1], ring[turn:]]
