"""Guideline 36's decision to run a waterside economiser."""

import casadi as ca
import numpy as np

from dcep_control.rules.operation import Rules
from dcep_control.running.controller import Observation

_LEAST_TIME = 1200.0  # s on, and off
_ON_MARGIN, _LEAST_COOLING = 2.0, 1.0  # K
_USUAL_APPROACH, _USUAL_WET_BULB = 2.0, 15.0  # for a tower that has no design point
_TUNING, _TUNING_RANGE = 0.02, (-0.2, 0.5)
_LONG_RUN, _SHORT_RUN = 3600.0, 1800.0


class Economiser:
    """On when the return water is well above the predicted outlet; off when the exchanger barely cools it."""

    def __init__(self, rules: Rules) -> None:
        roles, self._step, self.exists = (
            rules.roles,
            rules.plant.step,
            bool(rules.roles.economisers and rules.roles.chillers),
        )
        self._is_on, self._since, self._slope = False, np.inf, 0.0
        if not self.exists:
            return
        name, unit = next(iter(roles.economisers.items()))
        circuit = roles.circuit(f"{name}.cold_flow")
        towers = [key for key in roles.towers if roles.circuit(f"{key}.flow") == circuit]
        tower = roles.towers[towers[0]]
        self._design_wet_bulb = getattr(tower, "design_wet_bulb", _USUAL_WET_BULB)
        design_flow = sum(each.design_flow for each in roles.economisers.values())
        exchanger_approach = rules.design_delta_t * (1 - unit.effectiveness) / unit.effectiveness
        approach = exchanger_approach * ca.fmin(rules.load_flow / design_flow, 1)
        approach += getattr(tower, "design_approach", _USUAL_APPROACH)
        returning = rules.supply_temp + rules.heat_per_kg / rules.cp
        leaving = rules.plant.states[f"{name}.hot_temp"].symbol
        self._kernel = rules.kernel("economiser", [], [ca.vertcat(returning, approach, leaving)])

    def __call__(self, observation: Observation, knobs: np.ndarray, ranges: np.ndarray) -> bool:
        (found,) = self._kernel(observation.state_vector, observation.disturbance_vector, knobs, ranges)
        (returning, approach, leaving), wet_bulb = found.tolist(), observation.wet_bulb
        predicted = wet_bulb + approach + self._slope * (self._design_wet_bulb - wet_bulb)
        self._since += self._step
        if self._since >= _LEAST_TIME and not self._is_on and returning > predicted + _ON_MARGIN:
            self._is_on, self._since = True, 0.0
        elif self._since >= _LEAST_TIME and self._is_on and leaving > returning - _LEAST_COOLING:
            change = _TUNING * ((self._since < _SHORT_RUN) - (self._since > _LONG_RUN))
            self._slope = min(max(self._slope + change, _TUNING_RANGE[0]), _TUNING_RANGE[1])
            self._is_on, self._since = False, 0.0
        return self._is_on
