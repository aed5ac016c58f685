"""A sweep's cases, and the jobs that carry them to another process with all that they need."""

import hashlib
import json
import random
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dcep.studies import compare
from dcep.sweeps.grid import Variant
from dcep.workers.parcel import Parcel, install
from dcep.workers.worker import Outcome, reason
from dcep_assembly.plant import assembled
from dcep_control.registry import LEARNERS, make_controller
from dcep_control.running.policy import Policy


def digest(data: Any) -> str:
    """The digest of JSON data."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


@attrs.frozen(eq=False)
class Setup:
    """All that a case needs but its scenario."""

    layout: Parcel
    controller: Parcel  # with its settings
    training: Parcel
    tariff: Parcel
    seed: int
    installation: Mapping[str, str]

    @property
    def parcels(self) -> tuple[Parcel, ...]:
        return self.layout, self.controller, self.training, self.tariff

    def key(self, scenario: Parcel) -> str:
        """The name of a result, which changes with anything that the result depends on."""
        return digest([[part.digest for part in (*self.parcels, scenario)], self.seed, self.installation])[:32]


@attrs.frozen(eq=False)
class Job:
    """The work of one process: a controller, trained once, on one or more scenarios."""

    setup: Setup
    scenarios: dict[str, Parcel]  # by the key of the result

    def failed(self, cause: str) -> dict[str, Outcome]:
        return {key: {"error": cause} for key in self.scenarios}

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """Each case's summary, as `compare` would give it."""
        setup = self.setup
        install(setup.parcels, setup.installation)
        plant = assembled(setup.layout.open())
        controller, settings = setup.controller.open()
        controller = make_controller(controller, settings) if controller in LEARNERS else controller
        for key, scenario in self.scenarios.items():
            # A user's controller may draw from the global generators.
            random.seed(setup.seed)
            np.random.seed(setup.seed % 2**32)

            try:
                results = compare(
                    plant,
                    scenario.open(),
                    [controller],  # a policy is trained by its first scenario's turn, and then kept
                    train=setup.training.open(),
                    tariff=setup.tariff.open(),
                    settings=settings,
                    seed=setup.seed,
                )
                (run,) = results.values()
                summary = run.summary | {"warnings": [*results.notes, *run.summary["warnings"]]}
                outcome = json.loads(json.dumps(summary, allow_nan=False, default=np.generic.item))
            except Exception as error:  # users' code may raise anything
                if isinstance(controller, Policy) and controller.learned is None:
                    raise  # training would fail again for each scenario
                outcome = {"error": reason(error)}
            yield key, outcome


@attrs.frozen(eq=False)
class Case:
    """One row of the table. An invalid variant's has no key."""

    variant: Variant
    controller: str
    scenario: str
    seed: int
    key: str = ""
    seconds: float = 0.0  # that its scenario lasts
    chiller_out: str = ""  # the component that has one machine out in a second run, and that run's key
    outage_key: str = ""


def unfinished(jobs: Iterable[Job], finished: Iterable[str]) -> list[Job]:
    """The jobs without the finished cases, and with each other case once, though two variants be the same plant."""
    taken, left = set(finished), []
    for job in jobs:
        if scenarios := {key: scenario for key, scenario in job.scenarios.items() if key not in taken}:
            left.append(Job(job.setup, scenarios))
            taken.update(scenarios)
    return left
