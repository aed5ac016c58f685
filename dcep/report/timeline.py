"""The runs over time, in panels that share one axis.

The page holds every step, packed, and page.js draws only as many points as the view can show.
"""

import base64
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep.report.page import INK, figure, label, paragraph
from dcep_assembly.equations.step import COOLING, POWER
from dcep_components.chillers.chiller import Chiller
from dcep_components.storage.tank import Tank
from dcep_control.running.run import Run
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import LOAD, PRICE, Scenario, iso_stamps

MOST_VALUES = 2_600_000  # 7 MB of the page
_LEVELS = 2**16 - 1
_PANEL, _GAP = 165, 66  # pixels


@attrs.frozen
class _Panel:
    title: str
    unit: str
    values: Callable[[Run], np.ndarray | None]
    style: str = ",.0f"


def _chiller_total(run: Run, variable: str) -> np.ndarray | None:
    columns = [run[f"{name}.{variable}"] for name, item in run.plant.components.items() if isinstance(item, Chiller)]
    return np.sum(columns, axis=0) if columns else None


def _tank_level(run: Run) -> np.ndarray | None:
    sizes = {
        f"{name}.level": tank.size
        for name, tank in run.plant.components.items()
        if isinstance(tank, Tank) and f"{name}.level" in run.columns
    }
    return 100 * np.average([run[name] for name in sizes], axis=0, weights=list(sizes.values())) if sizes else None


_LOAD = _Panel("Load met", "kW of cooling", lambda run: run[COOLING])
_POWER = _Panel("Power against price", "kW of electricity", lambda run: run[POWER])
_RUNNING = _Panel("Chillers running", "machines", lambda run: _chiller_total(run, "running"))
_PANELS = (
    _LOAD,
    _POWER,
    _Panel("Tank level", "% cold water", _tank_level, ".1f"),
    _Panel("Chiller cooling", "kW of cooling", lambda run: _chiller_total(run, "cooling")),
    _RUNNING,
)


def timeline(runs: Mapping[str, Run], colours: Mapping[str, str]) -> str:
    """The figure and its caption. A panel is left out where the plant has no such equipment."""
    first = next(iter(runs.values()))
    columns = {panel: {n: v for n, run in runs.items() if (v := panel.values(run)) is not None} for panel in _PANELS}
    columns = {panel: found for panel, found in columns.items() if found}
    count = sum(len(values) for found in columns.values() for values in found.values()) + 2 * len(first.scenario)
    stride = -(-count // MOST_VALUES)
    offset = _usual_offset(first.scenario)

    def trace(name: str, run: Run, values: np.ndarray, number: int, style: str, **looks: Any) -> dict[str, Any]:
        start = _start(run.scenario, offset)
        times = {"start": start, "step": 1000 * run.scenario.step * stride, "end": start + _duration(run.scenario)}
        return {
            "type": "scatter",
            "mode": "lines",
            "name": label(name),
            "xaxis": f"x{_suffix(number)}",
            "yaxis": f"y{_suffix(number)}",
            "yhoverformat": style,
            "series": times | pack(extremes(values, stride)),
        } | looks

    traces = []
    for number, (panel, found) in enumerate(columns.items(), 1):
        for name, values in found.items():
            line = {"color": colours[name], "width": 1.3, "shape": "hv"}
            looks = {"line": line, "legendgroup": f"run {list(runs).index(name)}", "showlegend": number == 1}
            traces.append(trace(name, runs[name], values, number, panel.style, **looks))
    dotted = {"color": INK, "width": 1, "dash": "dot", "shape": "hv"}
    traces.append(trace("load demanded", first, first[LOAD], 1, _LOAD.style, line=dotted))
    shaded = {"line": {"width": 0, "shape": "hv"}, "fill": "tozeroy", "fillcolor": "rgba(120,130,145,0.2)"}
    traces.append(trace("price", first, first[PRICE], 2, ".4f", yaxis=f"y{len(columns) + 1}", **shaded))

    layout = _layout(list(columns), first.scenario, offset)
    if _RUNNING in columns:
        most = max(values.max() for values in columns[_RUNNING].values())
        layout[f"yaxis{len(columns)}"]["dtick"] = max(-(-round(most) // 4), 1)
    detail = (
        "Zooming in shows every step."
        if stride == 1
        else f"To keep this file small, it holds the highest and lowest value of every "
        f"{duration_text(2 * stride * first.scenario.step)}; the CSV files hold every step."
    )
    caption = (
        "Drag across a panel to zoom them all, and double-click to go back. Click a name to hide it, or double-click "
        f"it to see it alone. Wide views keep every peak and trough. {detail}"
    )
    return paragraph(caption, "note") + figure({"data": traces, "layout": layout})


def extremes(values: np.ndarray, stride: int) -> np.ndarray:
    """One value for each `stride`: the lowest and the highest of every two strides, in the order that they came."""
    if stride == 1:
        return values
    blocks = np.pad(values, (0, -len(values) % (2 * stride)), mode="edge").reshape(-1, 2 * stride)
    kept = np.sort([blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=0).T
    return np.take_along_axis(blocks, kept, axis=1).ravel()


def pack(values: np.ndarray) -> dict[str, Any]:
    """Values as `low + scale * code`, with 16-bit codes. The lowest, the highest and small counts stay exact."""
    low, spread = float(values.min()), float(np.ptp(values))
    scale = 1.0 if spread == 0 or (spread <= _LEVELS and not (values % 1).any()) else spread / _LEVELS
    codes = np.rint((values - low) / scale).astype("<u2")
    return {"low": low, "scale": scale, "codes": base64.b64encode(codes.tobytes()).decode()}


def _layout(panels: list[_Panel], scenario: Scenario, offset: int | None) -> dict[str, Any]:
    height = len(panels) * (_PANEL + _GAP) - _GAP // 2
    start = _start(scenario, offset)
    layout: dict[str, Any] = {
        "height": height + 100,
        "hovermode": "x unified",
        "margin": {"l": 70, "r": 70, "t": 30, "b": 70},
        "legend": {"y": 1, "itemsizing": "constant", "tracegroupgap": 0, "traceorder": "normal"},
        "annotations": [],
    }
    for number, panel in enumerate(panels, 1):
        suffix, bottom = _suffix(number), (len(panels) - number) * (_PANEL + _GAP) / height
        top = bottom + _PANEL / height
        layout[f"xaxis{suffix}"] = {
            "type": "date",
            "anchor": f"y{suffix}",
            "range": [str(np.datetime64(time, "ms")) for time in (start, start + _duration(scenario))],
            "hoverformat": "%a %-d %b %Y, %H:%M",
            "automargin": False,
        } | ({"matches": "x"} if suffix else {})
        axis = {"anchor": f"x{suffix}", "domain": [bottom, top], "fixedrange": True, "rangemode": "tozero"}
        layout[f"yaxis{suffix}"] = axis | {"title": {"text": panel.unit}, "tickformat": ",~f"}
        if panel is _POWER:
            beside = {"overlaying": f"y{suffix}", "side": "right", "showgrid": False, "zeroline": False}
            layout[f"yaxis{len(panels) + 1}"] = axis | beside | {"title": {"text": "price per kWh"}, "tickmode": "auto"}
        corner = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(corner | {"text": f"<b>{panel.title}</b>", "showarrow": False})
    zone = "local time" if offset is None else f"time, UTC{iso_stamps(scenario.clock[:1], np.array([offset]))[0][-6:]}"
    layout[f"xaxis{len(panels)}"]["title"] = {"text": zone}
    return layout


def _usual_offset(scenario: Scenario) -> int | None:
    """The axis keeps one offset from UTC, since a clock that goes back would fold the lines."""
    if scenario.utc_offset is None:
        return None
    offsets, counts = np.unique(scenario.utc_offset, return_counts=True)
    return int(offsets[counts.argmax()])


def _start(scenario: Scenario, offset: int | None) -> int:
    """Milliseconds, as plotly counts time."""
    shift = 0 if offset is None or scenario.utc_offset is None else offset - int(scenario.utc_offset[0])
    return 1000 * (int(scenario.clock[0].astype(np.int64)) + shift)


def _duration(scenario: Scenario) -> int:
    return round(1000 * scenario.step * len(scenario))


def _suffix(number: int) -> str:
    return str(number) if number > 1 else ""
