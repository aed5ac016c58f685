"""Runs side by side."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from dcep_components.base.errors import InputError
from dcep_control.running.coverage import outside_scores, outside_warnings
from dcep_control.running.run import Run
from dcep_control.running.scoring import with_savings, yardstick


class Comparison(Mapping[str, Run]):
    """Results without their files, as the report reads them."""

    def __init__(self, runs: Iterable[Run], notes: Iterable[str] = ()) -> None:
        runs = list(runs)
        self._runs, self.notes = {run.name: run for run in runs}, tuple(notes)
        if not runs or len(self._runs) < len(runs):
            raise InputError("Results need at least one run, and a different name for each.")

    def __getitem__(self, name: str) -> Run:
        return self._runs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return f"<Results: {', '.join(self)}>"

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Each controller's scores, as in summary.json."""
        summaries = with_savings({name: run.summary for name, run in self.items()})
        if against := yardstick(summaries):
            for name, summary in summaries.items():
                summary |= outside_scores(self[name], self[against])
                summary["warnings"] = [*summary["warnings"], *outside_warnings(summary)]
        return summaries
