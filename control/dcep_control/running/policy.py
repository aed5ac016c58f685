"""Built-in controllers with settings, and those that learn plain data."""

import copy
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from dcep_assembly.description.faults import Fault, PlantError, Source, listing
from dcep_assembly.description.layout import build, given_values
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.files import write_text
from dcep_control.running.controller import Context, Controller
from dcep_control.running.loop import check_fit, prepared
from dcep_control.running.switching import BY_MACHINE, SwitchingSettings
from dcep_control.site.scenario import Scenario

FORMAT = 1


class Optimiser(Controller):
    """A built-in controller with checked settings."""

    kind: ClassVar[str]
    Settings: ClassVar[type[SwitchingSettings]] = SwitchingSettings

    def __init__(self, **settings: Any) -> None:
        faults: list[Fault] = []
        self.name, self.settings = self.kind, build(self.Settings, _tabled(settings), (), faults)
        if faults:
            raise PlantError(Source(f"The settings of {self.kind}"), faults)


def _tabled(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings for one machine or variable, as `min_on.big=...` or `min_on={"big": ...}`, gathered into tables."""
    gathered = copy.deepcopy({key: value for key, value in settings.items() if key == "by_machine"})
    for key, value in settings.items():
        head, _, name = key.partition(".")
        table = {name: value} if name else dict(value) if isinstance(value, Mapping) else None
        if head == "bands" and value == "covered":
            table = {value: True}
        if table is None or head not in (*BY_MACHINE, "bands"):
            gathered.setdefault(key, value)
        elif head in BY_MACHINE:
            gathered.setdefault("by_machine", {}).setdefault(head, {}).update(table)
        else:
            gathered[head] = gathered.get(head, {}) | table
    return gathered


class Policy(Optimiser):
    """A controller that must be trained. All that it learns is plain data, so a saved one decides identically."""

    reads_forecast = False

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.learned: dict[str, Any] | None = None
        self.learning_curve: list[float] = []  # its cost on the training data as it learned, over the baseline's
        self.training: dict[str, Any] = {}
        self._inputs: list[str] = []
        self._states: list[str] = []

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        """What `prepare` will need, as JSON data. The scenario is at the plant's step."""
        raise NotImplementedError

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        """Gets ready for a run."""
        raise NotImplementedError

    def train(self, context: Context, scenario: Scenario) -> None:
        plant, scenario = context.plant, prepared(scenario, context.plant, context.tariff)
        self._inputs, self._states, self.learning_curve = list(plant.inputs), list(plant.states), []
        self.learned = self.learn(context, scenario)
        self.training = {
            "plant": plant.name,
            "scenario": scenario.name,
            "synthetic": scenario.synthetic,
            "seed": context.seed,
            "version": version("dcep"),
            "period": [str(time) for time in scenario.clock[[0, -1]]],
            "parameters": _numbers(plant),
        }
        context.progress(f"Training {self.name}", 1.0)

    def reset(self, context: Context) -> None:
        if self.learned is None:
            raise InputError(f"{self.name} has not been trained. Give training data (--train), or a policy file.")
        check_fit(f"The policy '{self.name}'", self._inputs, self._states, context.plant)
        with self._reporting_damage():
            self.prepare(context, self.learned)

    def caveats(self, model: Plant, scenario: Scenario) -> Iterator[str]:
        """How a run differs from its training, or fails to."""
        with self._reporting_damage():
            first, last = np.array(self.training["period"], "datetime64[s]")
            before, now = self.training["parameters"], _numbers(model)
            changed = [f"{key} was {value:g}" for key, value in before.items() if now.get(key, value) != value]
        if first <= scenario.clock[-1] and scenario.clock[0] <= last:
            yield "It was trained on some of the same dates, so the saving may not be out of sample."
        if changed:
            yield f"It was trained on a plant in which {listing(changed)}. Train it again for this one."

    def save(self, path: str | Path) -> None:
        """Writes the policy as JSON."""
        if self.learned is None:
            raise InputError(f"{self.name} has not been trained, so there is nothing to save. Train it first.")
        document = {
            "format": FORMAT,
            "controller": self.kind,
            "inputs": self._inputs,
            "states": self._states,
            "settings": given_values(self.settings),
            "training": self.training,
            "learning_curve": self.learning_curve,
            "learned": self.learned,
        }
        write_text(path, json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n")

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        """What came from a policy's file may have any shape."""
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The policy '{self.name}' is damaged ({error!r}). Train it again.") from error


def _numbers(plant: Plant) -> dict[str, float]:
    return {
        f"{name}.{key}": value
        for name, component in plant.components.items()
        for key, value in given_values(component).items()
        if type(value) in (int, float) and math.isfinite(value)
    }


def finite_array(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Learned numbers as an array; a ValueError unless they are finite and of that shape. -1 fits any length."""
    array = np.array(values, float)
    fits = array.ndim == len(shape) and all(
        wanted in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not (fits and np.isfinite(array).all()):
        raise ValueError(f"expected finite numbers of shape {shape}, found shape {array.shape}")
    return array
