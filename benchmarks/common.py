"""What the benchmarks share."""

import os
from collections.abc import Iterable, Sequence

import dcep
from dcep_components.chillers.chiller import installed_capacity

# A smoke run that only shows that the script works; its figures mean nothing.
QUICK = bool(os.environ.get("DCEP_BENCHMARK_QUICK"))
LAYOUTS = ("paper_conserving", "variable_primary", "series_counterflow", "economiser", "campus", "district")


def capacity(plant: dcep.Plant) -> float:
    return installed_capacity(plant.components)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table, a row at a time as they are worked out."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
