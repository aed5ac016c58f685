"""A sheet of operating points: for one weather, each mode at several rates of storing and over its range of load.

For each mode and rate, the least and the most load that it can carry are found first. Between them:

    minimise    power + other costs / price
    over        every input but the machines that the mode fixes
    subject to  the plant at rest, the load met, every requirement and limit kept, setpoints held,
                and each store as near to its share of the rate as can be
"""

from collections.abc import Sequence

import attrs
import numpy as np

from dcep_control.planning.points.bench import USUAL_KW_PER_KW, Bench, Weather
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import Found, Merit, Space, best_of, search
from dcep_control.planning.points.storage import Storage

WAYS = np.array([-1, -0.5, 0, 0.5, 1])  # shares of the stores' most rates; positive fills them
LOADINGS = np.array([0, 0.3, 0.55, 0.72, 0.86, 0.95, 1])  # of the way from the least load to the most
LOAD, RATE, POWER, OTHER_COST, SHORTFALL, COMMAND = range(6)  # a point's figures: the command takes up the rest
_EFFORT_FROM_LIKE = 0.4  # share of the usual rounds of search that a sheet gets if it starts from another
_SLIGHT = 0.015  # a lapse that is left to the search for each command; points at a limit often end just past it
_SPARE = 0.001  # share of its range that a mode keeps in hand
_RATE_WORTH, _FLOW_WORTH = 3.0, 3.0  # kW of range that is given up for a kW of rate, and for a kg/s less of flow


@attrs.frozen(eq=False)
class Sheets:
    """Solves sheets: arrays by mode, way, loading and figure. Rates are in kW of cooling, for all stores together."""

    bench: Bench
    storages: Sequence[Storage]
    price: float  # of electricity, against which other costs are weighed

    @property
    def ways(self) -> np.ndarray:
        return WAYS if self.storages else np.zeros(1)

    def solve(
        self, modes: np.ndarray, weather: Weather, upper: np.ndarray, like: np.ndarray | None = None
    ) -> np.ndarray:
        """The sheet of some modes, with inputs no higher than `upper`, starting from a sheet `like` it if given."""
        random, space = np.random.default_rng(0), self.bench.space(upper)
        grid, effort = (len(modes), len(self.ways)), 1.0 if like is None else _EFFORT_FROM_LIKE

        cells = _Cells(self, modes, weather, space, (*grid, 2))
        guesses = self._guesses(modes, space) if like is None else points_of(like[:, :, [0, -1], None])
        ends = cells.solve(cells.range_merit(random), guesses, random, round(70 * effort), (0.001, 0.3))
        points, rates = self._between(ends, grid)

        cells = _Cells(self, modes, weather, space, (*grid, len(LOADINGS)), points[..., -1])
        starts = [points, *(np.broadcast_to(points[:, :, [end]], points.shape) for end in (0, -1))]
        guesses = np.stack(starts if like is None else [*starts, points_of(like)], axis=-2)
        found = cells.solve(cells.cost_merit(rates), guesses, random, round(60 * effort), (0.003, 0.3))
        return self._figures(found).reshape(*grid, len(LOADINGS), -1)

    def _between(self, ends: Found, grid: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Points, and each store's rate, by mode, way and loading: on the line from the least load to the most."""
        both = np.column_stack([self.rates(ends.rest), ends.points]).reshape(*grid, 2, -1)
        have_crossed = both[:, :, :1, -1:] > both[:, :, 1:, -1:]  # as they may, where a way has a single load
        least, most = np.split(np.where(have_crossed, both[:, :, ::-1], both), 2, axis=2)
        line = least + LOADINGS[:, None] * (most - least)
        line[..., -1] -= _SPARE * LOADINGS * (most - least)[..., -1]
        return line[..., len(self.storages) :], line[..., : len(self.storages)]

    def _figures(self, found: Found) -> np.ndarray:
        """By cell and figure. A fault counts as a shortfall."""
        bench, rest = self.bench, found.rest
        fault = bench.failing(rest) + np.maximum(bench.lapsing(rest) - _SLIGHT, 0)
        shortfall, rate = rest.unmet + bench.size * np.minimum(fault, 1), self.rates(rest).sum(axis=-1)
        commands, load = found.points[:, :-1], found.points[:, -1]
        figures = np.column_stack([load, rate, rest.power, rest.other_cost, shortfall, commands])
        figures[~np.isfinite(figures).all(axis=1), SHORTFALL] = bench.size
        return np.nan_to_num(figures, posinf=0, neginf=0)

    def states(self) -> np.ndarray:
        """By way: the state from which the plant settles, with each store as it typically is on that way."""
        states = np.tile(self.bench.resting.start, (len(self.ways), 1))
        for storage in self.storages:
            for state, way in zip(states, self.ways, strict=True):
                sweep = storage.sweep(way)
                state[storage.own_states] = sweep.states[sweep.typical, storage.own_states]
        return states

    def rates(self, rest: Rest) -> np.ndarray:
        """By planned store, in kW of cooling."""
        places, worths = [item.place for item in self.storages], [item.worth for item in self.storages]
        return rest.rates[..., places] * worths

    def _guesses(self, modes: np.ndarray, space: Space) -> np.ndarray:
        """By mode, way, end, guess and variable: the defaults, and points that worked the stores hardest."""
        all_running = np.where(space.whole, space.upper, space.default)
        sweeps = ([storage.sweep(way) for storage in self.storages] for way in self.ways)
        seeds = np.array([[all_running, space.default, *(s.points[s.typical] for s in own)] for own in sweeps])
        guesses = seeds[:, None] + np.zeros((len(modes), 1, 2, 1, 1))
        running = modes.sum(axis=1) + 0.2
        shares = (running / running.max())[:, None, None, None]  # of all the machines
        guesses[..., -1] = self.bench.size * shares * np.array([[0.3], [0.6]])
        # Flows that suit all the machines are too much for a few.
        is_flow = np.append(self.bench.inputs.extensive, False)
        return np.concatenate([guesses, guesses * np.where(is_flow, shares[..., None], 1)], axis=3)


class _Cells:
    """A grid of problems, by mode, way and one more axis, laid out flat for the search."""

    def __init__(
        self,
        sheets: Sheets,
        modes: np.ndarray,
        weather: Weather,
        space: Space,
        shape: tuple[int, int, int],
        loads: np.ndarray | None = None,
    ) -> None:
        self.sheets, self.bench, self.weather = sheets, sheets.bench, weather
        self.mode, self.way, self.place = places = np.indices(shape).reshape(3, -1)  # each by cell
        self.space = space.fixed(self.bench.machine_places, modes[self.mode])
        if loads is not None:
            self.space = self.space.fixed([-1], loads.reshape(-1, 1))
        moves = np.hstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])  # (axis, neighbour)
        self.kin = np.ravel_multi_index(tuple(places[..., None] + moves[:, None]), shape, mode="wrap")

    def solve(
        self, merit: Merit, guesses: np.ndarray, random: np.random.Generator, rounds: int, strides: tuple[float, float]
    ) -> Found:
        guesses, states = self.space.within(guesses.reshape(-1, *guesses.shape[-2:])), self.sheets.states()[self.way]
        for _ in range(2):  # once to settle, and once to choose
            found = best_of(merit, guesses, states, 0.0)[0]
            states = found.rest.state
        start = self.space, found.points, states
        return search(merit, *start, random, rounds=rounds, trials=12, strides=strides, kin=self.kin, verify=True)

    def range_merit(self, random: np.random.Generator) -> Merit:
        """For the least load at place 0 and the most at place 1, with each store near its way's rate."""
        ways, storages = self.sheets.ways[self.way], self.sheets.storages
        rates = np.reshape([np.where(ways > 0, item.rate(1), item.rate(-1)) for item in storages], (-1, len(ways)))
        wanted, outward = (ways * rates).T[:, None], (2.0 * self.place - 1)[:, None]
        slack = 0.1 * np.abs(wanted)

        def merit(points: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            # Power is left out: saving it would push each input against a limit, which then blocks the load.
            rest = self.bench.rest(points, states, self.weather)
            missed = np.hypot(self.sheets.rates(rest) - wanted, slack).sum(axis=-1)
            reach = outward * points[..., -1] - _RATE_WORTH * missed - _FLOW_WORTH * rest.flow
            wander = 1e-7 * self.bench.size * random.random(reach.shape)  # so that idle inputs cross flat stretches
            return self.bench.penalty(rest, done) - reach + wander, rest

        return merit

    def cost_merit(self, rates: np.ndarray) -> Merit:
        """For the least cost, with each store near its rate. Cold that is stored beyond it earns its usual worth."""
        bench, wanted = self.bench, rates.reshape(len(self.way), 1, rates.shape[-1])
        most = np.array([max(item.rate(1), item.rate(-1)) for item in self.sheets.storages])

        def merit(points: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            rest = bench.rest(points, states, self.weather)
            cost = rest.power + rest.other_cost / self.sheets.price + bench.preference(points[..., :-1], rest)
            cost += bench.penalty(rest, done)
            extra = self.sheets.rates(rest) - wanted
            straying = 0.3 * np.abs(extra) + 3 * extra**2 / most
            return cost + (straying - USUAL_KW_PER_KW * extra).sum(axis=-1), rest

        return merit


def points_of(sheet: np.ndarray) -> np.ndarray:
    """From figures to the search's variables: the inputs, then the load."""
    return np.concatenate([sheet[..., COMMAND:], sheet[..., [LOAD]]], axis=-1)
