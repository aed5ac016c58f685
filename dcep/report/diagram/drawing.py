"""A plant's schematic, as SVG."""

import re
import textwrap
from collections.abc import Iterator
from html import escape

from dcep.report.diagram.folding import CHILLED, CONDENSER, OTHER, Side, Unit, circuits
from dcep.report.diagram.placement import SLOT, Band, Point, place
from dcep.report.page import FONT, INK
from dcep_assembly.plant import Plant
from dcep_components.base.water import DENSITY
from dcep_components.catalogue import PUMPS
from dcep_components.chillers.chiller import Chiller
from dcep_components.distribution.bypass import Bypass
from dcep_components.distribution.coil import Coil
from dcep_components.distribution.pipe import Pipe
from dcep_components.distribution.valve import Valve
from dcep_components.storage.tank import Tank
from dcep_components.towers.tower import Tower

# Dashes keep the circuits apart on paper too.
_PIPES = {CHILLED: ("#1668b8", "none"), CONDENSER: ("#c8551b", "9 3"), OTHER: ("#5f6b76", "3 3")}
_ICONS: dict[type | tuple[type, ...], str] = {  # for water that flows to the right
    PUMPS: '<circle r="14"/><path d="M-6-9L12 0L-6 9Z" fill="currentColor" stroke="none"/>',
    Tank: '<path d="M-16-17v30a16 5 0 0 0 32 0v-30"/><ellipse cy="-17" rx="16" ry="5"/>'
    '<path d="M-16-1a16 5 0 0 0 32 0v14a16 5 0 0 1-32 0Z" fill="currentColor" fill-opacity=".25"/>',
    Coil: '<path d="M-17 17v-39h20v13h14v26Z"/><path d="M-12-15h10m-10 8h10m-10 8h10m-10 8h10m9-8h6m-6 8h6"/>',
    Tower: '<path d="M-20 17L-13-15h26L20 17Z"/><path d="M-10-15v-7h20v7M-15 9h30M-7-7v9M0-7v9M7-7v9"/>',
    Valve: '<path d="M-15-9v18L15-9v18Z"/>',
    Pipe: '<rect x="-20" y="-5" width="40" height="10" rx="2"/>',
    Bypass: '<rect x="-10" y="-5" width="20" height="10" rx="5"/>',
}
_CARD, _LINE, _LETTERS = SLOT - 20, 14, 17
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def schematic(plant: Plant) -> str:
    """The plant's circuits as a standalone SVG. Equipment that is repeated and piped alike is drawn once."""
    bands, joined = place(circuits(plant))
    where = {side: point for band in bands for side, point in band.symbols.items()}
    shapes = [shape for band in bands for shape in _pipes(band)]
    for band in bands:
        leftwards = {side for run in band.runs if run.end < run.start for side in run.sides}
        for side, point in band.symbols.items():
            if side in joined:
                shapes.append(_card(side.unit, point, where[joined[side]][1]))
            elif side not in joined.values():
                shapes.append(_symbol(side, point, band, side in leftwards))

    xs, ys = ([value for band in bands for value in band.extent(axis)] or [0.0] for axis in (0, 1))
    xs += [x + edge for x, _ in where.values() for edge in (-SLOT / 2, SLOT / 2)]
    left, top, bottom = min(xs) - 20, min(ys) - 56, max(ys) + 104
    purposes = list(dict.fromkeys(sorted((band.circuit.purpose for band in bands), key=list(_PIPES).index)))
    for number, purpose in enumerate(purposes):
        x, y = left + 20 + 170 * number, bottom - 18
        shapes += [_pipe(purpose, (x, y), (x + 33, y)), _text(x + 41, y + 4, purpose, 'text-anchor="start"')]
    width, height = max(max(xs) + 20 - left, 20 + 170 * len(purposes)), bottom - top
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{left:g} {top:g} {width:g} {height:g}" width="{width:g}" '
        f'height="{height:g}" role="img" font-family="{FONT}" font-size="12" text-anchor="middle" fill="{INK}">\n'
        f"<title>Schematic of {_escaped(plant.name)}</title>\n"
        f'<rect x="{left:g}" y="{top:g}" width="{width:g}" height="{height:g}" fill="#fff"/>\n'
        + "\n".join(shapes)
        + "\n</svg>\n"
    )


def _pipes(band: Band) -> Iterator[str]:
    purpose = band.circuit.purpose
    colour = _PIPES[purpose][0]
    for run in band.runs:
        yield _pipe(purpose, run.start, run.end)
        (start, y), (end, _) = run.start, run.end
        way = 1 if end > start else -1
        tips = [(end - way * (36 if run.end in band.symbols.values() else 12), way)]
        if run.sides and all(side.reversible for side in run.sides):
            tips.append((start + way * 12, -way))
        for x, sign in tips:
            yield f'<path d="M{x + sign * 4:g} {y:g}l{-sign * 11} -5.5v11Z" fill="{colour}"/>'
    for header in band.headers:
        (x, top), (_, bottom) = min(header), max(header)
        crossed = (run for run in band.runs if min(run.start, run.end)[0] < x < max(run.start, run.end)[0])
        for y in (run.start[1] for run in crossed if top < run.start[1] < bottom):
            yield f'<circle class="crossing" cx="{x:g}" cy="{y:g}" r="6" fill="#fff"/>'
        if top < bottom:
            yield _pipe(purpose, (x, top), (x, bottom))
        for y in dict.fromkeys(y for _, y in header):
            if header.count((x, y)) + (y > top) + (y < bottom) > 2:
                yield f'<circle cx="{x:g}" cy="{y:g}" r="4" fill="{colour}"/>'


def _pipe(purpose: str, start: Point, end: Point) -> str:
    colour, dashes = _PIPES[purpose]
    line = f"M{start[0]:g} {start[1]:g}L{end[0]:g} {end[1]:g}"
    return f'<path d="{line}" stroke="{colour}" stroke-width="2.2" stroke-dasharray="{dashes}"/>'


def _symbol(side: Side, point: Point, band: Band, leftwards: bool) -> str:
    unit, (x, y) = side.unit, point
    kinds = next((kinds for kinds in _ICONS if isinstance(unit.component, kinds)), None)
    if kinds is None or unit.is_link:
        stream = " / ".join(dict.fromkeys(re.sub("_(in|out)(let)?$", "", port) for port in side.ports))
        return _card(unit, point, y, f"{stream} side" if unit.is_link else "")
    mirror = " scale(-1 1)" if leftwards and isinstance(unit.component, PUMPS) else ""
    icon = (
        f'<g transform="translate({x:g} {y:g}){mirror}" color="{_PIPES[band.circuit.purpose][0]}" fill="#fff" '
        f'stroke="currentColor" stroke-width="1.6" stroke-linejoin="round">{_ICONS[kinds]}</g>'
    )
    names, details = _wrapped(unit.name, 1), _wrapped(_rating(unit), 1)
    drop = 22 if isinstance(unit.component, Pipe | Bypass) else 33
    if any(point in header and max(header) > point for header in band.headers):  # a branch leaves downwards
        drop = -4 - _LINE * len(names + details)
    return _group(unit, icon + _caption(x, y + drop, names, details))


def _card(unit: Unit, point: Point, lowest: float, stream: str = "") -> str:
    """A box that holds its own caption, from one stream down to the `lowest`."""
    x, y = point
    lines = 3 if lowest > y else 1
    names, details = _wrapped(unit.name, lines), _wrapped(_rating(unit), lines) + _wrapped(stream, 1)
    box = (
        f'<rect x="{x - _CARD / 2:g}" y="{y - 26:g}" width="{_CARD}" height="{lowest - y + 52:g}" rx="7" '
        f'fill="#f5f7fa" stroke="{INK}" stroke-width="1.4"/>'
    )
    return _group(unit, box + _caption(x, (y + lowest - _LINE * (len(names + details) - 1)) / 2 + 4, names, details))


def _group(unit: Unit, shapes: str) -> str:
    return f'<g class="unit"><title>{_escaped(", ".join(unit.members))}</title>{shapes}</g>'


def _caption(x: float, y: float, names: list[str], details: list[str]) -> str:
    styled = [(line, "") for line in names] + [(line, 'font-size="11" fill="#616e7c"') for line in details]
    return "".join(_text(x, y + _LINE * number, *line) for number, line in enumerate(styled))


def _rating(unit: Unit) -> str:
    """How many there are, and their size."""
    members, first = list(unit.members.values()), unit.component
    count = sum(item.count if isinstance(item, Chiller) else 1 for item in members)
    if isinstance(first, Tank):
        sizes, measure = [item.size / DENSITY for item in members if isinstance(item, Tank)], "m³"
    else:
        sizes, measure = [getattr(item, "capacity", 0) for item in members if isinstance(item, Chiller | Coil)], "kW"
    if not (sizes and all(sizes)):
        return f"× {count}" if count > 1 else ""
    size = "–".join(dict.fromkeys(f"{size:,.0f}" if size >= 10 else f"{size:.2g}" for size in (min(sizes), max(sizes))))
    return f"{count} × {size}\N{NO-BREAK SPACE}{measure}".removeprefix("1 × ")


def _wrapped(text: str, most_lines: int) -> list[str]:
    """Text cut to fit a slot. The symbol's tooltip has the names in full."""
    if most_lines == 1:
        most = _LETTERS + 3
        return [text if len(text) <= most else f"{text[: most - 7]}…{text[-6:]}"] if text else []
    return textwrap.wrap(text, _LETTERS, max_lines=most_lines, placeholder="…")


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" {style}>{_escaped(text)}</text>'


def _escaped(text: str) -> str:
    return escape(_NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text))
