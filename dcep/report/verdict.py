"""The answer that opens a report, and the doubts that go with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dcep.comparison import Comparison
from dcep.score_table import meets_load, warning_lines
from dcep_assembly.description.plant_file import bundled_plants, read_layout
from dcep_assembly.plant import Plant
from dcep_control.running.run import Run
from dcep_control.running.scoring import yardstick
from dcep_control.site.resampling import duration_text

_PAPER_PLANTS = ("paper", "paper_conserving")
_REPRESENTATIVE = (
    "This plant is based on one of dcep's examples. Its parameters are representative, not those of a real site, so "
    "its figures are no forecast for one."
)
_FLATTERY = (
    "A real plant may well save less. The paper's plant flatters an optimiser in three ways: its secondary pump uses "
    "no electricity, its chillers hardly suffer when condenser flow is cut, and its buildings do not mind warm supply "
    "water."
)
_NOTABLE_LEAD = 0.002
_SHOWN_UNMET = 5e-6  # less than this rounds to nothing in the table


def answer(results: Comparison) -> str:
    """Which controller cost least, of those that could run a plant, and what else it gave up."""
    scores = results.summary
    fair = [name for name, run in results.items() if not run.provenance.get("sees_future")]
    serving = [name for name in fair or results if meets_load(scores[name])]
    name = min(serving or fair or results, key=lambda name: (scores[name]["settled_cost"], name != "baseline"))
    own, scenario = scores[name], results[name].scenario
    period = f"Over {duration_text(len(scenario) * scenario.step)}"
    if len(results) == 1:
        text = f"{period}, {name} ran up a bill of {own['bill']:,.2f} for {own['energy_kWh']:,.0f} kWh."
    else:
        kinds = ["do not know the future"] * (0 < len(fair) < len(results))
        kinds += ["meet the load"] * (0 < len(serving) < len(fair or results))
        among = f" of the controllers that {' and '.join(kinds)}" if kinds else ""
        text = f"{period}, {name} had the lowest settled cost{among}: {own['settled_cost']:,.2f}."
        if name != (against := yardstick(scores) or name) and own.get("saving") is not None:
            saved = scores[against]["settled_cost"] - own["settled_cost"]
            rival = "the baseline" if against == "baseline" else "the replay of what was done"
            text += f" That saves {saved:,.2f}, or {own['saving']:.1%}, against {rival}."
    lapses = []
    if (own["unmet_fraction"] or 0) >= _SHOWN_UNMET:
        lapses.append(f"left {own['unmet_fraction']:.3%} of the load unmet")
    if own["limit_violations"]:
        lapses.append(f"broke a limit in {own['limit_violations']:,} of {len(scenario):,} steps")
    return f"{text} It {' and '.join(lapses) or 'met the load and kept every limit'}."


def doubts(results: Comparison) -> list[str]:
    """Every warning of the runs, then those on the plant and on the comparison."""
    first, *others = results.values()
    has_savings = len(results) > 1 and yardstick(results.summary) is not None
    lines = [line for run in results.values() for line in plant_caveats(run.plant, has_savings)]
    if better := [name for name, own in results.summary.items() if _beats_foresight(own, results)]:
        lines.append(f"{', '.join(better)} cost less than foresight, whose plan is therefore not the best there is.")
    if not all(_same_case(first, run) for run in others):
        lines.append(
            "These runs differ in plant, scenario or tariff, so not all of a saving is the controller's. The "
            f"schematic, the load and the price shown are those of {first.name}."
        )
    return list(dict.fromkeys([*warning_lines(results.summary), *results.notes, *lines]))


def plant_caveats(plant: Plant, has_savings: bool = True) -> list[str]:
    """What a reader must know of a bundled plant, a variant of one, or an unchanged copy of its file."""
    source, bundled = Path(plant.layout.source.name), bundled_plants()
    origins = [name for name, path in bundled.items() if source == path] or [
        name for name, path in bundled.items() if read_layout(path)[0].components == plant.components
    ]
    if not origins:
        return []
    return [_REPRESENTATIVE, *([_FLATTERY] if has_savings and origins[0] in _PAPER_PLANTS else [])]


def _beats_foresight(scores: Mapping[str, Any], results: Comparison) -> bool:
    if "foresight" not in results or not meets_load(scores):
        return False
    yardstick = results.summary["foresight"]["settled_cost"]
    return scores["settled_cost"] < yardstick - _NOTABLE_LEAD * abs(yardstick)


def _same_case(one: Run, other: Run) -> bool:
    columns, others = one.scenario.columns, other.scenario.columns
    return (
        (one.plant is other.plant or one.plant.layout.to_dict() == other.plant.layout.to_dict())
        and one.tariff == other.tariff
        and columns.keys() == others.keys()
        and all(np.array_equal(values, others[name]) for name, values in columns.items())
    )
