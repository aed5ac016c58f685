"""What a run scores, and must say, about its site: the shared meter, carbon, outages, caps and reserves."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dcep_assembly.description.faults import listing
from dcep_assembly.equations.step import COOLING, POWER
from dcep_control.running.conditions import unused_warning
from dcep_control.running.record import Record
from dcep_control.site.columns import AVAILABLE, CARBON, EXPORT_PRICE, LOAD, MAX_POWER, SITE
from dcep_control.site.meter import added_import, metered

_NOTABLE_UNMET, _NOTABLE_KW = 1e-4, 1e-6


def site_scores(run: Record) -> dict[str, Any]:
    """The keys of a summary that only some scenarios have."""
    columns, power, scores = run.scenario.columns, run[POWER], dict[str, Any]()
    if SITE in columns:
        scores["site_peak_kW"] = float(metered(power, columns).max())
    if CARBON in columns:
        scores["carbon_kg"] = float(added_import(power, columns) @ columns[CARBON]) * run.scenario.step / 3600
    if MAX_POWER in columns:
        scores["cap_misses"] = int(np.count_nonzero(run.shortfalls[MAX_POWER]))
    if reserves := [short for name, short in run.shortfalls.items() if name != MAX_POWER]:
        scores["reserve_misses"] = int(np.any(reserves, axis=0).sum())
    return scores


def site_warnings(run: Record) -> Iterator[str]:
    columns = run.scenario.columns
    if run.unused_columns:
        yield unused_warning(run.plant, list(run.unused_columns))
    if SITE in columns:
        yield f"The plant shares its meter ({SITE}), so its bill is what it adds to the site's."
    if exporting := int((metered(run[POWER], columns) < -_NOTABLE_KW).sum()):
        earned = f"at {EXPORT_PRICE} or the tariff's sell rate" if EXPORT_PRICE in columns else "which earned nothing"
        remedy = "" if EXPORT_PRICE in columns else f" Give {EXPORT_PRICE} if exports are paid for."
        yield f"The meter exported in {_steps(run, exporting)}, {earned}.{remedy}"
    yield from _outages(run)
    if run.misses and run.provenance.get("rule_based"):
        yield "It follows rules, which do not look at caps or reserves."
    for name, short in run.shortfalls.items():
        if short.any():
            asked = np.isfinite(columns[name]) if name == MAX_POWER else columns[name] > 0
            when = f"in {np.count_nonzero(short):,} of its {asked.sum():,} steps, first at {_first(run, short > 0)}"
            if name == MAX_POWER:
                size = f"{short.max():,.1f} kW and by {short.sum() * run.scenario.step / 3600:,.0f} kWh in all"
                yield f"The power cap {name} was exceeded {when}, by up to {size}."
            else:
                yield f"The reserve {name} was missed {when}, by up to {short.max():.2%} of the store."


def _outages(run: Record) -> Iterator[str]:
    out = {}
    for name, running in run.plant.machines.items():
        if (available := run.scenario.columns.get(name + AVAILABLE)) is not None:
            installed = run.plant.inputs[running].upper
            out[name + AVAILABLE] = available < installed
            if (most := available[np.isfinite(available)].max(initial=0)) > installed:
                yield f"{name}{AVAILABLE} reaches {most:g}, but {name} has only {installed:g} to run."
    if np.any(during := np.any(list(out.values()), axis=0)):
        unmet = np.maximum(run[LOAD] - run[COOLING], 0) * during
        share = unmet.sum() / (run[LOAD] @ during or 1.0)
        outcome = "The load was met in them."
        if share > _NOTABLE_UNMET:
            outcome = f"{share:.2%} of their load was not met, at worst {unmet.max():,.0f} kW."
        elif broken := int(during[list(run.violations)].sum()):
            outcome = f"Limits were violated in {broken:,} of them, so this run does not show that the load can be met."
        names = listing([name for name, steps in out.items() if steps.any()])
        yield f"Machines were out ({names}) in {_steps(run, int(during.sum()))}. {outcome}"


def _steps(run: Record, count: int) -> str:
    return f"{count:,} of {len(run.scenario):,} steps"


def _first(run: Record, mask: np.ndarray) -> str:
    return run.scenario[int(mask.argmax()) :][:1].stamps()[0]
