"""Derives a plant's table from its own equations, by settling many operating points side by side."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.equations.ledger import stored_heat
from dcep_assembly.equations.step import LIMIT_TOLERANCE
from dcep_assembly.plant import Plant
from dcep_components.base.water import CP
from dcep_components.storage.stratified_tank import StratifiedTank
from dcep_control.planning.table import LOADINGS, Table
from dcep_control.rules.margins import cautious, judge, knob_ranges, operator
from dcep_control.rules.operation import KNOBS, Rules
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.controller import Progress

_TASK = "Tabulating the plant's steady states"
_WET_BULBS = (-5, 10, 17, 21, 23.5, 25, 27, 30, 34)
_COLD_WET_BULBS = (-15, -9, -2, 0, 2, 4, 6, 8, 12)  # where an economiser changes everything
_MOST_COMBINATIONS = 16  # beyond this, chillers start only in the plant's order
_STRIDES = (1 / 3, 1 / 8, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32, 1 / 64)  # of each knob's range
_CONDENSER_SHARES = (1, 0.5, 0.7, 1.3)  # of the baseline's condenser flow, as points to start from
_DAMPING = 0.15
_SETTLING, _RESETTLING = 30, 14  # steps from a cold start, and from a neighbouring point
_tables: WeakKeyDictionary[Plant, Table] = WeakKeyDictionary()


def steady_table(plant: Plant, progress: Progress) -> Table:
    """The plant's table. It depends on the plant alone, never on a scenario."""
    if plant not in _tables:
        _tables[plant] = _Bench(plant).tabulate(progress)
    return _tables[plant]


class _Bench:
    """The plant with its tanks at rest. Delays replace its volumes: they settle sooner, at the same point."""

    def __init__(self, plant: Plant) -> None:
        self.rules = rules = Rules(plant, planned=True)
        floating = [n for n, c in plant.components.items() if isinstance(c, StratifiedTank) and not c.controlled]
        self.plant = cautious(rules, outlets="delay", **{f"{name}.start_level": 1.0 for name in floating})
        self.floating = [list(plant.components).index(name) for name in floating]
        self.operate, self.judge = operator(rules), judge(rules, self.plant)
        self.start = np.array(list(self.plant.initial_state().values()))
        self.resting = np.array([owner(name) in rules.roles.tanks for name in plant.states], bool)
        self.condensers = [list(plant.states).index(f"{name}.condenser_temp") for name in rules.roles.water_cooled]
        self.water_cooled = [name in rules.roles.water_cooled for name in rules.roles.chillers]
        drawn_in: Mapping[str, Any] = self.plant.components
        self.hottest = np.array([drawn_in[name].max_condenser_temp for name in rules.roles.water_cooled])
        # A volume's supply moves within the step, so its coil needs more room.
        self.ranges = knob_ranges(rules, 0.1 if plant.layout.settings.outlets == "delay" else 0.25)
        widest = {"delta_t": self.ranges["delta_t"][1]} if "delta_t" in self.ranges else {}
        self.delta_t = widest.get("delta_t", rules.design_delta_t)
        # More cells always reject the same heat with less fan, so there is nothing to search for.
        cells = {"cell_loading": self.ranges.pop("cell_loading")[0]} if "cell_loading" in self.ranges else {}
        self.usual = rules.knob_values(tower_temp=-50, **widest, **cells)
        self.full_fans = rules.knob_values(tower_temp=-50, tower_approach=0, **widest, **cells)
        self.generous = self.full_fans.copy()
        self.generous[KNOBS.index("condenser_ratio")] = self.ranges.get("condenser_ratio", (1, 1))[1]
        if rules.roles.tanks:  # the widest difference lets the same tank hold the most
            self.ranges.pop("delta_t", None)
        outputs = list(self.plant.outputs)
        self.load_side = [
            outputs.index(f"{name}.power") for name in rules.roles.load_side() if f"{name}.power" in outputs
        ]

    def tabulate(self, progress: Progress) -> Table:
        roles, modes = self.rules.roles, self._modes()
        wet_bulbs = np.array(sorted(_WET_BULBS + (_COLD_WET_BULBS if roles.economisers else ())), float)
        progress(_TASK, 0)
        running, wet_bulb = np.tile(modes, (len(wet_bulbs), 1)), np.repeat(wet_bulbs, len(modes))
        capacity, capacity_knobs = self._capacities(running, wet_bulb)
        if not capacity.any():
            raise UnsuitablePlantError(
                f"The rules find no steady state of '{self.plant.name}' that meets a load within its limits. "
                "Run the baseline to see which limit breaks, or write a controller."
            )
        loads = np.outer(capacity, LOADINGS).ravel()
        points = np.repeat(running, len(LOADINGS), axis=0), loads, np.repeat(wet_bulb, len(LOADINGS))
        knobs, power, sound, side = self._cheapest(points, np.repeat(capacity_knobs, len(LOADINGS), axis=0), progress)
        grid = len(wet_bulbs), len(modes), len(LOADINGS)
        largest = np.arange(len(LOADINGS)) + len(LOADINGS) * capacity.argmax()
        tanks = roles.tanks.values()
        most_flows = [self.rules.passed(dict(zip(roles.chillers, mode, strict=True)), most=True) for mode in modes]
        per_kg = CP * self.delta_t
        return Table(
            modes,
            wet_bulbs,
            capacity.reshape(grid[:2]),
            (power - side).reshape(grid),
            (~sound & (loads > 0)).reshape(grid).astype(float),
            knobs.reshape(*grid, -1),
            self.generous,
            np.array([loads[largest], side[largest]]),
            per_kg * np.array([sum(tank.usable_mass for tank in tanks) / 3600, sum(tank.max_flow for tank in tanks)]),
            per_kg * np.array(most_flows, float),
        )

    def _modes(self) -> np.ndarray:
        counts = [unit.count for unit in self.rules.roles.chillers.values()]
        if math.prod(count + 1 for count in counts) <= _MOST_COMBINATIONS:
            return np.array(sorted(itertools.product(*(range(count + 1) for count in counts)), key=sum), float)
        before = np.cumsum([0, *counts[:-1]])
        return np.clip(np.arange(sum(counts) + 1)[:, None] - before, 0, counts).astype(float)

    def _capacities(self, running: np.ndarray, wet_bulb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most that each mode makes within its limits, and knobs that make it: a scan, then bisection."""
        roles = self.rules.roles
        rated = running @ np.array([unit.capacity for unit in roles.chillers.values()])
        rated = rated + CP * self.rules.design_delta_t * sum(unit.design_flow for unit in roles.economisers.values())
        if not roles.chillers:
            rated = rated + CP * sum(coil.rated_flow * coil.design_delta_t for coil in roles.coils.values())
        best, best_knobs = np.zeros(len(rated)), np.tile(self.generous, (len(rated), 1))
        # Less condenser water leaves the tower colder, and all fans at full speed may break a minimum lift.
        for knobs in (self.usual, self.full_fans, self.generous):
            low, stride = np.zeros(len(rated)), rated / 8
            for load in (stride * number for number in range(1, 13)):
                low = np.where(self._settle((running, load, wet_bulb), knobs, self.start, _SETTLING)[2], load, low)
            for _ in range(10):
                stride = stride / 2
                low += stride * self._settle((running, low + stride, wet_bulb), knobs, self.start, _SETTLING)[2]
            best_knobs[low > best], best = knobs, np.maximum(best, low)
        return np.where(best > rated / 50, best, 0), best_knobs

    def _cheapest(
        self, points: tuple[np.ndarray, ...], knobs: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, ...]:
        """A pattern search on the knobs, at every point at once."""
        best = state, power, sound, side, knobs = *self._settle(points, knobs, self.start, _SETTLING), knobs

        def attempt(trial: np.ndarray, steps: int) -> None:
            found = self._settle(points, trial, state, steps)
            _copy_rows((*found, trial), best, found[2] & (~sound | (found[1] < power - 1e-9)))

        def confirm(earlier: list[np.ndarray]) -> None:
            """A point that creeps towards a limit looks sound at first, and cheap once it is losing ground."""
            later = self._settle(points, knobs, state, _SETTLING)
            _copy_rows((*later, knobs), best, later[2] | ~earlier[2])
            _copy_rows(earlier, best, ~later[2] & earlier[2])

        for share in _CONDENSER_SHARES:  # cells switch in steps, which leaves local minima
            earlier, trial = [part.copy() for part in best], np.tile(self.usual, (len(knobs), 1))
            trial[:, KNOBS.index("condenser_ratio")] *= share
            attempt(trial, _SETTLING)
            confirm(earlier)
        for number, stride in enumerate(_STRIDES):
            progress(_TASK, (number + 2) / (len(_STRIDES) + 2))
            earlier = [part.copy() for part in best]
            for (name, (lower, upper)), sign in itertools.product(self.ranges.items(), (-1, 1)):
                trial, column = knobs.copy(), KNOBS.index(name)
                trial[:, column] = np.clip(trial[:, column] + sign * stride * (upper - lower), lower, upper)
                attempt(trial, _RESETTLING)
            confirm(earlier)
        return knobs, power, sound, side

    def _settle(
        self, points: tuple[np.ndarray, ...], knobs: np.ndarray, state: np.ndarray, steps: int
    ) -> tuple[np.ndarray, ...]:
        """(state, power, whether it meets the load within every limit, power of the load side) at each point."""
        running, load, wet_bulb = points
        weather = self.plant.disturbance_values({"load_kW": load, "wet_bulb_C": wet_bulb})
        verdicts = []
        for remaining in reversed(range(steps)):
            (inputs,) = self.operate.batch(state, weather, running, np.zeros(1), load[:, None], knobs)
            before, (state, outputs) = state, self.plant.kernel().batch(state, inputs, weather)
            state[:, self.resting] = self.start[self.resting]
            if remaining < 2:
                verdicts += self.judge.batch(state, weather, inputs, outputs, knobs)
            else:  # two delays in a loop let odd and even steps settle apart, unless they are mixed
                state += _DAMPING * (before - state)
        power, unmet, violation, warmth = np.max(verdicts, axis=0).T
        tank_flows = [n for n, name in enumerate(self.plant.inputs) if owner(name) in self.rules.roles.tanks]
        borrowed = np.abs(inputs[:, tank_flows]).sum(axis=1) * CP  # kW per kelvin; cold from a tank is not steady
        if self.floating:
            gained = stored_heat(self.plant, state) - stored_heat(self.plant, before)
            borrowed += gained[:, self.floating].sum(axis=1) / self.plant.step
        sound = (unmet <= 1e-6) & (violation <= LIMIT_TOLERANCE) & (warmth <= 0.01) & (borrowed <= 0.005 * load)
        # In series, the next chiller hides one that its condenser holds back, but only until it too runs out.
        sound &= ~((state[:, self.condensers] > self.hottest - 1e-6) & (running[..., self.water_cooled] > 0)).any(
            axis=1
        )
        return state, power, sound, outputs[:, self.load_side].sum(axis=1)


def _copy_rows(sources: Sequence[np.ndarray], targets: Sequence[np.ndarray], rows: np.ndarray) -> None:
    for source, target in zip(sources, targets, strict=True):
        target[rows] = source[rows]
