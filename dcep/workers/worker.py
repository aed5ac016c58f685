"""A worker process: it reads one job on standard input, and writes its outcomes as JSON on standard output."""

import json
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from typing import Any, Protocol

from dcep_assembly.evaluation.kernel import SolverError
from dcep_components.base.errors import InputError

Outcome = dict[str, Any]  # a run's scores, or {"error": reason}


class Job(Protocol):
    """The work of one process: some cases, each with a key."""

    def outcomes(self) -> Iterator[tuple[str, Outcome]]: ...

    def failed(self, cause: str) -> dict[str, Outcome]: ...


def reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # returns when the parent's end closes, even if the parent was killed
    os._exit(1)


def main() -> None:
    # What solvers and users' code print must not mix with the outcomes, nor may they wait for input.
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    job: Job = pickle.load(orders)
    threading.Thread(target=_end_with_parent, args=(orders.fileno(),), daemon=True).start()
    try:
        done = dict(job.outcomes())
    except Exception as error:
        done = job.failed(reason(error))
    print(json.dumps(done), file=answers, flush=True)
    sys.stdout.flush()
    os._exit(0)  # a thread that users' code left running must not keep it alive


if __name__ == "__main__":
    main()
