"""Doubts about a plant that assembles without a fault, but cannot run as its author meant."""

from collections.abc import Collection, Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import listing, owner
from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_assembly.plant import Plant
from dcep_components.chillers.chiller import installed_capacity
from dcep_components.storage.tank import Tank
from dcep_control.rules.operation import Rules
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.repair import Repair

_WET_BULB = 24.0
_found: WeakKeyDictionary[Plant, tuple[list[str], list[str]]] = WeakKeyDictionary()


def layout_doubts(plant: Plant, left_to_rules: Collection[str] | None = None) -> list[str]:
    """Empty for a plant that the rules cannot run, since they are what tries it.

    For a run, `left_to_rules` names the inputs that no other controller set.
    """
    if plant not in _found:
        try:
            trial = _Trial(plant)
            checks = trial.floating_tanks, trial.pinned_chillers, trial.blocked_chillers, trial.reversed_tanks
            _found[plant] = trial.unruled_inputs(), [doubt for check in checks for doubt in check()]
        except (UnsuitablePlantError, NotImplementedError):
            _found[plant] = [], []
    unruled, doubts = _found[plant]
    held = [name for name in unruled if left_to_rules is None or name in left_to_rules]
    if not held:
        return list(doubts)
    values = listing([f"{name} at {plant.inputs[name].start:g}" for name in held])
    remedy = "Choose values with `hold` in [baseline], or use mpc, which sets every input."
    return [f"The rule-based controllers have no rule for some inputs, and leave {values}. {remedy}", *doubts]


class _Trial:
    """The rules' commands for some choices of chillers, at the plant's start state."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.rules = plant, Rules(plant)
        self.roles, self._operate = self.rules.roles, self.rules.operator()
        self.state = np.array(list(plant.initial_state().values()))
        self.tanks = {name: unit for name, unit in plant.components.items() if isinstance(unit, Tank)}

    def unruled_inputs(self) -> list[str]:
        roles = self.roles
        known = {*roles.pumps, *roles.valves, *self.rules.settings.hold, *(f"{name}.flow" for name in roles.tanks)}
        known |= {switch for pump in roles.pumps if (switch := roles.switch(pump))}
        known |= {
            f"{name}.{key}"
            for name in (*roles.chillers, *roles.recoverers, *roles.ice)
            for key in ("running", "setpoint")
        }
        known |= {name for name in self.plant.inputs if name.endswith(".dp_setpoint")}  # held at its design value
        return [name for name in self.plant.inputs if name not in known and owner(name) not in roles.towers]

    def floating_tanks(self) -> Iterator[str]:
        tanks = [name for name, unit in self.tanks.items() if not unit.controlled and name not in self.roles.floating]
        if tanks and self.roles.chillers:
            yield (
                f"The rule-based controllers cannot steer {listing(tanks)}, whose flow is neither an input nor moved "
                "by the chillers. To see what storage saves, set controlled = true and add a bypass."
            )

    def pinned_chillers(self) -> Iterator[str]:
        for chiller, pump in self.roles.pinned().items():
            yield f"{pump} always runs, so {chiller} can never stop. If that pump can be off, set can_stop = true."

    def blocked_chillers(self) -> Iterator[str]:
        plant = self.plant
        for name, unit in self.roles.chillers.items():
            inputs, weather = self._command({name: 1}, unit.capacity)
            if plant.inadmissibility(self.state, inputs, weather)[0][0] <= INPUT_TOLERANCE:
                continue
            if not self._repair(self.state, inputs, weather)[list(plant.inputs).index(f"{name}.running")]:
                broken = [limit for limit in plant.violated(self.state, inputs, weather) if limit in plant.requirements]
                yield f"{name} cannot run without breaking {listing(broken)}. Check those sizes against its flows."

    def reversed_tanks(self) -> Iterator[str]:
        plant, passages = self.plant, self.roles.network.passages
        if not (self.tanks and self.roles.chillers):
            return
        # Supply and return are told apart by their temperatures with all chillers running and well loaded.
        everything = {name: unit.count for name, unit in self.roles.chillers.items()}
        inputs, weather = self._command(everything, 0.8 * installed_capacity(plant.components))
        ends = [passages[f"{name}.flow"] for name in self.tanks]
        gaps = plant.system.function("gaps", [ca.vertcat(*(end.inlet_temp - end.backflow_temp for end in ends))])
        for name, gap in zip(self.tanks, gaps(self.state, inputs, weather).full().ravel(), strict=True):
            if gap > 1:
                yield f"{name}.cold is joined to warmer water than {name}.warm. Swap them, if they are crossed."

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self.plant)

    def _command(self, running: dict[str, int], load: float) -> tuple[np.ndarray, np.ndarray]:
        weather = self.plant.disturbance_values({"load_kW": load, "wet_bulb_C": _WET_BULB})
        counts = [running.get(name, 0) for name in self.roles.chillers]
        return self._operate(self.state, weather, counts, 0.0, load, self.rules.knob_values())[0].copy(), weather
