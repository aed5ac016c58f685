"""The rule for chillers that are run for their heat."""

from collections import defaultdict

import casadi as ca

from dcep_components.base.water import Expr
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import Situation

_LEAST_LOAD = 0.1  # of a machine's capacity, in heating and in cooling, for it to run
_CONDENSER_TEMP = 40.0  # at which its share of cooling in the heat is reckoned


def recover_heat(rules: Situation, command: Command) -> Expr:
    """Runs the heat recovery chillers that the heating loads have use for. Returns the kW that they will cool."""
    roles, cooling = rules.roles, 0
    wants: dict[str, Expr] = {}
    demands = command.evaluate([roles.network.declarations[n].outputs[f"{n}.demand"].symbol for n in roles.heating])
    left: dict[int, Expr] = defaultdict(float)
    for name, demand in zip(roles.heating, demands, strict=True):
        left[roles.circuit(f"{name}.flow")] += demand
    for name, unit in roles.recoverers.items():
        circuit = roles.circuit(f"{name}.condenser_flow")
        power = unit.steady_power(unit.capacity, unit.setpoint, _CONDENSER_TEMP)
        share = unit.capacity / (unit.capacity + unit.motor_heat_fraction * power)
        useful = ca.fmin(share * left[circuit], rules.load - cooling)
        command.set(f"{name}.running", ca.ceil(useful / unit.capacity - _LEAST_LOAD))
        running = command.values[f"{name}.running"]
        wants |= {
            f"{name}.flow": running * unit.rated_flow,
            f"{name}.condenser_flow": running * unit.rated_condenser_flow,
        }
        made = ca.fmin(useful, running * unit.capacity)
        cooling, left[circuit] = cooling + made, left[circuit] - made / share
    if wants:
        command.steer([wants], leaving=[f"{name}.flow" for name in (*roles.chillers, *roles.coils)])
    return cooling
