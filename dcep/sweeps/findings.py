"""A sweep's cases as rows, designs and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from dcep.report.doubts import plant_caveats
from dcep.score_table import meets_load
from dcep.sweeps.designs import SITE_SCORES, UNMET_OUT, Design, best, has_savings
from dcep.sweeps.grid import Variant
from dcep.sweeps.jobs import Case
from dcep.sweeps.payback import Payback, Terms
from dcep.workers.worker import Outcome
from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant
from dcep_control.running.scoring.summary import REVERSED, with_savings
from dcep_control.site.clock import DAY, YEAR
from dcep_control.site.resampling import duration_text

SCORES = (
    *("unmet_fraction", "settled_cost", "bill", "saving", "energy_kWh", "peak_kW", "kw_per_ton", "starts"),
    *("imbalance_fraction", "limit_violations", "repaired_commands", "max_supply_temp", "decision_ms"),
)
_MOST_IMBALANCE = 0.005  # of the cooling delivered
_NOTABLE_SETTLEMENT = 0.1  # of a saving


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
    _terms: Terms | None = None
    _reference: Variant | None = None

    @cached_property
    def _outcomes(self) -> dict[Case, Outcome]:
        """With each saving against the baseline on the same variant, scenario and seed."""
        found = {case: self._trusted(case.key) if case.key else {"error": case.variant.error} for case in self._cases}
        rivals: dict[tuple[Any, ...], list[Case]] = {}
        for case in (case for case in self._cases if "error" not in found[case]):
            rivals.setdefault((case.variant, case.scenario, case.seed), []).append(case)
        for cases in rivals.values():
            scores = with_savings({case.controller: found[case] for case in cases})
            found |= zip(cases, scores.values(), strict=True)
        for case in (case for case in self._cases if case.outage_key and "error" not in found[case]):
            out = self._trusted(case.outage_key)
            unmet = None if "error" in out else out["unmet_fraction"] or 0.0
            remarks = [f"With a machine of {case.chiller_out} out, it failed: {out['error']}"] if unmet is None else []
            found[case] = found[case] | {UNMET_OUT: unmet, "warnings": [*found[case]["warnings"], *remarks]}
        return found

    def _trusted(self, key: str) -> Outcome:
        """A stored outcome; or a failure, if it met the load only outside the range in which its equations hold."""
        outcome = self._stored[key]
        imbalance = outcome.get("imbalance_fraction") or 0
        if imbalance > _MOST_IMBALANCE and REVERSED in outcome["warnings"] and meets_load(outcome, self._max_unmet):
            doubt = f"Its ledger is out by {imbalance:.1%}, so it does not show that the load can be met."
            return {"error": f"{doubt} {REVERSED}"}
        return outcome

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        more = [key for key in (*SITE_SCORES, UNMET_OUT) if any(key in found for found in self._outcomes.values())]
        appraisals = {(design.variant, design.controller): self._appraisal(design) for design in self._designs}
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
                **{key: outcome.get(key) for key in more},
                **appraisals[case.variant, case.controller],
            }
            for case, outcome in self._outcomes.items()
        ]

    @cached_property
    def _designs(self) -> list[Design]:
        grouped: dict[tuple[Variant, str], list[Case]] = {}
        for case in self._cases:
            grouped.setdefault((case.variant, case.controller), []).append(case)
        return [
            Design(
                variant,
                name,
                [self._outcomes[case] for case in cases],
                self._max_unmet,
                self._payback(cases, grouped[self._reference, name]) if self._reference else None,
                variant is self._reference,
            )
            for (variant, name), cases in grouped.items()
        ]

    def _payback(self, cases: list[Case], reference: list[Case]) -> Payback | None:
        """The saving over all the cases' time, as a rate for a year."""
        if not self._terms or any("error" in self._outcomes[case] for case in reference + cases):
            return None
        before, after = (sum(self._outcomes[case]["settled_cost"] for case in group) for group in (reference, cases))
        yearly = (before - after) * YEAR / sum(case.seconds for case in cases)
        return self._terms.payback(cases[0].variant, reference[0].variant, yearly)

    @cached_property
    def _best(self) -> dict[str, Design | None]:
        return {name: best(self._designs, name) for name in {design.controller for design in self._designs}}

    def _appraisal(self, design: Design) -> dict[str, Any]:
        if not self._terms:
            return {}
        figures = attrs.asdict(design.payback) if design.payback else dict.fromkeys(attrs.fields_dict(Payback))
        return figures | {"reference": design.is_reference, "best": design is self._best[design.controller]}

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
            lines.append(f"{short:,} {designs} left {limit}. They are not ranked.")
        if self._failures:
            first = self._failures[0]
            reason = f"The first ({first['variant']}; {first['controller']}): {first['error']}"
            lines.append(f"{len(self._failures):,} {cases} failed, and their designs are not ranked. {reason}")
        if broken := sum(bool(row["limit_violations"]) for row in self._rows):
            lines.append(f"Limits were violated in {broken:,} {cases}.")
        lines += [
            *self._event_warnings(),
            *self._payback_warnings(),
            *self.notes,
            *self._shared_warnings.values(),
            *plant_caveats(self._plant, has_savings(self._designs)),
        ]
        if others := sum(bool(self._own_warnings(outcome)) for outcome in self._outcomes.values()):
            lines.append(f"{others:,} {cases} have warnings of their own, which the report and sweep.csv list.")
        if self._terms:
            return [*lines, f"Payback rests on {self._terms.describe()}; and no upkeep, tax or change in prices."]
        return [*lines, "Costs are those of running the plant. For the price of the equipment, give --capital."]

    def _event_warnings(self) -> Iterator[str]:
        """What controllers did in place of their method, since those cases' costs are not the method's."""
        counts: dict[tuple[str, str], list[int]] = {}
        for case, outcome in self._outcomes.items():
            for event, count in outcome.get("events", {}).items():
                if not any(event in text for text in outcome["warnings"] if text in self._shared_warnings):
                    counts.setdefault((case.controller, event), []).append(count)
        for (name, event), found in counts.items():
            cases = sum(case.controller == name for case in self._cases)
            yield f"{name}: It {event} in {len(found):,} of {cases:,} cases, for up to {max(found):,} steps."

    def _saving_warnings(self, reference: Design) -> Iterator[str]:
        """Signs that savings against one controller's reference owe more to the study than to the equipment."""
        name = reference.controller
        paybacks = [each.payback for each in self._designs if each.controller == name and each.is_sound]
        dearer = sum(each.capital > 0 > each.yearly_saving for each in paybacks if each)
        if dearer and reference.meets_load and name != "foresight":
            yield (
                f"Under {name}, {dearer:,} of {len(paybacks):,} ranked designs cost more to buy and more to run than "
                "the reference. It may be using the equipment poorly: add the controller foresight, to see what that "
                "could earn."
            )
        if (chosen := self._best[name]) and chosen.payback and chosen.payback.yearly_saving > 0:
            settled, billed = (reference.score(key) - chosen.score(key) for key in ("settled_cost", "bill"))
            if abs(billed - settled) > _NOTABLE_SETTLEMENT * settled:
                yield (
                    f"Under {name}, the best buy saves {billed:,.2f} on the bill, but {settled:,.2f} once stored cold "
                    "and unmet load are settled. Payback rests on the second, an estimate that leaves out demand "
                    "charges, so score a longer period."
                )

    def _payback_warnings(self) -> Iterator[str]:
        references = [design for design in self._designs if design.is_reference]
        if failed := [design.controller for design in references if design.failures]:
            yield f"The reference failed under {listing(failed)}, so there is no payback there."
        if short := [design.controller for design in references if not (design.failures or design.meets_load)]:
            yield f"The reference does not meet the load under {listing(short)}, so savings are against less cooling."
        for reference in references:
            yield from self._saving_warnings(reference)
        if references:
            seconds = {case.scenario: case.seconds for case in self._cases if case.key}
            if sum(seconds.values()) < YEAR - DAY:
                yield (
                    f"Yearly savings are extrapolated from {duration_text(sum(seconds.values()))}, as if the whole "
                    "year were alike. Load and prices change with the seasons, so score a year before you buy."
                )
