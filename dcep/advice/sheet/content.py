"""All that a sheet says, whether on a page or in a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from dcep.advice.sheet.moves import Move
from dcep.advice.sheet.reasons import money
from dcep.advice.units import Units
from dcep_control.running.run import Run
from dcep_control.site.resampling import duration_text

_ITEMS = {
    "energy": "Energy",
    "purchases": "Other purchases",
    "stores": "Stored cold used",
    "unmet": "Load not met",
    "demand": "Added to demand charges",
    "total": "Total",
}
_HEADS = {"advice": "This plan", "rules": "Site's rules", "without_limits": "No limits"}


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Content:
    run: Run
    rules: Run | None
    moves: Sequence[Move]
    costs: Mapping[str, Mapping[str, float]]  # by "advice", "rules" and "without_limits", then by item
    limits: Sequence[str]
    machines: Mapping[str, Mapping[str, Any]]  # as the history leaves each bank
    peak_so_far_kW: float | None
    holds_for: tuple[float, float]  # the least and the most load, over the forecast
    is_sound: bool  # whether the commands meet the forecast load within the plant's own limits
    rules_will_do: bool  # whether the site's rules do that too, within every limit that the plan was given
    units: Units
    history: str
    warnings: Sequence[str]  # reasons not to follow it unchecked
    notes: Sequence[str]

    @property
    def saving(self) -> float | None:
        """As a share of the cost under the site's rules."""
        ruled = self.costs.get("rules", {}).get("total", 0)
        return 1 - self.costs["advice"]["total"] / ruled if ruled > 0 else None

    @property
    def cost_of_limits(self) -> float | None:
        free = self.costs.get("without_limits")
        return None if free is None else self.costs["advice"]["total"] - free["total"]

    @property
    def verdict(self) -> str:
        if not self.is_sound:
            return "Do not follow this plan as it stands. It is the best that was found, but it fails as said above."
        own, ruled = self.costs["advice"], self.costs.get("rules")
        opening = "If the warnings prove harmless, the expected cost is" if self.warnings else "The expected cost is"
        opening += f" {money(own['total'])}"
        if ruled is None:
            return f"{opening}."
        saved, peak, cold = (ruled[item] - own[item] for item in ("total", "demand", "stores"))
        share = "" if self.saving is None else f" ({abs(self.saving):.1%})"
        verdict = (
            f"{opening}: {money(abs(saved))}{share} {'less' if saved > 0 else 'more'} than under the site's rules."
        )
        if saved <= 0 and self.rules_will_do:
            return f"{verdict} Keep to the rules today."
        if peak > 0.005:
            return f"{verdict} That counts {money(peak)} in demand charges, kept only if no later day peaks higher."
        if self.run.plant.stores and abs(cold) > saved / 2 > 0:
            left = "more" if cold > 0 else "less"
            return f"{verdict} It leaves {left} cold in store, counted at an estimated {money(abs(cold))}."
        return verdict

    def cost_rows(self) -> list[list[str]]:
        """A header, then each item that any of the plans has."""
        each, like = list(self.costs.values()), self.costs["advice"]["energy"]
        items = [item for item in _ITEMS if item == "total" or any(abs(costs[item]) >= 0.005 for costs in each)]
        rows = [[_ITEMS[item], *(money(costs[item], like) for costs in each)] for item in items]
        peaks = ["Peak, kW", *(f"{costs['peak_kW']:,.0f}" for costs in each)]
        return [["Next 24 h", *(_HEADS[name] for name in self.costs)], *rows, peaks]

    def facts(self) -> list[str]:
        """What the plan starts from, and how far it can be trusted."""
        lines = []
        if self.cost_of_limits is not None:
            cost = money(self.cost_of_limits) if self.cost_of_limits >= 0.005 else "nothing"
            lines.append(f"Your limits cost {cost} today. They are: {'; '.join(self.limits)}.")
        if self.peak_so_far_kW is not None:
            lines.append(f"The month's peak so far is {self.peak_so_far_kW:,.0f} kW.")
        if self.machines:
            lines.append(f"Until now: {'; '.join(_run_time(name, bank) for name, bank in self.machines.items())}.")
        below, above = 1 - self.holds_for[0], self.holds_for[1] - 1
        span = f"from {below:.0%} below to {above:.0%} above the forecast" if below or above else "as forecast, at best"
        return [*lines, f"It holds for a load {span}. Beyond that, go back to the site's rules, or ask again."]


def _run_time(name: str, bank: Mapping[str, Any]) -> str:
    running = f"{bank['running']} running" if bank["running"] else "off"
    grain = 24 if bank["hours"] >= 72 else 0.5 if bank["hours"] >= 1 else 1 / 60
    hours = (bank["hours"] + 1e-9) // grain * grain
    return f"{name}: {running} for {'' if bank['change_seen'] else 'at least '}{duration_text(3600 * hours)}"
