"""One plant and scenario as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from dcep_assembly.plant import Plant
from dcep_control.gym.episodes import ALL, Episodes, Info
from dcep_control.site.scenario import Scenario


class Described:
    """What both environments tell of themselves."""

    _episodes: Episodes

    @property
    def plant(self) -> Plant:
        return self._episodes.plant

    @property
    def scenario(self) -> Scenario:
        """At the plant's step, and with the tariff's energy price if there is one."""
        return self._episodes.scenario

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self._episodes.encoding.names

    @property
    def action_names(self) -> tuple[str, ...]:
        return self._episodes.actions.names


class Environment(Described, gymnasium.Env[np.ndarray, np.ndarray]):
    """Episodes start at random rows and are truncated, never terminated. `settings` are those of `Episodes`."""

    def __init__(self, plant: Plant, scenario: Scenario, *, render_mode: str | None = None, **settings: Any) -> None:
        # Learning libraries ask every environment for pictures. There are none, and Gymnasium warns of that itself.
        self._episodes = Episodes(1, plant, scenario, **settings)
        self.observation_space, self.action_space = self._episodes.encoding.space(), self._episodes.actions.space()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._episodes.restart(ALL, [self.np_random], options or {})
        return self._episodes.observe()[0], _only(self._episodes.whereabouts(ALL))

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        if episodes.over[0]:
            raise ResetNeeded("No episode is under way. Call reset first.")
        rewards, info = episodes.advance(ALL, episodes.actions.as_array(action)[None])
        info |= episodes.whereabouts(ALL)
        return episodes.observe()[0], rewards.item(), False, episodes.over.item(), _only(info)


def _only(info: Info) -> dict[str, Any]:
    return {key: values.item() if values.ndim == 1 else values[0] for key, values in info.items()}
