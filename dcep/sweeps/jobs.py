"""A sweep's cases, and the jobs that carry them to another process with all that they need."""

import hashlib
import json
import pickle
from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import cloudpickle

from dcep.sweeps.fingerprint import Fingerprint
from dcep.sweeps.grid import Variant
from dcep.sweeps.user_code import Code
from dcep_components.base.errors import InputError

Outcome = dict[str, Any]  # a run's summary, or {"error": reason}


def digest(data: Any) -> str:
    """The digest of JSON data."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


@attrs.frozen(eq=False)
class Parcel:
    """One input of a case, serialised for the pipe to a worker. It is never written to a file."""

    content: bytes = attrs.field(repr=False)
    digest: str
    code: Code

    @classmethod
    def of(cls, thing: Any, subject: str, identity: Any = None) -> Self:
        """`identity` is what decides results, if that is not the thing itself."""
        try:
            mark = Fingerprint(thing if identity is None else identity)
            return cls(_serialise(thing, mark.unimportable), mark.digest, mark.code)
        except InputError:
            raise
        except Exception as error:  # users' objects may raise anything
            raise InputError(
                f"{subject} cannot be sent to another process ({type(error).__name__}: {error}). "
                "Let it hold only data: a controller should be unused, and open files and solvers in its reset method."
            ) from error

    def open(self) -> Any:
        """A fresh copy of the thing."""
        return pickle.loads(self.content)


def _serialise(thing: Any, unimportable: list[str]) -> bytes:
    """Classes from a script or a notebook, which workers cannot import, travel by value."""
    return (cloudpickle if unimportable else pickle).dumps(thing)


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

    def failed(self, reason: str) -> dict[str, Outcome]:
        return {key: {"error": reason} for key in self.scenarios}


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
