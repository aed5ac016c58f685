"""A random search for many small problems at once.

The plant's step has kinks and flat stretches, whole-number inputs, and modes that only several inputs reach together.
It is also compiled, so that trials are cheap. That suits a search better than a gradient.
"""

from collections.abc import Callable

import attrs
import numpy as np

from dcep_control.planning.points.resting import Rest

# (points by cell and trial, each cell's state, share of the search that is done) -> (merit to minimise, rest)
Merit = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, Rest]]
_VERIFYING = 3  # calls in which a point settles
_JUMPS = 0.15  # share of moves that go to an end of the range, to the default or to anywhere


@attrs.frozen(eq=False)
class Space:
    """Where points may lie. Each field is by variable, or by cell and variable."""

    lower: np.ndarray
    upper: np.ndarray
    default: np.ndarray
    whole: np.ndarray
    extensive: np.ndarray  # flows and loads, which tend to grow and shrink together
    band: tuple[np.ndarray, np.ndarray]  # where they should lie, if they can

    def within(self, points: np.ndarray) -> np.ndarray:
        """Points by cell, trial and variable, rounded and clipped."""
        rounded = np.where(self.whole, np.floor(points + 0.5), points)
        return np.minimum(np.maximum(rounded, self.lower[..., None, :]), self.upper[..., None, :])

    def fixed(self, places: list[int], values: np.ndarray) -> "Space":
        """With some variables held at `values`, by cell."""
        lower, upper = (end + np.zeros((len(values), 1)) for end in (self.lower, self.upper))
        lower[:, places] = upper[:, places] = values
        return attrs.evolve(self, lower=lower, upper=upper)


@attrs.frozen(eq=False)
class Found:
    """The best point of each cell."""

    points: np.ndarray  # (cell, variable)
    merit: np.ndarray  # (cell,)
    rest: Rest  # by cell


def best_of(merit: Merit, trials: np.ndarray, states: np.ndarray, done: float = 1.0) -> tuple[Found, np.ndarray]:
    """The best of each cell's trials, the first among equals; and the merit of them all.

    `states` are by cell, or by cell and trial.
    """
    states = states if states.ndim > 2 else states[:, None]
    merits, rest = merit(trials, states, done)
    merits = np.where(np.isfinite(merits), merits, np.inf)
    best = np.arange(len(trials)), merits.argmin(axis=1)
    found = rest.at(*best)
    if not np.isfinite(found.state).all():
        found = found._replace(state=np.where(np.isfinite(found.state), found.state, states[:, 0]))
    return Found(trials[best], merits[best], found), merits


def search(
    merit: Merit,
    space: Space,
    points: np.ndarray,
    states: np.ndarray,
    random: np.random.Generator,
    *,
    rounds: int,
    trials: int,
    strides: tuple[float, float] = (0.002, 0.4),
    kin: np.ndarray | None = None,
    verify: bool = False,
    alike: bool = False,
) -> Found:
    """Improves each cell's point by moves of any size between `strides`, as shares of each variable's range.

    The best point so far is tried again in each round, so its state goes on settling. `kin`, by cell, names other
    cells whose points are worth borrowing from. A point can look sound only because it has not settled: with `verify`,
    the last few are each let settle, and the best is kept. With `alike`, all cells draw the same numbers, so
    that none depends on which others are searched with it.
    """
    moves, history = _Moves(space, points.shape, trials, strides, kin, alike, random), [(points, states)]
    for number in range(rounds):
        tried = moves.around(points)
        found, merits = best_of(merit, tried, states, (number + 1) / rounds)
        moves.learn(tried, merits, found)
        points, states = found.points, found.rest.state
        history.append((points, states))
    if not verify:
        return found
    kept = [history[max(rounds - back, 0)] for back in (0, 1, 2, 4, 8, 16, rounds)]
    tried, states = (np.stack(part, axis=1) for part in zip(*kept, strict=True))
    for _ in range(_VERIFYING):
        states = merit(tried, states, 1.0)[1].state
    return best_of(merit, tried, states)[0]


class _Moves:
    """Proposes trials by cell, trial and variable. The first of each cell is its point as it stands."""

    def __init__(
        self,
        space: Space,
        shape: tuple[int, ...],
        trials: int,
        strides: tuple[float, float],
        kin: np.ndarray | None,
        alike: bool,
        random: np.random.Generator,
    ) -> None:
        self._space, self._strides, self._kin, self._random = space, strides, kin, random
        self._drawn = 1 if alike else shape[0], trials, shape[1]  # the shape of the random numbers
        self._lower, upper, self._default = (
            (part + np.zeros(shape))[:, None] for part in (space.lower, space.upper, space.default)
        )
        self._span = upper - self._lower
        self._is_banded = bool(((space.band[0] > self._lower) | (space.band[1] < upper)).any())
        self._missed = self._drift = np.zeros(shape)  # the last round's other gains together; the recent way

    def around(self, points: np.ndarray) -> np.ndarray:
        choice, chance, place = self._random.random((3, *self._drawn))
        smallest, largest = self._strides
        stride = smallest * (largest / smallest) ** self._random.random((*self._drawn[:2], 1))
        shares, here = self._random.standard_normal(self._drawn) * stride, points[:, None]

        steps = shares * self._span
        near = here + np.where(self._space.whole, steps + np.copysign(0.6, steps), steps)
        far = np.where(place < 0.2, self._default, self._lower + self._span * (place * 3 - 1.3))  # mostly an end
        is_moved = self._some_variables(choice)
        tried = np.where(is_moved, np.where(chance < _JUMPS, far, near), here)
        if self._is_banded:  # a band is a small target for a random move
            tried = np.where(is_moved & (chance > 0.5), np.clip(tried, *self._space.band), tried)

        tried[:, 0] = points
        # Moves that each helped may help together, and a ridge is followed by going on along it.
        tried[:, 1] = np.where(self._missed.any(axis=1, keepdims=True), points + self._missed, tried[:, 1])
        onward = points + self._drift * 2 * chance[:, 2, :1]
        tried[:, 2] = np.where(self._drift.any(axis=1, keepdims=True), onward, tried[:, 2])
        if self._kin is not None:  # the whole of one cell's point, and half of another's
            which = self._random.integers(self._kin.shape[1], size=(len(points), 2))
            lenders = points[np.take_along_axis(self._kin, which, axis=1)]
            tried[:, 3:5] = np.where(chance[:, 3:5] < [[1.0], [0.5]], lenders, here)
        tried[:, -3] = np.where(chance[:, -3] < 0.4, self._default[:, 0], points)
        grows = self._space.extensive & (chance[:, -2:] < 0.7)
        tried[:, -2:] = here * (1 + grows * shares[:, -2:, :1])
        return self._space.within(tried)

    def learn(self, tried: np.ndarray, merits: np.ndarray, found: Found) -> None:
        points = tried[:, 0]
        helped = (merits < merits[:, :1]) & (merits > found.merit[:, None])
        self._missed = np.einsum("ct,ctv->cv", helped, tried - points[:, None]) * (found.points == points)
        self._drift = np.where(self._space.whole, 0, 0.7 * self._drift + found.points - points)

    def _some_variables(self, choice: np.ndarray) -> np.ndarray:
        """One free variable for each trial, and now and then another."""
        is_free = self._span > 0
        choice = np.where(is_free, choice, 2)
        is_first = choice == choice.min(axis=2, keepdims=True)
        return is_free & (is_first | (choice * is_free.sum(axis=2, keepdims=True) < 0.8))
