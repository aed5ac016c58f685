"""A day's advice, and the files that it is saved as."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from dcep.advice.sheet.content import Content
from dcep.advice.sheet.page import render
from dcep_components.base.csv_text import csv_pieces
from dcep_components.base.files import write_all

FORMAT = 1
FILES = ("advice.html", "advice.json", "advice.csv", "expected.csv")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Advice(Content):
    """`run` is the day as the model expects it under the `moves`, and `rules` the same day under the site's rules."""

    initial: Mapping[str, float]  # the state from which both start
    details: Sequence[str]  # all else that was assumed or inferred

    def __repr__(self) -> str:
        return f"<Advice for {self.run.plant.name}: {len(self.moves)} moves from {self.moves[0].time}>"

    @property
    def summary(self) -> dict[str, Any]:
        """As in advice.json."""
        plant, scores = self.run.plant, self.run.summary
        return {
            "format": FORMAT,
            "plant": plant.name,
            "history": self.history,
            "start": self.moves[0].time,
            "units": self.units.system,
            "confident": not self.warnings,
            "verdict": self.verdict,
            "warnings": list(self.warnings),
            "moves": [attrs.asdict(move) for move in self.moves],
            "costs": self.costs,
            "rules": self.rules and self.rules.name,
            "saving": self.saving,
            "limits": list(self.limits),
            "cost_of_limits": self.cost_of_limits,
            "peak_so_far_kW": self.peak_so_far_kW,
            "machines": self.machines,
            "holds_for": list(self.holds_for),
            **{key: scores[key] for key in ("unmet_fraction", "repaired_commands", "limit_violations", "starts")},
            "initial": self.initial,
            "end_levels": dict(zip(plant.stores, plant.store_levels(self.run.states[-1]).tolist(), strict=True)),
            "notes": [*self.notes, *self.details],
        }

    def save(self, folder: str | Path) -> None:
        """Writes advice.html, advice.json, advice.csv and expected.csv. Earlier ones are all replaced, or all kept."""
        run = self.run
        commands = {"time": run.scenario.stamps(), **{name: run[name] for name in run.plant.inputs}}
        summary = json.dumps(self.summary, indent=2, allow_nan=False) + "\n"
        contents: list[Any] = [render(self), summary, csv_pieces(commands), csv_pieces(run.table())]
        write_all({Path(folder, name): content for name, content in zip(FILES, contents, strict=True)})
