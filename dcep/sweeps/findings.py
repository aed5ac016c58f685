"""A sweep's cases as rows, designs and warnings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from dcep.report.verdict import plant_caveats
from dcep.score_table import meets_load
from dcep.sweeps.designs import Design, has_savings
from dcep.sweeps.jobs import Case, Outcome
from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_control.running.scoring import with_savings

SCORES = (
    *("unmet_fraction", "settled_cost", "bill", "saving", "energy_kWh", "peak_kW", "kw_per_ton", "starts"),
    *("imbalance_fraction", "limit_violations", "repaired_commands", "max_supply_temp", "decision_ms"),
)


@attrs.frozen(eq=False, repr=False, slots=False)
class Findings:
    """What a sweep's table and its report are made from."""

    _plant: Plant
    _cases: Sequence[Case]
    _stored: Mapping[str, Outcome]
    _max_unmet: float
    notes: Sequence[str]
    reused: int
    _sources: Sequence[tuple[str, str]]

    @cached_property
    def _outcomes(self) -> dict[Case, Outcome]:
        """With each saving against the baseline on the same variant, scenario and seed."""
        found = {case: self._stored[case.key] if case.key else {"error": case.variant.error} for case in self._cases}
        rivals: dict[tuple[Any, ...], list[Case]] = {}
        for case in (case for case in self._cases if "error" not in found[case]):
            rivals.setdefault((case.variant, case.scenario, case.seed), []).append(case)
        for cases in rivals.values():
            scores = with_savings({case.controller: found[case] for case in cases})
            found |= zip(cases, scores.values(), strict=True)
        return found

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "variant": case.variant.label,
                **{key: level.value for key, level in case.variant.levels.items()},
                "controller": case.controller,
                "scenario": case.scenario,
                "seed": case.seed,
                "status": "failed" if "error" in outcome else "ok",
                "meets_load": "error" not in outcome and meets_load(outcome, self._max_unmet),
                **{key: outcome.get(key) for key in SCORES},
                "warnings": " ".join(outcome.get("warnings", ())),
                "error": " ".join(outcome.get("error", "").splitlines()),
            }
            for case, outcome in self._outcomes.items()
        ]

    @cached_property
    def _designs(self) -> list[Design]:
        grouped: dict[tuple[Any, str], list[Outcome]] = {}
        for case, outcome in self._outcomes.items():
            grouped.setdefault((case.variant, case.controller), []).append(outcome)
        return [Design(variant, name, outcomes, self._max_unmet) for (variant, name), outcomes in grouped.items()]

    @cached_property
    def _failures(self) -> list[dict[str, Any]]:
        return [row for row in self._rows if row["status"] == "failed"]

    @cached_property
    def _shared_warnings(self) -> dict[str, str]:
        """Those that hold for all the cases, or for all of some controllers or scenarios, after what they concern."""
        finished = {case: outcome["warnings"] for case, outcome in self._outcomes.items() if "error" not in outcome}
        groups = {"": list(finished.values())}
        for case, warnings in finished.items():
            for subject in (case.controller, case.scenario):
                groups.setdefault(subject, []).append(warnings)
        concerned: dict[str, list[str]] = {}
        for subject, lists in groups.items():
            for text in lists[0] if lists else ():
                if all(text in warnings for warnings in lists):
                    concerned.setdefault(text, []).append(subject)
        return {text: text if "" in names else f"{listing(names)}: {text}" for text, names in concerned.items()}

    def _own_warnings(self, outcome: Outcome) -> list[str]:
        return [text for text in outcome.get("warnings", ()) if text not in self._shared_warnings]

    def _warnings(self) -> list[str]:
        """What to know before relying on the answer, the gravest first."""
        lines, designs, cases = [], f"of {len(self._designs):,} designs", f"of {len(self._cases):,} cases"
        if short := sum(not (design.failures or design.meets_load) for design in self._designs):
            limit = f"more than {100 * self._max_unmet:g}% of the load unmet"
            lines.append(f"{short:,} {designs} left {limit}. Undelivered cooling costs nothing, so they look cheap.")
        if self._failures:
            first = self._failures[0]
            reason = f"The first ({first['variant']}; {first['controller']}): {first['error']}"
            lines.append(f"{len(self._failures):,} {cases} failed, and their designs are not ranked. {reason}")
        if broken := sum(bool(row["limit_violations"]) for row in self._rows):
            lines.append(f"Limits were violated in {broken:,} {cases}.")
        lines += [*self.notes, *self._shared_warnings.values(), *plant_caveats(self._plant, has_savings(self._designs))]
        if others := sum(bool(self._own_warnings(outcome)) for outcome in self._outcomes.values()):
            lines.append(f"{others:,} {cases} have warnings of their own, which the report and sweep.csv list.")
        return [*lines, "Costs are those of electricity. The price of the equipment is not counted."]
