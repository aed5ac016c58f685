"""Each speed target beside its peer, in one run: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import peers
from common import LAYOUTS, QUICK, capacity, print_table

import dcep
from dcep_assembly.description.plant_file import plant_path

BATCH, REPEATS, YEAR = (200, 1, 2) if QUICK else (10_000, 7, 365)
Row = tuple[str, str, str, str]

_CLOSED_LOOP = """
import resource, sys, time, dcep
plant, scenario = dcep.load_plant("paper"), dcep.synthetic_scenario(int(sys.argv[1]))
started = time.perf_counter()
run = dcep.simulate(plant, scenario)
run.summary
kept = sum(array.nbytes for array in (run.states, run.inputs, run.outputs, scenario.clock, *scenario.columns.values()))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - started, len(scenario), peak / 1e6, kept / 1e6)
"""


def seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The least time of several, after one call that fills any cache."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def baseline_steps(plant: dcep.Plant) -> tuple[dcep.Run, list[np.ndarray]]:
    """A baseline run, and a batch of its states, inputs and disturbances."""
    run = dcep.simulate(plant, dcep.synthetic_scenario(2, peak_kW=0.6 * capacity(plant)))
    rows = np.arange(BATCH) % len(run.scenario)
    return run, [run.states[rows], run.inputs[rows], plant.disturbance_values(run.scenario.columns)[rows]]


def batched(plant: dcep.Plant, batch: list[np.ndarray]) -> float:
    return seconds(lambda: plant.advance(*batch)) / BATCH


def against(work: str, each: float, peer: float, target: str) -> Row:
    return work, f"{each * 1e6:,.2f} µs a step", f"{peer / each:,.0f}x", target


def paper_rows() -> Iterator[Row]:
    plant = dcep.load_plant("paper")
    run, batch = baseline_steps(plant)
    columns = {name: np.resize(run[name], BATCH) for name in peers.GIVEN}
    table, solve = np.column_stack(list(columns.values()))[: 10 if QUICK else 100], peers.ipopt_step()
    heats = ("coil.cooling", "chillers.cooling", "tower.heat_rejected")
    found, direct = np.array([solve(row) for row in table]), peers.numpy_step(columns)
    for number, name in enumerate(heats):  # a peer that solved another problem would prove nothing
        np.testing.assert_allclose(found[:, number], run[name][: len(table)], atol=1.0)
    np.testing.assert_allclose(direct["power"], np.resize(run["power"], BATCH), rtol=1e-9)
    ipopt = seconds(lambda: [solve(row) for row in table]) / len(table)
    yield "The peer: IPOPT on the paper's projection", f"{ipopt * 1e3:.2f} ms a step", "1x", ""

    with mock.patch.dict(os.environ, DCEP_COMPILE="0"):
        bare, singles = dcep.load_plant("paper"), list(zip(*batch, strict=True))[:1000]
        single = seconds(lambda: [bare.advance(*step) for step in singles]) / len(singles)
        yield against("One step called from Python", single, ipopt, "300x")
        yield against("Batched, no C compiler", batched(bare, batch), ipopt, "3,000x")
    # In turns, because a shared machine's speed drifts over seconds.
    turns = [(batched(plant, batch), seconds(lambda: peers.numpy_step(columns)) / BATCH) for _ in range(4 * REPEATS)]
    compiled, by_hand = np.median(turns, axis=0)
    yield against("Batched, compiled", compiled, ipopt, "20,000x")
    yield (
        "The same, over hand-written NumPy",
        f"NumPy {by_hand * 1e6:.2f} µs a step",
        f"{compiled / by_hand:.2f}x",
        "at most 2x",
    )
    yield from _closed_loop_rows(ipopt)
    yield against("Vector environment, 256 copies, random actions", _vector_environment(plant), ipopt, "1,000x")
    with mock.patch.dict(os.environ, DCEP_COMPILE="0"):
        yield against("The same, no C compiler", _vector_environment(bare), ipopt, "")


def _closed_loop_rows(ipopt: float) -> Iterator[Row]:
    def measure(days: int) -> list[float]:
        return list(map(float, subprocess.check_output([sys.executable, "-c", _CLOSED_LOOP, str(days)]).split()))

    measure(YEAR)  # fills the cache
    turns = [(measure(YEAR), measure(10 * YEAR)) for _ in range(min(REPEATS, 5))]
    (year, steps, memory, kept), (decade, _, more_memory, more_kept) = np.mean(turns, axis=0)
    yield against("A year under the baseline, closed loop", year / steps, ipopt, "100x")
    yield "Its time and peak memory", f"{year:.1f} s, {memory:.0f} MB", "", "400 MB"
    yield "Ten years over one, time", f"{decade:.1f} s", f"{decade / year:.1f}x", "at most 12x"
    growth = f"{more_memory - memory:.0f} MB more, for {more_kept - kept:.0f} MB of results"
    yield "Ten years over one, memory", growth, f"{(more_memory - memory) / (more_kept - kept):.2f}x", "about 1x"


def _vector_environment(plant: dcep.Plant) -> float:
    import gymnasium

    copies, steps = 256, 3 if QUICK else 300
    environment = gymnasium.make_vec("dcep/Plant-v0", copies, plant=plant)
    environment.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, copies, len(plant.inputs))).astype(np.float32)
    return seconds(lambda: [environment.step(action) for action in actions]) / (steps * copies)


def layout_rows() -> Iterator[Row]:
    for name in LAYOUTS[:1] if QUICK else LAYOUTS:
        plant = dcep.load_plant(name)
        batch = baseline_steps(plant)[1]
        few = [array[:200:40] for array in batch]
        own = seconds(lambda plant=plant, few=few: plant.advance(*few, solver="ipopt"), 1) / len(few[0])
        yield against(f"`{name}` batched, against its own IPOPT path", batched(plant, batch), own, "300x")


def scale_rows() -> Iterator[Row]:
    def measure(buildings: int, halls: int) -> tuple[float, float]:
        text = plant_path("district").read_text()
        text = text.replace("copies = 50\n", f"copies = {buildings}\n").replace("copies = 4\n", f"copies = {halls}\n")
        with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, DCEP_COMPILE="0"):
            Path(folder, "plant.toml").write_text(text)
            assembly = seconds(lambda: dcep.load_plant(Path(folder, "plant.toml")).function(), min(REPEATS, 2))
            plant = dcep.load_plant(Path(folder, "plant.toml"))
            state, inputs = (
                np.array([item.start for item in group.values()]) for group in (plant.states, plant.inputs)
            )
            weather = plant.disturbance_values({"load_kW": 30_000, "wet_bulb_C": 24})
            return assembly, seconds(lambda: plant.advance(state, inputs, weather), 20 * REPEATS)

    assembly, step = measure(5 if QUICK else 50, 4)
    yield "Assembling the district, 50 buildings", f"{assembly:.2f} s", "", "3 s"
    larger = {"500 buildings over 50": (10 if QUICK else 500, 4), "200 chillers over 20": (5, 8) if QUICK else (50, 40)}
    for label, size in larger.items():
        more_assembly, more_step = measure(*size)
        yield f"{label}, assembly", f"{more_assembly:.2f} s", f"{more_assembly / assembly:.1f}x", "at most 15x"
        yield f"{label}, one step", f"{more_step * 1e3:.2f} ms", f"{more_step / step:.1f}x", "at most 15x"


def command_rows() -> Iterator[Row]:
    def run(*arguments: str) -> float:
        return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))

    bare = run("-c", "pass")
    for command, target in (("--help", "0.3 s"), ("check paper", "2 s")):
        taken = run("-m", "dcep", *command.split())
        yield f"`dcep {command}`, over starting Python", f"{taken:.2f} s", f"{taken / bare:.0f}x", target
    yield from _year_rows()


def _year_rows() -> Iterator[Row]:
    """The whole command on a year, files and report included, with the reduced step and with IPOPT."""
    with tempfile.TemporaryDirectory() as folder:
        dcep.synthetic_scenario(0.2 if QUICK else YEAR).save(Path(folder, "year.csv"))
        words = "-m dcep simulate paper --scenario year.csv --controller baseline --out out --solver"

        def run(solver: str) -> None:
            subprocess.run([sys.executable, *words.split(), solver], check=True, capture_output=True, cwd=folder)

        taken, started = seconds(lambda: run("auto")), time.perf_counter()
        run("ipopt")
        ratio = (time.perf_counter() - started) / taken
    yield "`dcep simulate --out` for a year, against `--solver ipopt`", f"{taken:.2f} s", f"{ratio:.0f}x", "80x"


if __name__ == "__main__":
    rows = (row for part in (paper_rows, layout_rows, scale_rows, command_rows) for row in part())
    print_table("Speed", ("Work", "Measured", "Ratio", "Target"), rows)
