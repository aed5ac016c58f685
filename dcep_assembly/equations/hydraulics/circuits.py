"""Adds pressures to a plant's equations: what closes each loop, each valve's share, and what a run reports."""

from collections.abc import Mapping, Sequence
from functools import reduce

import attrs
import casadi as ca

from dcep_assembly.description.faults import Fault, component_fault, listing, owner
from dcep_assembly.equations.blocks import Block, names_in
from dcep_assembly.equations.flows import Flows, set_flows, train_openings
from dcep_assembly.equations.hydraulics.links import Link, pressurised_links
from dcep_assembly.equations.hydraulics.meshes import Mesh, find_meshes
from dcep_assembly.equations.hydraulics.newton import Newton
from dcep_assembly.equations.hydraulics.pressures import Definitions, Step, junction_heights, junction_pressures
from dcep_assembly.equations.hydraulics.priming import prime_mains
from dcep_assembly.equations.network import Network
from dcep_components.base.declaration import Declaration
from dcep_components.base.pressure import GRAVITY
from dcep_components.base.water import NO_FLOW, Expr

UNSETTLED, SHORT = "pressures_not_converged", "too_little_pressure"
_TOLERANCE = 1e-3  # kPa of error that is a violated limit
_STARVED = 0.999  # of the flow that a valve wants


@attrs.define(eq=False)
class Hydraulics:
    """What the circuits with pressures add to the system. It is empty in a plant that has none."""

    circuits: list[list[Link]] = attrs.Factory(list)
    meshes: list[Mesh] = attrs.Factory(list)
    loop_flows: dict[str, Expr] = attrs.Factory(dict)  # by passage: the flows that close the loops
    ensured: set[str] = attrs.Factory(set)  # the requirements on flows that the pressures keep by themselves
    starvation: list[Expr] = attrs.Factory(list)  # symbols: the share of its flow that the pressure leaves each valve
    definitions: Definitions = attrs.Factory(list)
    calls: list[Block] = attrs.Factory(list)
    doubts: list[Fault] = attrs.Factory(list)


def hydraulics(network: Network, shares: Definitions, faults: list[Fault]) -> Hydraulics:
    """`shares` are the valves' shares of what the plant can pass. They come back among the definitions."""
    found, share_of = Hydraulics(), {symbol.name(): (symbol, share) for symbol, share in shares}
    if any(water.pressure.is_declared for water in network.passages.values()):
        found.circuits = pressurised_links(network, train_openings(network), set_flows(network))
        prime_mains(network)
    for circuit in found.circuits:
        before = len(faults)
        meshes = find_meshes(circuit, faults)
        found.meshes += meshes
        if len(faults) > before:
            continue
        steps = [step for mesh in meshes for step in _solve(network, mesh, share_of, found)]
        _report(network, circuit, {link for mesh in meshes for link in mesh.members}, steps, found, faults)
        found.doubts += _blind_pumps(circuit)
    found.definitions += share_of.values()
    return found


def _solve(network: Network, mesh: Mesh, share_of: dict[str, tuple[Expr, Expr]], found: Hydraulics) -> list[Step]:
    valves = {
        link: (link.valve, share_of.get(link.valve.supplied.name(), (None, 1))[1]) for link in mesh.links if link.valve
    }
    wanted = {link: ca.fmax(valve.wanted * share, 0) for link, (valve, share) in valves.items()}
    newton = Newton(mesh, wanted)
    results = ca.SX.sym(f"mesh {len(found.calls)}", newton.function.numel_out(0))
    found.calls.append(Block(ca.vertsplit(results), definition=newton.arguments, call=newton.function))
    solution, chords = newton.split(results), set(mesh.chords())
    for link in mesh.links:
        if link in valves:
            valve, share = valves[link]
            if not link.water.pressure.has_law:
                cause = "needs no pressure to pass its water, so its pumps' power and its starving are understated."
                found.doubts.append(component_fault(link.name, f"{cause} Give it a pressure_drop."))
            left = ca.SX.sym(f"{link.name}:left")
            flow, most = solution.flows[link], wanted[link]
            found.definitions.append((left, ca.if_else(most > NO_FLOW, flow / ca.fmax(most, NO_FLOW), 1)))
            found.starvation.append(left)
            share_of[valve.supplied.name()] = valve.supplied, share * left
        elif link in chords:
            found.loop_flows[link.name] = solution.flows[link]
        if link in chords or not mesh.inflows:
            found.ensured.add(f"{link.name}_reversed")
    for control, drive in zip(mesh.controls, solution.drives, strict=True):
        found.definitions += [(pump.water.pressure.hold.drive, drive) for pump in control.pumps]  # type: ignore[union-attr]
    first = next((link for link in mesh.links if link.drives), mesh.links[0])
    # A NaN fails every comparison, and so counts as not converged.
    excess = ca.if_else(solution.error <= _TOLERANCE, 0, ca.fmin(solution.error, 1e6))
    _model(network, first).alarms[f"{first.name}_{UNSETTLED}"] = excess
    ground = min(mesh.node_of)
    return [
        (junction, ground, solution.pressures[node]) for junction, node in mesh.node_of.items() if junction != ground
    ]


def _report(
    network: Network, circuit: list[Link], solved: set[Link], steps: list[Step], found: Hydraulics, faults: list[Fault]
) -> None:
    """Defines the pressures that components asked for, and declares those of the buildings and of the vessel."""
    vessels = [link for link in circuit if link.water.pressure.reference]
    anchor = next(iter(vessels or [link for link in circuit if link.water.pressure.is_pump] or circuit))
    if vessels[1:]:
        cause = f"{listing([owner(link.name) for link in vessels])} each fix the pressure of one circuit."
        faults.append(component_fault(vessels[1].name, f"{cause} Keep one."))
    elif not vessels and any(link.water.pressure.is_main for link in circuit):
        cause = "its circuit has no pressure reference, so pressures are counted from 0 at its inlet, and not limited."
        found.doubts.append(component_fault(anchor.name, f"{cause} Put an expansion_vessel in the circuit."))
    fixed, least, most = anchor.water.pressure.reference or (0.0, None, None)
    levels = junction_pressures(circuit, solved, steps, anchor.tail, found.definitions)
    heights, weight = junction_heights(circuit, faults), anchor.water.density * GRAVITY / 1000
    gauge = {j: ca.SX(level + (fixed - weight * (heights[j] - heights[anchor.tail]))) for j, level in levels.items()}
    for link in circuit:
        rise = ca.SX(levels[link.head] - levels[link.tail])
        values = {"inlet": gauge[link.tail], "outlet": gauge[link.head], "rise": rise}
        found.definitions += [(symbol, values[what]) for what, symbol in link.water.pressure.asked.items()]
        if link.valve:
            _report_valve(_model(network, link), link, -rise, is_solved=link in solved)
    if least is not None:
        _model(network, anchor).alarm("min_pressure", reduce(ca.fmin, gauge.values()) >= least)
    if most is not None:
        _model(network, anchor).alarm("max_pressure", reduce(ca.fmax, gauge.values()) <= most)


def _report_valve(model: Declaration, link: Link, across: Expr, *, is_solved: bool) -> None:
    assert link.valve
    own = "" if len(model.throttles) == 1 else f"{link.name.partition('.')[2]}_"
    starved = (link.valve.supplied < _STARVED) * (link.valve.wanted > NO_FLOW)
    model.output(f"{own}differential_pressure", "kPa", across)
    # Its flow coefficient, over that of the fully open valve and coil.
    opening = ca.sqrt(ca.fmin(link.drop / ca.fmax(across, 1e-9), 1) + 1e-18) if link.water.pressure.has_law else 0
    model.output(f"{own}valve_opening", "1", ca.fmax(opening, starved))
    model.notice(f"{own}starved", starved, "its valve was fully open, and it was starved of water")
    if not is_solved:  # it is taken to get its flow, which the pressure must bear out
        needed = link.drop if link.water.pressure.has_law else 0
        model.alarm(f"{own}{SHORT}", across >= needed - _TOLERANCE, when=link.water.flow > NO_FLOW)


def _blind_pumps(circuit: list[Link]) -> list[Fault]:
    """Pumps with no curve that feed a sized pipe, or that have no better pump beside them."""
    mains = {end for link in circuit if link.water.pressure.is_main for end in (link.tail, link.head)}
    pumps = [link for link in circuit if link.water.pressure.is_pump]
    blind = [link for link in pumps if link.follows and not link.water.pressure.asked]
    cause = "has no curve, so it gives any head, and its power ignores this circuit's pressures."
    return [
        component_fault(link.name, f"{cause} Make it a centrifugal_pump to count them.")
        for link in blind
        if link.head in mains or len(blind) == len(pumps)
    ]


def _model(network: Network, link: Link) -> Declaration:
    return network.declarations[owner(link.name)]


def guard_starved_flows(network: Network, flows: Flows, blocks: Sequence[Block], starvation: Sequence[Expr]) -> None:
    """Inputs are admitted on the flows that valves ask for. Where they get less, each requirement is an alarm."""
    moved, reached = set(names_in(starvation)), set[Block]()
    for block in blocks:
        names = [symbol.name() for symbol in block.unknowns]
        if not (moved.isdisjoint(names) and reached.isdisjoint(block.upstream)):
            moved.update(names)
            reached.add(block)
    is_starved = reduce(ca.fmin, starvation) < 1
    requirements: Mapping[str, Expr] = {k: v for m in network.declarations.values() for k, v in m.requirements.items()}
    for name, excess in {**requirements, **flows.requirements}.items():
        if moved.intersection(names_in([excess])):
            network.declarations[owner(name)].alarms[f"{name}_when_starved"] = excess * is_starved
