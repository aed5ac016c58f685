"""An object on its way to a worker, with the code that it needs there."""

import pickle
from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import cloudpickle

from dcep.workers.fingerprint import Fingerprint
from dcep.workers.user_code import Code, check_installation
from dcep_components.base.errors import InputError


@attrs.frozen(eq=False)
class Parcel:
    """One input of a job, serialised for the pipe to a worker. It is never written to a file."""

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


def install(parcels: Iterable[Parcel], installation: Mapping[str, str]) -> None:
    """Gets a worker ready to open parcels, with the code that their sender had."""
    code = Code()
    for parcel in parcels:
        code |= parcel.code
    check_installation({**installation, **code.packages})
    code.install()
