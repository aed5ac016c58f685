"""Guideline 36's plant reset: one signal, trimmed and responding, sets supply temperature and differential pressure."""

import casadi as ca
import numpy as np

from dcep_control.rules.equipment.coils import valve_openings
from dcep_control.rules.operation import Rules
from dcep_control.running.controller import Observation

_INTERVAL, _FREEZE = 300.0, 900.0  # s
_TRIM, _RESPONSE, _MOST_RESPONSE = 0.02, 0.03, 0.07
_JUMP = 0.25  # for a valve that is wide open
_MOST_IGNORED, _COILS_FOR_EACH_IGNORED = 2, 10
_WARMEST, _LEAST_PRESSURE = 15.6, 34.5  # degC and kPa
_SUPPLY_MARGIN = 1.0  # K kept from the limits on supply temperature
# An equal-percentage valve passes these shares of its flow at 95% and at 85% of its stroke.
_ASKS, _CEASES, _WIDE_OPEN = 0.82, 0.56, 0.97
_TIGHT = 0.1  # spare flow of the running chillers, over the buildings', below which the plant asks too


class PlantReset:
    """From 1, where both are at design, supply water warms as the signal falls to 0.5, and then pressure falls."""

    def __init__(self, rules: Rules) -> None:
        roles, plant = rules.roles, rules.plant
        self._step, self._signal, self._waited = plant.step, 1.0, -_FREEZE
        coils = [name for name, coil in roles.coils.items() if coil.valve]
        settable = [unit for unit in roles.chillers.values() if unit.settable_setpoint]
        warmest = min(
            [_WARMEST + _SUPPLY_MARGIN, *(getattr(x, "max_supply_temp", None) or np.inf for x in roles.coils.values())]
        )
        offset = rules.settings.constants.supply_offset
        spans = [min(unit.max_supply_temp, warmest) - _SUPPLY_MARGIN - unit.setpoint - offset for unit in settable]
        # Stores are charged at the design temperature, and coils without a valve cannot ask for colder water.
        is_fixed = roles.tanks or roles.floating or roles.ice or len(coils) < len(roles.coils)
        self._span = 0.0 if is_fixed else max(min(spans, default=0.0), 0.0)
        self._pressures = {
            place: (min(max(_LEAST_PRESSURE, item.lower), item.start), item.start)
            for place, (name, item) in enumerate(plant.inputs.items())
            if name.endswith(".dp_setpoint") and name not in rules.settings.hold
        }
        self.exists = bool(coils and (self._span or self._pressures))
        self._ignored = min(len(coils) // _COILS_FOR_EACH_IGNORED, _MOST_IGNORED)
        self._asking = np.zeros(len(coils), bool)
        if self.exists:
            self._openings = rules.kernel("openings", [], [ca.vertcat(*valve_openings(rules, coils))])

    def __call__(
        self, observation: Observation, knobs: np.ndarray, ranges: np.ndarray, since_staging: float, headroom: float
    ) -> tuple[float, np.ndarray]:
        """The K to add to the supply setpoint, and `ranges` with the pressure setpoints fixed."""
        state, conditions = observation.state_vector, observation.disturbance_vector

        def openings_at_signal() -> np.ndarray:
            return self._openings(state, conditions, knobs, self._with_pressures(ranges))[0]

        openings = openings_at_signal()
        self._asking = (openings > _ASKS) | (self._asking & (openings > _CEASES))
        requests = max(self._asking.sum() - self._ignored, 0) + 2 * (bool(self._span) and headroom < _TIGHT)
        self._waited += self._step
        intervals, self._waited = divmod(self._waited, _INTERVAL) if self._waited > 0 else (0, self._waited)
        if headroom < 0:
            self._signal = 1.0
        elif (openings > _WIDE_OPEN).any():  # the next thing would be a warm building
            self._signal = min(self._signal + _JUMP, 1.0)
            while self._signal < 0.5 and (openings_at_signal() > _WIDE_OPEN).any():  # pressure acts within the step
                self._signal += _JUMP
        elif since_staging >= _FREEZE:
            self._signal += intervals * (min(_RESPONSE * requests, _MOST_RESPONSE) - _TRIM)
        # A half that has nothing to move is passed over.
        self._signal = min(max(self._signal, 0.0 if self._pressures else 0.5), 1.0 if self._span else 0.5)
        return self._span * min(2 - 2 * self._signal, 1), self._with_pressures(ranges)

    def _with_pressures(self, ranges: np.ndarray) -> np.ndarray:
        if not self._pressures:
            return ranges
        lower, upper = (ranges := ranges.copy()).reshape(2, -1)
        for place, (least, design) in self._pressures.items():
            setpoint = least + (design - least) * min(2 * self._signal, 1)
            lower[place] = upper[place] = min(max(setpoint, lower[place]), upper[place])
        return ranges
