"""What a reader must know before relying on a comparison."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dcep.comparison import Comparison
from dcep.savings.errors import ERRORS, stated
from dcep.score_table import meets_load, warning_lines
from dcep_assembly.description.plant_file import bundled_plants, read_layout
from dcep_assembly.plant import Plant
from dcep_control.running.run import Run
from dcep_control.site.columns import PRICE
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


def doubts(results: Comparison, names: Collection[str] | None = None) -> list[str]:
    """The warnings of the runs, or of those that are named, then those on the plant and on the comparison."""
    first, *others = results.values()
    has_savings = len(results) > 1 and bool(results.yardstick or results.best_rules)
    lines = [*_on_prices(results), *(_on_savings(results) if has_savings else ())]
    plants = {id(run.plant): run.plant for run in results.values()}
    lines += [line for plant in plants.values() for line in plant_caveats(plant, has_savings)]
    if better := [name for name, own in results.summary.items() if _beats_foresight(own, results)]:
        lines.append(f"{', '.join(better)} cost less than foresight, whose plan is therefore not the best there is.")
    if not all(_same_case(first, run) for run in others):
        lines.append(
            "These runs differ in plant, scenario or tariff, so not all of a saving is the controller's. The "
            f"schematic, the load and the price shown are those of {first.name}."
        )
    summaries = {name: own for name, own in results.summary.items() if names is None or name in names}
    return list(dict.fromkeys([*warning_lines(summaries), *results.notes, *lines]))


def _on_prices(results: Comparison) -> Iterator[str]:
    """When controllers learnt a market's price. A tariff's is known in advance."""
    first = next(iter(results.values()))
    if lag := max(own["price_lag_s"] for own in results.summary.values()):
        yield (
            f"Controllers learnt each price {duration_text(lag)} late, unless they know the future. Until the first "
            "price was due, they were given it early."
        )
    elif len(results) > 1 and np.ptp(first[PRICE]) and (not first.tariff or first.tariff.market_energy):
        yield (
            "Controllers saw each price as it began, with no lag. An hourly real-time price is known only once its "
            "hour has ended: for that, give --price-lag 1h."
        )


def _on_savings(results: Comparison) -> Iterator[str]:
    rules = [name for name, run in results.items() if run.provenance.get("rule_based")]
    if rules and not results.best_rules:
        yield "No rule-based controller met the load, so there is no saving over the rules."
    if rules == ["baseline"] == [results.yardstick]:
        yield (
            "The only yardstick is the baseline, a price rule that plants do not run. Add the controllers schedule and "
            "guideline36 to measure against what they do run."
        )
    if plants := next((own["perturbed"] for own in results.summary.values() if own.get("perturbed")), None):
        absent = [error.title for key, error in ERRORS.items() if key not in plants[0]["errors"]]
        yield (
            f"Ranges span the plant as modelled and {len(plants)} that differ from it, while controllers keep their "
            f"model: {stated(plants[0]['errors'])}."
            + f" It has no built-in component for an error in {' or '.join(absent)}."
            * bool(absent)
        )
    elif any("perturbed" in own for own in results.summary.values()):
        yield "There are no ranges, as the plant has no built-in component that could be perturbed."
    elif all(run.provenance.get("model", run.plant.name) == run.plant.name for run in results.values()):
        yield "The savings hold if the plant is just as it is modelled. --uncertainty tries plants that differ."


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
