"""A run by the day: a typical one, and a map of them all by the hour."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep.report.page import INK, figure, label, paragraph
from dcep.report.quantities import DRAWN, MET, RUNNING, Drawn
from dcep.report.timeline import pack, panels, suffix
from dcep_control.running.run import Run
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.scenario import Scenario

_MAP, _GAP = 170, 85  # pixels
_STORE_COLOURS = [[0, "#f3f7fb"], [0.5, "#6baed6"], [1, "#08306b"]]
_CHILLER_COLOURS = [[0, "#fdf6ec"], [0.5, "#f6a35b"], [1, "#7f2704"]]


def typical_date(scenario: Scenario) -> np.datetime64 | None:
    """The whole day whose load and prices are nearest to the median day's; None unless there is a choice."""
    days = scenario.clock.astype("datetime64[D]")
    steps = np.bincount((days - days[0]).astype(int).clip(0))
    whole = steps >= DAY // scenario.step
    if not whole.any() or len(steps) == 1:
        return None
    distance = np.zeros(whole.sum())
    for column in (LOAD, PRICE):
        hours = by_day_and_hour(scenario, scenario.columns[column])[whole]
        hours = hours[:, ~np.isnan(hours).any(axis=0)]
        gaps = np.abs(hours - np.median(hours, axis=0)).sum(axis=1)
        distance += gaps / (gaps.mean() if gaps.mean() > 1e-9 else np.inf)
    return days[0] + np.flatnonzero(whole)[distance.argmin()]


def typical_day(runs: Mapping[str, Run], drawn: Drawn, colours: Mapping[str, str]) -> str:
    """A real day, since a mean of days would show half a chiller running."""
    if (date := typical_date(next(iter(runs.values())).scenario)) is None:
        return ""
    found = {name: np.flatnonzero(run.scenario.clock.astype("datetime64[D]") == date) for name, run in runs.items()}
    rows = {name: slice(steps[0], steps[-1] + 1) for name, steps in found.items() if len(steps)}
    shown = {key: values for key, values in drawn.items() if key.is_store or key in (DRAWN, RUNNING, MET)}
    chart = panels(runs, shown, colours, rows, height=120)
    for axis in (axis for key, axis in chart["layout"].items() if key.startswith("xaxis")):
        axis["tickformat"] = "%H:%M"
    day = datetime.date.fromisoformat(str(date))
    caption = f"{day:%A} {day.day} {day:%B %Y}: of all the days, its load and prices are nearest to the usual ones."
    return paragraph(caption, "note") + figure(chart)


def by_day_and_hour(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """The mean in each hour of the local clock, with a row for each day. It is NaN where no step starts."""
    hours = (scenario.clock - scenario.clock[0].astype("datetime64[D]")).astype(np.int64).clip(0) // 3600
    size = 24 * (hours.max() // 24 + 1)
    counts = np.bincount(hours, minlength=size)
    return np.where(counts > 0, np.bincount(hours, values, size) / np.maximum(counts, 1), np.nan).reshape(-1, 24)


def day_map(runs: Mapping[str, Run], drawn: Drawn) -> str:
    """Stores and chillers for the chosen controller beside those for its yardstick, on one scale."""
    shown = {key: found for key, found in drawn.items() if key.is_store or key == RUNNING}
    if not shown:
        return ""
    height = len(shown) * (_MAP + _GAP) - _GAP // 2
    layout: dict[str, Any] = {"height": height + 50, "margin": {"l": 55, "r": 10, "t": 0, "b": 45}, "annotations": []}
    traces, longest = [], 0
    for number, (quantity, found) in enumerate(shown.items(), 1):
        bottom = (len(shown) - number) * (_MAP + _GAP) / height
        top, most = bottom + _MAP / height, 100 if quantity.is_store else max(1, *map(np.max, found.values()))
        bar = {"y": bottom, "yanchor": "bottom", "len": _MAP / height, "thickness": 10, "ypad": 0, "outlinewidth": 0}
        for name, values in found.items():
            hours = by_day_and_hour(runs[name].scenario, values)
            longest = max(longest, len(hours))
            traces.append(
                {
                    "type": "heatmap",
                    "run": list(runs).index(name),
                    "name": label(name),
                    "grid": pack(hours.T.ravel()) | {"days": len(hours)},
                    "x0": str(runs[name].scenario.clock[0].astype("datetime64[D]")),
                    "dx": 1000 * DAY,
                    "y0": 0.5,
                    "dy": 1,
                    "xaxis": f"x{suffix(number)}",
                    "yaxis": f"y{suffix(number)}",
                    "zmin": 0,
                    "zmax": most,
                    "colorscale": _STORE_COLOURS if quantity.is_store else _CHILLER_COLOURS,
                    "colorbar": bar | ({"ticksuffix": "%"} if quantity.is_store else {"dtick": -(-most // 4)}),
                    "hoverongaps": False,
                    "hovertemplate": "%{x|%a %-d %b}, %{customdata}: %{z:.1f} " + f"{quantity.unit}<extra></extra>",
                }
            )
        still = {"fixedrange": True, "showgrid": False, "zeroline": False, "showline": True, "linecolor": INK}
        layout[f"xaxis{suffix(number)}"] = still | {"type": "date", "anchor": f"y{suffix(number)}"}
        layout[f"xaxis{suffix(number)}"] |= {"tickformat": "%-d %b", "tickangle": 0}
        if longest <= 8:
            layout[f"xaxis{suffix(number)}"] |= {"dtick": 1000 * DAY, "tickformat": "%a<br>%-d"}
        hour = {"range": [24, 0], "dtick": 6, "title": {"text": "hour of the day"}, "domain": [bottom, top]}
        layout[f"yaxis{suffix(number)}"] = still | hour | {"anchor": f"x{suffix(number)}"}
        corner = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(corner | {"text": f"<b>{label(quantity.title)}</b>", "showarrow": False})
    caption = "Each column is a day, from midnight at the top. Darker is a fuller store, or more chillers running."
    return paragraph(caption, "note") + figure({"data": traces, "layout": layout}, sides=min(len(runs), 2))
