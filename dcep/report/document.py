"""The report of a simulation or a comparison."""

from collections.abc import Mapping
from importlib.metadata import version

import numpy as np

from dcep.comparison import Comparison
from dcep.report.accounts import ledger, spending
from dcep.report.doubts import doubts
from dcep.report.drawing import schematic
from dcep.report.network import network
from dcep.report.page import INK, colours, figure, label, page, paragraph, section, table, warnings_box
from dcep.report.timeline import timeline
from dcep.report.verdict import verdict
from dcep.score_table import score_rows
from dcep_control.running.run import Run
from dcep_control.site.resampling import duration_text

_MEANINGS = {
    "bill": "Money is in the currency of the prices.",
    "settled cost": "The settled cost is the bill, corrected for cooling left in store or taken from it.",
    "saving": "The saving compares it with that of as-run, the replay of the plant's log, or else the baseline's.",
    "time outside": "“Outside” is beyond the range of the log that the plant was fitted to.",
    "of foresight": "“Of foresight” is the share that a controller reached of the saving with a known future.",
    "unmet": "“Unmet” is the share of the load that was not delivered.",
    "starts": "Starts are those of chillers.",
    "kW/ton": "kW/ton is the whole plant's electricity for each ton of cooling.",
}


def render(results: Comparison) -> str:
    """The text of report.html."""
    first, palette, scores = next(iter(results.values())), colours(results), score_rows(results.summary)
    sections = [
        paragraph(str(verdict(results)), "lead"),
        table(scores, swatches=palette),
        paragraph(" ".join(_MEANINGS[heading] for heading in scores[0] if heading in _MEANINGS), "note"),
        warnings_box(doubts(results)),
        section("The plant", schematic(first.plant)),
        section("How it ran", timeline(results, palette)),
        section("The network", network(results, palette)),
        section("Where the energy and the money went", spending(results, palette)),
        section("Energy ledger", ledger(results, palette)),
        section("Learning", _learning(results, palette)),
        section("What produced this report", *_provenance(results, palette)),
    ]
    return page(
        f"Cooling plant report: {first.plant.name}", sections, f"Scenario: {first.scenario.name}, {_period(first)}"
    )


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
        "seed": str(provenance.get("seed", "")),
        "solver": str(provenance.get("solver", "")),
        "trained on": str(training or ""),
    }


def _period(run: Run) -> str:
    scenario = run.scenario
    ends = scenario.clock[0], scenario.clock[-1] + np.timedelta64(round(scenario.step), "s")
    return " to ".join(str(time)[:16].replace("T", " ") for time in ends)
