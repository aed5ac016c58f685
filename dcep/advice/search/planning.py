"""One day's problem, and the plan that answers it under some limits."""

from collections.abc import Sequence

import attrs
import numpy as np

from dcep.advice.costs import Demand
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
from dcep_control.running.replay import Replay
from dcep_control.running.run import Run
from dcep_control.running.scoring import counted_machines
from dcep_control.running.switching import Switching
from dcep_control.site.columns import LOAD

_SLACK = 0.03  # of a store, at the end of the day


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
        """A plan `like` it gives a further guess, and the levels to end on, so that the two can be compared."""
        plant, day, steps = self.context.plant, self.ahead.day, self.ahead.steps
        hard = settings.hard_bands(plant)
        soft = {name: band for name, band in settings.bands_for(plant).items() if name not in hard}
        dials, machines = Dials.of(plant, day, hard, self.units), counted_machines(plant)
        switching = self._switching(settings)
        free = self._unsteady(settings)
        runs = [run for run in (free, self.rules) if run]
        ends = (
            like.merit.end_levels
            if like
            else plant.store_levels(np.array([run.states[steps] for run in runs])).min(axis=0) - _SLACK
        )
        rig, power = Rig(plant, day, self.present.state, dials, list(soft)), free[POWER][:steps]
        known = self._notches(dials), power, settings.carbon_price, settings.moves
        merit = Merit(rig, self.demand, switching, machines, soft, ends, *known)
        guesses = [guess for run in runs for guess in self._guesses(dials, run, settings.moves)]
        guesses += [dials.within(dials.nearest(like.run.inputs[dials.firsts]))] if like else []
        notches = best_plan(
            merit, guesses, free.states[: steps + 1], self.margin, lambda done: self.context.progress(task, done)
        )
        replay = Replay(
            dict(zip(plant.inputs, dials.commands(notches)[dials.slot_of].T, strict=True)), list(plant.inputs), steps
        )
        replay.name = "advice"
        return Plan(notches, merit, self.margin, run_loop(plant, day, replay, self.context, initial=self.present.state))

    def _unsteady(self, settings: AdviceSettings) -> Run:
        """The planner's run, free to move at every step, at the highest load that the plan must meet."""
        planner, longer = Foresight(**settings.for_planner()), self.ahead.longer
        planner.past = self.present.past
        heavy = longer.with_columns(**{LOAD: longer.columns[LOAD] * (1 + self.margin)})
        return run_loop(self.context.plant, heavy, planner, self.context, initial=self.present.state)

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
