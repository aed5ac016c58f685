"""Sweeps on a real Dask scheduler and two worker processes, all on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

import dcep
from dcep_assembly.description.plant_file import plant_path
from dcep_control.site.tariffs.tariff import Tariff

DAY = dcep.synthetic_scenario(1, 0, peak_kW=3300)[:36]
# On the worker that is to be ended, it says that it has begun and then waits.
WITNESS = """
import os, time
from dcep_control.rules.baseline import Baseline

class Witness(Baseline):
    def __init__(self):
        super().__init__()
        self.name = "witness"

    def reset(self, context):
        if os.environ.get("DOOMED"):
            open("begun", "w").close()
            time.sleep(600)
        super().reset(context)
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def cluster(tmp_path):
    """(address, folder, scheduler, the worker to be ended)."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path / "cluster"
    folder.mkdir()
    with ExitStack() as started:

        def start(program, *arguments, **environment):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *arguments],
                cwd=folder,
                env=os.environ | environment,
                stderr=subprocess.DEVNULL,
            )
            started.callback(process.wait)
            started.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ["worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", folder]
        start(*worker)
        doomed = start(*worker, DOOMED="1")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, folder, scheduler, doomed


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, tmp_path, monkeypatch):
    address, folder, scheduler, doomed = cluster
    home = tmp_path / "client"
    home.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.syspath_prepend(home)
    # The workers can find none of these, as they are named relative to the client's folder.
    (home / "sweep_witness.py").write_text(WITNESS)
    (home / "mine.toml").write_text(plant_path("paper").read_text())
    DAY.save("day.csv")
    tariff = Tariff("flat", fuel_adjustments=(0.1,) * 12, fixed_daily=5.0)

    def run(**options):
        values, witness = {"chillers.count": [0.5, 2, 3, 7]}, "sweep_witness:Witness"
        table = dcep.sweep("mine.toml", values, "day.csv", witness, tariff=tariff, **options).to_frame()
        return table.drop(columns="decision_ms")

    def end_worker():
        wait_for((folder / "begun").exists)
        doomed.kill()

    ending = threading.Thread(target=end_worker, daemon=True)
    ending.start()
    remote = run(scheduler=address)
    ending.join()
    assert doomed.poll() is not None
    assert list(remote["status"]) == ["failed", "ok", "ok", "ok"]
    assert remote.equals(run())

    def end_scheduler(task, done):
        if done:
            scheduler.kill()

    with pytest.raises(dcep.InputError, match="was lost"):
        run(scheduler=address, out="out", progress=end_scheduler)
    assert list((home / "out" / "cases").iterdir())


def test_an_unreachable_scheduler_is_an_input_error():
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(dcep.InputError, match=f"No Dask scheduler answers at {address}"):
            dcep.sweep("paper", {"chillers.count": [7]}, DAY, scheduler=address)


def test_only_a_scheduler_needs_dask(monkeypatch):
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    assert dcep.sweep("paper", {"chillers.count": [7]}, DAY).to_frame()["status"][0] == "ok"
    with pytest.raises(dcep.InputError, match=r"dcep\[dask\]"):
        dcep.sweep("paper", {"chillers.count": [7]}, DAY, scheduler="inproc://unused")
