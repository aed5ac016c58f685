"""An agent that was trained in the environment, as a controller."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.gym.encoding import Encoding
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.controller import Context, Controller, Observation
from dcep_control.running.repair import Repair


class AgentController(Controller):
    """Runs `policy`, a function from the environment's observation to its action. A subclass may override `act`."""

    def __init__(self, policy: Callable[[np.ndarray], Any] | None = None, name: str | None = None) -> None:
        if not callable(policy) and type(self).act is AgentController.act:
            raise InputError("An AgentController needs a function from observation to action. Give one, or write act.")
        self._policy: Any = policy
        if name:
            self.name = name

    def act(self, observation: np.ndarray) -> Any:
        """The action for one observation."""
        return self._policy(observation)

    def reset(self, context: Context) -> None:
        self._plant, self._encoding, self._repair = context.plant, Encoding(context.plant), Repair(context.plant)
        self._averages, self._running = self._encoding.averages(), np.zeros(len(self._encoding.running))

    def decide(self, observation: Observation) -> Mapping[str, float]:
        encoding, state = self._encoding, observation.state_vector
        present = observation.week_seconds, observation.load, observation.wet_bulb, observation.price
        conditions = encoding.conditions([present], self._averages)
        action = self.act(encoding.observations(conditions, state[None], self._running[None])[0])
        try:
            (command,) = encoding.commands(encoding.as_actions(action)[None])
        except InputError as error:
            raise InputError(f"The controller '{self.name}', at step {observation.index}: {error}") from None
        # The next observation needs the chillers that will really run. The loop gets the command, to count the repair.
        upper = upper_bounds(self._plant, observation.columns) if has_outages(observation.columns) else None
        self._running = self._repair(state, command, observation.disturbance_vector, upper)[encoding.running]
        return dict(zip(encoding.action_names, command.tolist(), strict=True))
