"""The plot of a score against the swept values."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from dcep.report.page import label
from dcep.sweeps.designs import Design
from dcep.sweeps.grid import Level

_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "pentagon")
_ALARM = "#c81e1e"
_LEGEND = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}  # beside the plot, where a long one scrolls


def chart(designs: Sequence[Design], key: str, score: str, colours: Mapping[str, str]) -> dict[str, Any]:
    """A line for each controller and value of the other keys. Designs that miss the load are crosses, on no line."""
    is_cost = score == "settled_cost"
    levels = list(dict.fromkeys(design.variant.levels[key] for design in designs))
    places = _places(levels)
    lines: dict[tuple[str, str], list[Design]] = {}
    for design in sorted(designs, key=lambda design: places[design.variant.levels[key]]):
        others = ", ".join(f"{name}={level.label}" for name, level in design.variant.levels.items() if name != key)
        lines.setdefault((design.controller, others), []).append(design)
    styles = dict(zip(dict.fromkeys(others for _, others in lines), itertools.count(), strict=False))

    def points(chosen: Sequence[Design], only_met: bool = False) -> dict[str, Any]:
        return {
            "x": [places[design.variant.levels[key]] for design in chosen],
            "y": [None if only_met and not design.meets_load else design.score(score) for design in chosen],
            "text": [_hover(design) for design in chosen],
            "hoverinfo": "text",
        }

    short = [design for design in designs if not (design.failures or design.meets_load)]
    traces = [
        points(members, is_cost)
        | {
            "name": label(", ".join(filter(None, (controller, others)))),
            "mode": "lines+markers",
            "line": {"color": colours[controller], "dash": _DASHES[styles[others] % len(_DASHES)]},
            "marker": {"symbol": _SYMBOLS[styles[others] % len(_SYMBOLS)], "size": 8},
        }
        for (controller, others), members in lines.items()
        if not all(design.failures or (is_cost and not design.meets_load) for design in members)
    ]
    if short:
        cross = {"symbol": "x", "size": 11, "color": _ALARM}
        traces.append(points(short) | {"name": "load NOT met", "mode": "markers", "marker": cross})
    ticks = {"tickvals": [places[level] for level in levels], "ticktext": [label(level.label) for level in levels]}
    cost = {"title": {"text": "settled cost (currency of the prices)"}, "tickformat": ",~f"}
    unmet = {"title": {"text": "unmet load (% of demand)"}, "tickformat": ".3~%", "rangemode": "tozero"}
    layout = {"xaxis": {"title": {"text": label(key)}, "zeroline": False, **ticks}, "yaxis": cost if is_cost else unmet}
    return {"data": traces, "layout": layout | {"showlegend": True, "legend": _LEGEND}}


def with_references(figure: dict[str, Any], references: Sequence[Design], colours: Mapping[str, str]) -> dict[str, Any]:
    """The plot of costs, with a level line for each reference, which has no place among the swept values."""
    places = figure["layout"]["xaxis"]["tickvals"]
    lines = [
        {
            "x": [min(places), max(places)],
            "y": [design.score("settled_cost")] * 2,
            "text": [_hover(design)] * 2,
            "hoverinfo": "text",
            "name": label(f"{design.controller}, reference: {design.variant.label}"),
            "mode": "lines+markers",
            "line": {"color": colours[design.controller], "dash": "dot", "width": 1},
            "marker": {"symbol": "circle-open"},
        }
        for design in references
    ]
    return figure | {"data": [*figure["data"], *lines]}


def _places(levels: Sequence[Level]) -> dict[Level, float]:
    """To scale if all the values are numbers, and evenly otherwise."""
    to_scale = all(type(level.value) in (int, float) for level in levels)
    return {level: level.value if to_scale else number for number, level in enumerate(levels)}


def _hover(design: Design) -> str:
    if design.failures:
        return ""
    scores = f"settled cost {design.score('settled_cost'):,.2f}, unmet {design.score('unmet_fraction'):.3%}"
    return "<br>".join(map(label, (design.variant.label, design.controller, scores)))
