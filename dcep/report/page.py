"""A page in one file, and the parts that it is made of. Every helper takes plain text and returns markup."""

import colorsys
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# These stay apart under the common kinds of colour blindness.
_BUILT_IN_COLOURS = {
    "baseline": "#6b7280",
    "schedule": "#8a6d3b",
    "guideline36": "#7a5195",
    "as-run": "#1f2933",
    "tuned": "#e69f00",
    "lspi": "#cc79a7",
    "value": "#009e73",
    "mpc": "#0072b2",
    "mpc-perfect": "#56b4e9",
    "foresight": "#d55e00",
}
_OTHER_COLOURS = ("#3b1f7a", "#c2410c", "#a50f3c", "#6b8e00", "#12727a", "#c026d3", "#1e2f97", "#b59b00")
FONT = "'Segoe UI', Roboto, 'Helvetica Neue', Arial, 'Liberation Sans', sans-serif"
INK, GRID = "#1f2933", "#e4e7eb"
_AXIS = {
    "gridcolor": GRID,
    "zerolinecolor": "#9aa5b1",
    "automargin": True,
    "ticklabelstandoff": 5,
    "title": {"standoff": 10, "font": {"size": 12}},
}
_THEME = {
    "font": {"family": FONT, "size": 12, "color": INK},
    "margin": {"l": 60, "r": 35, "t": 40, "b": 45},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    "hoverlabel": {"namelength": -1},
    "modebar": {"orientation": "v"},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_FIGURE = '<div class="figure"'
_ESCAPED = "\\u003c"


def page(title: str, sections: Iterable[str], subtitle: str = "") -> str:
    """The whole document. `sections` are markup, as the other helpers return it."""
    body = "\n".join(sections)
    scripts = ""
    if _FIGURE in body:
        scripts = "".join(f"<script>{code}</script>\n" for code in (_plotly(), _asset("page.js")))
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title>\n<style>{_asset('page.css')}</style>\n</head>\n<body>\n"
        f"<header><h1>{escape(title)}</h1>{paragraph(subtitle, 'subtitle')}</header>\n"
        f"<main>\n{body}\n</main>\n{scripts}</body>\n</html>\n"
    )


def section(heading: str, *parts: str) -> str:
    """Markup under a heading; nothing if there is none."""
    return f"<section><h2>{escape(heading)}</h2>\n{''.join(parts)}</section>" if any(parts) else ""


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def paragraph(text: str, style: str = "") -> str:
    """`style` may be "lead" or "note"."""
    return f'<p class="{style}">{escape(text)}</p>' if text else ""


def table(
    rows: Sequence[Sequence[Any]],
    *,
    text_columns: int = 1,
    swatches: Mapping[str, str] | None = None,
    totals: Iterable[int] = (),
) -> str:
    """A header, then rows. Columns after the first `text_columns` are set as numbers.

    `swatches` colours the controllers' names in the header and the first column. `totals` are the rows set in bold.
    """
    bold = {row % len(rows) for row in totals}

    def cell(row: int, column: int, text: str) -> str:
        tag = "td" if row else "th"
        colour = swatches.get(text) if swatches and (row == 0) != (column == 0) else None
        swatch = f'<i style="background:{escape(colour)}"></i>' if colour else ""
        style = ' class="text"' if column < text_columns else ""
        return f"<{tag}{style}>{swatch}{escape(text)}</{tag}>"

    head, *body = (
        ('<tr class="total">' if row in bold else "<tr>")
        + "".join(cell(row, column, str(value)) for column, value in enumerate(values))
        + "</tr>"
        for row, values in enumerate(rows)
    )
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{"".join(body)}</tbody></table></div>'


def warnings_box(lines: Iterable[str], heading: str = "Before you rely on these figures") -> str:
    """Nothing if there are no lines."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<aside class="warnings">{subheading(heading)}<ul>{items}</ul></aside>' if items else ""


def figure(chart: Mapping[str, Any], sides: int = 0) -> str:
    """A chart of plotly's `data` and `layout`. Pass all users' text in it through `label`.

    A trace with `run`, its controller's place in the results, is drawn only while that is chosen. With `sides`, the
    chart is drawn for each chosen controller by itself.
    """
    layout = {"height": 380, **chart.get("layout", {}), "template": {"layout": _THEME}}
    data = json.dumps({**chart, "layout": layout}, default=lambda array: array.tolist(), separators=(",", ":"))
    if "NaN," in data or "NaN]" in data or "Infinity" in data:  # which a browser's JSON does not have
        data = json.dumps(json.loads(data, parse_constant=lambda _: None), separators=(",", ":"))
    space = f'{_FIGURE} style="height:{int(layout["height"])}px"></div>'
    if sides:
        space = f'<div class="columns sides">{f"<div><h3></h3>{space}</div>" * sides}</div>'
    return f'{space}<script type="application/json">{data.replace("<", _ESCAPED)}</script>'


def label(text: str) -> str:
    """Text for a figure, where plotly would otherwise read tags, %{templates} and $formulas$."""
    return escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def colours(names: Iterable[str]) -> dict[str, str]:
    """A different colour for each controller. A built-in one's is fixed; another's follows its name if it is free."""
    names = list(names)
    chosen = {name: _BUILT_IN_COLOURS[name] for name in names if name in _BUILT_IN_COLOURS}
    for number, name in enumerate(sorted(set(names) - set(chosen))):
        first = zlib.crc32(name.encode(errors="replace")) % len(_OTHER_COLOURS)
        free = [colour for colour in _OTHER_COLOURS[first:] + _OTHER_COLOURS[:first] if colour not in chosen.values()]
        spare = "#" + bytes(round(255 * part) for part in colorsys.hls_to_rgb(number * 0.618 % 1, 0.42, 0.6)).hex()
        chosen[name] = free[0] if free else spare
    return {name: chosen[name] for name in names}


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _plotly() -> str:
    """The script that plotly ships, without the time that importing its package takes."""
    spec = find_spec("plotly")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("The report needs plotly, which is not installed.")
    return Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_text(encoding="utf-8")
