"""What `mpc` costs in time and memory: python benchmarks/planner.py [LAYOUT]... [--released FOLDER] [--days N]

Each run is a new process with an empty cache, so compiling and the table of operating points are in its time. FOLDER
holds the source of an earlier release, whose `mpc` then runs `campus` too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import QUICK, print_table
from savings import SHARED, data

import dcep

_RUN = "import sys, dcep; dcep.simulate(sys.argv[1], 'test.csv', 'mpc', train='train.csv')"


def measured(layout: str, days: float, source: Path | None = None) -> tuple[float, float]:
    """Seconds of processor time, and the most megabytes in memory."""
    with tempfile.TemporaryDirectory() as folder:
        for name, scenario in zip(("train", "test"), data(dcep.load_plant(layout), days), strict=True):
            scenario.save(Path(folder, f"{name}.csv"))
        variables = os.environ | {"DCEP_CACHE": str(Path(folder, "cache"))}
        if source:
            variables["PYTHONPATH"] = os.pathsep.join(map(str, (source.resolve(), source.resolve() / "control")))
        child = subprocess.Popen([sys.executable, "-c", _RUN, layout], cwd=folder, env=variables)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
    if status:
        sys.exit(f"mpc failed on {layout}.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def rows(layouts: list[str], days: float, released: Path | None) -> Iterator[list[str]]:
    runs = [(name, None) for name in layouts] + [("campus", released)] * bool(released)
    first = 0.0
    for name, source in runs:
        seconds, megabytes = measured(name, days, source)
        first = first or seconds
        yield [
            f"`{name}`" + ", as released" * bool(source),
            f"{seconds:.0f}",
            f"{seconds / first:.2f}",
            f"{megabytes:.0f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", default=["air_cooled"] if QUICK else ["campus", "district"])
    parser.add_argument("--released", type=Path)
    parser.add_argument("--days", type=float, default=28)
    given = parser.parse_args()
    if (SHARED / "benchmark").is_dir():
        header = ["Layout", "Processor time, s", "Over the first", "Memory, MB"]
        print_table(f"mpc over {given.days:g} days", header, rows(given.layouts, given.days, given.released))
    else:
        print(f"Skipped: the benchmark's data is not in {SHARED}. Name its folder in DCEP_SHARED.")
