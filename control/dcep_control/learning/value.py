"""A learner of the value of stored cold."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep_components.base.errors import InputError
from dcep_components.base.parameters import parameter
from dcep_control.learning.caps import under_caps
from dcep_control.planning.demand import present_cap
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.planner import Planner
from dcep_control.planning.points.options import Options
from dcep_control.planning.programme import cold_worth
from dcep_control.planning.settings import PlannerSettings
from dcep_control.rules.baseline import Baseline, MovingAverage, moving_average, window_rows
from dcep_control.rules.roles import Roles, UnsuitablePlantError
from dcep_control.rules.settings import rule_settings
from dcep_control.running.controller import Context, Controller, Observation
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import Policy, finite_array
from dcep_control.running.switching import price_scale
from dcep_control.site.clock import DAY, week_seconds
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.peaks import Peaks

_WINDOWS = (4 * 3600, DAY, 7 * DAY)  # of the price's averages
_FEATURES, _RIDGE = 8, 0.3
_MOST_WEIGHTS = 1e7
_BREACH_HOURS = 0.2  # at full power: dear, but not so dear as to swamp the regression
_CURVE_DAYS = 1  # of training data on which each sweep's policy is run, for the learning curve


@attrs.frozen
class ValueSettings(PlannerSettings):
    sweeps: int = parameter(
        "1", default=4, lower=1, upper=50, doc="Passes of value iteration, each a day further ahead"
    )
    levels: int = parameter("1", default=33, lower=3, upper=201, doc="Store levels at which the value is learned")


def _features(price: Any, averages: list[Any], scale: Any, load: Any, seconds: Any) -> np.ndarray:
    """What the future is regressed on. Prices are relative to `scale`, so the currency does not matter."""
    hours, day, week = (np.clip(average / scale, -3, 3) for average in averages)
    is_weekend, is_next_weekend = ((seconds // DAY + ahead) % 7 >= 5 for ahead in (0, 1))
    spike = np.clip(price / scale, -1, 3)
    return np.array(
        [1 + 0 * spike, spike - 1, hours - 1, day - 1, week - 1, 3 * (load - 1), is_weekend, is_next_weekend]
    ).T


class _Regression:
    """Weights by period of the day (slot), feature, store, lock, mode and level. Money is in units of recent prices."""

    def __init__(self, context: Context, planner: Planner, scenario: Scenario, mean_load: float) -> None:
        self._programme = programme = planner.programme
        columns = {name: scenario.columns[name] for name in planner.columns}
        prices, firsts = columns[PRICE], np.arange(0, len(scenario), programme.stride)
        averages = [moving_average(prices, window_rows(window, scenario.step))[firsts] for window in _WINDOWS]
        scales = np.maximum(moving_average(np.abs(prices), window_rows(DAY, scenario.step))[firsts], 1e-9)
        seconds, slots = week_seconds(scenario.clock)[firsts], round(24 / programme.hours)
        self._features = _features(prices[firsts], averages, scales, columns[LOAD][firsts] / mean_load, seconds)
        self._scales, self._slots = scales, seconds % DAY * slots // DAY  # by period

        outlook, self.caps = under_caps(context, planner, scenario, planner.outlook(columns, firsts, scales), firsts)
        options, usual = planner.options(outlook), price_scale(prices)
        self._stages = programme.stages(outlook, options)
        self._switch_costs = programme.switch_costs(usual, _BREACH_HOURS) / usual
        self.weights = np.zeros((slots, _FEATURES, *programme.shape))
        self.weights[:, 0] = programme.end_values(_usual_worth(outlook, options))

    def fit(self, slot: int) -> None:
        """Regresses the value of the period after that slot, on each day, on what was known in the slot."""
        now = np.flatnonzero(self._slots[:-1] == slot)
        if not len(now):
            return
        programme, then, scales = self._programme, now + 1, self._scales
        weights, stage = self.weights.reshape(len(self.weights), _FEATURES, -1), self._stages.rows(then)
        after = np.einsum("nf,nfv->nv", self._features[then], weights[self._slots[then]]).reshape(-1, *programme.shape)
        cost, reserves = (part / scales[then, None, None] for part in (stage.cost, stage.reserves))
        values = programme.back_up(after, cost, stage.stored, programme.hours, self._switch_costs)
        values += reserves[:, :, None, None]
        values -= values.min(axis=(2, 3, 4), keepdims=True)  # only differences decide
        values = values.reshape(len(now), -1) * np.clip(scales[then] / scales[now], 0, 3)[:, None]
        known, penalty = self._features[now], np.diag([1e-9] + [_RIDGE] * (_FEATURES - 1))
        weights[slot] = np.linalg.solve(known.T @ known + penalty, known.T @ values)


class ValueLearner(Policy):
    """Fitted value iteration: the cost to go of each store's level and each mode, from the time and the recent past.

    For each period of the day, the value that followed in the training data is regressed on what was then known.
    """

    kind, Settings = "value", ValueSettings

    @property
    def optimises_demand(self) -> bool:  # type: ignore[override]
        return bool(self.learned and self.learned.get("caps"))

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        if len(scenario) * scenario.step < 2 * DAY:
            raise InputError(f"{scenario.name}: `value` learns from two days or more. Give a longer scenario.")
        price, mean_load = price_scale(scenario.columns[PRICE]), float(scenario.columns[LOAD].mean()) or 1.0
        planner = self._training_planner(context, scenario, price)
        regression = _Regression(context, planner, scenario, mean_load)
        learned: dict[str, Any] = {
            "machines": list(planner.table.bench.machines),
            "modes": planner.table.modes.counts.tolist(),
            "stores": [storage.name for storage in planner.table.storages],
            "mean_load": mean_load,
            "usual_price": price,
            "caps": regression.caps,
        }
        sample = scenario[-round(_CURVE_DAYS * DAY / scenario.step) :]
        reference, slots = _cost(context, sample, Baseline()), len(regression.weights)
        for sweep in range(self.settings.sweeps):
            for slot in reversed(range(slots)):
                context.progress("Training value", (sweep + 1 - (slot + 1) / slots) / self.settings.sweeps)
                regression.fit(slot)
            self.learned = learned | {"weights": np.round(regression.weights, 3)}
            if reference > 0:
                self.learning_curve.append(_cost(context, sample, self) / reference)
        return learned | {"weights": np.round(regression.weights, 3).tolist()}

    def _training_planner(self, context: Context, scenario: Scenario, price: float) -> Planner:
        """Where minimum times would make the policy too large, only its commands keep them."""
        settings = self.settings
        planner = Planner(context, settings, self.events, scenario.columns, price, settings.levels)
        if 24 / planner.programme.hours * _FEATURES * math.prod(planner.programme.shape) <= _MOST_WEIGHTS:
            return planner
        start_costs = {"start_cost": (settings.by_machine or {}).get("start_cost", {})}
        settings = attrs.evolve(settings, min_on=0, min_off=0, by_machine=start_costs)
        return Planner(context, settings, self.events, scenario.columns, price, settings.levels)

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        learned, step = _upgraded(context, learned) if "table" in learned else learned, context.plant.step
        self.settings.bands_for(context.plant)
        self._machines, self._stores = (list(map(str, learned[key])) for key in ("machines", "stores"))
        self._modes = finite_array(learned["modes"], (-1, len(self._machines)))
        shape = -1, _FEATURES, max(len(self._stores), 1), -1, len(self._modes), -1
        self._all_weights = finite_array(learned["weights"], shape)
        if self._all_weights.shape[-1] < 2 or not self._all_weights.size:
            raise ValueError("too few weights")
        self._mean_load = float(finite_array(learned["mean_load"], ()))
        self._price = float(finite_array(learned["usual_price"], ()))
        self._caps: dict[Any, float] = {(str(item), int(period)): float(cap) for item, period, cap in learned["caps"]}
        self._averages = [MovingAverage(window_rows(window, step)) for window in _WINDOWS]
        self._scale, self._peaks = MovingAverage(window_rows(DAY, step)), Peaks(context.tariff, step, context.until)
        self._context = context
        self._planner: Planner | None = None

    def decide(self, observation: Observation) -> Mapping[str, float]:
        planner, price, seconds = self._planner or self._begin(observation), observation.price, observation.week_seconds
        scale = max(self._scale(abs(price)), 1e-9)
        averages = [average(price) for average in self._averages]
        features = _features(price, averages, scale, observation.load / self._mean_load, seconds)
        values = scale * np.einsum("f,f...->...", features, self._weights[seconds % DAY * len(self._weights) // DAY])
        present = planner.present(observation, scale)
        if self._caps and self._context.tariff:
            self._peaks.observe(observation.time, observation.last_power, observation.columns)
            present = present_cap(present, self._peaks, observation, self._caps)
        return planner.dispatcher.choose(observation, present, np.broadcast_to(values, planner.programme.shape))

    def _begin(self, observation: Observation) -> Planner:
        """Fits the weights to this run, whose machines, stores or minimum times may not be those of the training."""
        weights = self._all_weights
        price = self._price or price_scale(np.array([observation.price]))
        planner = Planner(self._context, self.settings, self.events, observation.columns, price, weights.shape[-1])
        table, (_, locks, _, levels) = planner.table, planner.programme.shape
        shared = [name for name in table.bench.machines if name in self._machines]
        own = self._modes[:, [self._machines.index(name) for name in shared]]
        theirs = table.modes.counts[:, [list(table.bench.machines).index(name) for name in shared]]
        nearest = np.abs(theirs[:, None] - own).sum(axis=2).argmin(axis=1)
        stores = [self._stores.index(item.name) if item.name in self._stores else 0 for item in table.storages]
        weights = weights[:, :, stores or [0]][:, :, :, :, nearest, :levels]
        # With other minimum times, every lock is valued as none.
        self._planner, self._weights = planner, weights if weights.shape[3] == locks else weights[:, :, :, :1]
        return planner


def _cost(context: Context, sample: Scenario, controller: Controller) -> float:
    """Its settled cost on some training data; 0 where the plant has no rules to compare with."""
    try:
        run = run_loop(context.plant, sample, controller, Context(context.plant, context.tariff))
    except UnsuitablePlantError:
        return 0.0
    return run.summary["settled_cost"]


def _usual_worth(outlook: Outlook, options: Options) -> float:
    scale = float(outlook.usual_price.mean())
    return cold_worth(outlook, options, scale) / scale


def _upgraded(context: Context, learned: Mapping[str, Any]) -> dict[str, Any]:
    """A policy that holds a table has one value for all tanks together, and its chillers in the rules' order."""
    weights = finite_array(learned["weights"], (-1, -1, -1, -1, -1))
    return {
        "machines": list(Roles(context.plant, rule_settings(context.plant).order).chillers),
        "modes": learned["table"]["modes"],
        "stores": [],
        "mean_load": learned["mean_load"],
        "usual_price": 0.0,
        "caps": [],
        "weights": weights[:, :, None, :1],
    }
