"""A few actions that mean something on any plant, and the commands that carry them out.

An action is a rate for each store, from -1 (empty it as fast as it goes) to 1 (fill it), and if wanted the machines
that run. The table fills in every other input. The load and the limits come before the action.
"""

from collections.abc import Collection

import attrs
import numpy as np

from dcep_control.planning.check import BREACHING, FAILING, LAPSING, Check, Now
from dcep_control.planning.outlook import Columns, Outlook, planned_columns
from dcep_control.planning.points.options import Options
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import best_of, search
from dcep_control.planning.points.table import table_of
from dcep_control.planning.settings import PlannerSettings
from dcep_control.running.conditions import upper_bounds
from dcep_control.running.controller import Context

_RATE_WORTH = 0.6  # kW of power that is spent to come a kW of cooling nearer to the rate: more than any cooling takes
_FIRST_TRY, _SECOND_TRY = (1, 2), (4, 10)  # modes that are tried, and rounds of search on each


class Actions:
    """Turns rows of actions into commands, for scenarios with the columns `given` and some usual price."""

    def __init__(self, context: Context, given: Collection[str], price: float, settings: PlannerSettings | None = None):
        plant, self._settings, self._price = context.plant, settings or PlannerSettings(), price
        self.columns = planned_columns(plant, given)  # those that it needs
        self.table = table_of(plant, self.columns, self._settings.bands_for(plant), price, context.progress)
        self.stores = [storage.name for storage in self.table.storages]
        self.machines, self.modes = self.table.bench.machines, self.table.modes.counts  # the modes are by bank
        self.sizes = np.array([storage.size for storage in self.table.storages])  # kWh of cooling that can be used
        self._most = np.array([[storage.rate(way) for storage in self.table.storages] for way in (-1, 1)])
        self._check = Check(self.table)

    def levels(self, states: np.ndarray) -> np.ndarray:
        """By row and store: from 0 to 1 over what can be used, and a little beyond."""
        return self._check.levels(np.atleast_2d(states), np.zeros(len(self.table.plant.disturbances)))

    def kilowatts(self, rates: np.ndarray) -> np.ndarray:
        """The kW of cooling into each store that some rates ask for."""
        return np.clip(rates, -1, 1) * np.where(rates < 0, *self._most)

    def preview(self, columns: Columns, rates: np.ndarray) -> Options:
        """What each mode would draw, store and lack, from the table alone: one option for each row and mode."""
        return self.table.options(columns).at_rate(self.kilowatts(rates).sum(axis=-1))

    def commands(
        self,
        states: np.ndarray,
        columns: Columns,
        rates: np.ndarray,
        *,
        mode_costs: np.ndarray | float = 0.0,
        cap: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For rows of states, columns and rates by store: the commands, and whether each meets the load within limits.

        The mode is the cheapest, with `mode_costs` added: money by row and mode, for starts, or infinity for a mode
        that is to run only if the load needs it. Power stays under `cap` (kW by row) where the load allows, as it does
        under `max_power_kW`. Outages and reserves in the columns hold. Each call is a function of its arguments alone.
        """
        hours = np.full(len(states), self.table.plant.step / 3600)
        outlook = Outlook.of(columns, hours, self._price, self._settings.carbon_price)
        if cap is not None:
            outlook = outlook.with_demand(cap, 50 * outlook.price * hours * np.isfinite(cap))
        now, levels = Now(states, self.table.plant.disturbance_values(columns), outlook), self.levels(states)
        reach = self.sizes / hours[:, None]
        wanted = np.clip(self.kilowatts(rates), -np.maximum(levels, 0) * reach, np.maximum(1 - levels, 0) * reach)
        options = outlook.widened(self.table.options(columns, commands=True))
        options = Options(np.concatenate([options.at_rate(wanted.sum(axis=1)).figures, options.figures], axis=2))
        extra = np.minimum(mode_costs + np.zeros(options.rate.shape[:2]), BREACHING * self._check.unit(outlook))
        missed = (
            np.abs(options.rate - wanted.sum(axis=1)[:, None, None])
            * (_RATE_WORTH * outlook.price * hours)[:, None, None]
        )
        # A shortfall in the table is as sure as a fault on the step.
        lacking = (options.shortfall > 1e-3 * self.table.bench.size) * FAILING * self._check.unit(outlook)[..., None]
        scores = (outlook.costs(options) + missed + lacking).min(axis=2) + extra
        problem = _Problem(now, wanted, options, extra, np.argsort(scores, axis=1, kind="stable"))
        commands, faults = self._solve(problem, *_FIRST_TRY)
        if len(rows := np.flatnonzero(faults >= LAPSING)):
            commands[rows], faults[rows] = self._solve(problem.rows(rows), *_SECOND_TRY)
        return commands, faults < FAILING

    def _solve(self, problem: "_Problem", tries: int, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """The best command and its fault for each row, among its first few modes."""
        bench, modes = self.table.bench, problem.ranking[:, :tries]
        count, tries = modes.shape
        rows, modes = np.repeat(np.arange(count), tries), modes.ravel()
        now, wanted = problem.now.rows(rows), problem.wanted[rows, None]
        guesses, extra = problem.options.commands[rows, modes], problem.extra[rows, modes, None]
        unit, outlook = self._check.unit(now.outlook), now.outlook
        space = bench.inputs.fixed(bench.machine_places, np.rint(guesses[:, 0, bench.machine_places]))
        upper = np.minimum(space.upper, upper_bounds(bench.plant, outlook.columns))
        space = attrs.evolve(space, lower=np.minimum(space.lower, upper), upper=upper)

        def merit(commands: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            verdict = self._check(now, commands, states)
            missed = np.abs(verdict.gains * self.sizes - wanted * outlook.hours[:, None, None]).sum(axis=2)
            return verdict.cost + _RATE_WORTH * outlook.price[
                :, None
            ] * missed + extra + unit * verdict.fault, verdict.rest

        found, random = best_of(merit, space.within(guesses), now.states)[0], np.random.default_rng(0)
        found = search(
            merit,
            space,
            found.points,
            found.rest.state,
            random,
            rounds=rounds,
            trials=10,
            strides=(0.002, 0.2),
            alike=True,
        )
        best = np.arange(count) * tries + found.merit.reshape(count, tries).argmin(axis=1)
        verdict = self._check(problem.now, found.points[best, None], found.rest.state[best, None])
        return found.points[best], verdict.fault[:, 0]


@attrs.frozen(eq=False)
class _Problem:
    """The first axis of each field is the row."""

    now: Now
    wanted: np.ndarray  # (row, store): kW of cooling
    options: Options
    extra: np.ndarray  # (row, mode): money
    ranking: np.ndarray  # (row, rank): modes

    def rows(self, rows: np.ndarray) -> "_Problem":
        return _Problem(
            self.now.rows(rows), self.wanted[rows], self.options.rows(rows), self.extra[rows], self.ranking[rows]
        )
