"""The report of a simulation or a comparison."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from dcep.comparison import Comparison
from dcep.report.accounts import ledger, spending
from dcep.report.days import day_map, typical_day
from dcep.report.diagram.drawing import schematic
from dcep.report.doubts import doubts
from dcep.report.network import network
from dcep.report.page import INK, colours, figure, label, page, paragraph, section, table, warnings_box
from dcep.report.pairs import chooser, first_pair, pairs
from dcep.report.quantities import quantities
from dcep.report.timeline import timeline
from dcep.report.verdict import Verdict, verdict
from dcep.savings.errors import ERRORS
from dcep.score_table import meets_load, part_rows, score_rows, warning_lines
from dcep_control.running.run import Run
from dcep_control.site.resampling import duration_text

_CONTROLLERS = {
    "baseline": "charges its stores while the price is below its recent average",
    "schedule": "runs stores by the clock and chillers on load, at fixed setpoints, as most plants do",
    "guideline36": "follows ASHRAE Guideline 36, with stores by the clock",
    "tuned": "is the baseline's rules, with constants fitted to past data",
    "lspi": "is a policy learnt from past data by reinforcement learning",
    "value": "learns from past data what stored cold is worth",
    "mpc": "plans ahead from a model of the plant and forecasts",
    "mpc-perfect": "is mpc with perfect forecasts",
    "foresight": "plans the whole period, knowing the future",
    "as-run": "is the model under the commands in the plant's own log",
}
_MEANINGS = {
    "settled cost": "The settled cost is the bill, corrected for any change in stored cold and for unmet load.",
    "saving": "The saving compares it with that of {results.yardstick}.",
    "over rules": "“Over rules” compares it with that of the cheapest rule-based controller that met the load.",
    "range": "A range is the least and the most of the saving before it, on plants that differ from the model.",
    "over cap": "“Over cap” counts the steps in which power exceeded its cap.",
    "under reserve": "“Under reserve” counts the steps in which a store was below its reserve.",
    "time outside": "“Outside” is beyond the range of the log that the plant was fitted to.",
    "of foresight": "“Of foresight” is the share that a controller reached of the saving with a known future.",
    "unmet": "“Unmet” is the share of the load that was not delivered.",
    "starts": "Starts are those of chillers and other large machines.",
    "kW/ton": "kW/ton is the whole plant's electricity for each ton of cooling.",
}


def render(results: Comparison) -> str:
    """The text of report.html."""
    first, palette, found = next(iter(results.values())), colours(results), verdict(results)
    chosen, drawn = first_pair(results, found), quantities(results)
    foremost_runs = {found.controller, found.against or found.controller}
    scores = _scores(results, palette)
    of_pair = [
        section("One against the other", pairs(results, chosen, palette)),
        section("A typical day", typical_day(results, drawn, palette)),
        section("Day by hour", day_map(results, drawn)),
        section("The whole period", timeline(results, drawn, palette)),
        section("The network", network(results, palette)),
        section("Where the energy and the money went", spending(results, palette)),
    ]
    said = {line for name in foremost_runs for line in results.summary[name]["warnings"]}
    rest = {name: {"warnings": [w for w in own["warnings"] if w not in said]} for name, own in results.summary.items()}
    others = warning_lines(rest)
    sections = [
        _opening(found),
        scores if len(results) == 1 else "",
        warnings_box(doubts(results, foremost_runs)),
        f"<div>{chooser(results, chosen)}{''.join(of_pair)}</div>",
        section("Every controller", scores, warnings_box(others, "On the other controllers")) * (len(results) > 1),
        section("If the plant differs from its model", _perturbed(results, palette)),
        section("The plant", schematic(first.plant)),
        section("Energy ledger", ledger(results, palette)),
        section("Learning", _learning(results, palette)),
        section("What produced this report", *_provenance(results, palette)),
    ]
    return page(
        f"Cooling plant report: {first.plant.name}", sections, f"Scenario: {first.scenario.name}, {_period(first)}"
    )


def _opening(found: Verdict) -> str:
    basis = paragraph(f"{found.basis} Money is in the currency of the prices.".strip(), "basis")
    details = "".join(map(paragraph, found.details))
    if found.against:
        details += paragraph(f"{_introduced([found.controller, found.against])} {_MEANINGS['settled cost']}", "note")
    return f'<div class="verdict">{paragraph(found.headline, "headline")}{basis}{details}</div>'


def _scores(results: Comparison, palette: Mapping[str, str]) -> str:
    rows, parts = score_rows(results.summary), part_rows(results.summary)
    meanings = " ".join(dict.fromkeys(_MEANINGS[heading] for heading in rows[0] if heading in _MEANINGS))
    text = table(rows, swatches=palette) + paragraph(meanings.format(results=results), "note")
    text += table(parts, swatches=palette) if parts else ""
    return text + paragraph(_introduced(results), "note")


def _introduced(names: Iterable[str]) -> str:
    return " ".join(f"“{name}” {_CONTROLLERS[name]}." for name in names if name in _CONTROLLERS)


def _perturbed(results: Comparison, palette: Mapping[str, str]) -> str:
    """Each perturbed plant's errors, and what each controller cost on it."""
    found = {name: own["perturbed"] for name, own in results.summary.items() if own.get("perturbed")}
    if not found:
        return ""
    errors = [plant["errors"] for plant in next(iter(found.values()))]
    rows = [["plant", *map(str, range(1, len(errors) + 1))]]
    rows += [[ERRORS[key].title, *(f"{own[key]:+.0%}" if own[key] else "0" for own in errors)] for key in errors[0]]

    def cost(own: Mapping[str, Any]) -> str:
        return "failed" if "error" in own else f"{own['settled_cost']:,.2f}" + "*" * (not meets_load(own))

    rows += [[name, *map(cost, plants)] for name, plants in found.items()]
    caption = "The errors of each plant, then each controller's settled cost on it. A star marks load that was not met."
    return paragraph(caption, "note") + table(rows, swatches=palette)


def _learning(runs: Mapping[str, Run], palette: Mapping[str, str]) -> str:
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers" if len(run.learning_curve) <= 60 else "lines",
            "name": label(name),
            "line": {"color": palette[name]},
            "x": list(range(1, len(run.learning_curve) + 1)),
            "y": [100 * float(share) for share in run.learning_curve],
            "yhoverformat": ".1f",
        }
        for name, run in runs.items()
        if len(run.learning_curve)
    ]
    if not traces:
        return ""
    longest = max(len(run.learning_curve) for run in runs.values())
    level = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 100, "y1": 100}
    layout = {
        "height": 320,
        "showlegend": True,
        "xaxis": {"title": {"text": "round of training"}} | ({"dtick": 1} if longest < 12 else {}),
        "yaxis": {"title": {"text": "cost, % of the baseline's"}},
        "shapes": [level | {"line": {"color": INK, "width": 1, "dash": "dot"}}],
    }
    caption = "Each controller's cost on its training data as it learned. Below the dotted line, it beats the baseline."
    return paragraph(caption, "note") + figure({"data": traces, "layout": layout})


def _provenance(runs: Mapping[str, Run], palette: Mapping[str, str]) -> list[str]:
    """A table of what all runs share, and one of what they do not."""
    facts = {name: _facts(run) for name, run in runs.items()}
    first = next(iter(facts.values()))
    own = [key for key in first if any(found[key] != first[key] for found in facts.values())]
    shared = [[key, value] for key, value in first.items() if value and key not in own]
    tables = [table([["item", "value"], *shared, ["version", f"dcep {version('dcep')}"]], text_columns=2)]
    if own:
        rows = [[name, *(found[key] or "-" for key in own)] for name, found in facts.items()]
        tables.append(table([["controller", *own], *rows], text_columns=1 + len(own), swatches=palette))
    return tables


def _facts(run: Run) -> dict[str, str]:
    provenance, training = run.provenance, run.provenance.get("training")
    if isinstance(training, Mapping):
        known = [f"{key} {training[key]}" for key in ("plant", "scenario", "seed", "version") if key in training]
        training = ", ".join(known) + (" (generated data)" if training.get("synthetic") else "")
    model = provenance.get("model", run.plant.name)
    return {
        "plant": run.plant.name,
        "controllers' model": "" if model == run.plant.name else str(model),
        "scenario": run.scenario.name + (" (generated data)" if run.scenario.synthetic else ""),
        "period": _period(run),
        "steps": f"{len(run.scenario):,} of {duration_text(run.scenario.step)}",
        "prices": f"the tariff {run.tariff.name}" if run.tariff else "the scenario's",
        "price lag": duration_text(lag) if (lag := provenance.get("price_lag")) else "none",
        "seed": str(provenance.get("seed", "")),
        "solver": str(provenance.get("solver", "")),
        "trained on": str(training or ""),
    }


def _period(run: Run) -> str:
    scenario = run.scenario
    ends = scenario.clock[0], scenario.clock[-1] + np.timedelta64(round(scenario.step), "s")
    return " to ".join(str(time)[:16].replace("T", " ") for time in ends)
