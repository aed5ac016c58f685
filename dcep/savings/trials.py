"""Runs controllers that keep their model on plants that differ from it, a process for each plant."""

import contextlib
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dcep.savings.errors import Errors, perturbations, perturbed
from dcep.workers.parcel import Parcel, install
from dcep.workers.processes import run_locally
from dcep.workers.user_code import installation
from dcep.workers.worker import Outcome, reason
from dcep_assembly.plant import Plant, assembled
from dcep_control.rules.completed import Completed
from dcep_control.running.controller import Context, Controller, quietly
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import Policy
from dcep_control.running.scoring.summary import settlement
from dcep_control.site.scenario import Scenario

_KEPT = ("settled_cost", "unmet_fraction", "limit_violations", "repaired_commands")
_OF_A_POLICY = ("name", "settings", "learned", "learning_curve", "training", "_inputs", "_states")
_TASK = "Running on perturbed plants"


@attrs.frozen(eq=False)
class Trial:
    """Every controller on one perturbed plant."""

    number: int
    errors: Errors
    case: Parcel
    controllers: Mapping[str, Parcel]
    installation: Mapping[str, str]

    def failed(self, cause: str) -> dict[str, Outcome]:
        return {name: {"plant": self.number, "error": cause} for name in self.controllers}

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        install([self.case, *self.controllers.values()], self.installation)
        layout, scenario, context, options = self.case.open()
        plant = assembled(perturbed(layout, self.errors))
        for name, parcel in self.controllers.items():
            # A user's controller may draw from the global generators.
            random.seed(context.seed)
            np.random.seed(context.seed % 2**32)
            try:
                run = run_loop(plant, scenario, parcel.open(), context, **options)
                scores = {key: run.summary[key] for key in _KEPT} | {"unmet_cost": settlement(run)["unmet"]}
            except Exception as error:  # users' code may raise anything
                scores = {"error": reason(error)}
            yield name, {"plant": self.number, **scores}


class Trials:
    """Takes each controller before it has run, and then tries them all."""

    def __init__(self, plant: Plant, scenario: Scenario, context: Context, **options: Any) -> None:
        self._errors, self._progress = perturbations(plant.layout), context.progress
        case = plant.layout, scenario, attrs.evolve(context, progress=quietly), options
        self._case, self._controllers = Parcel.of(case, "For --uncertainty, the plant"), dict[str, Parcel]()

    def add(self, name: str, controller: Controller) -> None:
        self._controllers[name] = Parcel.of(_unused(controller), f"For --uncertainty, the controller '{name}'")

    def run(self, names: Sequence[str]) -> dict[str, list[Outcome]]:
        """For each of those controllers, its scores on each plant, with that plant's errors."""
        controllers, code = {name: self._controllers[name] for name in names}, installation()
        trials = [Trial(number, errors, self._case, controllers, code) for number, errors in enumerate(self._errors)]
        found: dict[str, list[Outcome]] = {name: [{"errors": errors} for errors in self._errors] for name in names}
        self._progress(_TASK, 0.0)
        with contextlib.closing(run_locally(trials, None)) as finished:
            for count, outcomes in enumerate(finished, 1):
                for name, outcome in outcomes.items():
                    found[name][outcome.pop("plant")].update(outcome)
                self._progress(_TASK, count / len(trials))
        return found


def _unused(controller: Controller) -> Controller:
    """A built-in policy without the solvers that it was trained with, which cannot travel."""
    if isinstance(controller, Completed):
        return Completed(controller.own, _unused(controller.rest))
    if not isinstance(controller, Policy):
        return controller
    fresh = type(controller)()
    vars(fresh).update({key: getattr(controller, key) for key in _OF_A_POLICY})
    return fresh
