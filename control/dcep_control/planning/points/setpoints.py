"""How far supply water is from the setpoints that the equipment pays to pursue.

A chiller that is too small for its load lets the water warm, and draws less. A plan must not count that as a saving.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import networkx as nx

from dcep_assembly.equations.network import Network
from dcep_assembly.plant import Plant
from dcep_components.base.declaration import Declaration
from dcep_components.base.passage import Passage
from dcep_components.base.water import NO_FLOW, Expr

_SMEAR = 2.0  # K by which a tank's water may warm the supply


class _Pursuit(NamedTuple):
    water: Passage
    is_active: Expr
    setpoint: Expr  # or its first temperature, if that is warmer: making ice needs no exact temperature

    @property
    def warmth(self) -> Expr:
        return self.is_active * (self.water.leaving_temp - self.setpoint)


def warmth(plant: Plant) -> Expr:
    """The K by which water is too warm: from running equipment, unless more cools it on its way, or beside a tank."""
    network = plant.system.network
    pursuits = [pursuit for model in network.declarations.values() for pursuit in _pursuits(model)]
    first = [pursuit for pursuit in pursuits if _is_followed(network, pursuit, pursuits)]
    last = [pursuit for pursuit in pursuits if not any(pursuit is other for other in first)]
    is_finished = ca.mmax(ca.vertcat(0, *(pursuit.is_active for pursuit in last)))
    misses = [pursuit.warmth for pursuit in last] + [pursuit.warmth * (1 - is_finished) for pursuit in first]
    for water in tank_passages(plant):
        circuit = network.circuit_of[water.name]
        if setpoints := [pursuit.setpoint for pursuit in last if network.circuit_of[pursuit.water.name] == circuit]:
            supply, highest = ca.fmin(water.inlet_temp, water.backflow_temp), ca.mmax(ca.vertcat(*setpoints))
            misses.append((ca.fabs(water.flow) > NO_FLOW) * (supply - highest - _SMEAR))
    return ca.mmax(ca.vertcat(ca.SX(0), *misses))


def warmth_function(plant: Plant) -> ca.Function:
    """(state, input, disturbance) -> `warmth`."""
    return plant.system.function("warmth", [warmth(plant)])


def tank_passages(plant: Plant) -> list[Passage]:
    """Those through which stores fill one way and empty the other."""
    models = plant.system.network.declarations
    return [water for name in plant.stores for water in models[name].passages if water.reversible]


def load_passages(network: Network) -> list[Passage]:
    serving = (model for model in network.declarations.values() if not ca.SX(model.served).is_zero())
    return [water for model in serving for water in model.passages]


def _pursuits(model: Declaration) -> Iterator[_Pursuit]:
    paid = [output for term, output, _ in model.ledger if term == "electricity"]
    paid += [purchase.cost for purchase in model.purchases]
    spending = ca.vertcat(ca.SX(0), *(model.outputs[name].symbol for name in paid))
    # What evaporates water stops at the wet bulb: its setpoint is a floor, and its fans have an input of their own.
    is_weather_bound = any(item.column == "wet_bulb_C" for item in model.disturbances) and not all(
        item.integer or item.unit == "degC" for item in model.inputs.values()
    )
    for freedom in model.freedoms:
        if is_weather_bound or not ca.depends_on(spending, freedom.symbol):
            continue
        for water in model.passages:
            state = model.states.get(water.leaving_temp.name()) if water.leaving_temp.is_symbolic() else None
            if state and (setpoint := _subtracted(freedom.miss, model.next_states[state.name])) is not None:
                yield _Pursuit(water, freedom.upper > 0, ca.fmax(setpoint, state.start))


def _subtracted(difference: Expr, value: Expr) -> Expr | None:
    if ca.is_equal(difference, value):
        return ca.SX(0)
    return difference.dep(1) if difference.is_op(ca.OP_SUB) and ca.is_equal(difference.dep(0), value) else None


def _is_followed(network: Network, pursuit: _Pursuit, pursuits: list[_Pursuit]) -> bool:
    """Whether its water reaches the buildings only through other such equipment."""
    inlets, outlet = {network.ends(water)[0] for water in load_passages(network)}, network.ends(pursuit.water)[1]
    others = [(*network.ends(other.water), other.water.name) for other in pursuits]
    reached = (
        nx.descendants(graph, outlet) | {outlet}
        for graph in (network.graph, nx.restricted_view(network.graph, [], others))
    )
    through, around = (bool(inlets & junctions) for junctions in reached)
    return through and not around
