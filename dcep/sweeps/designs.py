"""What a sweep found: each variant under each controller, over all its scenarios and seeds."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import attrs

from dcep.score_table import meets_load, score_cells
from dcep.sweeps.grid import Variant
from dcep.sweeps.payback import Payback
from dcep.workers.worker import Outcome

UNMET_OUT = "unmet_with_chiller_out"  # in the outcomes of a sweep that tests it; None where that run failed
SITE_SCORES = ("site_peak_kW", "carbon_kg", "cap_misses", "reserve_misses")
_COUNTS = ("starts", "cap_misses", "reserve_misses")
_LAPSES = {
    "limit_violations": "violated limits",
    "cap_misses": "exceeded the power cap",
    "reserve_misses": "missed a reserve",
}
_WORST = ("unmet_fraction", UNMET_OUT, "peak_kW", "site_peak_kW")


@attrs.frozen(eq=False)
class Design:
    """A variant and a controller, with the outcome of each of their cases."""

    variant: Variant
    controller: str
    outcomes: Sequence[Outcome]
    max_unmet: float
    payback: Payback | None = None
    is_reference: bool = False

    @property
    def failures(self) -> int:
        return sum("error" in outcome for outcome in self.outcomes)

    @property
    def meets_load(self) -> bool:
        return not self.failures and all(meets_load(outcome, self.max_unmet) for outcome in self.outcomes)

    @property
    def is_sound(self) -> bool:
        """Whether it meets the load, with a chiller out too if that was tried."""
        unmet = [outcome.get(UNMET_OUT, 0.0) for outcome in self.outcomes]
        return self.meets_load and all(share is not None and share <= self.max_unmet for share in unmet)

    @property
    def outage_verdict(self) -> str:
        if (unmet := self.score(UNMET_OUT)) is None:
            return "FAILED"
        return "met" if unmet <= self.max_unmet else f"NOT MET ({unmet:.1%})"

    @property
    def verdict(self) -> str:
        if self.failures:
            return "FAILED" if len(self.outcomes) == 1 else f"FAILED {self.failures} of {len(self.outcomes)}"
        return "met" if self.meets_load else "NOT MET"

    def score(self, key: str) -> Any:
        """The mean over its cases, or the worst of unmet load and peak. None unless every case has one."""
        scores: list[Any] = [outcome.get(key) for outcome in self.outcomes]
        if key == "unmet_fraction" and not self.failures:
            scores = [score or 0.0 for score in scores]  # a scenario without load has none
        return None if None in scores else max(scores) if key in _WORST else fmean(scores)


def has_savings(designs: Sequence[Design]) -> bool:
    """Whether another controller ran beside the baseline."""
    return any(design.controller != "baseline" and design.score("saving") is not None for design in designs)


def best(designs: Sequence[Design], controller: str) -> Design | None:
    """Of one controller's sound designs, that of the highest net present value, or else the cheapest to run."""
    sound = [design for design in designs if design.controller == controller and design.is_sound]
    return min(sound, key=lambda d: -d.payback.npv if d.payback else d.score("settled_cost"), default=None)


def answer(designs: Sequence[Design]) -> list[str]:
    """For each controller, the best variant that meets the load."""
    lines, condition = [], "meets the load" + " with its largest chiller out" * _tests_outage(designs)
    for controller in dict.fromkeys(design.controller for design in designs):
        complete = [design for design in designs if design.controller == controller and not design.failures]
        key = UNMET_OUT if _tests_outage(designs) else "unmet_fraction"
        if chosen := best(designs, controller):
            steps = {what: sum(each.get(name) or 0 for each in chosen.outcomes) for name, what in _LAPSES.items()}
            caveat = "".join(f" It {what} in {count:,} steps." for what, count in steps.items() if count)
            rank = "best buy" if chosen.payback else "cheapest to run"
            found = f"the {rank} that {condition} is {_merits(chosen)}.{caveat}"
        elif complete := [design for design in complete if design.score(key) is not None]:
            nearest = min(complete, key=lambda design: design.score(key))
            unmet = f"{nearest.score(key):.3%} unmet, over the limit of {100 * nearest.max_unmet:g}%"
            found = f"NO variant {condition}. The nearest is {nearest.variant.label}, with {unmet}."
        else:
            found = "no variant finished all its cases."
        lines.append(f"Under {controller}, {found}")
    return lines


def _merits(design: Design) -> str:
    label, payback = design.variant.label, design.payback
    if not payback:
        return f"{label} (settled cost {design.score('settled_cost'):,.2f}, unmet {design.score('unmet_fraction'):.3%})"
    if design.is_reference:
        return f"the reference ({label}): no other such design repays its capital"
    years = "" if payback.payback_years is None else f", payback in {payback.payback_years:.1f} years"
    return f"{label} (net present value {payback.npv:z,.0f}{years})"


def _tests_outage(designs: Sequence[Design]) -> bool:
    return any(UNMET_OUT in outcome for design in designs for outcome in design.outcomes)


def payback_rows(designs: Sequence[Design]) -> tuple[list[list[str]], int]:
    """A header, then a row for each design that was appraised; and the number of columns that are text."""
    winners = [best(designs, controller) for controller in {design.controller for design in designs}]
    rows = [["design", "controller", "verdict", "capital", "yearly saving", "payback years", "net present value"]]
    for design in designs:
        if found := design.payback:
            marks = {"BEST": design in winners, "reference": design.is_reference, "NOT MET": not design.is_sound}
            verdict = ", ".join(mark for mark, holds in marks.items() if holds)
            never = "-" if design.is_reference else "never"
            years = never if found.payback_years is None else f"{found.payback_years:,.1f}"
            capital, saving, npv = (f"{money:z,.0f}" for money in (found.capital, found.yearly_saving, found.npv))
            rows.append([design.variant.label, design.controller, verdict, capital, saving, years, npv])
    return rows, 3


def design_rows(designs: Sequence[Design]) -> tuple[list[list[str]], int]:
    """A header, then a row for each design; and the number of columns that are text."""
    keys = ["settled_cost", "unmet_fraction", "starts", "peak_kW", "kw_per_ton"]
    keys += ["saving"] if has_savings(designs) else []
    keys += [key for key in SITE_SCORES if any(design.score(key) is not None for design in designs)]
    summaries = {str(number): {key: design.score(key) for key in keys} for number, design in enumerate(designs)}
    for summary in summaries.values():
        summary |= {key: round(summary[key]) for key in _COUNTS if summary.get(key) is not None}
    labels = [[*designs[0].variant.levels, "controller", "load"]]
    labels += [[*(level.label for level in d.variant.levels.values()), d.controller, d.verdict] for d in designs]
    if _tests_outage(designs):
        for text, verdict in zip(labels, ["chiller out", *(d.outage_verdict for d in designs)], strict=True):
            text.append(verdict)
    return [text + scores for text, scores in zip(labels, score_cells(summaries), strict=True)], len(labels[0])
