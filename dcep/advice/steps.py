"""`dcep.advise`: from a history to a checked plan, its costs and its doubts."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.advice.costs import Demand, costs_of
from dcep.advice.evidence.doubts import Doubts, check_history
from dcep.advice.evidence.forecast import look_ahead
from dcep.advice.evidence.history import HistoryLike, as_history
from dcep.advice.evidence.present import present_of, run_times
from dcep.advice.limits import AdviceSettings
from dcep.advice.result import Advice
from dcep.advice.search.planning import Plan, Problem
from dcep.advice.sheet.moves import moves_of
from dcep.advice.sheet.reasons import clock_text
from dcep.advice.site_rules import SiteRules
from dcep.advice.units import Units
from dcep.arguments import PlantLike, ScenarioLike, TariffLike, as_plant, as_tariff
from dcep_assembly.description.faults import listing
from dcep_assembly.equations.step import COOLING
from dcep_components.base.errors import InputError
from dcep_control.registry import make_controller
from dcep_control.running.controller import Context, Controller, Progress, quietly
from dcep_control.running.run import Run
from dcep_control.site.columns import LOAD
from dcep_control.site.resampling import duration_text

_FORECAST = "forecast."  # before a choice of column that is for the forecast
_MARGINS = {True: 0.05, False: 0.1}  # by whether the user forecasts the load
_TOO_WARM = 1.3  # K above a setpoint
_LOADS = np.arange(0.05, 0.31, 0.05)  # by which the load is tried above and below its forecast


def advise(
    plant: PlantLike,
    history: HistoryLike,
    *,
    forecast: ScenarioLike | None = None,
    initial: Mapping[str, Any] | None = None,
    tariff: TariffLike = None,
    limits: Mapping[str, Any] | None = None,
    rules: Controller | str | Path = "schedule",
    settings: Mapping[str, Any] | None = None,
    units: str | None = None,
    now: str | datetime | None = None,
    progress: Progress = quietly,
    **options: Any,
) -> Advice:
    """Plans the 24 hours after `history`: a scenario, a run or a log, as a file or an object. `save(folder)` writes it.

    `limits` are the operators', as in `{"small": "off", "tank.flow": [-40, 40]}`. `rules` is the controller that stands
    for the site's own. `now` is the present, by default this computer's. The other keywords are those of every table.
    """
    plant, tariff, doubts = as_plant(plant), as_tariff(tariff), Doubts()
    if not plant.inputs or plant.system.methods()["ipopt"]:
        cause = "its step needs IPOPT, which is too slow to try plans on" if plant.inputs else "it has no inputs"
        raise InputError(f"{plant.name} cannot be advised: {cause}. See what `dcep check` says of it.")
    chosen, shown_in = AdviceSettings.of(plant, settings or {}, limits or {}), Units.of(plant, units)
    described, site = chosen.described(plant, shown_in), make_controller(rules)
    chosen.bands_for(plant)
    plant.initial_state(initial)
    of_history, of_forecast = _parted(options)
    past = as_history(plant, history, of_history)
    check_history(plant, past, now, doubts)
    ahead = look_ahead(plant, past, forecast, tariff, of_forecast, doubts)
    context = Context(plant, tariff, progress=progress)
    under_rules = SiteRules(site, context, past, doubts)
    present = present_of(plant, past, initial or {}, tariff, under_rules, doubts)
    hard = chosen.hard_bands(plant) if described else {}
    demand, ruled = Demand.of(tariff, ahead.day, present.past), under_rules(ahead.day, present.state, hard)
    margin = _MARGINS[ahead.has_load] if chosen.margin is None else chosen.margin
    problem = Problem(context, ahead, present, demand, ruled, shown_in, margin)
    plan = problem.solve(chosen, "Planning the day")
    free = (
        problem.solve(attrs.evolve(chosen, bands=None), "Planning it without the limits", plan) if described else None
    )
    plan = problem.better_of(plan, free) if free else plan
    costs = {"advice": costs_of(plan.run, demand)} | ({"rules": costs_of(ruled, demand)} if ruled else {})
    if free:
        costs["without_limits"] = min(costs_of(free.run, demand), costs["advice"], key=lambda each: each["total"])
    holds = _holds_for(plan)
    doubts.warnings[:0] = _failings(plan, chosen)
    is_freer = bool(plan.merit.bands or (hard and not under_rules.takes_limits))
    doubts.notes += _remarks(plan, ruled, is_freer)
    doubts.details += [*attrs.evolve(plan.run, tariff=None).summary["warnings"], *(tariff.notes if tariff else ())]
    return Advice(
        run=plan.run,
        rules=ruled,
        moves=moves_of(plan, present.inputs, shown_in),
        costs=costs,
        limits=described,
        initial=present.state,
        machines=run_times(plant, past),
        peak_so_far_kW=demand.peak_so_far,
        holds_for=holds,
        is_sound=_is_sound(plan.run),
        rules_will_do=bool(ruled and _is_sound(ruled) and not ruled.misses and not is_freer),
        units=shown_in,
        history=past.scenario.name,
        warnings=doubts.warnings,
        notes=doubts.notes,
        details=list(dict.fromkeys(doubts.details)),
    )


def _parted(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """How to read the history, and the forecast."""
    columns = options.get("columns") or {}
    past = {name: choice for name, choice in columns.items() if not name.startswith(_FORECAST)}
    ahead = {name.removeprefix(_FORECAST): choice for name, choice in columns.items() if name not in past}
    return {**options, "columns": past}, {**options, "columns": ahead, "sheet": None}


def _is_sound(run: Run) -> bool:
    return not (run.repairs or run.violations or (run.summary["unmet_fraction"] or 0) > 1e-6)


@np.errstate(all="ignore")
def _holds_for(plan: Plan) -> tuple[float, float]:
    """The least and the most load, over the forecast, that the commands meet all day within every limit."""
    rig, shares = plan.merit.rig, np.unique(np.round([0, plan.margin, *_LOADS], 6))
    trials = rig.run(plan.notches[None], [*(1 - shares), *(1 + shares)])
    faults = rig.unmet(trials) + trials.inadmissible + trials.violation
    is_sound = np.logical_and.accumulate(~faults.any(axis=(0, 1)).reshape(2, -1), axis=1)
    below, above = (float(shares[row].max(initial=0)) for row in is_sound)
    return round(1 - below, 6), round(1 + above, 6)


def _failings(plan: Plan, settings: AdviceSettings) -> Iterator[str]:
    """What the best plan that was found still gets wrong."""
    run, merit = plan.run, plan.merit
    trial, given = merit.rig.run(plan.notches[None], (1.0,)), settings.given_bands(run.plant)

    def when(steps: np.ndarray) -> str:
        return f"for {duration_text(len(steps) * run.scenario.step)}, first at {clock_text(run.scenario, steps[0])}"

    remedy = "Relax the limits" if settings.bands else "Follow the site's rules then"
    if len(steps := np.flatnonzero(merit.rig.unmet(trial))):
        worst = (run[LOAD] - run[COOLING]).max()
        yield f"No plan was found that meets the load. This one lacks up to {worst:,.0f} kW {when(steps)}. {remedy}."
    for found, what in ((run.violations, "passes"), (run.repair_causes, "cannot be followed, as it breaks")):
        if found:
            names = listing(list(dict.fromkeys(name for names in found.values() for name in names)), 3)
            yield f"The plan {what} {names} {when(np.array(list(found)))}. {remedy}."
    if len(steps := np.flatnonzero(trial.warmth > _TOO_WARM)) * run.scenario.step > 1800:
        yield f"Supply water is up to {trial.warmth.max():.1f} K above its setpoint {when(steps)}."
    for name, miss in merit.misses(trial).items():
        if len(steps := np.flatnonzero(miss > 1e-3)) and (name in given or name not in merit.bands):
            yield f"The plan misses the limit on {name} {when(steps)}."
    if merit.breaches(plan.notches[None]).any():
        yield "The plan starts or stops a machine before its minimum time is up."


def _remarks(plan: Plan, ruled: Run | None, is_freer: bool) -> Iterator[str]:
    if ruled and ruled.name == "schedule" and not ruled.plant.layout.schedule:
        yield "The plant file has no [schedule] table, so the site's rules are dcep's usual ones."
    if ruled and is_freer:
        yield "The site's rules are not held to all your limits."
    if (outside := plan.run.summary.get("time_outside", 0)) > 0.05:
        yield f"For {outside:.0%} of the day, the plan is outside the range that the plant was fitted on."
    if ruled and (unmet := ruled.summary["unmet_fraction"] or 0) > 1e-4:
        yield f"The site's rules would leave {unmet:.2%} of the load unmet, which their cost counts."
