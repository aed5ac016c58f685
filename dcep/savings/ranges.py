"""What the runs on perturbed plants say of a saving."""

from collections.abc import Iterator, Mapping
from typing import Any

from dcep.score_table import meets_load
from dcep_control.running.scoring.summary import saving

Summary = Mapping[str, Any]


def saving_range(own: Summary, yardstick: Summary) -> list[float] | None:
    """The least and the most saving, on the plant as modelled and on each perturbed one that both runs finished.

    Load that the yardstick misses on a perturbed plant is charged to neither, so that its failure makes no saving.
    """
    savings = [
        saving(
            mine["settled_cost"] - min(mine["unmet_cost"], other["unmet_cost"]),
            other["settled_cost"] - other["unmet_cost"],
        )
        for mine, other in zip(own.get("perturbed", ()), yardstick.get("perturbed", ()), strict=False)
        if "error" not in mine and "error" not in other
    ]
    if not savings:
        return None
    savings.append(saving(own["settled_cost"], yardstick["settled_cost"]))
    known = [found for found in savings if found is not None]
    return [min(known), max(known)] if len(known) == len(savings) else None


def perturbed_warnings(summary: Summary) -> Iterator[str]:
    plants = summary.get("perturbed", ())
    finished, among = [plant for plant in plants if "error" not in plant], f"of the {len(plants)} perturbed plants"
    if failed := [plant["error"] for plant in plants if "error" in plant]:
        yield f"It failed on {len(failed)} {among}, which its range leaves out. The first: {failed[0]}"
    if short := [plant["unmet_fraction"] for plant in finished if not meets_load(plant)]:
        yield f"It did not meet the load on {len(short)} {among}, leaving up to {max(short):.1%} unmet."
    if worse := [n for plant in finished if (n := plant["limit_violations"]) > summary["limit_violations"]]:
        yield f"It broke more limits on {len(worse)} {among}, in up to {max(worse):,} steps."
