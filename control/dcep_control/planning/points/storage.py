"""How much each store holds and how fast it fills and empties, found by working it as hard as the plant can."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_control.planning.points.bench import USUAL_KW_PER_KW, Bench, Weather
from dcep_control.planning.points.kept import Arrays, Kept
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import Found, search
from dcep_control.planning.points.setpoints import tank_passages

_WAYS = "emptying", "filling"
_STARTS, _MOST_STAGES, _MOST_PASSES = 24, 150, 400
_SETBACK, _MOST_RESTARTS = 0.65, 2  # a rate this share of the last stage's calls for a wider search
_STAGE = 0.025  # of a store's level between searches
_SPENT = 0.2  # share of its best rate at which a store counts as full or empty
_ENDS = 0.002  # likewise, of its declared level
_TYPICAL = 0.3  # share of a sweep at which its state stands for the whole


class Sweep(NamedTuple):
    """A store on its way from empty to full, or back. The first axis of each field is the stage."""

    content: np.ndarray
    declared_level: np.ndarray
    rate: np.ndarray  # the most content an hour, as a magnitude
    states: np.ndarray  # (stage, state)
    points: np.ndarray  # (stage, variable)

    @property
    def typical(self) -> int:
        """The stage that stands for the whole: the one at which the search did best, about a third of the way."""
        travelled = np.abs(self.content - self.content[0])
        nearest = np.argsort(np.abs(travelled - _TYPICAL * travelled[-1]))[:3]
        return int(nearest[self.rate[nearest].argmax()])


@attrs.frozen(eq=False)
class Storage:
    """A store that the plant can move. Its level runs from 0 to 1 over the content that can be used."""

    name: str
    place: int  # among the plant's stores
    own_states: np.ndarray  # a mask
    filling: Sweep
    emptying: Sweep
    worth: float  # kWh of cooling for a unit of its content
    is_tank: bool  # whether it fills one way and empties the other

    @property
    def empty(self) -> float:
        return float(self.emptying.content[-1])

    @property
    def span(self) -> float:
        return float(self.emptying.content[0]) - self.empty

    @property
    def size(self) -> float:
        """kWh of cooling between empty and full."""
        return self.worth * self.span

    def sweep(self, direction: float) -> Sweep:
        return self.filling if direction > 0 else self.emptying

    def rate(self, direction: float) -> float:
        """The kW of cooling that it typically takes or gives, at most."""
        sweep = self.sweep(direction)
        return self.worth * float(sweep.rate[sweep.typical])

    def pace(self, direction: float, levels: np.ndarray) -> np.ndarray:
        """The most rate at some levels, over the typical one. A thermocline or a coat of ice slows a store."""
        sweep = self.sweep(direction)
        rates = np.maximum.accumulate(sweep.rate[::-1])[::-1]  # a dip is the search's failing, not the store's
        order = np.argsort(sweep.content)
        most = np.interp(self.empty + levels * self.span, sweep.content[order], rates[order])
        return most / sweep.rate[sweep.typical]

    def level_of(self, declared: np.ndarray) -> np.ndarray:
        """The level at which it reports some declared level."""
        sweep = self.emptying
        return np.interp(declared, sweep.declared_level[::-1], (sweep.content[::-1] - self.empty) / self.span)


def probe(bench: Bench, weather: Weather, kept: Kept) -> list[Storage]:
    """The stores that some inputs can both fill and empty."""
    found, tanks = [], {owner(water.name) for water in tank_passages(bench.plant)}
    for place, (name, store) in enumerate(bench.plant.stores.items()):
        own = np.array([state in store.states for state in bench.plant.states], bool)
        prober = _Prober(bench, weather, place, store.cold is None)
        arrays = kept(("store", place), functools.partial(prober.cycle, own))
        emptying, filling = (Sweep(*(arrays[f"{way}_{field}"] for field in Sweep._fields)) for way in _WAYS)
        if min(len(filling.rate), len(emptying.rate)) > 1:
            worth = 1.0 if store.cold is not None else _electric_worth(bench, weather, name, place, filling)
            storage = Storage(name, place, own, filling, emptying, worth, name in tanks)
            if min(storage.size, storage.rate(1), storage.rate(-1)) > 2e-3 * bench.size:
                found.append(storage)
    return found


class _Prober:
    def __init__(self, bench: Bench, weather: Weather, place: int, is_dry: bool) -> None:
        self.bench, self.weather, self.place, self.space = bench, weather, place, bench.space()
        self.unit, self.random = bench.size if is_dry else 1.0, np.random.default_rng(0)

    def cycle(self, own_states: np.ndarray) -> Arrays:
        """The fields of a sweep each way. The store is filled first, to forget how it began."""
        state = start = self.bench.resting.start
        sweeps = []
        for direction in (1, -1, 1):
            sweeps.append(self._sweep(direction, state))
            state = np.where(own_states, sweeps[-1].states[-1], start)
        named = zip(_WAYS, sweeps[1:], strict=True)
        return {f"{way}_{field}": array for way, sweep in named for field, array in sweep._asdict().items()}

    def _sweep(self, direction: float, state: np.ndarray) -> Sweep:
        found, restarts = self._hardest(direction, state, _STARTS), 0
        stages: list[tuple[float, float, float, np.ndarray, np.ndarray]] = []
        for _ in range(_MOST_STAGES):
            point, state, rate = found.points[0], found.rest.state[0], self._rate(direction, found)
            content, level = self._gauge(state)
            stages.append((content, level, rate, state, point))
            if rate <= _SPENT * max(stage[2] for stage in stages) or abs(level - (direction > 0)) < _ENDS:
                break
            state = self._next_stage(state, point)
            found = self._push(direction, found.points, state[None], 5, hard=True)
            if self._rate(direction, found) < _SETBACK * rate and restarts < _MOST_RESTARTS:
                found = min(found, self._hardest(direction, state, _STARTS // 2), key=lambda each: each.merit[0])
                restarts += 1
        return Sweep(*map(np.array, zip(*stages, strict=True)))

    def _next_stage(self, state: np.ndarray, point: np.ndarray) -> np.ndarray:
        first = self._gauge(state)[1]
        for _ in range(_MOST_PASSES):
            following = self.bench.resting.advance(state, point[:-1], self.weather.at(point[-1]))
            if following is None:
                break
            state = following
            if abs(self._gauge(state)[1] - first) > _STAGE:
                break
        return state

    def _rate(self, direction: float, found: Found) -> float:
        is_sound = self.bench.failing(found.rest)[0] < 0.02
        return max(direction * float(found.rest.rates[0, self.place]), 0.0) if is_sound else 0.0

    def _gauge(self, state: np.ndarray) -> tuple[float, float]:
        contents, levels = self.bench.resting.stored(state)
        return contents[0, self.place], levels[0, self.place]

    def _hardest(self, direction: float, state: np.ndarray, starts: int) -> Found:
        """Searches from many corners: making ice needs several inputs to have moved before anything is stored."""
        space, random, shape = self.space, self.random, (starts, len(self.space.whole))
        corners = space.lower + (space.upper - space.lower) * (3 * random.random(shape) - 1)  # once clipped
        is_moved = random.random(shape) < np.linspace(0, 1.5, starts)[:, None]
        points = np.where(is_moved, corners, space.default)
        points[:, -1] = self.bench.size * random.random(starts) ** (3 if direction > 0 else 1)
        found = self._push(direction, space.within(points[None])[0], np.tile(state, (starts, 1)), 40)
        best = [found.merit.argmin()]
        return self._push(direction, found.points[best], found.rest.state[best], 30, hard=True)

    def _push(self, direction: float, points: np.ndarray, states: np.ndarray, rounds: int, hard: bool = False) -> Found:
        def merit(points: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            rest = self.bench.rest(points, states, self.weather)
            gained = direction * self.unit * rest.rates[..., self.place]
            others = np.abs(rest.rates).sum(axis=-1) - np.abs(rest.rates[..., self.place])
            spent = 0.1 * rest.power + 0.05 * others + self.bench.preference(points[..., :-1], rest)
            return spent - gained + self.bench.penalty(rest, 1.0 if hard else done), rest

        return search(merit, self.space, points, states, self.random, rounds=rounds, trials=32 if hard else 12)


def _electric_worth(bench: Bench, weather: Weather, name: str, place: int, filling: Sweep) -> float:
    """A store that holds no cold is worth the cooling that its electricity would make."""
    point, is_own = filling.points[filling.typical], [owner(item) == name for item in (*bench.plant.inputs, "")]
    points = np.array([point, np.where(is_own, bench.space().default, point)])
    rest = bench.rest(points, filling.states[filling.typical], weather)
    gained = rest.rates[0, place] - rest.rates[1, place]
    return float(rest.power[0] - rest.power[1]) / gained / USUAL_KW_PER_KW if gained > 0 else 0.0
