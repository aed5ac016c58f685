"""The page that shows a calibration. It needs no network."""

import html
from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from dcep.calibration.fit import Fit

_MOST_POINTS = 10_000
_MEASURED, _TRAINED, _HELD_OUT = "#9aa0a6", "#0072b2", "#d55e00"


def page(title: str, report: str, fits: Mapping[str, Fit]) -> str:
    """The user's words are only in escaped text, never in a figure, whose labels would take them as markup."""
    figures = [
        f"<h2>{html.escape(heading)}</h2>"
        + _figure(fit).to_html(full_html=False, include_plotlyjs=not index, div_id=f"fit{index}")
        for index, (heading, fit) in enumerate(fits.items())
    ]
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title>'
        "<style>body{font-family:sans-serif;max-width:75rem;margin:auto;padding:1rem}pre{white-space:pre-wrap}</style>"
        f"</head><body><h1>{html.escape(title)}</h1>{''.join(figures)}<pre>{html.escape(report)}</pre></body></html>\n"
    )


def _figure(fit: Fit) -> go.Figure:
    stride = -(-len(fit.measured) // _MOST_POINTS)
    rows = np.arange(0, len(fit.measured), stride)
    figure = make_subplots(cols=2, column_widths=[0.65, 0.35], horizontal_spacing=0.08)

    def points(x: np.ndarray, y: np.ndarray, name: str, colour: str, column: int) -> None:
        marker = {"color": colour, "size": 3}
        trace = go.Scatter(x=x, y=y, name=name, legendgroup=name, showlegend=column == 1, mode="markers", marker=marker)
        figure.add_trace(trace, row=1, col=column)

    points(fit.times[rows], fit.measured[rows], "Measured", _MEASURED, 1)
    trained = rows < fit.training_rows
    for name, part, colour in (("Fitted", rows[trained], _TRAINED), ("Held out", rows[~trained], _HELD_OUT)):
        points(fit.times[part], fit.predicted[part], name, colour, 1)
        points(fit.measured[part], fit.predicted[part], name, colour, 2)
    ends = np.percentile(fit.measured, [0, 99.9])
    diagonal = go.Scatter(x=ends, y=ends, mode="lines", line={"color": "black", "width": 1}, showlegend=False)
    figure.add_trace(diagonal, row=1, col=2)
    title = f"Held-out CV(RMSE) {fit.cv_rmse:.2%}, NMBE {fit.nmbe:+.2%}" if np.isfinite(fit.nmbe) else "None held out"
    unit = "kg/s" if fit.quantity == "flow" else "kW"
    return figure.update_layout(
        template="plotly_white",
        height=460,
        title=title + (f" (one row in {stride} is drawn)" if stride > 1 else ""),
        legend={"itemsizing": "constant"},
        yaxis_title=unit,
        xaxis2_title=f"Measured, {unit}",
        yaxis2_title=f"Model, {unit}",
    )
