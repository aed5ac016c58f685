"""What a plant's chilled water tanks can do over a step, and how they share a flow. A positive flow charges."""

from collections.abc import Mapping

import casadi as ca

from dcep_components.base.water import NO_FLOW, Expr, clip
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import Situation

_OUT, _IN = 0, 1


def own_limits(rules: Situation, name: str, seconds: float) -> list[Expr]:
    """The most that a tank can discharge, and charge, for so long."""
    tank = (rules.roles.tanks | rules.roles.floating)[name]
    return [clip(mass / seconds, 0, tank.max_flow) for mass in tank.stock_and_room(rules.own_states(name))]


class Tanks:
    """`idle` is each passage's flow while the buildings are served and no tank is used.

    `lacking` is the flow that they draw beyond what all the available chillers pass.
    """

    def __init__(self, rules: Situation, idle: Mapping[str, Expr], lacking: Expr) -> None:
        self._rules, roles, step = rules, rules.roles, rules.plant.step
        limits = {name: own_limits(rules, name, step) for name in roles.tanks}
        # Load comes first: a tank that declares no `empty` gives what is lacking from its thermocline too.
        short = ca.fmax(lacking - sum(own[_OUT] for own in limits.values()), 0)
        for name in (name for name in roles.tanks if f"{name}.empty" not in rules.plant.requirements):
            extra = ca.fmin(short, roles.tanks[name].max_flow - limits[name][_OUT])
            limits[name][_OUT], short = limits[name][_OUT] + extra, short - extra
        self._keep_within_pipes(limits, idle)
        self._ranges = {
            name: [clip(end, -limits[name][_OUT], limits[name][_IN]) for end in rules.tank_requests[name]]
            for name in roles.tanks
        }
        self.least, self.most = (sum(ends[way] for ends in self._ranges.values()) for way in (_OUT, _IN))
        self.rate = sum(tank.max_flow for tank in roles.tanks.values())

        floating = {name: own_limits(rules, name, step) for name in roles.floating}
        self.floating_out, self.floating_in = (sum(own[way] for own in floating.values()) for way in (_OUT, _IN))
        # A floating tank that declares no `full` passes cold water on when it is.
        strict = [name for name in roles.floating if f"{name}.full" in rules.plant.requirements]
        self.can_overfill = bool(strict)
        self.most_surplus = sum(
            floating[name][_IN] if name in strict else tank.max_flow for name, tank in roles.floating.items()
        )

    def stock_and_room(self) -> list[Expr]:
        """The kg that all the tanks can give, and take."""
        rules = self._rules
        masses = [
            tank.stock_and_room(rules.own_states(n)) for n, tank in (rules.roles.tanks | rules.roles.floating).items()
        ]
        return [sum(pair[way] for pair in masses) for way in (_OUT, _IN)]

    def run(self, command: Command, wanted: Expr, spare: Expr, load_flow: Expr) -> Expr:
        """Sets the flows, and returns their sum: at most the chillers' `spare` flow, and no more out than is used."""
        total = ca.fmin(ca.fmax(wanted, self.least), spare)
        total = clip(total, ca.fmax(ca.fmin(self.least, 0), -load_flow), ca.fmax(self.most, ca.fmin(spare, 0)))
        asked = {name: clip(0, *ends) for name, ends in self._ranges.items()}  # by a hold or by another controller
        rest = total - sum(asked.values())
        ups = {name: ends[_IN] - asked[name] for name, ends in self._ranges.items()}
        downs = {name: asked[name] - ends[_OUT] for name, ends in self._ranges.items()}
        room = ca.if_else(rest > 0, sum(ups.values()), sum(downs.values()))
        beyond = ca.sign(rest) * ca.fmax(ca.fabs(rest) - room, 0)  # comes off what was asked the other way
        opposed = {name: ca.fmax(-ca.sign(rest) * flow, 0) for name, flow in asked.items()}
        kept = 1 - ca.fmin(ca.fabs(beyond) / ca.fmax(sum(opposed.values()), NO_FLOW), 1)
        for name, flow in asked.items():
            share = ca.if_else(rest > 0, ups[name], downs[name]) / ca.fmax(room, 1e-300)
            command.set(f"{name}.flow", ca.if_else(opposed[name] > 0, kept * flow, flow) + (rest - beyond) * share)
        return sum(command.values[f"{name}.flow"] for name in asked)

    def _keep_within_pipes(self, limits: dict[str, list[Expr]], idle: Mapping[str, Expr]) -> None:
        """Cuts the limits so that no pipe or pump on the way to a tank reverses or overflows."""
        roles = self._rules.roles
        slopes = {name: roles.slopes(f"{name}.flow") for name in roles.tanks}
        steered = {water for name in (*roles.drivers(), *roles.pumps, *roles.valves) for water in roles.slopes(name)}
        for passage, water in roles.network.passages.items():
            movers = {name: own[passage] for name, own in slopes.items() if passage in own}
            if passage in steered or water.reversible or not movers:
                continue
            ends = [(-1, idle[passage]), *([(1, water.max_flow - idle[passage])] if water.max_flow else [])]
            for change, spare in ends:
                ways = {name: _IN if change * slope > 0 else _OUT for name, slope in movers.items()}
                total = ca.fmax(sum(limits[name][way] * abs(movers[name]) for name, way in ways.items()), NO_FLOW)
                for name, way in ways.items():
                    limits[name][way] = ca.fmin(limits[name][way], ca.fmax(spare, 0) * (limits[name][way] / total))
