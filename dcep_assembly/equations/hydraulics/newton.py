"""A mesh's flows and pressures by Newton's method, as one CasADi function that needs no solver.

Find flows q and pressures p such that mass balances at each node, and p_tail - p_head = drop(q) in each link that is
not held at a bound: 0 by a check valve, or the flow that a building wants by its own valve. Each pass straightens the
laws and solves for the pressures, which is a Newton step on the loops' flows. The first guess is exact on a tree in
which no valve is fully open, so one pass ends it. Later passes run only while an error remains.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import attrs
import casadi as ca

from dcep_assembly.equations.elimination import Balance, eliminate
from dcep_assembly.equations.hydraulics.links import Link
from dcep_assembly.equations.hydraulics.meshes import Mesh
from dcep_components.base.water import Expr, clip

_GOAL = 1e-6  # kPa
_MOST_PASSES = 60
_UNDAMPED = 20  # later passes go part of the way, which ends any cycle between valves
_SEEP = 1e-15  # of its typical flow for each kPa: what a held link passes, so that every node has a pressure
_WILD = 1e6  # kPa; a pass that forces water through held links gets more, which would cost the next its precision
_FLATTEST = 1e-4  # the least slope of a law, over its slope from no flow to the typical one
_SWEEPS = 4  # over several controls, each given the others


@attrs.frozen(eq=False)
class Solution:
    """What a pass leaves, by link, node and control."""

    flows: dict[Link, Expr]
    held: dict[Link, Expr]  # for the links with bounds
    pressures: dict[int, Expr]  # above the first node's
    drives: list[Expr]
    passes: Expr
    error: Expr  # kPa

    def vector(self) -> Expr:
        groups = self.flows.values(), self.held.values(), self.pressures.values(), self.drives
        return ca.densify(
            ca.vertcat(ca.SX(0, 1), *(item for group in groups for item in group), self.passes, self.error)
        )


class Newton:
    """`function` maps `arguments` to the vector of `solution`, whose flows are the links' own symbols."""

    def __init__(self, mesh: Mesh, wanted: Mapping[Link, Expr]) -> None:
        self.mesh, links = mesh, mesh.links
        self._given: list[tuple[Expr, Expr]] = []
        self._wanted = {link: self._argument(flow) for link, flow in wanted.items()}
        self._inflows = {node: self._argument(flow) for node, flow in mesh.inflows.items()}
        self._setpoints = [self._argument(control.setpoint) for control in mesh.controls]
        self._control_of = {pump: number for number, item in enumerate(mesh.controls) for pump in item.pumps}
        self._ground, *nodes = sorted(set(mesh.node_of.values()))
        bounded = [link for link in links if link.valve or not link.water.reversible or not ca.SX(link.shut).is_zero()]
        self._last = last = Solution(
            {link: link.water.flow for link in links},
            {link: ca.SX.sym("held") for link in bounded},
            {node: ca.SX.sym("pressure") for node in nodes},
            [ca.SX.sym("drive") for _ in mesh.controls],
            ca.SX.sym("passes"),
            ca.SX.sym("error"),
        )
        flows, drives = ca.vertcat(*last.flows.values()), ca.vertcat(ca.SX(0, 1), *last.drives)
        drops = ca.vertcat(*(link.drop for link in links))
        for pump, number in self._control_of.items():
            drops = ca.substitute(drops, pump.water.pressure.hold.drive, last.drives[number])  # type: ignore[union-attr]
        typical = ca.vertcat(*(ca.SX(link.typical_flow) for link in links))
        at_rest, at_typical = (
            ca.substitute(drops, ca.vertcat(flows, drives), ca.vertcat(flow, ca.SX.ones(drives.shape)))
            for flow in (ca.SX.zeros(flows.shape), typical)
        )

        def by_link(vector: Expr) -> dict[Link, Expr]:
            return dict(zip(links, ca.vertsplit(ca.densify(vector)), strict=True))

        self._drop, self._rest, self._chord = (
            by_link(drops),
            by_link(at_rest),
            by_link((at_typical - at_rest) / typical),
        )
        self._slope = by_link(ca.jtimes(drops, flows, ca.SX.ones(flows.shape)))
        self._lift = {pump: -ca.jacobian(self._drop[pump], last.drives[n]) for pump, n in self._control_of.items()}

        carried, guess, better = last.vector(), self._guess().vector(), self._pass().vector()
        known = {symbol.element_hash() for symbol in (*ca.vertsplit(carried), *(own for own, _ in self._given))}
        self._given += [(s, s) for s in ca.symvar(ca.vertcat(guess, better)) if s.element_hash() not in known]
        given, self.arguments = (ca.vertcat(ca.SX(0, 1), *(pair[side] for pair in self._given)) for side in (0, 1))
        self.function = _iterated(
            ca.Function("guess", [given], [guess], {"cse": True}),
            ca.Function("newton", [carried, given], [better], {"cse": True}),
        )

    def split(self, vector: Expr) -> Solution:
        """The parts of what `function` returns."""
        items, last = iter(ca.vertsplit(vector)), self._last
        flows, held, pressures = (
            {key: next(items) for key in keys} for keys in (last.flows, last.held, last.pressures)
        )
        drives = [next(items) for _ in last.drives]
        return Solution(flows, held, {self._ground: 0.0} | pressures, drives, next(items), next(items))  # type: ignore[arg-type]

    def _argument(self, value: Expr) -> Expr:
        self._given.append((ca.SX.sym("given"), value))
        return self._given[-1][0]

    def _guess(self) -> Solution:
        """Valves pass what they want, and the rest splits as if every law were a straight line."""
        links, last = self.mesh.links, self._last
        held = {link: ca.SX(1 if link.valve else link.shut) for link in links}
        flows = {link: self._wanted.get(link, 0) * (1 - link.shut) for link in links}
        start = Solution(flows, held, dict.fromkeys(last.pressures, 0.0), [1.0] * len(last.drives), 0, ca.inf)
        pushes, pressures, drives = self._solve(start, self._rest, self._chord)
        for link in links:
            flow = flows[link] + (1 - held[link]) * pushes[link] / self._chord[link]
            flows[link] = flow if link.water.reversible else ca.fmax(flow, 0)
        return Solution(flows, {link: held[link] for link in last.held}, pressures, drives, 0, ca.inf)

    def _pass(self) -> Solution:
        last, slopes = self._last, dict(self._slope)
        for link in (link for link in last.held if not link.water.reversible):
            # A link that has just opened is flat at no flow. The slope to where it is heading serves better.
            push = ca.fmax(self._across(link, last.pressures) - self._drop[link], 0) * (last.flows[link] <= 0)
            chord = self._chord[link]
            slopes[link] = ca.fmax(slopes[link], ca.sqrt(push * chord / link.typical_flow + (_FLATTEST * chord) ** 2))
        pushes, pressures, drives = self._solve(last, self._drop, slopes)
        damping = ca.if_else(last.passes < _UNDAMPED, 1, 0.6)
        flows, held, errors = {}, {}, self._misses(pressures, drives)
        for link, flow in last.flows.items():
            change = (1 - last.held.get(link, 0)) * pushes[link] / slopes[link]
            flows[link] = flow + damping * change
            # What the straight line misses of the law, over that change.
            bend = ca.fabs(change) * (self._chord[link] / link.typical_flow)
            errors.append(ca.fabs(change) * (bend + (slopes[link] - self._slope[link])))
            if link in last.held:
                flows[link], held[link], error = self._bound(link, flows[link], pushes[link])
                errors.append(error)
        return Solution(flows, held, pressures, drives, last.passes + 1, _largest(errors))

    def _solve(
        self, start: Solution, drops: Mapping[Link, Expr], slopes: Mapping[Link, Expr]
    ) -> tuple[dict[Link, Expr], dict[int, Expr], list[Expr]]:
        """(each link's pressure beyond its drop, the pressures, the drives) that balance mass on straightened laws.

        It solves for changes, whose rounding errors shrink with them, and for their response to each drive.
        """
        unit = ca.DM.eye(1 + len(start.drives))
        balances = {node: Balance(unit[:, 0] * self._inflows.get(node, 0)) for node in start.pressures}
        pushes = {link: self._across(link, start.pressures) - drops[link] for link in start.flows}
        for link, flow in start.flows.items():
            held = start.held.get(link, 0)
            conductance, seep = (1 - held) / slopes[link], held * (_SEEP * link.typical_flow)
            source = unit[:, 0] * (flow + conductance * pushes[link] + seep * self._across(link, start.pressures))
            if link in self._control_of:
                source += unit[:, 1 + self._control_of[link]] * conductance * self._lift[link]
            tail, head = self.mesh.ends(link)
            for node, other, sign in ((tail, head, -1), (head, tail, 1)):
                if node not in (other, self._ground):
                    balances[node].source = balances[node].source + sign * source
                    if other == self._ground:
                        balances[node].leak += conductance + seep
                    else:
                        balances[node].link(other, conductance + seep)
        responses = eliminate(balances)
        moves = self._moves(start, responses)
        changes = {node: ca.dot(responses[node], ca.vertcat(1, *moves)) for node in start.pressures}
        for link in pushes:
            pushes[link] += self._across(link, changes)
            if link in self._control_of:
                pushes[link] += self._lift[link] * moves[self._control_of[link]]
        pressures = {node: clip(start.pressures[node] + change, -_WILD, _WILD) for node, change in changes.items()}
        return pushes, pressures, [drive + move for drive, move in zip(start.drives, moves, strict=True)]

    def _bound(self, link: Link, flow: Expr, push: Expr) -> tuple[Expr, Expr, Expr]:
        """(the flow within its bounds, whether it is held next, the error that this leaves)."""
        if link.water.reversible and not link.valve:
            return flow, link.shut, 0
        was_held, most = self._last.held[link], self._wanted.get(link)
        within = ca.fmax(flow, 0) if most is None else clip(flow, 0, most)
        release = push if most is None else ca.if_else(flow > 0, -push, push) * (most > 0)
        release = was_held * (1 - link.shut) * ca.fmax(release, 0)
        overshoot = ca.fabs(flow - within)
        held = ca.if_else(was_held, release <= _GOAL, overshoot > 1e-9 * link.typical_flow)
        return within, held, release + overshoot * self._chord[link]

    def _moves(self, start: Solution, responses: Mapping[int, Expr]) -> list[Expr]:
        """The change in each drive that brings its worst sensor to the setpoint, as far as the pumps go."""
        controls, moves = self.mesh.controls, [ca.SX(0)] * len(self.mesh.controls)
        for number in [*range(len(controls))] * (_SWEEPS if len(controls) > 1 else 1):
            others, needs = ca.vertcat(1, *moves[:number], 0, *moves[number + 1 :]), []
            for sensor in controls[number].sensors:
                across = ca.densify(self._across(sensor, responses))
                short = self._setpoints[number] - self._across(sensor, start.pressures) - ca.dot(across, others)
                needs.append(short / ca.fmax(across[1 + number], 1e-6))
            drive = start.drives[number]
            moves[number] = clip(_largest(needs), -drive, 1 - drive)
        return moves

    def _misses(self, pressures: Mapping[int, Expr], drives: Sequence[Expr]) -> list[Expr]:
        """How far each control is from its setpoint, unless it is at the end of its range. One alone is exact."""
        misses = []
        for control, setpoint, drive in zip(self.mesh.controls, self._setpoints, drives, strict=True):
            short = setpoint + _largest([-self._across(sensor, pressures) for sensor in control.sensors])
            misses.append(ca.if_else(short > 0, short * (drive < 1 - 1e-12), -short * (drive > 1e-12)))
        return misses if len(misses) > 1 else []

    def _across(self, link: Link, pressures: Mapping[int, Expr]) -> Expr:
        tail, head = self.mesh.ends(link)
        return pressures.get(tail, 0) - pressures.get(head, 0)


def _largest(values: Sequence[Expr]) -> Expr:
    return reduce(ca.fmax, values)


def _iterated(guess: ca.Function, newton: ca.Function) -> ca.Function:
    """The guess and its passes. Each is a branch of the generated C, so those that are not needed cost nothing."""
    carried, given = ca.MX.sym("carried", newton.numel_in(0)), ca.MX.sym("given", newton.numel_in(1))
    keep = ca.Function("keep", [carried, given], [carried])

    def if_unsettled(name: str, result: Expr) -> ca.Function:
        branch = ca.Function.if_else(f"{name}_or_keep", ca.Function(name, [carried, given], [result]), keep)
        return ca.Function(f"{name}_if_unsettled", [carried, given], [branch(carried[-1] > _GOAL, carried, given)])

    once = if_unsettled("once", newton(carried, given))
    few = if_unsettled("few", once.fold(4)(carried, given))
    many = if_unsettled("many", few.fold(_MOST_PASSES // 4 - 1)(carried, given))
    result = many(once(once(once(newton(guess(given), given), given), given), given), given)
    return ca.Function("hydraulics", [given], [result], {"never_inline": True})
