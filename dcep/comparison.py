"""Runs side by side."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from dcep.savings.habits import Habit, differences, habits
from dcep.savings.parts import OCCASIONAL, PARTS, Account
from dcep.savings.ranges import perturbed_warnings, saving_range
from dcep.score_table import meets_load
from dcep_components.base.errors import InputError
from dcep_control.running.run import Run
from dcep_control.running.scoring.coverage import outside_scores, outside_warnings
from dcep_control.running.scoring.summary import saving, with_savings, yardstick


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
        for name, summary in summaries.items():
            if "perturbed" in self[name].provenance:
                summary["perturbed"] = self[name].provenance["perturbed"]
        for name, summary in summaries.items():
            if against := self.yardstick:
                summary |= outside_scores(self[name], self[against])
                whole = summaries[against]["settled_cost"]
                shares = {part: money / whole for part, money in self.saved(name, against).items() if whole > 0}
                summary["saving_parts"] = shares or None
                if "perturbed" in summary:
                    summary["saving_range"] = saving_range(summary, summaries[against])
            if any(run.provenance.get("rule_based") for run in self.values()):
                summary |= self._over_rules(name, summaries)
            summary["warnings"] = [*summary.pop("warnings"), *outside_warnings(summary), *perturbed_warnings(summary)]
        return summaries

    @cached_property
    def yardstick(self) -> str | None:
        """The run that `saving` is measured against."""
        return yardstick({name: run.summary for name, run in self.items()})

    @cached_property
    def best_rules(self) -> str | None:
        """The cheapest of the rule-based controllers that met the load."""
        rules = [name for name, run in self.items() if run.provenance.get("rule_based") and meets_load(run.summary)]
        return min(rules, key=lambda name: self[name].summary["settled_cost"], default=None)

    def saved(self, name: str, against: str) -> dict[str, float]:
        """The money that one run saves against another, in parts that add up to it."""
        parts = self._accounts[name].saved(self._accounts[against])
        return {part: parts[part] for part in self._parts}

    def differences(self, name: str, against: str) -> list[str]:
        """What one run does most differently from another, in an operator's words."""
        return [] if name == against else differences(self._habits[name], self._habits[against], against)

    def _over_rules(self, name: str, summaries: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        own, best = summaries[name], self.best_rules
        scores: dict[str, Any] = {
            "saving_over_rules": saving(own["settled_cost"], summaries[best]["settled_cost"]) if best else None,
            "best_rules": best,
            "differences_from_rules": self.differences(name, best) if best else [],
        }
        if "perturbed" in own:
            scores["saving_over_rules_range"] = saving_range(own, summaries[best]) if best else None
        return scores

    @cached_property
    def _accounts(self) -> dict[str, Account]:
        return {name: Account.of(run) for name, run in self.items()}

    @cached_property
    def _parts(self) -> list[str]:
        first, *others = self._accounts.values()
        return [part for part in PARTS if part not in OCCASIONAL or any(own.saved(first)[part] for own in others)]

    @cached_property
    def _habits(self) -> dict[str, dict[str, Habit]]:
        return {name: habits(run) for name, run in self.items()}
