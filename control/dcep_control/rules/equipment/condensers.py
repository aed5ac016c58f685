"""The water that chillers' condensers get, and the heat that they reject."""

from collections.abc import Mapping
from functools import reduce

import casadi as ca

from dcep_components.base.water import OVERFLOW, Expr, clip, heat_rate
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import Situation

LIMIT_MARGIN = 1.5  # K kept from the chillers' highest condenser temperature and least lift
_HUMID_APPROACH = 4.0  # K above the wet bulb at which towers at full fan are expected to deliver


def wanted_flows(
    rules: Situation, running: Mapping[str, Expr], chilled_flow: Expr, heats: Mapping[str, Expr]
) -> dict[str, Expr]:
    """The design flow, or one in proportion to `chilled_flow`, for condensers that reject `heats`."""
    chillers = rules.roles.water_cooled
    design = {name: running[name] * unit.rated_condenser_flow for name, unit in chillers.items()}
    trains = [
        [name.partition(".")[0] for name in train]
        for train in rules.plant.system.flows.trains
        if train[0].endswith(".condenser_flow")
    ]
    total = sum(reduce(ca.fmax, (design.get(name, 0) for name in train)) for train in trains)
    loading = rules.knob.condenser_ratio * chilled_flow / ca.fmax(total, 1e-9)
    loadings = dict.fromkeys(chillers, loading)
    if not rules.settings.constants.paper_fans:
        # In humid weather no fan makes up for a wide range.
        for train in trains:
            for name in (name for name in train if name in chillers):
                room = chillers[name].max_condenser_temp - LIMIT_MARGIN - rules.wet_bulb - _HUMID_APPROACH
                needed = sum(heats.get(mate, 0) for mate in train) / (heat_rate(design[name]) * ca.fmax(room, 1))
                loadings[name] = ca.fmax(loading, needed)
    return {
        f"{name}.condenser_flow": design[name]
        * ca.if_else(rules.knob.condenser_ratio > 0, clip(loadings[name], unit.min_condenser_flow_ratio, OVERFLOW), 1)
        for name, unit in chillers.items()
    }


def expected_heats(rules: Situation, command: Command, duty: Expr, entering: Expr) -> dict[str, Expr]:
    """The kW that each water-cooled chiller is expected to reject, with water that enters so warm."""
    running = {name: command.values[f"{name}.running"] for name in rules.roles.chillers}
    installed = ca.fmax(running_capacity(rules, running), 1e-9)
    heats = {}
    for name, unit in rules.roles.water_cooled.items():
        cooling = unit.capacity * clip(duty / installed, 0, OVERFLOW)
        if not rules.settings.constants.paper_fans:
            cooling = ca.fmin(cooling, unit.steady_cooling(command.setpoint(name), entering))
        power = unit.steady_power(cooling, command.setpoint(name), entering)
        heats[name] = running[name] * (cooling + unit.motor_heat_fraction * power)
    return heats


def running_capacity(rules: Situation, running: Mapping[str, Expr]) -> Expr:
    return sum(running[name] * unit.capacity for name, unit in rules.roles.chillers.items())
