"""The answer that opens a report: who saves how much a year, against what, and from what."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from dcep.comparison import Comparison
from dcep.savings.parts import PARTS
from dcep.savings.ranges import saving_range
from dcep.score_table import meets_load
from dcep_control.running.run import Run
from dcep_control.running.scoring.summary import saving
from dcep_control.site.clock import DAY, YEAR
from dcep_control.site.resampling import duration_text

_SHOWN_UNMET = 5e-6  # less than this rounds to nothing in the table
_NOTABLE_PART = 0.02  # of all the parts' sizes


@attrs.frozen
class Verdict:
    """Plain sentences on the best controller that could run the plant."""

    controller: str
    against: str | None  # the hardest yardstick that it beat
    headline: str
    basis: str  # how far the headline is extrapolated
    details: list[str]

    def __str__(self) -> str:
        return " ".join(filter(None, [self.headline, self.basis, *self.details]))


def verdict(results: Comparison) -> Verdict:
    """Which controller cost least, of those that could run a plant, and what else it gave up."""
    scores = results.summary
    fair = [name for name, run in results.items() if not run.provenance.get("sees_future")]
    serving = [name for name in fair or results if meets_load(scores[name])]
    # Hardest first: what was really done, the best rules, the baseline.
    ranked = results.yardstick if results.yardstick != "baseline" else None, results.best_rules, results.yardstick
    yardsticks = list(dict.fromkeys(name for name in ranked if name))
    name = min(serving or fair or results, key=lambda name: (scores[name]["settled_cost"], name not in yardsticks))
    own, run, service = scores[name], results[name], f"It {lapses(results[name])}."
    if len(results) == 1:
        bill = f"Over {period(run)}, {name} ran up a bill of {own['bill']:,.2f} for {own['energy_kWh']:,.0f} kWh."
        return Verdict(name, None, bill, "", [service])
    kinds = ["do not know the future"] * (0 < len(fair) < len(results))
    kinds += ["meet the load"] * (0 < len(serving) < len(fair or results))
    among = f" of the controllers that {' and '.join(kinds)}" if kinds else ""
    lowest = f"Over {period(run)}, {name} had the lowest settled cost{among}: {own['settled_cost']:,.2f}."
    beaten = [other for other in yardsticks if scores[other]["settled_cost"] > own["settled_cost"]]
    gains = " and ".join(f"{gain(results, name, other)} against {other}" for other in beaten)
    details = [f"{lowest}{f' That saves {gains}.' * bool(gains)} {service}"]
    if not serving:
        return Verdict(name, None, "No controller met the load, so no saving can be claimed.", "", details)
    if not yardsticks:
        return Verdict(name, None, f"{name} cost least. No yardstick ran, so there is no saving.", "", details)
    if not beaten or "metered" in own:
        return Verdict(name, None, f"No controller that can run the plant beat {title(results, name)}.", "", details)
    against = beaten[0]
    saved, scale = scores[against]["settled_cost"] - own["settled_cost"], yearly_scale(run)
    amount = f"about {rounded(saved * scale)} a year" if scale else f"{saved:,.2f} over {period(run)}"
    if (share := saving(own["settled_cost"], scores[against]["settled_cost"])) is not None:
        amount += f", or {share:.1%},"
    details += filter(None, [_sources(results, name, against), spread(results, name, against)])
    if not meets_load(scores[against]):
        details.append(f"{against} did not meet the load, and the saving counts its charge for that.")
    if name == results.best_rules and any(not results[other].provenance.get("rule_based") for other in serving):
        details.append(f"No other controller beat {title(results, name)}.")
    return Verdict(name, against, f"{name} saves {amount} against {title(results, against)}.", _basis(run), details)


def title(results: Comparison, name: str) -> str:
    """A run's name, with what makes it a yardstick."""
    if "metered" in results[name].summary:
        return f"{name} (the replay of what was done)"
    several = sum(bool(run.provenance.get("rule_based")) for run in results.values()) > 1
    return f"{name} (the best of the rules)" if name == results.best_rules and several else name


def period(run: Run) -> str:
    return duration_text(len(run.scenario) * run.scenario.step)


def yearly_scale(run: Run) -> float:
    """What turns a run's money into a year's; zero for less than a day, which has no whole cycle."""
    seconds = len(run.scenario) * run.scenario.step
    return YEAR / seconds if seconds >= DAY else 0.0


def rounded(money: float) -> str:
    """To two significant figures, which is all that an extrapolation deserves."""
    decimals = 1 - math.floor(math.log10(abs(money))) if money else 0
    return f"{round(money, decimals):z,.{min(max(decimals, 0), 2)}f}"


def gain(results: Comparison, name: str, against: str) -> str:
    """The size of a difference in settled cost, as money and as a share."""
    own, other = (results.summary[each]["settled_cost"] for each in (name, against))
    share = saving(own, other)
    return f"{abs(other - own):,.2f}" + ("" if share is None else f" ({abs(share):.1%})")


def spread(results: Comparison, name: str, against: str) -> str:
    """A sentence on the range of a saving, where plants were perturbed."""
    if not (ends := saving_range(results.summary[name], results.summary[against])):
        return ""
    loss = ", so it may be a loss" * (ends[0] < 0 < ends[1])
    plants = results.summary[name]["perturbed"]
    short = sum("error" in plant or not meets_load(plant) for plant in plants)
    failures = f" {name} did not meet the load on {short} of those {len(plants)}." * bool(short)
    return f"On plants that differ from the model, the saving is {ends[0]:z.1%} to {ends[1]:z.1%}{loss}.{failures}"


def starved_hours(run: Run) -> float | None:
    """The time for which any building was starved, on a network with pressures."""
    starved = [run[name] for name in run.plant.outputs if name.endswith(".starved")]
    return float(np.max(starved, axis=0).sum()) * run.scenario.step / 3600 if starved else None


def lapses(run: Run) -> str:
    """What a run failed to do, as a phrase that starts with a verb."""
    return _listed(list(_lapses(run))) or "met the load and kept every limit"


def _lapses(run: Run) -> Iterator[str]:
    own = run.summary
    if (own["unmet_fraction"] or 0) >= _SHOWN_UNMET:
        yield f"left {own['unmet_fraction']:.3%} of the load unmet"
    if hours := starved_hours(run):
        yield f"starved a building of water for {hours:,.1f} h"
    misses = {"limit_violations": "broke a limit", "cap_misses": "exceeded the power cap"}
    for key, text in (misses | {"reserve_misses": "missed a reserve"}).items():
        if own.get(key):
            yield f"{text} in {own[key]:,} of {len(run.scenario):,} steps"


def _basis(run: Run) -> str:
    if not (scale := yearly_scale(run)):
        return "That is too short to extrapolate to a year."
    data = " of generated data" * run.scenario.synthetic
    if scale > 365 / 364:
        return f"This is an extrapolation from {period(run)}{data}, as if every season were alike."
    return f"This is an extrapolation from {period(run)}{data}, as if every year were alike."


def _sources(results: Comparison, name: str, against: str) -> str:
    parts, scale = results.saved(name, against), yearly_scale(results[name])
    least = _NOTABLE_PART * sum(map(abs, parts.values()))
    ranked = sorted(parts, key=lambda part: -abs(parts[part]))
    is_short = any((results.summary[each]["unmet_fraction"] or 0) >= _SHOWN_UNMET for each in (name, against))
    words = PARTS | {"settlement": "the cold left in store" + " with unmet load" * is_short}
    gains, losses = (
        [f"{words[part]} ({rounded(abs(parts[part]) * (scale or 1))})" for part in ranked if sign * parts[part] > least]
        for sign in (1, -1)
    )
    less = f", less what it loses on {_listed(losses)}" if losses else ""
    return f"The {'year' if scale else 'run'}'s saving comes from {_listed(gains)}{less}."


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
