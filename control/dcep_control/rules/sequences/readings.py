"""What a sequence reads from the plant at each step."""

from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from dcep_components.base.water import NO_FLOW, clip
from dcep_control.rules.operation import Rules
from dcep_control.running.controller import Observation

GAINS = 1.03  # the chillers' load over the buildings': pumps and mains add to it


class Readings(NamedTuple):
    """Flows are in kg/s and masses in kg. Ice counts as the water that would hold as much cold."""

    load_flow: float
    heat: float  # kW that the chillers must make for the buildings
    heat_per_kg: float  # kJ, in water that is stored or drawn
    is_free: float  # whether economisers can carry the load
    setpoint: float  # of the supply water
    ice_warmth: float  # K by which the brine that leaves the ice is above its setpoint
    least_stored: float  # the flow into stores, or out of them if negative
    most_stored: float
    stock: float
    room: float
    most_surplus: float  # that floating tanks can take
    hard_room: float  # before a floating tank can take no more
    must_make_ice: float  # since another controller sets the chillers so


class Sensors:
    """Gives the `Readings`, then the kW of one machine of each chiller, and the same while it makes ice."""

    def __init__(self, rules: Rules) -> None:
        tanks, ice, design = rules.tanks, rules.ice, rules.cp * rules.design_delta_t
        per_kg = clip(rules.heat_per_kg, 0.7 * design, 1.5 * design)
        stock, room = tanks.stock_and_room()
        everything = rules.passed({name: unit.count for name, unit in rules.roles.chillers.items()})
        readings = Readings(
            load_flow=rules.load_flow,
            heat=GAINS * rules.load,
            heat_per_kg=per_kg,
            is_free=rules.is_free,
            setpoint=rules.supply_temp,
            ice_warmth=reduce(
                ca.fmax, (rules.own_states(n)["supply_temp"] - x.setpoint for n, x in rules.roles.ice.items()), 0
            ),
            least_stored=tanks.least - tanks.floating_out - ice.most_melt() / ca.fmax(rules.heat_per_kg, NO_FLOW),
            most_stored=tanks.most + tanks.floating_in + rules.can_make_ice() * ice.most_freeze(everything) / per_kg,
            stock=stock + 3600 * ice.stock / per_kg,
            room=room + 3600 * ice.room / per_kg,
            most_surplus=tanks.most_surplus if rules.roles.floating else np.inf,
            hard_room=room if tanks.can_overfill else np.inf,
            must_make_ice=ice.must_make,
        )
        capacities = [ca.vertcat(ca.SX(0, 1), *rules.capacities(making).values()) for making in (0, 1)]
        self._kernel = rules.kernel("readings", [], [ca.vertcat(*readings), *capacities])

    def __call__(
        self, observation: Observation, knobs: np.ndarray, ranges: np.ndarray
    ) -> tuple[Readings, np.ndarray, np.ndarray]:
        numbers, usual, icy = self._kernel(observation.state_vector, observation.disturbance_vector, knobs, ranges)
        return Readings(*numbers.tolist()), usual, icy
