"""How much of a run lies outside the range of the log that its plant was fitted to."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcep_assembly.description.faults import listing, owner
from dcep_assembly.equations.step import POWER
from dcep_control.running.record import Record
from dcep_control.site.meter import power_cost

_SLACK = 0.02  # of a range's width, on each side
_FLOW_DOUBT = 0.03  # of a flow, which a log often gives only by a heat balance
_NOTABLE_SHARE = 0.05
_SHARED_UNITS = ("kW", "kg/s")


def _unit(run: Record, name: str) -> str | None:
    """None for a column of the scenario."""
    variable = run.plant.inputs.get(name) or run.plant.states.get(name) or run.plant.outputs.get(name)
    return None if variable is None else variable.unit or ""


def comparable(run: Record, name: str) -> np.ndarray:
    """A column as a covered range states it: for each running machine where machines share it, and NaN while idle."""
    plant, values = run.plant, run[name]
    if (unit := _unit(run, name)) is None:
        return values
    if owner(name) in plant.machines:
        running = run[plant.machines[owner(name)]]
        shared_by = np.maximum(running, 1) if unit in _SHARED_UNITS else 1
        return np.where(running > 0, values / shared_by, np.nan)
    return np.where(np.abs(values) > 1e-6, values, np.nan) if unit in _SHARED_UNITS else values


def _beyond(run: Record) -> dict[str, np.ndarray]:
    found = {}
    for name, (low, high) in run.plant.layout.covered.items():
        if name in run.columns:
            values, slack = comparable(run, name), _SLACK * (high - low) + 1e-6
            doubt = _FLOW_DOUBT if _unit(run, name) == "kg/s" else 0.0
            found[name] = (values < low - max(slack, doubt * abs(low))) | (
                values > high + max(slack, doubt * abs(high))
            )
    return found


def outside(run: Record) -> np.ndarray:
    """Whether each step has some column outside its covered range."""
    return np.any([np.zeros(len(run.scenario), bool), *_beyond(run).values()], axis=0)


def outside_scores(run: Record, yardstick: Record) -> dict[str, float | None]:
    """`saving_outside`: the share of the saving in energy charges made in steps that either run spends outside."""
    if not run.plant.layout.covered or len(run.scenario) != len(yardstick.scenario):
        return {}
    saved = power_cost(yardstick[POWER], yardstick.scenario.columns) - power_cost(run[POWER], run.scenario.columns)
    beyond = saved[outside(run) | outside(yardstick)].sum()
    return {"saving_outside": float(beyond / saved.sum()) if saved.sum() > 0 else None}


def outside_warnings(summary: Mapping[str, Any]) -> Iterator[str]:
    """Says so if a saving rests on extrapolation."""
    if (share := summary.get("saving_outside") or 0) > _NOTABLE_SHARE:
        yield (
            f"{share:.0%} of its saving in energy charges is made outside the range that the plant was fitted on. "
            "--setting bands=covered keeps the planners inside it."
        )


def coverage_warnings(run: Record) -> Iterator[str]:
    """What is extrapolated, and what could not be checked."""
    if unknown := [name for name in run.plant.layout.covered if name not in run.columns]:
        yield f"The plant's [covered] table names {listing(unknown)}, which this run does not have."
    shares = sorted(((steps.mean(), name) for name, steps in _beyond(run).items() if steps.any()), reverse=True)
    if shares:
        causes = listing([f"{name} ({share:.1%})" for share, name in shares])
        yield f"{outside(run).mean():.1%} of the run is outside the range that the plant was fitted on: {causes}."
