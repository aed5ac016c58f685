"""Copies of a plant, each at its own place in a scenario: the state behind both environments."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.gym.actions import INPUTS, Actions
from dcep_control.gym.demand import DemandCosts
from dcep_control.gym.encoding import Encoding
from dcep_control.gym.reward import Penalties, Reward
from dcep_control.gym.stepper import Stepper
from dcep_control.planning.outlook import Columns
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.loop import prepared
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.columns import LOAD, PRICE, SITE, WET_BULB
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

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
        actions: str = INPUTS,
        observe: Collection[str] = (),
        demand_charges: bool = False,
        **penalties: Any,
    ) -> None:
        for key in penalties.keys() - attrs.fields_dict(Penalties).keys():
            known = ["tariff", "episode_steps", "initial", "start_cost", "actions", "observe", "demand_charges"]
            known += attrs.fields_dict(Penalties)
            raise InputError(f"'{key}' is not a setting of the environment. {suggest(key, known)}")
        self.plant, self.scenario = plant, prepared(scenario, plant, tariff)
        rows, columns = len(self.scenario), self.scenario.columns
        self._demand = _demand_costs(demand_charges, count, tariff, self.scenario)
        self.encoding, self._has_rates = Encoding(plant, actions, observe, columns), actions != INPUTS
        self.actions = Actions(plant, actions, columns, float(columns[PRICE][0]))
        if episode_steps is None:  # half of a short scenario, so that starts still vary
            episode_steps = min(max(min(round(7 * DAY / plant.step), rows // 2), 2), rows)
        self.episode_steps = self.step_limit = whole_number("episode_steps", episode_steps, 1, rows)
        self._reward = Reward(plant, self.scenario, self.encoding.capacity, start_cost, Penalties(**penalties))
        self._stepper, self._initial = Stepper(plant), np.array(list(plant.initial_state(initial).values()))
        self._disturbances = plant.disturbance_values(columns)
        self._upper = upper_bounds(plant, columns) if has_outages(columns) else None
        present = week_seconds(self.scenario.clock), columns[LOAD], columns[WET_BULB], columns[PRICE]
        seen = self.encoding.conditions(zip(*(c.tolist() for c in present), strict=True), self.encoding.averages())
        self._conditions = np.vstack([seen, seen[-1]])  # the last row holds for the observation that ends the data

        self._shows_peak = "peak" in self.encoding.names
        months = self.scenario.clock.astype("datetime64[M]")
        self._month_goes_on, self._site = np.append(months[1:] == months[:-1], True), columns.get(SITE, np.zeros(rows))

        self._states, self._inputs = np.zeros((count, len(plant.states))), np.zeros((count, len(plant.inputs)))
        self._rows, self._firsts, self._ends = np.zeros((3, count), int)
        self._stored, self._peaks = np.zeros((2, count))  # kWh of heat; and the highest kW on the meter this month
        if count >= _MANY:
            first = self._initial[None], self._inputs[:1], self._columns(self.actions.columns, np.zeros(1, int))
            (middle,), _ = self.actions.commands(np.zeros((1, len(self.actions.names))), *first)
            self._stepper.compile(self._initial, middle, self._disturbances[0])
        for note in self.scenario.notes:
            logging.getLogger("dcep").warning(note)
        if tariff and tariff.has_demand_charges and not demand_charges:
            message = "The reward has the tariff's energy price, but not its demand charges."
            logging.getLogger("dcep").warning("%s Give demand_charges=True to include them.", message)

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
        self._states[copies], self._inputs[copies], self._peaks[copies] = self._initial, 0, 0
        if self._demand:
            self._demand.restart(copies, firsts, self._ends[copies])
        self._stored[copies] = self._stepper.stored_kWh(self._initial[None])

    def observe(self) -> np.ndarray:
        columns = self._columns(self.encoding.columns, np.minimum(self._rows, len(self.scenario) - 1))
        return self.encoding.observations(
            self._conditions[self._rows], self._states, self._inputs, columns, self._peaks
        )

    def _columns(self, names: list[str], rows: np.ndarray) -> Columns:
        return {name: self.scenario.columns[name][rows] for name in names}

    def whereabouts(self, copies: Copies) -> Info:
        """The part of `info` that a reset has too."""
        rows = self._rows[copies].copy()
        return {"row": rows, "synthetic": np.full(len(rows), self.scenario.synthetic)}

    def advance(self, copies: Copies, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        """Steps some copies, and returns their rewards and the step's part of `info`. An error changes nothing."""
        rows, states = self._rows[copies], self._states[copies]
        columns = self._columns(self.actions.columns, rows)
        commands, overruled = self.actions.commands(actions, states, self._inputs[copies], columns)
        upper = None if self._upper is None else self._upper[rows]
        inputs, following, outputs = self._stepper(states, commands, self._disturbances[rows], upper)
        if not np.isfinite(following.sum() + outputs.sum()):
            copy, column = np.argwhere(~np.isfinite(np.hstack([following, outputs])))[0]
            name, time = [*self.plant.states, *self.plant.outputs][column], self.scenario.clock[rows[copy]]
            raise InputError(f"Row {rows[copy]} ({time}): {name} is not finite. Check that component's equations.")
        before = np.where((rows > self._firsts[copies])[:, None], self._inputs[copies], inputs)
        stored, changed = self._stepper.stored_kWh(following), inputs != commands
        rewards, info = self._reward(rows, outputs, inputs - before, stored - self._stored[copies])
        if self._demand:
            info["demand_cost"] = self._demand(copies, rows, info["power"], rows + 1 == self._ends[copies])
            rewards -= info["demand_cost"]
        if self._has_rates:
            info["overruled"] = overruled
        if self._shows_peak:
            peaks = np.maximum(self._peaks[copies], info["power"] + self._site[rows])
            self._peaks[copies] = peaks * self._month_goes_on[rows]
        self._states[copies], self._inputs[copies], self._stored[copies] = following, inputs, stored
        self._rows[copies] += 1
        return rewards, info | {"inputs": inputs, "repaired": changed.any(axis=1), "repaired_inputs": changed}


def _demand_costs(wanted: Any, count: int, tariff: Tariff | None, scenario: Scenario) -> DemandCosts | None:
    if not isinstance(wanted, bool | np.bool_):
        raise InputError(f"demand_charges cannot be {wanted!r}. Give True or False.")
    if wanted and not (tariff and tariff.has_demand_charges):
        raise InputError("demand_charges needs a tariff that has some. Give one, or leave it out.")
    return DemandCosts(count, tariff, scenario) if wanted and tariff else None
