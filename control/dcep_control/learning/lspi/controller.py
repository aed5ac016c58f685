"""The paper's learner as a controller."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.learning.lspi.over_actions import learner as over_actions
from dcep_control.learning.lspi.over_inputs import learner as over_inputs
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.running.controller import Context, Observation
from dcep_control.running.policy import Policy
from dcep_control.site.scenario import Scenario


class LSPI(Policy):
    """Policy iteration on a quadratic Q. Of all the iterates, it keeps the one that does best on the training data."""

    kind = "lspi"
    Settings = LSPISettings

    @property
    def optimises_demand(self) -> bool:  # type: ignore[override]
        return bool(self.learned and self.learned.get("caps"))

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        def progress(done: float) -> None:
            context.progress("Training lspi", done)

        progress(0.0)
        way = over_inputs if self.settings.is_over_inputs else over_actions
        learned, self.learning_curve, evaluations = way.learn(context, self.settings, scenario, progress)
        if failures := learned["failed_evaluations"]:
            message = "lspi: %d of %d policy evaluations found no optimum, and each kept the policy before it."
            logging.getLogger("dcep").warning(message, failures, evaluations)
        return learned | {"preset": self.settings.preset}

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        if learned["preset"] != self.settings.preset:
            raise InputError(f"'{self.name}' was trained with the preset {learned['preset']}. Keep it, or train again.")
        way = over_actions if "stores" in learned else over_inputs
        self._agent = way.Agent(context, self.settings, learned, self.events)

    def decide(self, observation: Observation) -> Mapping[str, float]:
        return self._agent.decide(observation)

    def caveats(self, model: Plant, scenario: Scenario) -> Iterator[str]:
        yield from super().caveats(model, scenario)
        if "stores" not in (self.learned or {}) and (self.settings.carbon_price or self.settings.bands):
            yield (
                "Its Q is over the plant's inputs, so it ignores carbon_price and bands. "
                "Train it again with the default preset and no basis."
            )
