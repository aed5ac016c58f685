"""A worker process: it reads one job on standard input, and writes its outcomes as JSON on standard output."""

import json
import os
import pickle
import random
import sys
import threading
from collections.abc import Iterator

import numpy as np

from dcep.studies import compare
from dcep.sweeps.jobs import Job, Outcome
from dcep.sweeps.user_code import Code, check_installation
from dcep_assembly.evaluation.kernel import SolverError
from dcep_assembly.plant import assembled
from dcep_components.base.errors import InputError
from dcep_control.registry import LEARNERS, make_controller
from dcep_control.running.policy import Policy


def outcomes(job: Job) -> Iterator[tuple[str, Outcome]]:
    """Each case's outcome, as `compare` would give it."""
    setup, code = job.setup, Code()
    for parcel in setup.parcels:
        code |= parcel.code
    check_installation({**setup.installation, **code.packages})
    code.install()
    plant = assembled(setup.layout.open())
    controller, settings = setup.controller.open()
    controller = make_controller(controller, settings) if controller in LEARNERS else controller
    for key, scenario in job.scenarios.items():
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
            outcome = {"error": _reason(error)}
        yield key, outcome


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # returns when the parent's end closes, even if the parent was killed
    os._exit(1)


def main() -> None:
    # What solvers and users' code print must not mix with the outcomes, nor may they wait for input.
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    job = pickle.load(orders)
    threading.Thread(target=_end_with_parent, args=(orders.fileno(),), daemon=True).start()
    try:
        done = dict(outcomes(job))
    except Exception as error:
        done = job.failed(_reason(error))
    print(json.dumps(done), file=answers, flush=True)
    sys.stdout.flush()
    os._exit(0)  # a thread that users' code left running must not keep it alive


if __name__ == "__main__":
    main()
