"""The record of one closed-loop run."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from dcep_assembly.equations.ledger import ledger
from dcep_assembly.equations.step import POWER
from dcep_assembly.plant import Plant
from dcep_components.base.errors import suggest
from dcep_control.running.controller import Context, Controller
from dcep_control.running.misses import shortfalls
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False, repr=False)
class Record:
    """A run without its scores."""

    name: str
    plant: Plant
    scenario: Scenario
    states: np.ndarray  # one row more than the scenario: the last is the final state
    inputs: np.ndarray  # as applied, after any repair
    outputs: np.ndarray
    tariff: Tariff | None = None
    provenance: Mapping[str, Any] = attrs.Factory(dict)
    violations: dict[int, list[str]] = attrs.Factory(dict)  # limits broken, by step
    repairs: dict[int, list[str]] = attrs.Factory(dict)  # inputs changed, by step
    events: Mapping[str, int] = attrs.Factory(dict)
    learning_curve: Sequence[float] = ()
    decision_ms: float = 0.0
    repair_causes: dict[int, list[str]] = attrs.Factory(dict)  # what the command broke, by step
    unused_columns: Sequence[str] = ()

    @classmethod
    def blank(cls, controller: Controller, plant: Plant, scenario: Scenario, context: Context, solver: str) -> Self:
        """A run with room for its results."""
        rows = len(scenario)
        shapes = (rows + 1, len(plant.states)), (rows, len(plant.inputs)), (rows, len(plant.outputs))
        states, inputs, outputs = (np.zeros(shape) for shape in shapes)
        provenance = {
            "plant": plant.name,
            "model": context.plant.name,
            "scenario": scenario.name,
            "solver": solver,
            "seed": context.seed,
            "sees_future": controller.sees_future,
            "price_lag": context.price_lag,
            "rule_based": controller.is_rule_based,
            "optimises_demand": controller.optimises_demand,
            "training": getattr(controller, "training", None),
        }
        curve = tuple(getattr(controller, "learning_curve", ()))
        return cls(
            controller.name, plant, scenario, states, inputs, outputs, context.tariff, provenance, learning_curve=curve
        )

    def __repr__(self) -> str:
        return f"<Run {self.name}: {len(self.scenario)} steps of {self.plant.name}>"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise KeyError(f"'{name}' is not a column of this run. {suggest(name, self.columns)}")
        return self.columns[name]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The scenario's columns, `power`, then every input, state and output."""
        outputs = dict(zip(self.plant.outputs, self.outputs.T, strict=True))
        inputs = dict(zip(self.plant.inputs, self.inputs.T, strict=True))
        states = dict(zip(self.plant.states, self.states[:-1].T, strict=True))
        return {**self.scenario.columns, POWER: outputs[POWER], **inputs, **states, **outputs}

    @cached_property
    def ledger(self) -> dict[str, dict[str, float]]:
        """kWh by term and component, positive into the water. The terms add up to zero."""
        return ledger(self.plant, self.states[0], self.states[-1], self.outputs.sum(axis=0))

    @cached_property
    def shortfalls(self) -> dict[str, np.ndarray]:
        """For each cap and reserve of the scenario, by how much each step missed it."""
        return shortfalls(self.plant, self.scenario.columns, self[POWER], self.states[:-1])

    @cached_property
    def misses(self) -> dict[int, list[str]]:
        """The caps and reserves that were missed, by step."""
        steps = np.flatnonzero(np.any(list(self.shortfalls.values()), axis=0)).tolist()
        return {step: [name for name, short in self.shortfalls.items() if short[step]] for step in steps}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each step, naming the limits that it broke and the inputs that were repaired."""
        import pandas as pd

        return pd.DataFrame(self.table())

    def table(self) -> dict[str, Any]:
        """The columns of `to_frame`."""
        lists = {"violated_limits": self.violations, "repaired_inputs": self.repairs}
        lists |= {"repair_causes": self.repair_causes} | ({"missed_limits": self.misses} if self.shortfalls else {})
        named = {column: [""] * len(self.scenario) for column in lists}
        for column, found in lists.items():
            for row, names in found.items():
                named[column][row] = " ".join(names)
        return {**self.scenario.table(), **self.columns, **named}
