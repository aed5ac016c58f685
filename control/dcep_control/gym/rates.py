"""A few actions that mean something on any plant, and the commands that carry them out.

An action gives the least machines to run, and each store's rate. The planner's table fills in the cheapest way to do
that, and a short search on the real step refines it. The load and the limits come before the action.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.planning.commands.check import FAILING, LAPSING, OFF_TARGET, OVER_LIMIT, UNSUSTAINED, Check, Now
from dcep_control.planning.outlook import Columns, Outlook, planned_columns
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import best_of, search
from dcep_control.planning.points.table import table_of
from dcep_control.planning.settings import PlannerSettings
from dcep_control.running.conditions import upper_bounds
from dcep_control.running.switching import Switching, running_shares

_RATE_WORTH = 0.6  # kW of power that is spent to come a kW of cooling nearer to the rate: more than any cooling takes
_LEAST_PRICE, _USUAL_PRICE = 1e-3, 0.1
_FIRST_ROUNDS, _SECOND_ROUNDS, _RESCUERS = 2, 10, 4
_GRADES = [LAPSING, OFF_TARGET, OVER_LIMIT, UNSUSTAINED, FAILING]


class _Problem(NamedTuple):
    """The first axis of each field is the row."""

    now: Now
    wanted: np.ndarray  # (row, store): kW of cooling
    guesses: np.ndarray  # (row, mode, guess, input)

    def rows(self, rows: np.ndarray) -> "_Problem":
        return _Problem(self.now.rows(rows), self.wanted[rows], self.guesses[rows])


class Rates:
    """For scenarios with the columns `given`. `price` weighs electricity against what else the plant buys."""

    def __init__(self, plant: Plant, given: Collection[str], price: float) -> None:
        self._price = abs(price) if abs(price) > _LEAST_PRICE else _USUAL_PRICE
        self.columns = planned_columns(plant, given)  # those that it needs
        self._table = table = table_of(plant, self.columns, PlannerSettings().bands_for(plant), self._price)
        self._shares = running_shares(plant, table.bench.machines, table.modes.counts)
        self._by_size, self._check = np.argsort(self._shares, kind="stable"), Check(table)
        self._sizes = np.array([storage.size for storage in table.storages])  # kWh of cooling that can be used
        self._most = np.array([[storage.rate(way) for storage in table.storages] for way in (-1, 1)])
        switching, modes = (
            Switching(PlannerSettings(), plant, table.bench.machines, bool(table.storages)),
            table.modes.counts,
        )
        self._start_kWh = switching.costs(0 * modes[0], np.eye(modes.shape[1]), 1.0)  # by bank
        self.names = ("machines",) * (len(table.modes) > 1) + tuple(f"{item.name}.rate" for item in table.storages)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._table.plant, self.columns, self._price)  # kernels cannot be copied

    def commands(
        self, actions: np.ndarray, states: np.ndarray, last: np.ndarray, columns: Columns
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the command, and whether the action was clipped or fewer machines run than it asked for.

        `last` holds the inputs of the step before. No row's command depends on other rows, or on earlier calls.
        """
        table, count, within = self._table, len(self._by_size), np.clip(actions, -1, 1)
        asked = self._by_size[np.minimum((within[:, 0] + 1) / 2 * count, count - 1).astype(int)]
        rates, hours = within[:, count > 1 :], np.full(len(states), table.plant.step / 3600)
        now = Now(states, table.plant.disturbance_values(columns), Outlook.of(columns, hours, self._price, 0.0))
        levels, reach = np.clip(self._check.levels(states), 0, 1), self._sizes / hours[:, None]
        wanted = np.clip(rates * np.where(rates < 0, *self._most), -levels * reach, (1 - levels) * reach)

        options = now.outlook.widened(table.options(columns, commands=True))
        nearest = options.at_rate(wanted.sum(axis=1))
        paces = np.reshape([item.pace(-1, levels[:, n]) for n, item in enumerate(table.storages)], levels.T.shape).T
        stock = np.minimum(levels * reach, self._most[0] * paces).sum(axis=1, keepdims=True)
        lacking = nearest.shortfall[..., 0] + np.maximum(-nearest.rate[..., 0] - stock, 0)
        lacking *= lacking > lacking.min(axis=1, keepdims=True) + 1e-3 * table.bench.size
        started = np.maximum(table.modes.counts - last[:, None, table.bench.machine_places], 0) @ self._start_kWh
        missed = _RATE_WORTH * hours[:, None] * np.abs(nearest.rate[..., 0] - wanted.sum(axis=1, keepdims=True))
        costs = now.outlook.costs(nearest)[..., 0] + now.outlook.price[:, None] * (started + missed)
        ranking = np.lexsort((costs, self._shares < self._shares[asked, None], lacking))
        problem = _Problem(now, wanted, np.concatenate([nearest.commands, options.commands], axis=2))

        commands, faults = self._solve(problem, ranking[:, :1], _FIRST_ROUNDS)
        if len(rows := np.flatnonzero(faults >= LAPSING)):
            modes = np.column_stack([ranking[rows, : _RESCUERS - 1], np.full(len(rows), self._by_size[-1])])
            commands[rows] = self._solve(problem.rows(rows), modes, _SECOND_ROUNDS)[0]
        is_fewer = (commands[:, table.bench.machine_places] - table.modes.counts[asked]) @ self._start_kWh < -1e-9
        return commands, is_fewer | (within != actions).any(axis=1)

    def _solve(self, problem: _Problem, modes: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the command and the fault of the first of its `modes` among those with the mildest fault."""
        bench, (count, tries) = self._table.bench, modes.shape
        rows = np.repeat(np.arange(count), tries)
        now, wanted, guesses = problem.now.rows(rows), problem.wanted[rows, None], problem.guesses[rows, modes.ravel()]
        unit, price, hours = self._check.unit(now.outlook), now.outlook.price[:, None], now.outlook.hours[:, None, None]
        space = bench.inputs.fixed(bench.machine_places, np.rint(guesses[:, 0, bench.machine_places]))
        upper = np.minimum(space.upper, upper_bounds(bench.plant, now.outlook.columns))
        space = attrs.evolve(space, lower=np.minimum(space.lower, upper), upper=upper)

        def merit(commands: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            verdict = self._check(now, commands, states)
            missed = np.abs(verdict.gains * self._sizes - wanted * hours).sum(axis=2)
            return verdict.cost + _RATE_WORTH * price * missed + unit * verdict.fault, verdict.rest

        found, random = best_of(merit, space.within(guesses), now.states)[0], np.random.default_rng(0)
        start = found.points, found.rest.state
        found = search(merit, space, *start, random, rounds=rounds, trials=10, strides=(0.002, 0.2), alike=True)
        faults = self._check(now, found.points[:, None], found.rest.state[:, None]).fault[:, 0]
        grades = np.nan_to_num(np.digitize(faults, _GRADES) + faults * (faults >= FAILING), nan=np.inf)
        best = np.arange(count) * tries + grades.reshape(count, tries).argmin(axis=1)
        return found.points[best], faults[best]
