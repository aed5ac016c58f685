"""The operator's sheet: one page, with no script, that prints on A4 or Letter."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files
from pathlib import Path

from dcep.advice.sheet.chart import chart
from dcep.advice.sheet.content import Content
from dcep.advice.sheet.moves import Move

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_POINTS, _LINES, _LETTERS = 9.5, 42, 105  # at this size of type: the lines beside the chart, and the letters in one
_MOST_STORES = 4


def render(content: Content) -> str:
    run, (now, *later) = content.run, content.moves
    start = datetime.fromisoformat(now.time)
    title = f"{run.plant.name}: plan from {start:%a} {start.day} {start:%b %Y, %H:%M}"
    rules = f" The controller {content.rules.name} stands for the site's rules." if content.rules else ""
    source = f"From {Path(content.history).name}.{rules} Advice only: nothing is sent to any equipment."
    levels = ", ".join(f"{name} is {level:.0%} full" for name, level in now.levels.items())
    body = [
        f"<h1>{escape(title)}</h1>",
        f"<aside><h2>Check before you follow this</h2>{_list(content.warnings)}</aside>" if content.warnings else "",
        _paragraph(content.verdict, "verdict"),
        f'<section class="now"><h2>Now, {now.clock} <span>{escape(levels)}</span></h2>',
        _list(now.actions, "actions") if now.actions else _paragraph("Change nothing.", "actions"),
        _paragraph(f"Leave as they are: {'; '.join(now.kept)}.") if now.kept else "",
        f"{_paragraph(now.reason, 'reason')}</section>",
        _later(content, later),
        chart(content),
        f'<div class="foot">{_costs(content.cost_rows())}{_list([*content.facts(), *content.notes])}</div>',
        _paragraph(source, "source"),
    ]
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title>\n<style>{style}"
        f"@media print {{ body {{ font-size: {_points(content):.1f}pt; }} }}\n"
        "</style>\n</head>\n<body>\n" + "\n".join(filter(None, body)) + "\n</body>\n</html>\n"
    )


def _points(content: Content) -> float:
    """The size of type at which all fits on the page."""
    now, *later = content.moves

    def lines(texts: Iterable[str], share: float) -> int:
        return sum(math.ceil(len(text) / (share * _LETTERS * _POINTS / points)) for text in texts)

    for points in (_POINTS - 0.25 * smaller for smaller in range(25)):
        count = 9.0 + lines([content.verdict], 0.8) + lines([*content.warnings, now.reason, "; ".join(now.kept)], 0.95)
        count += 2.5 * bool(content.warnings) + 1.1 * lines(["      ".join(now.actions)], 0.7)
        count += sum(0.5 + lines(["    ".join(move.actions)], 0.6) + lines([move.reason], 0.75) for move in later)
        count += max(lines([*content.facts(), *content.notes], 0.55), 1.2 * len(content.cost_rows()))
        if count * points <= _LINES * _POINTS:
            break
    return points


def _later(content: Content, moves: Sequence[Move]) -> str:
    run, units = content.run, content.units
    stores = list(run.plant.stores)[:_MOST_STORES]

    def row(clock: str, words: str, figures: Iterable[str]) -> str:
        return f"<tr><th>{clock}</th><td>{words}</td>{''.join(f'<td>{escape(text)}</td>' for text in figures)}</tr>"

    rows = [
        row(
            move.clock,
            _list(move.actions, "actions") + _paragraph(move.reason, "reason"),
            [*(f"{move.levels[name]:.0%}" for name in stores), units.text(move.peak_load_kW, "cooling")],
        )
        for move in moves
    ]
    ends = [f"{level:.0%}" for level in run.plant.store_levels(run.states[-1])[:_MOST_STORES]]
    rows.append(row(content.moves[0].clock, _paragraph("The plan ends. Ask for the next before then."), [*ends, ""]))
    heads = "".join(f"<th>{escape(text)}</th>" for text in ("At", "Do", *stores, "Load up to"))
    return f'<table class="later"><thead><tr>{heads}</tr></thead><tbody>{"".join(rows)}</tbody></table>'


def _costs(rows: Sequence[Sequence[str]]) -> str:
    head, *body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    return (
        f'<table class="costs"><thead><tr>{head}</tr></thead><tbody><tr>{"</tr><tr>".join(body)}</tr></tbody></table>'
    )


def _list(lines: Iterable[str], style: str = "") -> str:
    return f'<ul class="{style}">{"".join(f"<li>{escape(line)}</li>" for line in lines)}</ul>'


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'
