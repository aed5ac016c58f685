"""The runs over time, in panels that share one axis.

The page holds every step, packed, and page.js draws only as many points as the view can show.
"""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep.report.page import INK, figure, label, paragraph
from dcep.report.quantities import DRAWN, MET, RUNNING, Drawn, Quantity, demands
from dcep_control.running.run import Run
from dcep_control.site.clock import iso_stamps
from dcep_control.site.columns import PRICE
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario

MOST_VALUES = 2_600_000  # 7 MB of the page
_BLANK = 2**16 - 1  # the code for no value
_LEVELS = _BLANK - 1
_GAP = 66  # pixels
_LIMIT_COLOUR = "#d90429"


def timeline(runs: Mapping[str, Run], drawn: Drawn, colours: Mapping[str, str]) -> str:
    """The figure of the whole period, and its caption."""
    scenario = next(iter(runs.values())).scenario
    count = sum(len(values) for found in drawn.values() for values in found.values()) + 2 * len(scenario)
    stride = -(-count // MOST_VALUES)
    detail = (
        "Zooming in shows every step."
        if stride == 1
        else f"To keep this file small, it holds the highest and lowest value of every "
        f"{duration_text(2 * stride * scenario.step)}; the CSV files hold every step."
    )
    caption = f"Drag across a panel to zoom them all, and double-click to go back. Wide views keep every peak. {detail}"
    return paragraph(caption, "note") + figure(panels(runs, drawn, colours, dict.fromkeys(runs, slice(None)), stride))


def panels(
    runs: Mapping[str, Run],
    drawn: Drawn,
    colours: Mapping[str, str],
    rows: Mapping[str, slice],
    stride: int = 1,
    height: int = 150,
) -> dict[str, Any]:
    """A chart of some rows of each run. The load, the price and the limits are those of the first."""
    first = next(iter(rows))
    scenarios = {name: runs[name].scenario[own] for name, own in rows.items()}
    offset, numbers = _usual_offset(scenarios[first]), {quantity: n for n, quantity in enumerate(drawn, 1)}

    def trace(name: str, of: str, values: np.ndarray, quantity: Quantity, **looks: Any) -> dict[str, Any]:
        scenario = scenarios[of]
        start = _start(scenario, offset)
        times = {"start": start, "step": 1000 * scenario.step * stride, "end": start + _duration(scenario)}
        return {
            "type": "scatter",
            "mode": "lines",
            "name": label(name),
            "xaxis": f"x{suffix(numbers[quantity])}",
            "yaxis": f"y{suffix(numbers[quantity])}",
            "yhoverformat": quantity.style,
            "series": times | pack(extremes(values[rows[of]], stride)),
        } | looks

    traces = []
    for quantity, found in drawn.items():
        for name in (name for name in found if name in rows):
            line, number = {"color": colours[name], "width": 1.6, "shape": "hv"}, list(runs).index(name)
            looks = {"line": line, "run": number, "legendgroup": f"run {number}", "showlegend": quantity == DRAWN}
            traces.append(trace(name, name, found[name], quantity, **looks))
    for quantity, (name, values) in demands(runs[first]).items():
        if quantity in drawn and not np.isnan(values[rows[first]]).all():
            line = {"color": INK if quantity == MET else _LIMIT_COLOUR, "width": 1.4, "dash": "dot", "shape": "hv"}
            traces.append(trace(name, first, values, quantity, line=line))
    shaded = {"line": {"width": 0, "shape": "hv"}, "fill": "tozeroy", "fillcolor": "rgba(120,130,145,0.2)"}
    traces.append(
        trace("price", first, runs[first][PRICE], DRAWN, yaxis=f"y{len(drawn) + 1}", yhoverformat=".4f", **shaded)
    )

    layout = _layout(list(drawn), scenarios[first], offset, height)
    if RUNNING in drawn:
        most = max(values.max() for values in drawn[RUNNING].values())
        layout[f"yaxis{suffix(numbers[RUNNING])}"]["dtick"] = max(-(-round(most) // 4), 1)
    return {"data": traces, "layout": layout}


def extremes(values: np.ndarray, stride: int) -> np.ndarray:
    """One value for each `stride`: the lowest and the highest of every two strides, in the order that they came."""
    if stride == 1:
        return values
    blocks = np.pad(values, (0, -len(values) % (2 * stride)), mode="edge").reshape(-1, 2 * stride)
    ends = np.nan_to_num(blocks, nan=np.inf).argmin(axis=1), np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1)
    kept = np.sort(ends, axis=0).T
    return np.take_along_axis(blocks, kept, axis=1).ravel()


def pack(values: np.ndarray) -> dict[str, Any]:
    """Values as `low + scale * code`, with 16-bit codes. The lowest, the highest and small counts stay exact."""
    is_blank = np.isnan(values)
    known = values[~is_blank] if not is_blank.all() else np.zeros(1)
    low, spread = float(known.min()), float(np.ptp(known))
    scale = 1.0 if spread == 0 or (spread <= _LEVELS and (known == np.rint(known)).all()) else spread / _LEVELS
    codes = np.where(is_blank, _BLANK, np.rint((values - low) / scale)).astype("<u2")
    return {"low": low, "scale": scale, "codes": base64.b64encode(codes.tobytes()).decode()}


def _layout(shown: list[Quantity], scenario: Scenario, offset: int | None, each: int) -> dict[str, Any]:
    height = len(shown) * (each + _GAP) - _GAP // 2
    start = _start(scenario, offset)
    layout: dict[str, Any] = {
        "height": height + 100,
        "hovermode": "x unified",
        "margin": {"l": 70, "r": 70, "t": 30, "b": 70},
        "legend": {"y": 1, "itemsizing": "constant", "tracegroupgap": 0, "traceorder": "normal"},
        "annotations": [],
    }
    for number, quantity in enumerate(shown, 1):
        own, bottom = suffix(number), (len(shown) - number) * (each + _GAP) / height
        top = bottom + each / height
        layout[f"xaxis{own}"] = {
            "type": "date",
            "anchor": f"y{own}",
            "range": [str(np.datetime64(time, "ms")) for time in (start, start + _duration(scenario))],
            "hoverformat": "%a %-d %b %Y, %H:%M",
            "automargin": False,
            "tickangle": 0,
        } | ({"matches": "x"} if own else {})
        axis = {"anchor": f"x{own}", "domain": [bottom, top], "fixedrange": True, "rangemode": "tozero"}
        layout[f"yaxis{own}"] = axis | {"title": {"text": quantity.unit}, "tickformat": ",~f"}
        if quantity == DRAWN:
            beside = {"overlaying": f"y{own}", "side": "right", "showgrid": False, "zeroline": False}
            layout[f"yaxis{len(shown) + 1}"] = axis | beside | {"title": {"text": "price per kWh"}, "tickmode": "auto"}
        corner = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(corner | {"text": f"<b>{label(quantity.title)}</b>", "showarrow": False})
    zone = "local time" if offset is None else f"time, UTC{iso_stamps(scenario.clock[:1], np.array([offset]))[0][-6:]}"
    layout[f"xaxis{suffix(len(shown))}"]["title"] = {"text": zone}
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


def suffix(number: int) -> str:
    """How plotly numbers an axis."""
    return str(number) if number > 1 else ""
