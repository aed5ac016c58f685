"""Many copies of an environment, stepped as one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.gym.environment import Described
from dcep_control.gym.episodes import ALL, Episodes, Info, whole_number
from dcep_control.site.scenario import Scenario


class VectorEnvironment(Described, VectorEnv):
    """Gives what Gymnasium's SyncVectorEnv would give over single environments, seeds and `info` included."""

    def __init__(
        self,
        num_envs: int,
        plant: Plant,
        scenario: Scenario,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise InputError(f"'{autoreset_mode}' is not an autoreset_mode. {suggest(str(autoreset_mode), modes)}")
        self.num_envs, self._mode = whole_number("num_envs", num_envs, 1), AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
        self._episodes = episodes = Episodes(self.num_envs, plant, scenario, **settings)
        if max_episode_steps is not None:
            episodes.step_limit = min(episodes.step_limit, whole_number("max_episode_steps", max_episode_steps, 1))
        self.single_observation_space, self.single_action_space = episodes.encoding.space(), episodes.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._randoms: dict[int, np.random.Generator] = {}  # of each copy that has been reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Copy `i` takes the seed `seed + i`. `options["reset_mask"]` resets only some."""
        options, count = dict(options or {}), self.num_envs
        mask = np.asarray(options.pop("reset_mask", np.ones(count, bool)))
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + count)
        seeds = [None] * count if seed is None else seed
        if len(seeds) != count or mask.shape != (count,) or mask.dtype != bool:
            raise InputError(f"There are {count} copies. Give one seed or {count}, and a mask of {count} booleans.")
        for copy in np.flatnonzero(mask).tolist():
            if (own := seeds[copy]) is not None or copy not in self._randoms:
                self._randoms[copy] = seeding.np_random(None if own is None else int(own))[0]
        self._restart(mask, options)
        return self._episodes.observe(), _masked(self._episodes.whereabouts(mask), mask)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes, everyone = self._episodes, np.ones(self.num_envs, bool)
        actions, live = episodes.actions.as_array(actions, (self.num_envs,)), ~episodes.over
        if len(self._randoms) < self.num_envs or (self._mode is not AutoresetMode.NEXT_STEP and not live.all()):
            raise ResetNeeded("Some copies have no episode under way. Call reset first.")
        rewards = np.zeros(self.num_envs)
        stepped: Info = {}
        if live.any():
            copies = ALL if live.all() else live
            rewards[copies], stepped = episodes.advance(copies, actions[copies])
        self._restart(~live, {})
        truncated, final = episodes.over, {}
        if self._mode is AutoresetMode.SAME_STEP and truncated.any():
            final = self._final(stepped | episodes.whereabouts(ALL), truncated)
            live = ~truncated
            stepped = {key: values[live] for key, values in stepped.items() if live.any()}
            self._restart(truncated, {})
        info = _masked(stepped, live) | _masked(episodes.whereabouts(ALL), everyone) | final
        return episodes.observe(), rewards, ~everyone, truncated, info

    def _restart(self, mask: np.ndarray, options: dict[str, Any]) -> None:
        if mask.any():
            self._episodes.restart(mask, [self._randoms[copy] for copy in np.flatnonzero(mask).tolist()], options)

    def _final(self, info: Info, ended: np.ndarray) -> dict[str, Any]:
        """The last observation and `info` of the episodes that ended."""
        observations, last = self._episodes.observe(), np.full(self.num_envs, None, object)
        for copy in np.flatnonzero(ended):
            last[copy] = observations[copy]
        last_info = _masked({key: values[ended] for key, values in info.items()}, ended)
        return {"final_obs": last, "_final_obs": ended.copy(), "final_info": last_info, "_final_info": ended.copy()}


def _masked(info: Info, mask: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form: a row for every copy, and under `_key` whether that copy has a value."""
    spread, is_full = {}, mask.all()
    for key, values in info.items():
        spread[key], spread[f"_{key}"] = values, mask.copy()
        if not is_full:
            spread[key] = np.zeros((len(mask), *values.shape[1:]), values.dtype)
            spread[key][mask] = values
    return spread
