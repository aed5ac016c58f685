"""The graph of a plant: junctions joined by passages, in closed circuits."""

from collections import Counter
from collections.abc import Mapping

import attrs
import casadi as ca
import networkx as nx

from dcep_assembly.description.faults import AGAIN, MOST_SHOWN, Fault, PlantError, component_fault, listing, owner
from dcep_assembly.description.layout import NAME, Layout
from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.declaring import declare
from dcep_components.base.errors import InputError, nearest, suggest
from dcep_components.base.fluids import Fluid
from dcep_components.base.passage import Passage
from dcep_components.base.water import Expr

MAX_STATES = 20_000
_RESERVED = ("baseline",)
_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Network:
    """Declarations joined up. The graph's nodes are junctions, by number; its edges are passages, keyed by name."""

    declarations: Mapping[str, Declaration]
    graph: nx.MultiDiGraph
    junction_of: Mapping[str, int]  # by port
    passages: Mapping[str, Passage]
    circuit_of: Mapping[str, int]  # by passage
    substep: Expr
    doubtful: frozenset[int] = frozenset()  # circuits with a fault, of which nothing more can be said

    def is_doubtful(self, passage: Passage) -> bool:
        return self.circuit_of[passage.name] in self.doubtful

    def ports_at(self, junction: int) -> list[str]:
        return self.graph.nodes[junction]["ports"]

    def ends(self, passage: Passage) -> tuple[int, int]:
        return self.junction_of[passage.inlet], self.junction_of[passage.outlet]

    def circuits(self) -> list[list[str]]:
        """The components on each closed circuit."""
        members: dict[int, dict[str, None]] = {}
        for name, circuit in self.circuit_of.items():
            members.setdefault(circuit, {})[owner(name)] = None
        return [list(members[circuit]) for circuit in sorted(members)]


def connect(layout: Layout, faults: list[Fault], fluids: Mapping[str, Fluid] | None = None) -> Network:
    """Declares every component and joins their ports, extending `faults` with what does not fit."""
    substep = ca.SX.sym("substep")
    declarations = _declare_all(layout, substep, faults, fluids or {})
    ports = [f"{name}.{end}" for name, model in declarations.items() for end in model.port_temps]
    named = {port for junction in layout.connections for port in junction}
    loose = dict.fromkeys(port for port in ports if port not in named)
    forgotten = _check_ports(layout, declarations, loose, faults)
    junctions = [*map(list, layout.connections), *([port] for port in loose)]
    junction_of = {port: number for number, junction in enumerate(junctions) for port in junction}
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((number, {"ports": junction}) for number, junction in enumerate(junctions))
    passages = {water.name: water for model in declarations.values() for water in model.passages}
    for name, water in passages.items():
        graph.add_edge(junction_of[water.inlet], junction_of[water.outlet], key=name)
    circuits = sorted(nx.weakly_connected_components(graph), key=min)
    number_of = {junction: number for number, circuit in enumerate(circuits) for junction in circuit}
    circuit_of = {name: number_of[junction_of[water.inlet]] for name, water in passages.items()}
    network = Network(declarations, graph, junction_of, passages, circuit_of, substep)

    sound = set(ports).difference(
        loose, (fault.key[1] for fault in faults if fault.key[:1] == ("connections",) and fault.key[1:])
    )
    if any({water.inlet, water.outlet} <= forgotten for water in passages.values()):
        sound = set()  # that passage may belong to any circuit
    doubtful = {number_of[number] for number, junction in enumerate(junctions) if not sound.issuperset(junction)}
    for number, circuit in enumerate(circuits):
        if number not in doubtful and (dead_ends := _dead_ends(network, circuit)):
            faults += dead_ends
            doubtful.add(number)
    return attrs.evolve(network, doubtful=frozenset(doubtful))


def _declare_all(
    layout: Layout, substep: Expr, faults: list[Fault], fluids: Mapping[str, Fluid]
) -> dict[str, Declaration]:
    """The declarations of those components that can make one."""
    declarations, states, uses = {}, 0, Counter(map(id, layout.components.values()))
    faulty = {member for fault in faults if fault.key[:1] == ("components",) for member in layout.members(fault.key[1])}
    for name, component in layout.components.items():
        try:
            if not isinstance(name, str) or not NAME.fullmatch(name) or name in _RESERVED:
                faulty.discard(name)
                remedy = "Start with a letter, then use letters, digits, spaces, _ and -; `baseline` is taken."
                raise InputError(f"cannot be a name. {remedy}")
            declarations[name] = _declare(name, component, layout, substep, fluids)
        except Exception as error:  # users' components may raise anything
            cause = str(error) if isinstance(error, InputError) else f"its declare method raised {error!r}. Mend it."
            # A faulty component is only a stand-in, so its failure says nothing new.
            if name not in faulty and not (component is None and faults):
                faults.append(Fault(("components", str(name)), cause))
            continue
        # Copies are counted with their first, so that too many are refused before they are declared.
        if (states := states + len(declarations[name].states) * uses.pop(id(component), 0)) > MAX_STATES:
            message = f"takes the plant over the limit of {MAX_STATES:,} states. Use fewer copies or layers."
            raise PlantError(layout.source, [*faults, Fault(("components", name), message)])
    return declarations


def _declare(
    name: str, component: Component, layout: Layout, substep: Expr, fluids: Mapping[str, Fluid]
) -> Declaration:
    if not isinstance(component, Component):
        raise InputError(f"{component!r} is not a Component. Give an instance of one.")
    settings = layout.settings
    model = Declaration(name, settings.step, substep, settings.outlets == "delay", settings.residence_time)
    model.fluids = fluids
    declare(component, model)
    model.guard_against_freezing()
    if stuck := [state for state in model.states if state not in model.next_states]:
        raise InputError(f"{listing(stuck)} has no next value. Give it one with model.advance.")
    own = (f"{name}.", substep.name())
    if foreign := [symbol for symbol in ca.symvar(model.expressions()) if not symbol.name().startswith(own)]:
        raise InputError(f"the symbol '{foreign[0]}' is not its own. Use model.input, state, freedom or unknown.")
    return model


def _check_ports(
    layout: Layout, declarations: Mapping[str, Declaration], loose: Mapping[str, None], faults: list[Fault]
) -> set[str]:
    """Extends `faults` with wrong and missing ports. Returns the loose ports that no misspelling accounts for."""
    forgotten, seen, strangers = set(loose), set(), 0
    for ports in layout.connections:
        if len(ports) < 2:
            faults.append(Fault(("connections", *ports), "a junction needs two ports or more. Add what it joins."))
        for port in ports:
            name, _, end = port.partition(".")
            if name not in layout.components:
                known = [*map(str, layout.components), *layout.groups]
                faults.append(Fault(("connections", port), f"no component is named '{name}'. {suggest(name, known)}"))
                forgotten -= {f"{member}.{end}" for member in layout.members(nearest(name, known) or "")}
                if (strangers := strangers + 1) > MOST_SHOWN:
                    raise PlantError(layout.source, faults)
            elif name in declarations and end not in (ends := declarations[name].port_temps):
                free = [other for other in ends if f"{name}.{other}" in forgotten]
                meant = free[0] if len(free) == 1 else nearest(end, free)
                remedy = f"Did you mean '{meant}'?" if meant else suggest(end, ends)
                faults.append(Fault(("connections", port), f"'{name}' has no port '{end}'. {remedy}"))
                forgotten.discard(f"{name}.{meant}")
            elif port in seen:
                message = "is connected twice. List all the ports that meet in one junction."
                faults.append(Fault(("connections", port, AGAIN), message))
            seen.add(port)
    message = "the port '{}' is not connected. Add it to a junction."
    faults += [component_fault(port, message.format(port)) for port in loose if port in forgotten]
    return forgotten


def _dead_ends(network: Network, circuit: set[int]) -> list[Fault]:
    """Passages of a circuit by which water could never come back."""
    passages = [network.passages[name] for *_, name in network.graph.edges(sorted(circuit), keys=True)]
    ways = nx.DiGraph(map(network.ends, passages))
    ways.add_edges_from(network.ends(water)[::-1] for water in passages if water.reversible)
    faults = []
    for junction in ways:
        if not (ways.in_degree(junction) and ways.out_degree(junction)):
            ports, way = network.ports_at(junction), "out of" if ways.in_degree(junction) else "into"
            message = f"no water can flow {way} the junction of {listing(ports)}. Join outlets to inlets."
            faults.append(Fault(("connections", ports[0]), message))
    loop_of = {junction: loop for loop, ring in enumerate(nx.strongly_connected_components(ways)) for junction in ring}
    message = "is not on a closed circuit: its water cannot return. Check which way round its ports are."
    open_ended = [water.name for water in passages if len({loop_of[end] for end in network.ends(water)}) > 1]
    return faults or [component_fault(name, message) for name in open_ended]


def misplaced_starts(network: Network) -> list[Fault]:
    """States that start, and inputs that default, outside their own range."""
    return [
        Fault(("components", name), f"{item.name} {verb} {item.start:g}. Give it {item.lower:g} to {item.upper:g}.")
        for name, model in network.declarations.items()
        for verb, variables in (("starts out of range, at", model.states), ("defaults out of range, to", model.inputs))
        for item in variables.values()
        if not item.lower - _ROUNDING * abs(item.lower) <= item.start <= item.upper + _ROUNDING * abs(item.upper)
    ]
