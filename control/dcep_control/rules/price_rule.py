"""The baseline's choice: stores follow the price, and chillers start in order as soon as they are needed."""

from collections.abc import Mapping

import casadi as ca

from dcep_components.base.water import Expr, clip
from dcep_control.rules.operation import Rules
from dcep_control.rules.situation import ROUNDING

_ICE_RESERVE_HOURS = 6.0  # for which the baseline's ice can make up what the chillers lack of the coils' design load
_ICE_BAND = 0.1  # of the usable ice: what it makes at least, once it has begun


def stage(rules: Rules, direction: Expr) -> tuple[dict[str, Expr], Expr, Expr]:
    """(chillers running, flow into stores, cooling to make) for a `direction` from -1 to 1."""
    tanks, load_flow, needed = rules.tanks, rules.load_flow, 1 - rules.is_free
    room = ca.fmin(tanks.most, ca.fmax(rules.installed_flow - load_flow, 0))
    stored = needed * clip(direction * tanks.rate, ca.fmax(tanks.least, -load_flow), room)
    stored = ca.fmax(stored, -load_flow)
    freezing, melting = _price_led_ice(rules, direction) if rules.roles.ice else (0, 0)
    melted = ca.fmin(melting / rules.heat_per_kg, load_flow + stored)
    flow = needed * (load_flow + stored - melted)
    duty = (
        rules.load * flow / ca.fmax(load_flow, ROUNDING)
        + (load_flow < ROUNDING) * rules.cp * flow * rules.knob.delta_t
        + freezing
    )
    lead = list(rules.roles.chillers)[:1]
    unmet = duty + rules.knob.recovery * rules.cp * flow * sum(ca.fmax(rules.warmth(name), 0) for name in lead)
    running = _in_order(rules, flow, unmet, load_flow + tanks.most_surplus, rules.capacities(freezing > 0))
    if rules.roles.floating:  # it takes whatever constant-flow chillers make beyond that
        surplus = clip(rules.fixed_flow(running) - flow, 0, tanks.floating_in)
        stored, duty = stored + surplus, duty + rules.cp * rules.design_delta_t * surplus
    return running, stored + freezing / rules.heat_per_kg - melted, duty


def _price_led_ice(rules: Rules, direction: Expr) -> tuple[Expr, Expr]:
    """The kW to freeze and to melt. A reserve for load beyond the chillers is made and kept, whatever the price."""
    ice = rules.ice
    installed = sum(rules.bounds[f"{name}.running"][1] * unit.capacity for name, unit in rules.roles.chillers.items())
    reserve = clip(_ICE_RESERVE_HOURS * (rules.design_load - installed), 0, ice.usable)
    band = _ICE_BAND * ice.usable
    goal = ca.if_else(direction > 0, ice.usable, (reserve > 0) * (direction == 0) * ca.fmin(reserve + band, ice.usable))
    makes = ca.logic_or(ice.must_make, rules.can_make_ice() * (ice.stock < goal - band * (1 - ice.is_making())))
    spare = ca.fmax(ice.stock - reserve, 0) * 3600 / rules.plant.step
    melting = (1 - makes) * ca.fmax(-direction, 0) * ca.fmin(ca.fmin(ice.most_melt(), spare), rules.load)
    return makes * ice.most_freeze(rules.passed({n: x.count for n, x in rules.roles.chillers.items()})), melting


def _in_order(
    rules: Rules, flow: Expr, unmet: Expr, most_flow: Expr, capacities: Mapping[str, Expr]
) -> dict[str, Expr]:
    """Starts chillers until they pass `flow` and make `unmet` kW, but none that would draw over `most_flow`."""
    running = {name: rules.bounds[f"{name}.running"][0] for name in rules.roles.chillers}
    unmet = unmet - sum(running[name] * capacities[name] for name in running)
    for name, unit in rules.roles.chillers.items():
        unmet, running[name] = unmet + running[name] * capacities[name], 0
        mates = next(train for train in rules.roles.trains if name in train)
        elsewhere = rules.passed({other: count for other, count in running.items() if other not in mates})
        for_flow = (flow > rules.passed(running)) * (flow - elsewhere) / unit.rated_flow
        count = ca.ceil(ca.fmax(for_flow, unmet / capacities[name]) - ROUNDING)
        if rules.roles.floating and not unit.variable_flow:
            count = ca.fmin(count, ca.floor((most_flow - elsewhere) / unit.rated_flow))
        running[name] = clip(count, *rules.bounds[f"{name}.running"])
        unmet = unmet - running[name] * capacities[name]
    return running
