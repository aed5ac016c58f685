"""Matches equations to unknowns and sorts them, with the freedoms, into blocks that are solved in turn."""

from collections.abc import Iterable, Mapping, Sequence

import attrs
import casadi as ca
import networkx as nx
import numpy as np

from dcep_assembly.description.faults import Fault, component_fault, listing, owner
from dcep_assembly.equations.flows import Flows
from dcep_assembly.equations.mixing import loop_fault
from dcep_assembly.equations.network import Network
from dcep_components.base.declaration import Declaration, Freedom
from dcep_components.base.water import Expr


@attrs.define(eq=False)
class Block:
    """Variables that must be found together, once those of `upstream` are known."""

    unknowns: list[Expr] = attrs.Factory(list)
    residuals: dict[str, Expr] = attrs.Factory(dict)
    freedoms: list[Freedom] = attrs.Factory(list)
    limits: dict[str, Expr] = attrs.Factory(dict)  # the most important first
    definition: Expr = None  # of a single unknown that needs no solving
    call: ca.Function | None = None  # if given, the unknowns are this function of the vector `definition`
    upstream: list["Block"] = attrs.field(factory=list, repr=False)

    def expressions(self) -> list[Expr]:
        ranges = [part for freedom in self.freedoms for part in (freedom.lower, freedom.upper, freedom.miss)]
        return [*self.residuals.values(), *self.limits.values(), *ranges, *([self.definition] if self.call else [])]


def names_in(expressions: Iterable[Expr]) -> list[str]:
    """The names of the symbols in some expressions."""
    return [symbol.name() for symbol in ca.symvar(ca.vertcat(ca.SX(), *expressions))]


def is_affine(expression: Expr, variables: Expr) -> bool:
    return not ca.depends_on(ca.jacobian(expression, variables), variables)


def sort_blocks(
    network: Network,
    flows: Flows,
    definitions: Sequence[tuple[Expr, Expr]],
    calls: Sequence[Block],
    faults: list[Fault],
) -> list[Block]:
    """The blocks, upstream first. Extends `faults` if the plant is under- or over-determined."""
    models = network.declarations.values()
    parts = match(network, flows, faults)
    if parts is None:
        return []
    rank = {name: number for model in models for number, name in enumerate(model.limits)}
    parts |= {symbol.name(): Block([symbol], {"": symbol - value}, definition=value) for symbol, value in definitions}
    for model in models:
        for freedom in model.freedoms:
            parts[freedom.name] = Block(freedoms=[freedom], limits=_limits_on(freedom, model))
    parts |= {call.unknowns[0].name(): call for call in calls}
    part_of = {name: name for name in parts} | {
        s.name(): call.unknowns[0].name() for call in calls for s in call.unknowns
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(parts)
    for name, part in parts.items():
        graph.add_edges_from((part_of[needed], name) for needed in names_in(part.expressions()) if needed in part_of)
    condensed, blocks, position = nx.condensation(graph), {}, {name: number for number, name in enumerate(parts)}
    for number in nx.topological_sort(condensed):
        members = sorted(condensed.nodes[number]["members"], key=position.__getitem__)
        blocks[number] = block = _gather({name: parts[name] for name in members})
        block.limits = {name: block.limits[name] for name in sorted(block.limits, key=rank.__getitem__)}
        block.upstream = [blocks[before] for before in condensed.predecessors(number)]
        is_circular = len(members) > 1 and any(parts[name].call for name in members)
        faults += [_circular(members)] if is_circular else _unsolvable(block, members, network)
    return list(blocks.values())


def _limits_on(freedom: Freedom, model: Declaration) -> dict[str, Expr]:
    # A limit on a component's own unknown may depend on the freedom through that unknown's equation.
    reached = {freedom.name}
    if freedom.name in names_in(model.equations.values()):
        reached |= {unknown.name for unknown in model.unknowns}
    return {name: excess for name, excess in model.limits.items() if reached.intersection(names_in([excess]))}


def _gather(parts: Mapping[str, Block]) -> Block:
    first = next(iter(parts.values()))
    if len(parts) == 1 and (first.definition is None or not ca.depends_on(first.definition, first.unknowns[0])):
        return first
    block = Block()
    for name, part in parts.items():
        block.unknowns += part.unknowns
        block.residuals |= {equation or name: residual for equation, residual in part.residuals.items()}
        block.freedoms += part.freedoms
        block.limits |= part.limits
    return block


def _unsolvable(block: Block, members: list[str], network: Network) -> list[Fault]:
    if len(members) == 1:
        return []
    residuals, unknowns = ca.vertcat(ca.SX(), *block.residuals.values()), ca.vertcat(ca.SX(), *block.unknowns)
    junctions = [int(name.split()[1]) for name in members if name.startswith("junction ") and "." not in name]
    if junctions and (block.freedoms or not is_affine(residuals, unknowns)):
        return [loop_fault([key for *_, key in network.graph.subgraph(junctions).edges(keys=True)] or members)]
    if junctions or block.freedoms:
        return []
    # A matching cannot see that two balances say the same thing; the rank at a generic point can.
    jacobian = ca.jacobian(residuals, unknowns)
    symbols = ca.vertcat(ca.SX(), *ca.symvar(jacobian))
    point = np.random.default_rng(0).uniform(0.3, 0.9, symbols.numel())
    matrix = ca.Function("rank", [symbols], [jacobian])(point).full()
    return [_unset(members)] if np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) < len(members) else []


def match(network: Network, flows: Flows, faults: list[Fault]) -> dict[str, Block] | None:
    """Each unknown with the equation that is solved for it; None, with `faults` extended, if they do not pair off."""
    models = network.declarations.values()
    symbols = [*flows.unknowns, *(unknown.symbol for model in models for unknown in model.unknowns)]
    unknowns = {symbol.name(): symbol for symbol in symbols}
    equations = {name: residual for model in models for name, residual in model.equations.items()} | flows.equations
    names = [*unknowns, *equations]
    number_of = {name: number for number, name in enumerate(unknowns)}
    left, right = range(len(unknowns)), range(len(unknowns), len(names))
    graph = nx.Graph()
    graph.add_nodes_from(range(len(names)))
    for number in right:
        graph.add_edges_from((number, number_of[n]) for n in names_in([equations[names[number]]]) if n in number_of)
    matching = nx.bipartite.hopcroft_karp_matching(graph, top_nodes=left)
    if len(matching) == len(names):
        pairs = ((names[number], names[matching[number]]) for number in left)
        return {name: Block([unknowns[name]], {equation: equations[equation]}) for name, equation in pairs}
    doubtful = {number_of[water.flow.name()] for water in network.passages.values() if network.is_doubtful(water)}
    for side, describe in ((left, _unset), (right, _overset)):
        # What alternating paths reach from an unmatched node is the part that has too few, or too many, equations.
        paths = nx.DiGraph((node, matching[other]) for node in side for other in graph[node] if other in matching)
        paths.add_nodes_from(side)
        reached = {node for layer in nx.bfs_layers(paths, [n for n in side if n not in matching]) for node in layer}
        for part in nx.weakly_connected_components(paths.subgraph(reached)):
            if doubtful.isdisjoint(part | {other for node in part for other in graph[node]}):
                faults.append(describe([names[node] for node in sorted(part)]))
    return None


def _circular(members: list[str]) -> Fault:
    owners = list(dict.fromkeys(owner(name) for name in members if "." in name))
    cause = f"the flows of {listing(owners)} follow from pressures, which depend in turn on what those flows decide."
    remedy = "Give each three-way valve there a pressure_drop, and let no law or set flow read a flow or a temperature."
    return component_fault(owners[0], f"{cause} {remedy}")


def _unset(unknowns: list[str]) -> Fault:
    named = [name.removesuffix(":flow") for name in unknowns if "." in name]
    remedy = "Let one component in that loop set it: a controlled pump, a valve, or a coil with its valve."
    if not any(name.endswith(":flow") for name in unknowns):
        remedy = "Declare an equation for it."
    return component_fault(named[0], f"nothing sets {listing(named)}. {remedy}")


def _overset(equations: list[str]) -> Fault:
    setters = list(dict.fromkeys(owner(name) for name in equations if "." in name))
    cause = f"{listing(setters)} set the same flow" if len(setters) > 1 else "sets a flow that is already fixed"
    remedy = "Let one follow (controlled = false, variable_flow = true or valve = false), or add a bypass."
    return component_fault(setters[0] if setters else "plant", f"{cause}. {remedy}")
