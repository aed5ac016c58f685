"""The equations that flows obey: mass balances, and sharing between parallel machines."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import reduce

import attrs
import casadi as ca
import networkx as nx

from dcep_assembly.equations.network import Network
from dcep_components.base.passage import Passage
from dcep_components.base.water import Expr


@attrs.define(eq=False)
class Flows:
    """Unknown flows, the residuals that bind them and the limits that make an input admissible."""

    unknowns: list[Expr] = attrs.Factory(list)
    equations: dict[str, Expr] = attrs.Factory(dict)
    requirements: dict[str, Expr] = attrs.Factory(dict)
    trains: list[list[str]] = attrs.Factory(list)  # like passages in series, upstream first


@attrs.frozen(eq=False)
class _Branch:
    """One passage, or several that are in series or that share a flow."""

    flow: Expr
    is_set: bool  # by an equation of one of its components
    weight: Expr  # its claim on a shared flow; None if it has no design flow


def flow_equations(network: Network, loop_flows: Mapping[str, Expr], ensured: Collection[str]) -> Flows:
    """Merges series and parallel branches while any remain, then balances mass at the junctions that are left.

    `loop_flows` are those that pressures decide, by passage, and `ensured` the requirements that they keep.
    """
    flows = Flows([water.flow for water in network.passages.values()], trains=_trains(network))
    flows.equations = {f"{name}_by_pressure": network.passages[name].flow - flow for name, flow in loop_flows.items()}
    decided, graph = set_flows(network), nx.MultiDiGraph()
    for name, opening in train_openings(network, flows.trains).items():
        water = network.passages[name]
        weight = None if water.design_flow is None or water.reversible else water.design_flow * opening
        is_set = water.flow.name() in decided or name in loop_flows
        graph.add_edge(*network.ends(water), branch=_Branch(water.flow, is_set, weight))
        flows.requirements |= {
            key: excess for key, excess in _flow_limits(water, opening).items() if key not in ensured
        }
    while _merge_series(graph, flows) | _merge_parallel(graph, flows):
        pass
    for circuit in nx.weakly_connected_components(graph):
        # In a closed circuit one balance follows from the rest.
        for junction in sorted(circuit, key=lambda junction: (graph.degree(junction), junction))[:-1]:
            entering = sum(branch.flow for *_, branch in graph.in_edges(junction, "branch"))
            leaving = sum(branch.flow for *_, branch in graph.out_edges(junction, "branch"))
            flows.equations[f"balance {junction}"] = entering - leaving
    return flows


def set_flows(network: Network) -> set[str]:
    """The names of the symbols in the components' own equations."""
    declared = [residual for model in network.declarations.values() for residual in model.equations.values()]
    return {symbol.name() for symbol in ca.symvar(ca.vertcat(ca.SX(), *declared))}


def train_openings(network: Network, trains: list[list[str]] | None = None) -> dict[str, Expr]:
    """The share of each passage that is open. An idle machine in series still passes the water of a running one."""
    openings: dict[str, Expr] = {}
    for train in trains or _trains(network):
        openings |= dict.fromkeys(train, reduce(ca.fmax, (network.passages[name].opening for name in train)))
    return openings


def _flow_limits(water: Passage, opening: Expr) -> dict[str, Expr]:
    limits = {} if water.reversible else {f"{water.name}_reversed": -water.flow}
    if water.max_flow is not None:
        limits[f"{water.name}_too_high"] = water.flow - water.max_flow * opening
        if water.reversible:
            limits[f"{water.name}_too_low"] = -water.flow - water.max_flow * opening
    return limits


def _trains(network: Network) -> list[list[str]]:
    graph, chains = network.graph, nx.DiGraph()
    chains.add_nodes_from(network.passages)
    for junction in graph:
        if _is_joint(graph, junction):
            (before,), (after,) = graph.in_edges(junction, keys=True), graph.out_edges(junction, keys=True)
            chains.add_edge(before[2], after[2])
    trains: dict[tuple[str, str], list[str]] = defaultdict(list)
    for chain in nx.weakly_connected_components(chains):
        switched = {name for name in chain if not ca.SX(network.passages[name].opening).is_constant()}
        # A chain that is a whole circuit has no first passage: start just after one that is not switched alike.
        first = min(chain, key=lambda name: (chains.in_degree(name), name in switched, name))
        for name in nx.dfs_preorder_nodes(chains, first):
            port = network.passages[name].inlet.partition(".")[2]
            trains[first, port if name in switched else name].append(name)
    position = {name: number for number, name in enumerate(network.passages)}
    return sorted(trains.values(), key=lambda train: position[train[0]])


def _is_joint(graph: nx.MultiDiGraph, junction: int) -> bool:
    return graph.in_degree(junction) == 1 == graph.out_degree(junction) and not graph.has_edge(junction, junction)


def _merge_series(graph: nx.MultiDiGraph, flows: Flows) -> bool:
    count = len(graph)
    for junction in list(graph):
        if _is_joint(graph, junction):
            ((tail, _, first),), ((_, head, second),) = (
                graph.in_edges(junction, "branch"),
                graph.out_edges(junction, "branch"),
            )
            flows.equations[f"balance {junction}"] = first.flow - second.flow
            weights = [branch.weight for branch in (first, second) if branch.weight is not None]
            weight = reduce(ca.fmin, weights) if weights else None
            graph.remove_node(junction)
            graph.add_edge(tail, head, branch=_Branch(first.flow, first.is_set or second.is_set, weight))
    return len(graph) < count


def _merge_parallel(graph: nx.MultiDiGraph, flows: Flows) -> bool:
    groups = defaultdict(dict)  # type: ignore[var-annotated]
    for tail, head, key, branch in graph.edges(keys=True, data="branch"):
        if not branch.is_set and branch.weight is not None:
            groups[tail, head][key] = branch
    shared = {ends: branches for ends, branches in groups.items() if len(branches) > 1}
    for ends, branches in shared.items():
        total, weight = ca.SX.sym(f"shared flow {len(flows.unknowns)}"), sum(b.weight for b in branches.values())
        flows.unknowns.append(total)
        closed = ca.SX(weight) <= 0
        for key, branch in branches.items():
            share = (branch.weight + closed) / (weight + closed * len(branches))
            flows.equations[f"share {len(flows.equations)}"] = branch.flow - share * total
            graph.remove_edge(*ends, key)
        graph.add_edge(*ends, branch=_Branch(total, False, weight))
    return bool(shared)
