"""Scores as rows of text, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

Summaries = Mapping[str, Mapping[str, Any]]

MAX_UNMET = 0.001  # the share of the load that may go unmet in a run that counts as meeting it
_COLUMNS = (
    ("bill", "bill", ",.2f"),
    ("settled_cost", "settled cost", ",.2f"),
    ("saving", "saving", ".1%"),
    ("saving_range", "range", ".1%"),
    ("saving_over_rules", "over rules", ".1%"),
    ("saving_over_rules_range", "range", ".1%"),
    ("share_of_foresight", "of foresight", ".0%"),
    ("time_outside", "time outside", ".0%"),
    ("saving_outside", "saving outside", ".0%"),
    ("unmet_fraction", "unmet", ".3%"),
    ("starts", "starts", ","),
    ("peak_kW", "peak kW", ",.0f"),
    ("kw_per_ton", "kW/ton", ".3f"),
    ("site_peak_kW", "site peak kW", ",.0f"),
    ("carbon_kg", "carbon kg", ",.0f"),
    ("cap_misses", "over cap", ","),
    ("reserve_misses", "under reserve", ","),
)


def meets_load(summary: Mapping[str, Any], max_unmet: float = MAX_UNMET) -> bool:
    return (summary["unmet_fraction"] or 0) <= max_unmet


def score_cells(summaries: Summaries) -> list[list[str]]:
    """A header, then each summary's scores."""
    columns = [column for column in _COLUMNS if any(column[0] in summary for summary in summaries.values())]
    rows = [[_cell(summary.get(key), style) for key, _, style in columns] for summary in summaries.values()]
    return [[heading for _, heading, _ in columns], *rows]


def _cell(score: Any, style: str) -> str:
    if isinstance(score, list):
        return " to ".join(_cell(end, style) for end in score)
    return "-" if score is None else format(score, style if style == "," else f"z{style}")


def score_rows(summaries: Summaries) -> list[list[str]]:
    """A header, then a row for each controller. Rows with too much unmet load are marked."""
    if metered := next((own["metered"] for own in summaries.values() if own.get("metered")), None):
        summaries = {"as metered": {"unmet_fraction": None} | metered, **summaries}
    if all(map(meets_load, summaries.values())):
        labels = [["controller"], *([name] for name in summaries)]
    else:
        labels = [["controller", "load"]]
        labels += [[name, "met" if meets_load(summary) else "NOT MET"] for name, summary in summaries.items()]
    return [text + scores for text, scores in zip(labels, score_cells(summaries), strict=True)]


def part_rows(summaries: Summaries) -> list[list[str]]:
    """A header, then the parts of each saving; nothing if there is none to explain."""
    found = {name: own for name, own in summaries.items() if any((own.get("saving_parts") or {}).values())}
    if not found:
        return []
    header = ["saving from", *(part.replace("_", " ") for part in next(iter(found.values()))["saving_parts"]), "in all"]
    shares = {name: [*own["saving_parts"].values(), own["saving"]] for name, own in found.items()}
    return [header, *([name, *(f"{share:z.1%}" for share in parts)] for name, parts in shares.items())]


def bill_rows(summaries: Summaries) -> list[list[str]]:
    """A header, then each controller's bill under a tariff, item by item."""
    items = {name: summary["itemised_bill"]["items"] for name, summary in summaries.items()}
    for name, summary in summaries.items():
        bought = {what: part["cost"] for what, part in summary.get("purchases", {}).items() if what != "electricity"}
        items[name] = items[name] | bought
    kinds = list(dict.fromkeys(item for bill in items.values() for item in bill))
    header = ["controller", *(item.replace("_", " ") for item in kinds)]
    return [header, *([name, *(f"{bill.get(item, 0.0):z,.2f}" for item in kinds)] for name, bill in items.items())]


def warning_lines(summaries: Summaries) -> list[str]:
    """Each warning once, after the controllers that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for warning in summary["warnings"]:
            concerned.setdefault(warning, []).append(name)
    return [
        text if len(names) == len(summaries) else f"{', '.join(names)}: {text}" for text, names in concerned.items()
    ]
