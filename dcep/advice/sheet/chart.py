"""The day at a glance: load, price and the stores' levels, as SVG that prints in black and white."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from dcep.advice.sheet.content import Content
from dcep_assembly.equations.step import POWER
from dcep_control.site.columns import LOAD, PRICE

_WIDTH, _LEFT, _RIGHT, _TOP, _PANEL, _GAP = 720, 46, 6, 14, 40, 19
_DASHES = ("", "5 2", "1.5 2", "7 2 1.5 2")
Line = tuple[str, np.ndarray]


def chart(content: Content) -> str:
    run, day = content.run, content.run.scenario
    panels = list(_panels(content))
    bottom = _TOP + len(panels) * (_PANEL + _GAP) - _GAP
    across = np.linspace(_LEFT, _WIDTH - _RIGHT, len(day) + 1)
    parts = []
    for number, (title, lines, ends) in enumerate(panels):
        parts += _panel(_TOP + number * (_PANEL + _GAP), title, lines, ends, across)
    stamps = run.scenario.stamps()
    for move in content.moves:
        x = across[stamps.index(move.time)]
        parts.append(f'<path class="move" d="M{x:.1f} {_TOP}V{bottom}"/>')
    hours = day.clock.astype("datetime64[h]").astype(np.int64)
    for step in np.flatnonzero(
        (np.diff(hours, prepend=hours[0] - (day.clock[0].astype(np.int64) % 3600 == 0)) != 0) & (hours % 3 == 0)
    ):
        parts.append(f'<path class="axis" d="M{across[step]:.1f} {bottom}v3"/>')
        parts.append(
            f'<text x="{across[step]:.1f}" y="{bottom + 13}" text-anchor="middle">{hours[step] % 24:02}:00</text>'
        )
    label = "The forecast load, the price and the plan, with a line at each move"
    return f'<svg viewBox="0 0 {_WIDTH} {bottom + 16}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def _panels(content: Content) -> Iterator[tuple[str, list[Line], tuple[float, float] | None]]:
    run, units = content.run, content.units
    yield f"Forecast load, {units.label('cooling')}", [("", run[LOAD] * units.shown(1.0, "cooling"))], None
    if np.ptp(run[PRICE]) > 0:
        yield "Price of a kWh", [("", run[PRICE])], None
    ruled = [("site's rules", content.rules[POWER])] if content.rules else []
    yield "Power, kW", [("this plan", run[POWER]), *ruled], None
    if run.plant.stores:
        levels = 100 * run.plant.store_levels(run.states).T
        yield "Level, %", list(zip(run.plant.stores, levels, strict=True)), (0, 100)


def _panel(
    top: int, title: str, lines: Sequence[Line], ends: tuple[float, float] | None, across: np.ndarray
) -> list[str]:
    low, high = ends or (min(0, *(line.min() for _, line in lines)), max(1e-9, *(line.max() for _, line in lines)))
    parts = [f'<text class="title" x="{_LEFT}" y="{top - 3}">{escape(title)}</text>']
    for value, y in ((low, top + _PANEL), (high, top)):
        parts.append(f'<path class="axis" d="M{_LEFT} {y}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 4}" y="{y + 3}" text-anchor="end">{float(f"{value:.3g}"):,.6g}</text>')
    for number, (name, line) in enumerate(lines):
        xs, values = (across, line) if len(line) == len(across) else (np.repeat(across, 2)[1:-1], np.repeat(line, 2))
        ys = top + _PANEL * (high - values) / (high - low)
        points, dashes = " ".join(map("{:.1f},{:.1f}".format, xs, ys)), _DASHES[number % len(_DASHES)]
        parts.append(f'<polyline points="{points}" stroke-dasharray="{dashes}"/>')
        if name and number < len(_DASHES):
            x = _LEFT + 90 + 130 * number
            parts.append(f'<polyline points="{x},{top - 6} {x + 18},{top - 6}" stroke-dasharray="{dashes}"/>')
            parts.append(f'<text x="{x + 22}" y="{top - 3}">{escape(name[:20])}</text>')
    return parts
