"""The inputs among which the greedy step chooses, once it is settled which chillers run."""

from collections.abc import Iterator

import attrs
import casadi as ca

from dcep_components.base.water import CP, Expr, clip, heat_rate
from dcep_control.rules.margins import knob_ranges
from dcep_control.rules.operation import Rules

RETURN_MARGIN = 0.5  # K kept from a coil's highest return temperature
_CONDENSER_MARGIN = 1.0  # K kept from a chiller's highest condenser temperature
_CONDENSER_RATIOS = 0.55, 1.0  # least and most condenser flow, over the baseline's
_TOWER_SWING = 3.0  # K by which the tower's water may be warmer or colder than the baseline's


@attrs.frozen(eq=False)
class Region:
    """Bounds on the inputs, and excesses that must not be above zero. Whole-number inputs have equal bounds."""

    lower: Expr
    upper: Expr
    typical: Expr  # the inputs at which to linearise the excesses
    required: Expr  # the plant's admissible set
    wanted: Expr  # the load is met and the chillers hold their setpoint, as shares of their rating


def region(rules: Rules, running: Expr, guarded: bool) -> Region:
    """The plant's admissible set. If `guarded`, the part of it that serves the load with sensible flows."""
    plant, counts = rules.plant, dict(zip(rules.roles.chillers, ca.vertsplit(running), strict=True))
    lean, ample = _knobs(rules)
    rise = lean.get("delta_t", rules.design_delta_t)
    discharge, charge = (CP * rise * sum(limits) for limits in rules.tank_limits())
    capacity = sum(counts[name] * unit.capacity for name, unit in rules.roles.chillers.items())
    stored = clip(capacity - rules.load, -discharge, charge)  # what loads these chillers fully
    inputs = rules.operate(counts, stored / (CP * rise), rules.load + stored)
    least, most = (ca.substitute(inputs, rules.knobs, rules.knob_values(**knobs)) for knobs in (lean, ample))
    lower, upper = ca.fmin(least, most), ca.fmax(least, most)
    tanks = [f"{name}.flow" for name in rules.roles.tanks]
    for place, (name, item) in enumerate(plant.inputs.items()):
        if item.integer or name in rules.settings.hold:
            lower[place] = upper[place] = least[place]
        elif name in tanks or not guarded:
            lower[place], upper[place] = item.lower, item.upper
    wanted = [*_load_is_met(rules), *_setpoints_hold(rules)] if guarded else []
    required = ca.vertcat(ca.SX(0, 1), *plant.requirements.values())
    return Region(lower, upper, least, required, plant.system.resolve(ca.vertcat(ca.SX(0, 1), *wanted)))


def _knobs(rules: Rules) -> tuple[dict[str, float], dict[str, float]]:
    """The rules' constants at their leanest and at their most ample. The inputs lie between what those give."""
    usual, ranges = rules.settings.constants, knob_ranges(rules, RETURN_MARGIN)
    ends = {
        "condenser_ratio": [min(usual.condenser_ratio * ratio, 20) for ratio in _CONDENSER_RATIOS],
        "tower_temp": [usual.tower_temp + _TOWER_SWING, usual.tower_temp - _TOWER_SWING],
        "tower_approach": [usual.tower_approach + _TOWER_SWING, max(usual.tower_approach - _TOWER_SWING, 0)],
    }
    if "delta_t" in ranges:
        ends["delta_t"] = [ranges["delta_t"][1], 0.95 * ranges["delta_t"][1]]
    if "supply_offset" in ranges:
        ends["supply_offset"] = [ranges["supply_offset"][1] / 2, 0.0]
    return {key: pair[0] for key, pair in ends.items()}, {key: pair[1] for key, pair in ends.items()}


def _carried(rules: Rules, passage: str, leaving_temp: Expr) -> Expr:
    """The kW that would bring the water now entering a passage to some temperature."""
    water = rules.roles.network.passages[passage]
    return heat_rate(water.flow) * (leaving_temp - water.inlet_temp)


def _load_is_met(rules: Rules) -> Iterator[Expr]:
    for name, coil in rules.roles.coils.items():
        spare = coil.max_return_temp - coil.design_supply_temp - coil.design_delta_t
        warmest = coil.max_return_temp - (min(RETURN_MARGIN, spare / 2) if coil.valve else RETURN_MARGIN)
        yield (rules.loads[name] - _carried(rules, f"{name}.flow", warmest)) / (
            CP * coil.rated_flow * coil.design_delta_t
        )


def _setpoints_hold(rules: Rules) -> Iterator[Expr]:
    """Each train has the capacity to reach its setpoint, and the condenser water to take the heat."""
    plant, chillers = rules.plant, rules.roles.chillers
    running = {name: plant.inputs[f"{name}.running"].symbol for name in chillers}
    supplying = rules.supplying(running)
    for train in rules.roles.trains:
        last, rating = train[-1], sum(chillers[name].capacity for name in train)
        settable = plant.inputs.get(f"{last}.setpoint")
        setpoint = settable.symbol if settable else chillers[last].setpoint
        duty = -_carried(rules, f"{train[0]}.flow", setpoint)
        entering = {name: rules.roles.network.passages[f"{name}.condenser_flow"].inlet_temp for name in train}
        available = {name: chillers[name].available_cooling(setpoint, entering[name]) for name in train}
        total = sum(running[name] * available[name] for name in train)
        yield (total > 0) * (duty - total) / rating
        for name in train[:-1]:  # with none running after it, its warmer water would be the supply
            yield supplying[name] * max(chillers[name].setpoint - chillers[last].setpoint, 0)
        for name in train:
            unit, each = chillers[name], duty * available[name] / ca.fmax(total, 1e-9)
            heat = running[name] * (each + unit.motor_heat_fraction * unit.power(each, setpoint, entering[name]))
            room = _carried(rules, f"{name}.condenser_flow", unit.max_condenser_temp - _CONDENSER_MARGIN)
            yield (running[name] > 0) * (heat - room) / rating
