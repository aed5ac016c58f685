"""Runs jobs on an existing Dask cluster."""

import contextlib
import itertools
import logging
import secrets
import time
from collections.abc import Sequence
from typing import Any

from dcep.sweeps.jobs import Job
from dcep.workers.processes import POLL_SECONDS, Finished, run_job, stop
from dcep_components.base.errors import InputError

_CONNECT_SECONDS, _STOP_SECONDS = 5, 2
_BACKLOG = 16  # jobs beyond the cluster's threads: enough to keep it busy, and to make an adaptive one grow


def run_on_cluster(jobs: Sequence[Job], address: str, most: int | None) -> Finished:
    """The outcomes of each job as it ends, with at most `most` submitted at once.

    Each task holds all its data, so Dask can hand it to another worker if its own is lost.
    """
    client, sweep = _connect(address), secrets.token_hex(8)
    waiting, submitted = iter(enumerate(jobs)), dict[Any, Job]()
    try:
        if not client.nthreads():
            logging.getLogger(__name__).warning("The scheduler at %s has no workers. Waiting for one.", address)
        while True:
            room = (most or sum(client.nthreads().values()) + _BACKLOG) - len(submitted)
            for number, job in itertools.islice(waiting, max(room, 0)):
                submitted[client.submit(run_job, job, sweep, key=f"dcep-{sweep}{number}")] = job
            if not submitted:
                return
            while not (done := [future for future in submitted if future.done()]):
                time.sleep(POLL_SECONDS)
            for future in done:
                yield _outcomes(future, submitted.pop(future))
    except OSError as error:
        message = f"The connection to the scheduler at {address} was lost ({error})."
        raise InputError(f"{message} Run the sweep again to resume it.") from None
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone
            if submitted and client.status == "running":
                client.run(stop, sweep, on_error="ignore", callback_timeout=_STOP_SECONDS)
        with contextlib.suppress(Exception):
            client.close(timeout=_STOP_SECONDS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the extra dcep[dask], or leave the option out.") from None
    if not (isinstance(address, str) and address.strip()):
        raise InputError(f"{address!r} is not a scheduler's address. Give one like tcp://HOST:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # its kind depends on the protocol, and on what answers
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check that it runs, and give it as tcp://HOST:PORT."
        ) from None


def _outcomes(future: Any, job: Job) -> dict[str, Any]:
    if future.cancelled():
        raise ConnectionError("its tasks were cancelled")
    try:
        return future.result()
    except Exception as error:  # such as a task whose workers were lost too often
        return job.failed(f"The cluster could not run it ({type(error).__name__}: {error}).")
