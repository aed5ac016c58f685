"""The site's own rules, which advice is measured against."""

from collections.abc import Mapping

import attrs
import numpy as np

from dcep.advice.evidence.doubts import Doubts
from dcep.advice.evidence.history import History
from dcep_control.planning.points.bands import Bands, input_ranges
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.rules.rule_based import RuleBased
from dcep_control.running.conditions import upper_bounds
from dcep_control.running.controller import Context, Controller, Observation, quietly
from dcep_control.running.loop import prepared, run_loop
from dcep_control.running.policy import Policy
from dcep_control.running.run import Run
from dcep_control.site.clock import DAY
from dcep_control.site.scenario import Scenario

_TRAINING = 28 * DAY


class SiteRules:
    """Runs a controller that has learned what it needs from the history. It gives None where that does not suit."""

    def __init__(self, controller: Controller, context: Context, history: History, doubts: Doubts) -> None:
        self._controller: Controller | None = controller
        self._context, self._doubts, plant = attrs.evolve(context, progress=quietly), doubts, context.plant
        self.takes_limits = isinstance(controller, RuleBased)
        if not (isinstance(controller, Policy) and controller.learned is not None):
            recent = history.scenario[-round(_TRAINING / plant.step) :]
            controller.train(self._context, prepared(recent, plant, context.tariff))

    def __call__(
        self, scenario: Scenario, initial: Mapping[str, float] | None = None, bands: Bands | None = None
    ) -> Run | None:
        """`bands` are on inputs."""
        if (controller := self._controller) is None:
            return None
        if bands and isinstance(controller, RuleBased):
            controller = _Limited(controller, bands)
        try:
            return run_loop(self._context.plant, scenario, controller, self._context, initial=initial)
        except UnsuitablePlantError as error:
            self._controller = None
            self._doubts.notes.append("These rules do not suit the plant, so no saving is shown. Give other --rules.")
            self._doubts.details.append(str(error))
            return None


class _Limited(Controller):
    """Built-in rules within the operators' limits, as they would be on the site."""

    is_rule_based = True

    def __init__(self, rules: RuleBased, bands: Bands) -> None:
        self.name, self._rules = rules.name, rules
        self._bands = {name: band._replace(is_strict=True) for name, band in bands.items()}

    def reset(self, context: Context) -> None:
        self._rules.reset(context)
        self._plant, self._ranges = context.plant, input_ranges(context.plant, self._bands, strict=True)

    def decide(self, observation: Observation) -> Mapping[str, float]:
        upper = np.minimum(self._ranges[1], upper_bounds(self._plant, observation.columns))
        lower = np.minimum(self._ranges[0], upper)
        command = np.clip(self._rules.command(observation, np.concatenate([lower, upper])), lower, upper)
        return dict(zip(self._plant.inputs, command.tolist(), strict=True))
