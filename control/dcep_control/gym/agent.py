"""An agent that was trained in the environment, as a controller."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.gym.actions import INPUTS, Actions, check_kind
from dcep_control.gym.encoding import Encoding
from dcep_control.gym.further import as_wanted
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.controller import Context, Controller, Observation
from dcep_control.running.repair import Repair
from dcep_control.site.columns import SITE

OVERRULED = "clipped its action, or ran fewer machines than it asked for,"


class AgentController(Controller):
    """Runs `policy`, a function from the environment's observation to its action. A subclass may override `act`.

    `actions` and `observe` are those of the environment that it learned in.
    """

    # For a subclass whose own `__init__` does not call this one.
    _action_kind: str = INPUTS
    _further_observed: Collection[str] = ()

    def __init__(
        self,
        policy: Callable[[np.ndarray], Any] | None = None,
        name: str | None = None,
        *,
        actions: str = INPUTS,
        observe: Collection[str] = (),
    ) -> None:
        if not callable(policy) and type(self).act is AgentController.act:
            raise InputError("An AgentController needs a function from observation to action. Give one, or write act.")
        check_kind(actions)
        self._policy: Any = policy
        self._action_kind, self._further_observed = actions, as_wanted(observe)
        if name:
            self.name = name

    def act(self, observation: np.ndarray) -> Any:
        """The action for one observation."""
        return self._policy(observation)

    def reset(self, context: Context) -> None:
        self._plant, self._repair, self._is_begun = context.plant, Repair(context.plant), False
        self._applied, self._peak = np.zeros(len(context.plant.inputs)), 0.0
        self._last_row: tuple[np.datetime64 | None, float] = None, 0.0  # its month, and the rest of the site's kW

    def decide(self, observation: Observation) -> Mapping[str, float]:
        if not self._is_begun:
            self._begin(observation)
        encoding, actions, states = self._encoding, self._meaning, observation.state_vector[None]
        columns = {name: np.array([observation.columns[name]]) for name in (*encoding.columns, *actions.columns)}
        month, (last_month, last_site) = observation.time.astype("datetime64[M]"), self._last_row
        self._peak = max(self._peak, observation.last_power + last_site) if month == last_month else 0.0
        self._last_row = month, observation.columns.get(SITE, 0.0)
        present = observation.week_seconds, observation.load, observation.wet_bulb, observation.price
        conditions = encoding.conditions([present], self._averages)
        action = self.act(
            encoding.observations(conditions, states, self._applied[None], columns, np.array([self._peak]))[0]
        )
        try:
            (command,), (overruled,) = actions.commands(
                actions.as_array(action)[None], states, self._applied[None], columns
            )
        except InputError as error:
            raise InputError(f"The controller '{self.name}', at step {observation.index}: {error}") from None
        if overruled:
            self.events[OVERRULED] += 1
        # The next observation needs the chillers that will really run. The loop gets the command, to count the repair.
        upper = upper_bounds(self._plant, observation.columns) if has_outages(observation.columns) else None
        self._applied = self._repair(states[0], command, observation.disturbance_vector, upper).copy()
        return dict(zip(self._plant.inputs, command.tolist(), strict=True))

    def _begin(self, observation: Observation) -> None:
        """Only now are the scenario's columns known."""
        plant, kind, given = self._plant, self._action_kind, list(observation.columns)
        self._encoding = Encoding(plant, kind, self._further_observed, given)
        self._meaning, self._averages = Actions(plant, kind, given, observation.price), self._encoding.averages()
        self._is_begun = True
