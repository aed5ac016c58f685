"""The parts of a circuit in which flows follow from pressures, and what is wrong with them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import attrs
import casadi as ca
import networkx as nx

from dcep_assembly.description.faults import Fault, component_fault, listing, owner
from dcep_assembly.equations.hydraulics.links import Link, joined, looped_groups
from dcep_components.base.errors import suggest
from dcep_components.base.pressure import WORST
from dcep_components.base.water import Expr


@attrs.frozen(eq=False)
class Control:
    """Pumps that share one drive, to hold `setpoint` across the worst served of `sensors`."""

    pumps: list[Link]
    sensors: list[Link]
    setpoint: Expr


@attrs.frozen(eq=False)
class Mesh:
    """Links that must be solved together. Junctions with no loss between them are one node."""

    members: list[Link]
    links: list[Link]  # those of them with a law
    node_of: dict[int, int]
    inflows: dict[int, Expr]  # by node, from flows that are set
    controls: list[Control]

    def ends(self, link: Link) -> tuple[int, int]:
        return self.node_of[link.tail], self.node_of[link.head]

    def chords(self) -> list[Link]:
        """One link of each loop. Balances of mass give the other flows, so these are the ones that must be exact."""

        def preference(link: Link) -> tuple[bool, ...]:
            shut = ca.SX(link.shut)
            return bool(link.valve), shut.is_one(), not shut.is_constant(), not link.water.reversible

        trees, chords = nx.utils.UnionFind(), []
        for link in sorted(self.links, key=preference):
            tail, head = self.ends(link)
            if trees[tail] == trees[head]:
                chords.append(link)
            trees.union(tail, head)
        return chords


def find_meshes(circuit: Sequence[Link], faults: list[Fault]) -> list[Mesh]:
    """Valves belong to a mesh only where a pump on its curve feeds them. Any other pump gives what they need."""
    unset = [link for link in circuit if not link.is_set]
    driven = {link for group in looped_groups(unset) if any(link.drives for link in group) for link in group}
    unset = [link for link in unset if link in driven or not link.valve]
    faults += [_both_set(link, circuit, unset) for link in circuit if link.drives and link not in driven]
    meshes = []
    for members in looped_groups(unset):
        if any(link.water.pressure.has_law for link in members):
            junctions = {end for link in members for end in (link.tail, link.head)}
            node_of = joined(junctions, (link for link in members if link.drop is None))
            links = [link for link in members if link.drop is not None]
            inflows = _inflows(circuit, set(unset), set(members), node_of)
            meshes.append(Mesh(members, links, node_of, inflows, _controls(links, faults)))
            faults += _mesh_faults(meshes[-1])
    return meshes


def _inflows(circuit: Sequence[Link], unset: set[Link], members: set[Link], node_of: dict[int, int]) -> dict[int, Expr]:
    """All that hangs on one junction of the mesh passes the net of its set flows through that junction."""
    junctions = {end for link in circuit for end in (link.tail, link.head)}
    branch_of = joined(junctions, unset - members)
    node_at = {branch_of[junction]: node for junction, node in node_of.items()}
    inflows: dict[int, Expr] = defaultdict(float)
    for link in (link for link in circuit if link not in unset):
        tail, head = node_at.get(branch_of[link.tail]), node_at.get(branch_of[link.head])
        for node, sign in ((tail, -1), (head, 1)):
            if node is not None and tail != head:
                inflows[node] += sign * link.water.flow
    return dict(inflows)


def _controls(links: list[Link], faults: list[Fault]) -> list[Control]:
    valves = {owner(link.name): link for link in links if link.valve}
    holds = [(link, link.water.pressure.hold) for link in links if link.water.pressure.hold]
    controls: dict[str, Control] = {}
    for link, hold in (pair for pair in holds if pair[1].lead is None):
        sensors = [valve for name, valve in valves.items() if hold.building in (name, WORST)]
        if rivals := [name for name, other in controls.items() if other.sensors == sensors]:
            cause = f"holds the same pressure as {rivals[0]}, so nothing decides how they share the flow."
            faults.append(component_fault(link.name, f'{cause} Give it lead = "{rivals[0]}", or another control.'))
        elif not sensors:
            remedy = suggest(hold.building, [*valves, WORST]) if valves else "Give it another control."
            cause = "feeds no coil with a valve" + ("" if hold.building == WORST else f" named '{hold.building}'")
            faults.append(Fault(("components", owner(link.name), "building"), f"it {cause}. {remedy}"))
        controls[owner(link.name)] = Control([link], sensors, hold.setpoint)
    for link, hold in (pair for pair in holds if pair[1].lead is not None):
        if hold.lead in controls:
            controls[hold.lead].pumps.append(link)
        else:
            cause = f"'{hold.lead}' is not a pump that holds a pressure in the same network."
            faults.append(
                Fault(("components", owner(link.name), "lead"), f"{cause} {suggest(str(hold.lead), controls)}")
            )
    return list(controls.values())


def _both_set(pump: Link, circuit: Sequence[Link], unset: Sequence[Link]) -> Fault:
    junctions = {end for link in circuit for end in (link.tail, link.head)}
    side_of = joined(junctions, (link for link in unset if link is not pump))
    crossing = [
        [
            owner(link.name)
            for link in circuit
            if link.is_set and (side_of[link.tail] == side) != (side_of[link.head] == side)
        ]
        for side in (side_of[pump.head], side_of[pump.tail])
    ]
    fewer, more = sorted(crossing, key=len)
    setters = listing(list(dict.fromkeys(fewer or more))) or "its own equation"
    remedy = 'Give the pump control = "follow", or free the flow (variable_flow = true; a pressure_drop for a valve).'
    cause = f"pressure and flow are both set: this pump sets the pressure, and {setters} the flow."
    return component_fault(pump.name, f"{cause} {remedy}")


def _mesh_faults(mesh: Mesh) -> Iterator[Fault]:
    if followers := [link for link in mesh.members if link.follows]:
        cause = "is on a loop whose flows follow from pressures, but nothing sets its head or its flow."
        remedy = 'Make it a centrifugal_pump with control = "speed" or "pressure", or let it set its flow.'
        yield from (component_fault(link.name, f"{cause} {remedy}") for link in followers)
        return
    if not (mesh.inflows or any(link.drives for link in mesh.links)):
        names = [owner(link.name) for link in mesh.links]
        cause = (
            f"nothing moves water through {listing(names)}: no pump drives that loop, or water goes round it freely."
        )
        yield component_fault(names[0], f"{cause} Add a pump, or give the other way a size or a pressure_drop.")
        return
    fed = {link for group in looped_groups(mesh.links, mesh.node_of) if any(x.drives for x in group) for link in group}
    if cut_off := [owner(link.name) for link in mesh.links if link.valve and link not in fed]:
        open_ways = listing([owner(link.name) for link in mesh.members if link.drop is None])
        cause = f"no pressure reaches {listing(cut_off)}: water goes round them with no loss, by way of {open_ways}."
        yield component_fault(cut_off[0], f"{cause} Give the bypass a controlled_flow, or make it a pipe with a size.")
