"""One controller against one yardstick. The page holds every pair, and shows the one that is chosen."""

from collections.abc import Iterator, Mapping
from html import escape
from itertools import permutations

from dcep.comparison import Comparison
from dcep.report.page import paragraph, subheading, table
from dcep.report.verdict import Verdict, gain, lapses, period, spread, starved_hours, title
from dcep.savings.parts import PARTS
from dcep.score_table import meets_load
from dcep_control.running.run import Run

Figure = tuple[float | None, str]  # a value, and its format

_SETTLEMENT = (
    "Equipment is credited with the kWh that it saves, and moving cooling in time with buying them at cheaper hours. "
    "Settlement corrects for cold taken from store or left there, and for unmet load."
)


def first_pair(results: Comparison, found: Verdict) -> tuple[str, str]:
    """The verdict's two runs. Where nothing beat a yardstick, its nearest rival and it."""
    if found.against:
        return found.controller, found.against
    best = found.controller

    def rank(name: str) -> tuple[bool, bool, float]:
        return name == best, bool(results[name].provenance.get("sees_future")), results.summary[name]["settled_cost"]

    rival = min(results, key=rank)
    return (rival, best) if best in (results.yardstick, results.best_rules) else (best, rival)


def chooser(results: Comparison, chosen: tuple[str, str]) -> str:
    """The two lists that choose a pair; nothing for a single run."""
    lists = []
    for role, words, first in zip(("controller", "yardstick"), ("Show", "against"), chosen, strict=True):
        options = "".join(
            f'<option value="{number}"{" selected" * (name == first)}>{escape(name)}</option>'
            for number, name in enumerate(results)
        )
        lists.append(f'<label>{words} <select id="{role}" autocomplete="off">{options}</select></label>')
    return f'<div class="chooser">{"".join(lists)}</div>' if len(results) > 1 else ""


def pairs(results: Comparison, chosen: tuple[str, str], colours: Mapping[str, str]) -> str:
    figures, blocks = {name: dict(_figures(run)) for name, run in results.items()}, []
    for (one, name), (other, against) in permutations(enumerate(results), 2):
        left = table(_side_by_side(figures, name, against), swatches=colours, totals=[1])
        right = _parts(results, name, against) + _differences(results, name, against)
        blocks.append(
            f'<div class="pair" id="pair-{one}-{other}"{" hidden" * ((name, against) != chosen)}>'
            f"{paragraph(_summary(results, name, against))}"
            f'<div class="columns"><div>{right}</div><div>{left}</div></div></div>'
        )
    return "\n".join(blocks)


def _summary(results: Comparison, name: str, against: str) -> str:
    own, other = (results.summary[each]["settled_cost"] for each in (name, against))
    size = f"{gain(results, name, against)} {'less' if own < other else 'more'} than" if own != other else "the same as"
    sentences = [f"Over {period(results[name])}, {name} costs {size} {title(results, against)}."]
    sentences += [f"It {lapses(results[name])}.", spread(results, name, against)]
    for each in (name, against):
        if results[each].provenance.get("sees_future"):
            sentences.append(f"{each} knows the future, so it cannot run a real plant.")
        if not meets_load(results.summary[each]):
            sentences.append(f"{each} did NOT meet the load.")
    return " ".join(filter(None, sentences))


def _parts(results: Comparison, name: str, against: str) -> str:
    """Bars that grow to the right for a saving, and to the left for a loss."""
    parts = {part: money for part, money in results.saved(name, against).items() if money}
    if not parts:
        return ""
    whole = results.summary[against]["settled_cost"]
    amounts = {PARTS[part].capitalize(): money for part, money in parts.items()} | {"Saving": sum(parts.values())}
    low, high = min(0, *amounts.values()), max(0, *amounts.values())
    rows = []
    for heading, money in amounts.items():
        place = f"margin-left:{(min(money, 0) - low) / (high - low):.1%};width:{abs(money) / (high - low):.1%}"
        share = f"{money / whole:z.1%}" if whole > 0 else "-"
        rows.append(
            f'<tr{" class=total" * (heading == "Saving")}><td class="text">{heading}</td>'
            f'<td class="bar"><span class="{"gain" if money > 0 else "loss"}" style="{place}"></span></td>'
            f"<td>{money:z,.2f}</td><td>{share}</td></tr>"
        )
    bars = f'<table class="parts"><tbody>{"".join(rows)}</tbody></table>'
    return subheading("Where the saving comes from") + bars + paragraph(_SETTLEMENT, "note")


def _differences(results: Comparison, name: str, against: str) -> str:
    items = "".join(f"<li>It {escape(phrase)}.</li>" for phrase in results.differences(name, against))
    found = f"<ul>{items}</ul>" if items else paragraph(f"On average, it sets every input much as {against} does.")
    return subheading(f"What {name} does differently") + found


def _side_by_side(figures: Mapping[str, Mapping[str, Figure]], name: str, against: str) -> list[list[str]]:
    rows = [["", name, against]]
    for heading in {**figures[name], **figures[against]}:
        found = [figures[each].get(heading, (None, "")) for each in (name, against)]
        if any(value is not None for value, _ in found):
            rows.append([heading, *("-" if value is None else format(value, f"z{style}") for value, style in found)])
    return rows


def _figures(run: Run) -> Iterator[tuple[str, Figure]]:
    own, hours = run.summary, run.scenario.step / 3600
    yield "Settled cost", (own["settled_cost"], ",.2f")
    yield "Bill", (own["bill"], ",.2f")
    for what, part in own.get("purchases", {}).items():
        yield f"Of which {what.replace('_', ' ')}", (part["cost"], ",.2f")
    yield "Bill as metered", ((own.get("metered") or {}).get("bill"), ",.2f")
    yield "Electricity, kWh", (own["energy_kWh"], ",.0f")
    yield "Peak, kW", (own["peak_kW"], ",.0f")
    yield "Peak of the whole site, kW", (own.get("site_peak_kW"), ",.0f")
    yield "Efficiency, kW/ton", (own["kw_per_ton"], ".3f")
    yield "Carbon, kg", (own.get("carbon_kg"), ",.0f")
    yield "Tower water, m³", (own["water_m3"] or None, ",.0f")
    yield "Starts a day", (own["starts"] * 24 / (hours * len(run.scenario)), ",.1f")
    yield "Load not met", (own["unmet_fraction"], ".3%")
    yield "Warmest water delivered, °C", (own["max_delivered_temp"], ".1f")
    yield "Hours with a building starved", (starved_hours(run), ",.1f")
    counts = {"limit_violations": "past a limit", "cap_misses": "over the cap", "reserve_misses": "under a reserve"}
    for key, words in counts.items():
        yield f"Hours {words}", (own[key] * hours if key in own else None, ",.1f")
    yield "Time outside the fitted range", (own.get("time_outside"), ".0%")
