"""Economic model predictive control over the next day."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from dcep_components.base.parameters import parameter
from dcep_control.planning.demand import Caps, Demand, horizon_weights, present_cap
from dcep_control.planning.forecasts import Forecasts
from dcep_control.planning.outlook import is_limit
from dcep_control.planning.planner import Planner
from dcep_control.planning.programme import cold_worth
from dcep_control.planning.settings import PlannerSettings
from dcep_control.running.controller import Context, Observation
from dcep_control.running.loop import prepared
from dcep_control.running.policy import Optimiser
from dcep_control.running.scoring.summary import usual_price
from dcep_control.running.switching import price_scale
from dcep_control.site.clock import DAY
from dcep_control.site.columns import COINCIDENT, LOAD, PRICE, SITE
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.demand import DemandCharge
from dcep_control.site.tariffs.peaks import Peaks

OWN_FORECAST = "used its own forecast, as the one given did not cover the time,"
HELD = "held its stores still, as demand charges need a forecast or a day of history (give it training data),"
_LEVELS, _CAP_LEVELS = 49, 25
_CAP_INTERVAL = 4 * 3600  # seconds between choices of the demand caps
_SURPRISE = 0.03  # a price this far from its forecast, as a share of the usual price, calls for a new plan
_BLOCKS = (3600, 1800), (8 * 3600, 3600)  # so many seconds after the next plan is due, periods last so long


@attrs.frozen
class MPCSettings(PlannerSettings):
    horizon: float = parameter("s", default=86_400.0, lower=3600, upper=604_800, doc="How far ahead it plans")
    replan: float = parameter("s", default=1800.0, lower=0, upper=86_400, doc="Longest time between plans")
    demand_margin: float = parameter(
        "1", default=0.05, lower=0, upper=1, doc="Under demand charges, load added to its own forecast as a reserve"
    )


class MPC(Optimiser):
    """Plans the stores and whole machines over its horizon, and checks each command on the real step.

    It forecasts from what it has seen, training data included, unless the caller hands it a forecast.
    """

    kind, Settings = "mpc", MPCSettings
    optimises_demand = True
    _history: Scenario | None = None

    def train(self, context: Context, scenario: Scenario) -> None:
        self._history = prepared(scenario, context.plant, None)

    def reset(self, context: Context) -> None:
        self.settings.bands_for(context.plant)
        self._context, self._step = context, context.plant.step
        self._forecasts = Forecasts(context, self._history)
        self._peaks, self._caps_at = Peaks(context.tariff, self._step, context.until), -math.inf
        self._planner: Planner | None = None
        self._caps: Caps = {}
        self._held: np.ndarray | None = None
        self._charges: list[DemandCharge] = []
        self._expected: dict[str, np.ndarray] = {}
        self._planned_at, self._scale, self._worth = 0, 0.0, 0.0

    def decide(self, observation: Observation) -> Mapping[str, float]:
        self._forecasts.observe(observation)
        self._peaks.observe(observation.time, observation.last_power, observation.columns)
        if self._is_stale(observation):
            self._plan(observation)
        assert self._planner
        planner, age = self._planner, observation.index - self._planned_at
        present = planner.present(observation, self._scale, self._expected, age + 1)
        if not self._expected:
            return planner.dispatcher.fall_back(observation, present, self._worth)
        if self._forecasts.is_uncovered:
            self.events[OWN_FORECAST] += 1
        if self._held is not None:
            self.events[HELD] += 1
            return planner.dispatcher.choose(observation, present, self._held)
        if self._charges:
            present = present_cap(present, self._peaks, observation, self._caps)
        return planner.dispatcher.choose(observation, present, self._values[age // planner.programme.stride + 1])

    def _is_stale(self, observation: Observation) -> bool:
        age, expected, seen = observation.index - self._planned_at, self._expected, observation.columns
        return (
            age >= len(expected.get(PRICE, ()))
            or age * self._step >= self.settings.replan
            or abs(observation.price - expected[PRICE][age]) > _SURPRISE * self._scale
            or any(
                name in seen and seen[name] != expected[name][age]
                for name in expected
                if is_limit(name) or name == COINCIDENT
            )
        )

    def _plan(self, observation: Observation) -> None:
        """Leaves `_expected` empty if no plan can be made."""
        steps = math.ceil(self.settings.horizon / self._step)
        columns, is_given = self._forecasts.ahead(observation, steps, self.sees_future)
        self._planned_at, self._expected = observation.index, columns
        prices = columns.get(PRICE, np.array([observation.price]))
        # The last hours of a forecast say little of what is usual.
        is_telling = len(prices) == steps or not self._planner
        if is_telling:
            self._scale = price_scale(prices)
        planner = self._planner = self._planner or self._new_planner(observation)
        if not columns:
            return
        clock = observation.time + (np.arange(len(prices)) * self._step).astype("timedelta64[s]")
        self._charges = self._peaks.charges(clock, columns)
        if self._charges and not is_given and planner.table.storages and self._forecasts.seconds_seen <= DAY:
            # A flat forecast would have the stores empty, or filling, when the day's peak comes.
            if self._held is None:
                self._held = planner.programme.holding(planner.dispatcher.levels(observation), 4 * self._scale)
            return
        self._held = None
        if self._charges and not is_given:
            columns[LOAD] = columns[LOAD] * (1 + self.settings.demand_margin)
        programme, firsts = planner.programme, self._periods(observation, len(clock), planner.programme.stride)
        outlook = planner.outlook(columns, firsts, self._scale)
        options = planner.options(outlook)
        if is_telling or not self._worth:
            self._worth = cold_worth(outlook, options, usual_price(prices))
        if self._charges:
            demand = Demand(self._charges, columns.get(SITE, np.zeros(len(clock))), firsts)
            if self._needs_caps(observation):
                weights = horizon_weights(self._charges, observation.time, self.settings.horizon)
                coarse, levels = planner.with_levels(_CAP_LEVELS), planner.dispatcher.levels(observation)
                self._caps = demand.choose(coarse, outlook, options, weights, levels, self._worth)
                self._caps_at = observation.index
            outlook = demand.capped(outlook, self._caps)
        stages, end = programme.stages(outlook, options), programme.end_values(self._worth)
        self._values = programme.solve(stages, programme.switch_costs(self._scale), end)

    def _needs_caps(self, observation: Observation) -> bool:
        is_due = (observation.index - self._caps_at) * self._step >= _CAP_INTERVAL
        return is_due or any(charge.rows.any() and charge.key not in self._caps for charge in self._charges)

    def _new_planner(self, observation: Observation) -> Planner:
        return Planner(self._context, self.settings, self.events, observation.columns, self._scale, _LEVELS)

    def _periods(self, observation: Observation, steps: int, stride: int) -> np.ndarray:
        """The first step of each period: short ones at first, then longer ones that keep to the clock."""
        ahead = np.arange(0, steps, stride)
        seconds, is_first = ahead * self._step, np.ones(len(ahead), bool)
        for after, length in _BLOCKS:
            block = (observation.week_seconds + seconds) // length
            is_first &= (seconds <= self.settings.replan + after) | (np.diff(block, prepend=-1) > 0)
        return ahead[is_first]


class PerfectMPC(MPC):
    """The same, given the true future as its forecast."""

    kind = "mpc-perfect"
    sees_future = True
