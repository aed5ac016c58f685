"""Training on the planner's table, and acting through its dispatcher."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.equations.step import OTHER_COST, POWER
from dcep_control.learning.caps import under_caps
from dcep_control.learning.lspi.over_actions.iteration import PolicyIteration, trial
from dcep_control.learning.lspi.over_actions.q_function import QFunction, quadratic_in, scaled, scaling_of, signals
from dcep_control.learning.lspi.over_actions.simulator import Simulator
from dcep_control.learning.lspi.prices import SeenPrices, seen_prices
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.planning.demand import present_cap
from dcep_control.planning.outlook import Outlook, in_periods, present_columns
from dcep_control.planning.planner import Planner
from dcep_control.planning.programme import cold_worth
from dcep_control.rules.baseline import Baseline
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.controller import Context, Observation
from dcep_control.running.loop import run_loop
from dcep_control.running.policy import finite_array
from dcep_control.running.switching import price_scale
from dcep_control.site.clock import week_seconds
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.meter import power_prices
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.peaks import Peaks

_LEVELS = 33  # at which the greedy step reads Q
_STRETCHES, _STRETCH_PERIODS = 24, 504  # the most that it learns from: twelve weeks of ten minutes
_MEMORY_HOURS = 48  # after which the default discount leaves 1/e
_GROWTH, _MOST_GROWTH = 0.15, 0.5  # of the load while a minimum time runs: for each hour of it, and in all
_LEAST_MONEY = 0.1  # of the usual price. Counted in free electricity, one start would swamp the fit
_STEADY_HOURS = 0.5  # for which a plant with no store expects the present to last
_NO_STORE = ""


def learn(
    context: Context, settings: LSPISettings, scenario: Scenario, progress: Callable[[float], None]
) -> tuple[dict[str, Any], list[float], int]:
    """The policy as JSON data, its learning curve, and the number of policy evaluations."""
    usual_price = price_scale(scenario.columns[PRICE])
    planner = Planner(context, settings, Counter(), scenario.columns, usual_price, _LEVELS)
    programme, columns = planner.programme, {name: scenario.columns[name] for name in planner.columns}
    firsts = np.arange(0, len(scenario), programme.stride)
    prices = seen_prices(power_prices(columns, settings.carbon_price)[0], scenario.step, raw=False)
    money = np.maximum(prices[2, firsts], _LEAST_MONEY * usual_price)
    whole, caps = under_caps(context, planner, scenario, planner.outlook(columns, firsts, money), firsts)
    sample = _sample(len(firsts))
    outlook, rows = whole.rows(sample), firsts[sample]
    seen = signals(week_seconds(scenario.clock)[rows], prices[:, rows], {k: v[rows] for k, v in columns.items()})
    scaling, options = scaling_of(seen), planner.options(outlook)
    worth = cold_worth(outlook, options, usual_price) / usual_price
    known = scaled(seen, list(scaling), np.reshape(list(scaling.values()), (-1, 4)))
    simulator = Simulator(programme, QFunction(programme, scaling, worth), outlook, options, known)

    given, random = settings.discount, np.random.default_rng(context.seed)
    discount = np.exp(-programme.hours / _MEMORY_HOURS) if given is None else given**programme.stride
    recipe, names = attrs.evolve(settings.recipe, discount=discount), _stores(planner)
    stores, failures, bills = {}, 0, np.zeros(recipe.iterations)
    for store, name in enumerate(names):
        iteration, iterates = PolicyIteration(simulator, store, recipe, random), []
        for thetas in iteration:
            iterates.append(thetas)
            progress((store + 0.7 * len(iterates) / recipe.iterations) / len(names))
        costs, own_bills, periods = trial(simulator, store, thetas := np.concatenate(iterates))
        stores[name] = dict(zip(simulator.q.quadratic.terms, thetas[costs.argmin()].tolist(), strict=True))
        bills += programme.shares[store] * own_bills.reshape(recipe.iterations, -1).min(axis=1)
        failures += iteration.failures
    reference = _baseline_bills(context, scenario, whole, firsts)[sample[periods]].sum()
    learned = {"stores": stores, "scaling": scaling, "worth": worth, "usual_price": usual_price, "caps": caps}
    curve = (bills / reference).tolist() if reference > 0 else []
    return learned | {"failed_evaluations": failures}, curve, len(names) * recipe.iterations * recipe.restarts


def _sample(count: int) -> np.ndarray:
    """All the periods, or stretches of them from every season of a long scenario."""
    firsts = np.linspace(0, max(count - _STRETCH_PERIODS, 0), _STRETCHES).astype(int)
    return np.unique(firsts[:, None] + np.arange(min(count, _STRETCH_PERIODS)))


def _stores(planner: Planner) -> list[str]:
    return [storage.name for storage in planner.table.storages] or [_NO_STORE]


def _baseline_bills(context: Context, scenario: Scenario, outlook: Outlook, firsts: np.ndarray) -> np.ndarray:
    """By period, and priced as the table's points are; zero where the plant has no rules."""
    try:
        run = run_loop(context.plant, scenario, Baseline(), Context(context.plant, context.tariff))
    except UnsuitablePlantError:
        return np.zeros(len(firsts))
    other = run[OTHER_COST] if OTHER_COST in context.plant.outputs else 0 * run[POWER]
    spent = in_periods({LOAD: run[LOAD], POWER: run[POWER], OTHER_COST: other}, firsts)
    return outlook.energy_cost(spent[POWER], spent[OTHER_COST], np.zeros(len(firsts)))


class Agent:
    """The greedy policy of a saved Q. The dispatcher finds the least Q, and checks that command on the real step."""

    def __init__(
        self, context: Context, settings: LSPISettings, learned: Mapping[str, Any], events: Counter[str]
    ) -> None:
        settings.bands_for(context.plant)
        self._context, self._settings, self._events, step = context, settings, events, context.plant.step
        self._names = list(learned["scaling"])
        self._scaling = finite_array([[0, 0, 0, 1], *learned["scaling"].values()], (-1, 4))[1:]
        self._worth, self._price = finite_array([learned["worth"], learned["usual_price"]], (2,)).tolist()
        if self._scaling[:, 3].min(initial=self._price) <= 0:
            raise ValueError("a scale is not above zero")
        self._matrices = {name: _matrix(self._names, name, theta) for name, theta in learned["stores"].items()}
        self._caps: dict[Any, float] = {(str(item), int(period)): float(cap) for item, period, cap in learned["caps"]}
        self._prices, self._peaks = SeenPrices(step, raw=False), Peaks(context.tariff, step, context.until)
        self._planner: Planner | None = None

    def decide(self, observation: Observation) -> Mapping[str, float]:
        planner = self._planner or self._begin(observation)
        columns, levels = present_columns(observation, planner.columns), planner.programme.levels
        prices = self._prices(power_prices(columns, self._settings.carbon_price)[0].item())
        known = scaled(
            signals(np.array([observation.week_seconds]), prices[:, None], columns), self._names, self._scaling
        )
        constant, slope, square = (part[..., None] for part in self._q.polynomial(self._own, known, self._places))
        values = prices[2] * self._q.energy * (constant + levels * (slope + square * levels))[:, None]
        present = planner.present(observation, prices[2])
        if self._caps and self._context.tariff:
            self._peaks.observe(observation.time, observation.last_power, observation.columns)
            present = present_cap(present, self._peaks, observation, self._caps)
        if not planner.table.storages:
            # Q cannot tell unlike machines of equal power apart, so alone it would never pay for a start to swap them.
            values = _held(planner, present, values, _STEADY_HOURS)[:, :1]
        return planner.dispatcher.choose(observation, present, _with_locks(planner, present, values))

    def _begin(self, observation: Observation) -> Planner:
        """A store that could not be moved in training is valued at the usual worth of its cold."""
        planner = Planner(self._context, self._settings, self._events, observation.columns, self._price, _LEVELS)
        self._planner, self._q = planner, QFunction(planner.programme, self._names, self._worth)
        none = np.zeros((self._q.quadratic.size,) * 2)
        self._own = np.array([self._matrices.get(name, none) for name in _stores(planner)])
        self._places = np.arange(len(self._own))
        return planner


def _matrix(signal_names: list[str], store: str, theta: Mapping[str, float]) -> np.ndarray:
    quadratic = quadratic_in(signal_names, store != _NO_STORE)
    return quadratic.matrix(finite_array(quadratic.theta(theta), (-1,)))


def _with_locks(planner: Planner, present: Outlook, values: np.ndarray) -> np.ndarray:
    """Adds what waiting out a minimum time would cost, if the present went on. Q itself knows of no such times."""
    programme, switching = planner.programme, planner.switching
    if len(programme.locks) == 1:
        return values
    hours = max(switching.on_steps.max(), switching.off_steps.max()) * switching.step / 3600
    growth = 1 + min(_GROWTH * max(hours, 1), _MOST_GROWTH)
    loads = {name: growth * value for name, value in present.columns.items() if name.endswith(LOAD)}
    waiting = _held(planner, attrs.evolve(present, columns={**present.columns, **loads}), values, hours)
    return values + waiting - waiting[:, :1]


def _held(planner: Planner, outlook: Outlook, values: np.ndarray, hours: float) -> np.ndarray:
    """The values some hours earlier, with one period's conditions held all that time."""
    programme = planner.programme
    stages, periods = programme.stages(outlook, planner.options(outlook)), hours / programme.hours
    later, starts = np.broadcast_to(values, programme.shape)[None], programme.switch_costs(outlook.usual_price.item())
    return programme.back_up(later, periods * stages.cost, periods * stages.stored, hours, starts)[0]
