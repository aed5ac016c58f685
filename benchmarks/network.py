"""What pressures cost, and how near they come to EPANET's: python benchmarks/network.py"""

import logging
import os
import time
from collections.abc import Callable, Iterator
from unittest import mock

import epanet
import numpy as np
from common import QUICK, capacity, print_table

import dcep
from dcep_assembly.evaluation.kernel import Kernel

DAYS, SIZES, DISTRICTS = (1, (4, 8), 2) if QUICK else (365, (50, 500), 40)
Row = tuple[str, str, str, str]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several calls."""
    times = []
    for _ in range(1 if QUICK else repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def year_rows() -> Iterator[Row]:
    def year(name: str) -> float:
        plant = dcep.load_plant(name)
        scenario = dcep.synthetic_scenario(DAYS, peak_kW=0.6 * capacity(plant))
        return seconds(lambda: dcep.simulate(plant, scenario).summary, 2)  # the first compiles

    campus, ring = year("campus"), year("ring")
    yield "A year of `ring` under the baseline, over `campus`", f"{ring:.1f} s", f"{ring / campus:.1f}x", "at most 5x"


def size_rows() -> Iterator[Row]:
    (assembly, step), (large_assembly, large_step) = map(_district_times, SIZES)
    for work, small, large in (("assembly", assembly, large_assembly), ("one step", step, large_step)):
        yield f"500 buildings over 50, {work}", f"{large * 1e3:,.1f} ms", f"{large / small:.1f}x", "at most 15x"


def _district(buildings: int) -> epanet.Links:
    return epanet.district(0, buildings, loops=buildings // 25 + 1, control="pressure", min_speed=0)


def _situation(plant: dcep.Plant) -> list[np.ndarray]:
    load = 0.7 * sum(getattr(part, "rated_flow", 0) for part in plant.components.values()) * 5 * 4.186
    starts = (np.array([item.start for item in group.values()]) for group in (plant.states, plant.inputs))
    return [*starts, plant.disturbance_values({"load_kW": load})]


def _district_times(buildings: int) -> tuple[float, float]:
    """Both sizes are interpreted, since the larger is too long to compile."""
    links, plants = _district(buildings), []
    with mock.patch.dict(os.environ, DCEP_COMPILE="0"):
        assembly = seconds(lambda: plants.append(epanet.joined(links)) or plants[-1].function(), 1)
        plant, situation = plants[-1], _situation(plants[-1])
        return assembly, seconds(lambda: [plant.advance(*situation) for _ in range(20)]) / 20


def solve_rows() -> Iterator[Row]:
    """The flows and pressures alone, each from its own first guess. EPANET is told the pump's speed."""
    for buildings in (12, *SIZES)[QUICK:]:
        links = _district(buildings)
        plant = epanet.joined(links, step=60)
        (call,) = plant.system.hydraulics.calls
        situation, outputs, _, case = epanet.step(plant, links, 0)
        given = plant.system.function("given", [call.definition])(*situation).full().ravel()
        kernel, rows = Kernel(call.call), np.tile(given, (200, 1))
        with mock.patch.dict(os.environ, DCEP_COMPILE="0"):
            ours = seconds(lambda kernel=kernel, rows=rows: kernel.batch(rows)) / len(rows)
        with epanet.opened(case) as toolkit:
            theirs = seconds(lambda toolkit=toolkit: [epanet.solve(toolkit) for _ in range(200)]) / 200
        assert max(epanet.differences(outputs, links, case)) < 0.005  # or they solved different problems
        measured = f"{ours * 1e6:,.0f} µs; EPANET {theirs * 1e6:,.0f} µs"
        yield f"A solve with {buildings} buildings, interpreted, over EPANET's", measured, f"{ours / theirs:.1f}x", ""


def accuracy_rows() -> Iterator[Row]:
    found, unsettled = [], 0
    for seed in range(DISTRICTS):
        holds = {"control": "pressure", "min_speed": 0} if seed % 2 else {}
        links = epanet.district(seed, 4 + seed % 17, loops=seed % 7, plants=1 + seed % 3, **holds)
        plant = epanet.joined(links, step=60)
        for draw in range(25):
            _, outputs, violated, case = epanet.step(plant, links, draw)
            unsettled += any("converged" in limit for limit in violated)
            found.append(epanet.differences(outputs, links, case))
    flow, pressure = np.max(found, axis=0)
    yield f"Flows in {len(found):,} random cases, from EPANET's", f"{flow:.2%} of the total", "", "0.5%"
    yield "Pressures, likewise", f"{pressure:.2%} of the pumps' head", "", "1%"
    yield "Cases that did not converge", str(unsettled), "", "0"


if __name__ == "__main__":
    logging.getLogger("wntr").setLevel(logging.ERROR)
    rows = (row for part in (accuracy_rows, year_rows, size_rows, solve_rows) for row in part())
    print_table("Networks", ("Work", "Measured", "Ratio", "Target"), rows)
