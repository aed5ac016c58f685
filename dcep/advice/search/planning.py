"""One day's problem, and the plan that answers it under some limits."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from dcep.advice.costs import Demand, costs_of
from dcep.advice.evidence.forecast import Ahead
from dcep.advice.evidence.present import Present
from dcep.advice.limits import AdviceSettings
from dcep.advice.search.dials import Dials
from dcep.advice.search.guesses import steadied
from dcep.advice.search.improving import best_plan
from dcep.advice.search.merit import Merit
from dcep.advice.search.trials import Rig
from dcep.advice.units import Units
from dcep_assembly.equations.step import POWER
from dcep_control.planning.foresight import Foresight
from dcep_control.running.controller import Context
from dcep_control.running.loop import run_loop
from dcep_control.running.run import Run
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.running.switching import Switching
from dcep_control.site.columns import LOAD
from dcep_control.site.meter import metered

_SLACK = 0.03  # of a store, at the end of the day


class _Farsighted(Foresight):
    """Plans on a forecast that outlasts its run, and so is not to be handed the run's own scenario."""

    sees_future = False


@attrs.frozen(eq=False)
class Plan:
    notches: np.ndarray  # (slot, dial)
    merit: Merit
    margin: float
    run: Run  # its commands, replayed as `dcep simulate` would


@attrs.frozen(eq=False)
class Problem:
    context: Context
    ahead: Ahead
    present: Present
    demand: Demand
    rules: Run | None  # the site's, over the day
    units: Units
    margin: float

    def solve(self, settings: AdviceSettings, task: str, like: Plan | None = None) -> Plan:
        """A plan `like` it, made under stricter limits, is a further guess."""
        plant, day, steps = self.context.plant, self.ahead.day, self.ahead.steps
        hard = settings.hard_bands(plant)
        soft = {name: band for name, band in settings.bands_for(plant).items() if name not in hard}
        dials, unsteady = Dials.of(plant, day, hard, self.units), self._unsteady(settings)
        runs = [run for run in (unsteady, self.rules) if run]
        levels = plant.store_levels(np.array([run.states[steps] for run in runs]))
        rig = Rig(plant, day, self.present.state, dials, list(soft))
        # No cost counts what a store without cold has lost, so it must end as the rules leave it.
        is_priced = np.array([store.cold is not None for store in plant.stores.values()], bool)
        ends = np.where(is_priced, levels.min(axis=0) - _SLACK, levels[-1] - _SLACK / 3)
        powers = [unsteady[POWER] / (1 + self.margin), *(run[POWER] for run in runs[1:])]
        merit = Merit(
            rig=rig,
            demand=self.demand,
            switching=self._switching(settings),
            machines=counted_machines(plant),
            bands=soft,
            end_levels=np.minimum(ends, like.merit.end_levels if like else 1),
            heat_gained=rig.heat_gained(runs[-1].states[-1]),
            present=self._notches(dials),
            power=powers[0],
            least_demand=min(self.demand.added(metered(power, day.columns)) for power in powers),
            carbon_price=settings.carbon_price,
            moves=settings.moves,
        )
        guesses = [guess for run in runs for guess in self._guesses(dials, run, settings.moves)]
        guesses += [dials.within(dials.nearest(like.run.inputs[dials.firsts]))] if like else []
        progress = functools.partial(self.context.progress, task)
        notches = best_plan(merit, guesses, unsteady.states[: steps + 1], self.margin, progress)
        plan = self._replayed(notches, merit)
        if self.rules and not like and self._total(plan.run) > self._total(self.rules):  # so follow their lead instead
            notches = best_plan(merit, guesses[2:], self.rules.states, self.margin, progress)
            return self.better_of(plan, self._replayed(notches, merit))
        return plan

    def _total(self, run: Run) -> float:
        return costs_of(run, self.demand)["total"]

    def better_of(self, plan: Plan, other: Plan) -> Plan:
        """By the first one's limits. A search is not exact: a plan made without them may keep them, and be better."""
        dials = plan.merit.rig.dials
        plans = np.array([plan.notches, dials.within(dials.nearest(other.run.inputs[dials.firsts]))])
        with np.errstate(all="ignore"):
            merits = plan.merit(plans, plan.merit.rig.run(plans, (1.0, 1 + self.margin, 1 - self.margin)))
        return self._replayed(plans[1], plan.merit) if merits[1] < merits[0] else plan

    def _replayed(self, notches: np.ndarray, merit: Merit) -> Plan:
        return Plan(notches, merit, self.margin, merit.rig.replay(notches, self.context.tariff))

    def _unsteady(self, settings: AdviceSettings) -> Run:
        """The planner's run, free to move at every step, at the highest load that the plan must meet."""
        planner, longer = _Farsighted(**settings.for_planner()), self.ahead.longer
        planner.name, planner.past = "the planner", self.present.past
        heavy = longer.with_columns(**{LOAD: longer.columns[LOAD] * (1 + self.margin)})
        context = attrs.evolve(self.context, forecast=heavy)
        return run_loop(context.plant, heavy[: self.ahead.steps], planner, context, initial=self.present.state)

    def _switching(self, settings: AdviceSettings) -> Switching:
        plant, inputs = self.context.plant, self.present.past.inputs
        machines = counted_machines(plant)
        switching = Switching(settings, plant, machines, bool(plant.stores))
        if machines and all(name in inputs for name in machines.values()):
            for running in np.column_stack([inputs[name][-self.ahead.steps :] for name in machines.values()]):
                switching.record(running)
        return switching

    def _notches(self, dials: Dials) -> np.ndarray:
        inputs = self.present.inputs
        nearest = dials.nearest(np.array([inputs.get(name, 0.0) for name in self.context.plant.inputs]))
        return np.where([set(dial.inputs) <= set(inputs) for dial in dials.each], nearest, -1)

    def _guesses(self, dials: Dials, run: Run, moves: int) -> Sequence[np.ndarray]:
        plant, steps = self.context.plant, self.ahead.steps
        gains = np.diff(plant.store_levels(run.states[: steps + 1]), axis=0)
        counted = np.isin(list(plant.inputs), list(counted_machines(plant).values()))
        return steadied(dials, run.inputs[:steps], gains, counted, moves)
