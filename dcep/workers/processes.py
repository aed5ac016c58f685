"""Runs each job in a fresh process, on this machine's cores or inside a Dask task.

A crash then ends one job only, no job sees what another left behind, and a script needs no `__main__` guard.
"""

import contextlib
import json
import os
import pickle
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import IO

from dcep.workers.worker import Job, Outcome

Finished = Generator[dict[str, Outcome], None, None]
POLL_SECONDS = 0.1

# With one thread each, sums are added in the same order whatever the number of cores.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ENVIRONMENT = dict.fromkeys(_THREADS, "1") | {"PYTHONHASHSEED": "0"}
_LAST_WORDS = 300  # bytes

_lock = threading.Lock()
_running: dict[subprocess.Popen[bytes], str] = {}  # the batch that each serves
_stopped: set[str] = set()


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int | None) -> Finished:
    """The outcomes of each job as it ends. Closing the generator ends those that still run."""
    batch, pool = secrets.token_hex(8), ThreadPoolExecutor(workers or cores())
    try:
        waiting = {pool.submit(run_job, job, batch) for job in jobs}
        while waiting:
            done, waiting = wait(waiting, POLL_SECONDS, FIRST_COMPLETED)  # without a timeout, Windows ignores Ctrl-C
            yield from (future.result() for future in done)
    finally:
        stop(batch)
        pool.shutdown(cancel_futures=True)


def stop(batch: str) -> None:
    """Ends the processes that this one started for a batch of jobs, and lets it start no more."""
    with _lock:
        _stopped.add(batch)
        for process in (process for process, served in _running.items() if served == batch):
            process.kill()


def run_job(job: Job, batch: str) -> dict[str, Outcome]:
    """The outcome of each of the job's cases, by key."""
    command = [sys.executable, "-P", "-m", "dcep.workers.worker"]
    environment = os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryFile() as log:
        with _lock:
            if batch in _stopped:
                return job.failed("The batch was stopped.")
            try:
                # In a session of its own, Ctrl-C does not reach it, and so is never mistaken for a failed case.
                pipe = subprocess.PIPE
                process = subprocess.Popen(command, -1, None, pipe, pipe, log, env=environment, start_new_session=True)
            except OSError as error:
                return job.failed(f"No worker process could be started ({error.strerror}). Use fewer --workers.")
            _running[process] = batch
        answer = b""
        with contextlib.suppress(OSError), process:  # it may die before it has read the job
            assert process.stdin and process.stdout
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            answer = process.stdout.readline()
            process.wait()
        with _lock:
            del _running[process]
        try:
            return json.loads(answer)
        except ValueError:
            return job.failed(_crash(process.wait(), log))


def _crash(status: int, log: IO[bytes]) -> str:
    log.seek(max(0, log.seek(0, os.SEEK_END) - _LAST_WORDS))
    last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
    how = f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
    return f"The worker process ended without a result ({how})." + (f" It last wrote: {last}" if last else "")
