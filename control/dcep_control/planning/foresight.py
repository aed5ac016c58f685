"""The best plan found with the whole future known."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from dcep_assembly.description.layout import given_values
from dcep_components.base.errors import InputError
from dcep_control.planning.demand import Caps, Demand, present_cap
from dcep_control.planning.planner import Planner
from dcep_control.planning.programme import cold_worth
from dcep_control.planning.settings import PlannerSettings
from dcep_control.running.controller import Context, Observation
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import Optimiser
from dcep_control.running.scoring.summary import usual_price
from dcep_control.running.switching import price_scale
from dcep_control.site.columns import LOAD, PRICE, SITE
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.peaks import Peaks

_LEVELS, _CAP_LEVELS = 129, 33
_MARGINS = 0.0, 0.03, 0.06, 0.09, 0.12, 0.15  # shares added to the load in a plan under demand charges
_LEAST_TRIALS = 3  # of those; one more follows for as long as the largest is the best
_VALUES_HELD = 2e7  # at once; the rest are worked out again when their turn comes


@attrs.frozen(eq=False)
class Past:
    """The steps before a plan begins, up to the last. They set the machines' run times and the peaks so far."""

    clock: np.ndarray
    inputs: Mapping[str, np.ndarray] = attrs.Factory(dict)  # by input; the machines' counts are what matters
    metered_kW: np.ndarray | None = None  # the whole site's


class Foresight(Optimiser):
    """A dynamic programme over the whole run, executed on the real step. A yardstick, not a proven bound.

    With `past` set, the run is one day or so in a plant's life: it follows on from those steps, and bills go on.
    """

    kind, Settings = "foresight", PlannerSettings
    sees_future = optimises_demand = True
    past: Past | None = None
    _margin: float | None = None  # set only on the trials that choose it

    def reset(self, context: Context) -> None:
        future, step = context.forecast, context.plant.step
        if not isinstance(future, Scenario):
            raise InputError("foresight needs the whole scenario as its forecast. Run it with dcep.simulate.")
        self._context, self._future, self._scale = context, future, price_scale(future.columns[PRICE])
        self._planner = Planner(context, self.settings, self.events, future.columns, self._scale, _LEVELS)
        self._peaks = Peaks(context.tariff, step, None if self.past else context.until)
        if self.past:
            self._resume(self.past)
        self._charges = self._peaks.charges(future.clock, future.columns)
        self._caps: Caps = {}
        self._length = max(int(_VALUES_HELD / math.prod(self._planner.programme.shape)), 36)  # periods in a segment
        self._segment = -1

    def decide(self, observation: Observation) -> Mapping[str, float]:
        planner = self._planner
        if observation.index == 0:
            self._plan(observation, self._best_margin(observation))
        segment, period = divmod(observation.index // planner.programme.stride, self._length)
        if segment != self._segment:
            self._segment, self._values = segment, self._solve(segment, self._ends[segment])
        self._peaks.observe(observation.time, observation.last_power, observation.columns)
        present = planner.present(observation, self._scale, self._future.columns, observation.index + 1)
        if self._charges:
            present = present_cap(present, self._peaks, observation, self._caps)
        return planner.dispatcher.choose(observation, present, self._values[period + 1])

    def _resume(self, past: Past) -> None:
        names = list(self._planner.table.bench.machines.values())
        if names and all(name in past.inputs for name in names):
            for running in np.rint(np.column_stack([past.inputs[name] for name in names])):
                self._planner.switching.record(running)
        if past.metered_kW is not None:
            for time, power in zip(past.clock, past.metered_kW.tolist(), strict=True):
                self._peaks.record(time, power if math.isfinite(power) else 0.0)

    def _best_margin(self, observation: Observation) -> float:
        """A plan drains the stores to keep a cap, and one step in which they fall short sets the month's peak.

        So plans for somewhat more load are tried on the model, and the one that really costs least is kept.
        """
        if self._margin is not None or not (self._charges and self._planner.table.storages):
            return self._margin or 0.0
        if self.past:  # the load ahead is then only a forecast
            return _MARGINS[1]
        context, trial, costs = self._context, Foresight(**given_values(self.settings)), {}
        for margin in _MARGINS:
            trial._margin = margin
            scores = run_loop(context.plant, self._future, trial, context, initial=observation.state).summary
            costs[margin] = round(scores["unmet_fraction"] or 0, 5), scores["settled_cost"]
            best = min(costs, key=costs.__getitem__)
            if len(costs) >= _LEAST_TRIALS and best != margin:
                break
        return best

    def _plan(self, observation: Observation, margin: float) -> None:
        planner, future = self._planner, self._future
        columns = {name: future.columns[name] for name in planner.columns}
        firsts = np.arange(0, len(future), planner.programme.stride)
        outlook = planner.outlook(columns | {LOAD: columns[LOAD] * (1 + margin)}, firsts, self._scale)
        self._options = planner.options(outlook)
        worth = cold_worth(outlook, self._options, usual_price(columns[PRICE]))
        if self._charges:
            demand = Demand(self._charges, columns.get(SITE, np.zeros(len(future))), firsts)
            weights: Caps = {charge.key: 1.0 if self.past else charge.share for charge in self._charges}
            coarse, levels = planner.with_levels(_CAP_LEVELS), planner.dispatcher.levels(observation)
            self._caps = demand.choose(coarse, outlook, self._options, weights, levels, worth)
            outlook = demand.capped(outlook, self._caps)
        self._outlook, count = outlook, -(-len(outlook) // self._length)
        self._ends = {count - 1: planner.programme.end_values(worth)}
        for segment in range(count - 1, 0, -1):
            self._context.progress("Planning with foresight", 1 - segment / count)
            self._ends[segment - 1] = self._solve(segment, self._ends[segment])[0].copy()

    def _solve(self, segment: int, end: np.ndarray) -> np.ndarray:
        programme, rows = self._planner.programme, slice(segment * self._length, (segment + 1) * self._length)
        stages = programme.stages(self._outlook.rows(rows), self._options.rows(rows))
        return programme.solve(stages, programme.switch_costs(self._scale), end)
