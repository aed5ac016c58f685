"""ASHRAE Guideline 36's sequences for a chilled water plant, with the clock's rule for stores.

The numbers are the defaults of the Modelica Buildings library's implementation of section 5.20.
"""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from dcep_components.base.water import Expr, clip
from dcep_components.chillers.chiller import Chiller
from dcep_control.rules.equipment.heat_rejection import HeatRejection
from dcep_control.rules.operation import Rules
from dcep_control.rules.sequences.economiser import Economiser
from dcep_control.rules.sequences.readings import Readings
from dcep_control.rules.sequences.reset import PlantReset
from dcep_control.rules.sequences.schedule import Schedule
from dcep_control.rules.sequences.staging import Stages
from dcep_control.rules.sequences.storage import Wish
from dcep_control.rules.sequences.timetable import REST
from dcep_control.rules.situation import KNOBS
from dcep_control.running.controller import Context, Observation

_DELAYS = {"up_delay": 900.0, "down_delay": 900.0, "min_run": 900.0}
_CONSTANT_SPEED_RATIO, _LEAST_RATIO, _HYSTERESIS = 0.9, 0.45, 0.05  # of the staging part load ratio
_LEAST_LIFT, _DESIGN_LEAVING = 12.0, 35.0  # K, where a chiller's own is lower; degC, for a tower with no design point
_USUAL_RANGE = 5.0  # K across a condenser
_VARIABLE_SPEED_GAIN = 1.1  # a machine whose COP at half load is so much better is taken to have a drive


class LiftControl(HeatRejection):
    """Fans hold the water that leaves the condensers at a lift above the supply that falls with the plant's load."""

    def __init__(self, rules: Rules, planned: bool = False) -> None:
        super().__init__(rules, planned)
        chillers = self.roles.water_cooled.values()
        self._installed = sum(unit.count * unit.capacity for unit in self.roles.chillers.values()) or 1.0
        leaving = min((_design_leaving(tower) for tower in self._chillers_towers()), default=_DESIGN_LEAVING)
        self.least_lift = max([_LEAST_LIFT, *(unit.min_lift for unit in chillers)])
        self.most_lift = max(leaving - max((unit.setpoint for unit in chillers), default=0.0), self.least_lift + 1)

    def entering(self, duty: Expr) -> Expr:
        return self.condenser_target(_USUAL_RANGE, duty)

    def condenser_target(self, rise: Expr, duty: Expr) -> Expr:
        fall = 1.1 * (self.most_lift - self.least_lift) * (1 - duty / self._installed)
        lift = clip(self.most_lift - fall, self.least_lift, self.most_lift)
        return ca.fmax(self.rules.supply_temp + lift - rise, self.rules.wet_bulb + self.knob.tower_approach)

    def most_fan(self, circuit: int, duty: Expr) -> Expr:
        cools_exchanger = any(name in self.roles.economisers for name in self._sources(circuit))
        return ca.fmax(ca.fmin(0.7 + 0.6 * duty / self._installed, 1), cools_exchanger * self.economisers.is_on)

    def _chillers_towers(self) -> list[Any]:
        circuits = {self.roles.circuit(f"{name}.condenser_flow") for name in self.roles.water_cooled}
        return [tower for name, tower in self.roles.towers.items() if self.roles.circuit(f"{name}.flow") in circuits]


class Guideline36(Schedule):
    """`settings` override those in the plant's [schedule] table."""

    kind = "guideline36"

    def tables(self, context: Context) -> dict[str, Any]:
        return {
            key: value for key, value in _DELAYS.items() if key not in context.plant.layout.schedule
        } | self.settings

    def make_rules(self, context: Context, constants: Mapping[str, Any]) -> Rules:
        rules = Rules(context.plant, constants, narrowed=True, rejection=LiftControl)
        assert isinstance(rules.rejection, LiftControl)
        self._lifts = rules.rejection.least_lift, rules.rejection.most_lift
        return rules

    def reset(self, context: Context) -> None:
        super().reset(context)
        rules, states = self.rules, list(context.plant.states)
        self._reset, self._economiser = PlantReset(rules), Economiser(rules)
        self._usual_knobs = self.knobs.copy()
        chillers = rules.roles.chillers
        self._has_drive = np.array([_has_drive(unit) for unit in chillers.values()], bool)
        self._condensers = np.array(
            [states.index(f"{name}.condenser_temp") if name in rules.roles.water_cooled else -1 for name in chillers],
            int,
        )
        self._lift = self._lifts[1]

    def command(self, observation: Observation, ranges: np.ndarray) -> np.ndarray:
        counts = self.stager.counts
        if counts is not None and (running := self._condensers[(counts > 0) & (self._condensers >= 0)]).size:
            self._lift = observation.state_vector[running].mean() - self.setpoint
        if self._economiser.exists:
            # The knob is how far below the return water the wet bulb must be: no distance is too far, or any is.
            is_on = self._economiser(observation, self.knobs, ranges)
            self.knobs[KNOBS.index("economiser_approach")] = -math.inf if is_on else math.inf
        if self._reset.exists:
            warmer, ranges = self._reset(observation, self.knobs, ranges, self.stager.since_change, self.headroom)
            offset = KNOBS.index("supply_offset")
            self.knobs[offset] = self._usual_knobs[offset] + warmer
        return super().command(observation, ranges)

    def thresholds(self, now: Readings, table: Stages, capacity: np.ndarray, wish: Wish) -> tuple[Any, Any]:
        if wish.mode != REST:  # stores are there to load the chillers fully
            return 1.0, 1.0
        least, most = self._lifts
        by_lift = min(max(0.9 * (self._lift + 0.4 * most - 1.4 * least) / (most - least), _LEAST_RATIO), 0.9)
        next_stage = np.vstack([table.counts[1:], table.counts[-1:]])
        ratio = np.where((next_stage[:, ~self._has_drive] > 0).any(axis=1), _CONSTANT_SPEED_RATIO, by_lift)
        # The guideline's ratios are of design capacity.
        rated = table.counts @ np.array([unit.capacity for unit in self.rules.roles.chillers.values()])
        design = rated / np.maximum(capacity, 1e-9)
        return np.minimum((ratio + _HYSTERESIS) * design, 1), np.minimum(ratio * design, 1)


def _design_leaving(tower: Any) -> float:
    try:
        return tower.design_wet_bulb + tower.design_approach + tower.design_range
    except AttributeError:
        return _DESIGN_LEAVING


def _has_drive(unit: Chiller) -> bool:
    if type(unit).power is Chiller.power:
        return False
    half, full = (float(unit.steady_power(share * unit.capacity, unit.setpoint, 24.0)) for share in (0.5, 1))
    return full > _VARIABLE_SPEED_GAIN * 2 * half
