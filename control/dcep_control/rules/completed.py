"""A controller that sets some inputs, completed by a built-in one."""

import math
from collections.abc import Mapping
from typing import Any

from dcep_components.storage.tank import Tank
from dcep_control.rules.rule_based import RuleBased
from dcep_control.running.controller import Context, Controller, Observation
from dcep_control.site.scenario import Scenario


class Completed(Controller):
    """The inputs that `own` returns, and the others from `rest`, which works around them if it is rule-based."""

    def __init__(self, own: Controller, rest: Controller) -> None:
        self.own, self.rest, self.name = own, rest, own.name
        for flag in ("sees_future", "optimises_demand", "reads_forecast"):
            setattr(self, flag, getattr(own, flag) or getattr(rest, flag))
        self.__dict__["events"] = rest.__dict__["events"] = own.events

    def train(self, context: Context, scenario: Scenario) -> None:
        self.own.train(context, scenario)
        self.rest.train(context, scenario)

    def reset(self, context: Context) -> None:
        self.own.reset(context)
        self.rest.reset(context)
        self.given: set[str] = set()  # the inputs that `own` has set in this run
        self._inputs, components = context.plant.inputs, context.plant.components
        self._tank_flows = {f"{name}.flow" for name, unit in components.items() if isinstance(unit, Tank)}

    def decide(self, observation: Observation) -> Any:
        given = self.own.decide(observation)
        if not isinstance(given, Mapping):
            return given  # for the loop to refuse, as it does unknown names and NaN
        self.given.update(given)
        if not isinstance(self.rest, RuleBased):
            return {**self.rest.decide(observation), **given}
        sound = {name: float(x) for name, x in given.items() if name in self._inputs and _is_number(x)}
        command = self.rest.decide_around(observation, sound)
        cut = [name for name in self._tank_flows & sound.keys() if abs(command[name] - sound[name]) > 1e-6]
        for name in cut:
            self.events[f"had {name} cut to what the tank, the buildings and the chillers allowed"] += 1
        return command | {name: value for name, value in given.items() if name not in cut}


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False
