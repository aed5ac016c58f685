"""The best plan found with the whole future known."""

from collections.abc import Mapping

import numpy as np

from dcep_assembly.description.layout import given_values
from dcep_components.base.errors import InputError
from dcep_control.planning.demand import Caps, Peaks, capped, choose_caps
from dcep_control.planning.dispatch import Dispatcher
from dcep_control.planning.programme import Programme
from dcep_control.planning.steady import steady_table
from dcep_control.running.controller import Context, Observation
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import Optimiser
from dcep_control.running.switching import price_scale
from dcep_control.site.scenario import Scenario

_LEVELS, _CAP_LEVELS = 191, 49
_RESERVES = 0.0, 0.03, 0.06  # shares added to the load in a plan under demand charges
_SEGMENT = 1008  # periods whose values are held at once; the rest are worked out again when their turn comes


class Foresight(Optimiser):
    """A dynamic programme over the whole run, executed on the real step. A yardstick, not a proven bound."""

    kind = "foresight"
    sees_future = optimises_demand = True
    _reserve: float | None = None  # set only on the trials that choose it

    def reset(self, context: Context) -> None:
        future, table = context.forecast, steady_table(context.plant, context.progress)
        if not isinstance(future, Scenario):
            raise InputError("foresight needs the whole scenario as its forecast. Run it with dcep.simulate.")
        self._dispatcher = dispatcher = Dispatcher(context.plant, table, self.settings, _LEVELS, self.events)
        self._programme = programme = dispatcher.programme
        self._outlook = programme.outlook(future.columns)
        self._scale, self._peaks = price_scale(self._outlook.price), Peaks()
        self._charges = (
            context.tariff.demand_charges(future.clock, future.step, energy_tiers=True) if context.tariff else []
        )
        self._caps: Caps = {}
        self._context, self._future, self._segment = context, future, -1

    def decide(self, observation: Observation) -> Mapping[str, float]:
        if observation.index == 0:
            self._plan(self._dispatcher.level(observation), self._best_reserve(observation))
        segment, period = divmod(observation.index // self._programme.stride, _SEGMENT)
        if segment != self._segment:
            self._segment, self._values = segment, self._solve(segment, self._ends[segment])
        self._peaks.advance(observation.last_power, [c.key for c in self._charges if c.rows[observation.index]])
        cap = self._peaks.cap(self._charges, self._caps)
        return self._dispatcher.choose(observation, self._values[period + 1], self._scale, cap)

    def _best_reserve(self, observation: Observation) -> float:
        """A plan drains the tanks to keep a cap, and one step in which they fall short sets the month's peak.

        So plans for somewhat more load are tried on the model, and the one that really costs least is kept.
        """
        if self._reserve is not None or not (self._charges and self._programme.table.storage[0]):
            return self._reserve or 0.0
        context, trial, costs = self._context, Foresight(**given_values(self.settings)), {}
        for reserve in _RESERVES:
            trial._reserve = reserve
            scores = run_loop(context.plant, self._future, trial, context, initial=observation.state).summary
            costs[reserve] = round(scores["unmet_fraction"] or 0, 5), scores["settled_cost"]
        return min(costs, key=costs.__getitem__)

    def _plan(self, level: float, reserve: float) -> None:
        self._outlook = self._outlook._replace(load=self._outlook.load * (1 + reserve))
        if self._charges:
            coarse = Programme(self._programme.table, self._programme.switching, _CAP_LEVELS)
            shares = {charge.key: charge.share for charge in self._charges}
            self._caps = choose_caps(coarse, self._outlook, self._scale, self._charges, shares, {}, level, rounds=4)
            self._outlook = capped(self._programme, self._outlook, self._charges, self._caps)
        count = -(-len(self._outlook.load) // _SEGMENT)
        self._ends = {count - 1: self._programme.end_values(self._outlook, float(self._outlook.price.mean()))}
        for segment in range(count - 1, 0, -1):
            self._context.progress("Planning with foresight", 1 - segment / count)
            self._ends[segment - 1] = self._solve(segment, self._ends[segment])[:1].copy()

    def _solve(self, segment: int, end: np.ndarray) -> np.ndarray:
        outlook = self._outlook.rows(slice(segment * _SEGMENT, (segment + 1) * _SEGMENT))
        return self._programme.solve(outlook, self._scale, end)
