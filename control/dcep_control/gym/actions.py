"""What an agent's actions mean. The environments and the controller share this."""

from collections.abc import Collection
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.gym.rates import Rates
from dcep_control.planning.outlook import Columns

INPUTS, RATES = KINDS = "inputs", "rates"


class Meaning(Protocol):
    names: tuple[str, ...]
    columns: list[str]  # of a scenario, that `commands` reads

    def commands(
        self, actions: np.ndarray, states: np.ndarray, last: np.ndarray, columns: Columns
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row: a value for each of the plant's inputs, and whether the action had to be overruled.

        `last` holds the inputs of the step before.
        """


class Inputs:
    """-1 to 1 spans each input's range, and whole numbers share it equally. Beyond it is left for the repair."""

    def __init__(self, plant: Plant) -> None:
        self.names, inputs = tuple(plant.inputs), plant.inputs.values()
        self.columns: list[str] = []
        self._lower, self._upper = np.array([(item.lower, item.upper) for item in inputs], float).reshape(-1, 2).T
        self._whole = np.array([item.integer for item in inputs])

    def commands(
        self, actions: np.ndarray, states: np.ndarray, last: np.ndarray, columns: Columns
    ) -> tuple[np.ndarray, np.ndarray]:
        commands = self._lower + (actions + 1) / 2 * (self._upper - self._lower + self._whole)
        commands = np.where(self._whole, np.floor(commands), commands)
        return np.where(actions <= 1, np.minimum(commands, self._upper), commands), np.zeros(len(actions), bool)


def check_kind(kind: Any) -> None:
    if not (isinstance(kind, str) and kind in KINDS):
        raise InputError(f"actions cannot be {kind!r}. {suggest(str(kind), KINDS)}")


class Actions:
    """Checks actions, and turns them into commands. `price` is that of the scenario's first row."""

    def __init__(self, plant: Plant, kind: str, columns: Collection[str], price: float) -> None:
        check_kind(kind)
        self._meaning: Meaning = Inputs(plant)
        if not self._meaning.names:
            raise InputError(f"'{plant.name}' has no inputs, so an agent has nothing to choose. Use dcep.simulate.")
        if kind == RATES:
            self._meaning = Rates(plant, columns, price)
        self.names, self.columns = self._meaning.names, self._meaning.columns
        if not self.names:
            raise InputError(f"'{plant.name}' has no machine to start and no store to fill. Use actions='{INPUTS}'.")

    def space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.names),))

    def as_array(self, given: Any, rows: tuple[int, ...] = ()) -> np.ndarray:
        """`given` as numbers, with the right shape."""
        shape = (*rows, len(self.names))
        try:
            actions = np.asarray(given, float)
            found = f"has the shape {actions.shape}"
            if actions.shape == shape:
                return actions
        except (TypeError, ValueError):
            found = f"is a {type(given).__name__}, not an array of numbers"
        raise InputError(f"The action {found}. Give an array of shape {shape}, for {listing(self.names)}.")

    def commands(
        self, actions: np.ndarray, states: np.ndarray, last: np.ndarray, columns: Columns
    ) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(actions).all():
            wrong = np.compress(~np.isfinite(actions).all(axis=0), self.names).tolist()
            raise InputError(f"The action for {listing(wrong)} is NaN or infinite. Give numbers from -1 to 1.")
        return self._meaning.commands(actions, states, last, columns)
