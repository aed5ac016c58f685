"""Copies of a plant, each at its own place in a scenario: the state behind both environments."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.gym.encoding import Encoding
from dcep_control.gym.reward import Penalties, Reward
from dcep_control.gym.stepper import Stepper
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.loop import prepared
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.scenario import LOAD, PRICE, WET_BULB, Scenario
from dcep_control.site.tariff import Tariff

Copies = slice | np.ndarray  # which of them: all, or some by number
Info = dict[str, np.ndarray]  # a row for each of those
ALL = slice(None)
_MANY = 32  # copies, which mean a long training that repays compiling


def whole_number(name: str, value: Any, lower: int, upper: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not lower <= value <= upper:
        span = f"from {lower} to {upper:,}" if upper < np.inf else f"of at least {lower}"
        raise InputError(f"{name} cannot be {value!r}. Give a whole number {span}.")
    return int(value)


class Episodes:
    """The keywords are the environments' settings."""

    def __init__(
        self,
        count: int,
        plant: Plant,
        scenario: Scenario,
        *,
        tariff: Tariff | None = None,
        episode_steps: int | None = None,
        initial: Mapping[str, Any] | None = None,
        start_cost: float | None = None,
        **penalties: Any,
    ) -> None:
        for key in penalties.keys() - attrs.fields_dict(Penalties).keys():
            known = ["tariff", "episode_steps", "initial", "start_cost", *attrs.fields_dict(Penalties)]
            raise InputError(f"'{key}' is not a setting of the environment. {suggest(key, known)}")
        self.plant, self.scenario, self.encoding = plant, prepared(scenario, plant, tariff), Encoding(plant)
        rows, columns = len(self.scenario), self.scenario.columns
        if episode_steps is None:  # half of a short scenario, so that starts still vary
            episode_steps = min(max(min(round(7 * DAY / plant.step), rows // 2), 2), rows)
        self.episode_steps = self.step_limit = whole_number("episode_steps", episode_steps, 1, rows)
        self._reward = Reward(plant, self.scenario, self.encoding, start_cost, Penalties(**penalties))
        self._stepper, self._initial = Stepper(plant), np.array(list(plant.initial_state(initial).values()))
        self._disturbances = plant.disturbance_values(columns)
        self._upper = upper_bounds(plant, columns) if has_outages(columns) else None
        present = week_seconds(self.scenario.clock), columns[LOAD], columns[WET_BULB], columns[PRICE]
        seen = self.encoding.conditions(zip(*(c.tolist() for c in present), strict=True), self.encoding.averages())
        self._conditions = np.vstack([seen, seen[-1]])  # the last row holds for the observation that ends the data

        self._states, self._running = (
            np.zeros((count, len(plant.states))),
            np.zeros((count, len(self.encoding.running))),
        )
        self._rows, self._firsts, self._ends = np.zeros((3, count), int)
        self._stored = np.zeros(count)  # kWh
        if count >= _MANY:
            (middle,) = self.encoding.commands(np.zeros((1, len(plant.inputs))))
            self._stepper.compile(self._initial, middle, self._disturbances[0])
        for note in self.scenario.notes:
            logging.getLogger("dcep").warning(note)
        if tariff and tariff.has_demand_charges:
            logging.getLogger("dcep").warning("The reward has the tariff's energy price, but not its demand charges.")

    @property
    def over(self) -> np.ndarray:
        """Which copies need a restart."""
        return self._rows >= self._ends

    def restart(self, copies: Copies, randoms: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        """Begins new episodes, each at a row drawn from its own generator, or at `options["start"]`."""
        rows = len(self.scenario)
        for key in options.keys() - {"start"}:
            raise InputError(f"'{key}' is not an option of reset. {suggest(str(key), ['start'])}")
        if "start" in options:
            firsts = np.full(len(randoms), whole_number("The option 'start'", options["start"], 0, rows - 1))
        else:
            firsts = np.array([random.integers(rows - self.episode_steps + 1) for random in randoms], int)
        self._rows[copies] = self._firsts[copies] = firsts
        self._ends[copies] = np.minimum(firsts + self.step_limit, rows)
        self._states[copies], self._running[copies] = self._initial, 0
        self._stored[copies] = self._stepper.stored_kWh(self._initial[None])

    def observe(self) -> np.ndarray:
        return self.encoding.observations(self._conditions[self._rows], self._states, self._running)

    def whereabouts(self, copies: Copies) -> Info:
        """The part of `info` that a reset has too."""
        rows = self._rows[copies].copy()
        return {"row": rows, "synthetic": np.full(len(rows), self.scenario.synthetic)}

    def advance(self, copies: Copies, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        """Steps some copies, and returns their rewards and the step's part of `info`. An error changes nothing."""
        rows, states = self._rows[copies], self._states[copies]
        commands = self.encoding.commands(actions)
        upper = None if self._upper is None else self._upper[rows]
        inputs, following, outputs = self._stepper(states, commands, self._disturbances[rows], upper)
        if not np.isfinite(following.sum() + outputs.sum()):
            copy, column = np.argwhere(~np.isfinite(np.hstack([following, outputs])))[0]
            name, time = [*self.plant.states, *self.plant.outputs][column], self.scenario.clock[rows[copy]]
            raise InputError(f"Row {rows[copy]} ({time}): {name} is not finite. Check that component's equations.")
        running, changed = inputs[:, self.encoding.running], inputs != commands
        started = np.maximum(running - self._running[copies], 0) * (rows > self._firsts[copies])[:, None]
        stored = self._stepper.stored_kWh(following)
        rewards, info = self._reward(rows, outputs, started, stored - self._stored[copies])
        self._states[copies], self._running[copies], self._stored[copies] = following, running, stored
        self._rows[copies] += 1
        return rewards, info | {"inputs": inputs, "repaired": changed.any(axis=1), "repaired_inputs": changed}
