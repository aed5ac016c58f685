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
        lower, upper = (np.array(np.broadcast_to(end, (len(values), len(self.whole)))) for end in self._ends)
        lower[:, places] = upper[:, places] = values
        return attrs.evolve(self, lower=lower, upper=upper)

    @property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower, self.upper


@attrs.frozen(eq=False)
class Found:
    """The best point of each cell."""

    points: np.ndarray  # (cell, variable)
    merit: np.ndarray  # (cell,)
    rest: Rest  # by cell


def best_of(merit: Merit, trials: np.ndarray, states: np.ndarray, done: float = 1.0) -> tuple[Found, np.ndarray]:
    """The best of each cell's trials, the first among equals; and the merit of them all."""
    merits, rest = merit(trials, states if states.ndim > 2 else states[:, None], done)
    merits = np.where(np.isfinite(merits), merits, np.inf)
    best = np.arange(len(trials)), merits.argmin(axis=1)
    found = rest.at(*best)
    found = found._replace(
        state=np.where(np.isfinite(found.state), found.state, states[best] if states.ndim > 2 else states)
    )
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
    (cells, size), drift = points.shape, np.zeros_like(points)
    shape, gains, history = (cells, trials, size), drift, [(points, states)]
    lower, upper, default = (np.broadcast_to(part, points.shape)[:, None] for part in (*space._ends, space.default))
    span, drawn = upper - lower, (1 if alike else cells, trials, size)
    is_free, is_banded = span > 0, bool(((space.band[0] > lower) | (space.band[1] < upper)).any())
    for number in range(rounds):
        draw, jump, where = np.broadcast_to(random.random((3, *drawn)), (3, *shape))
        draw = np.where(is_free, draw, 2)
        moved = is_free & (
            (draw * is_free.sum(axis=2, keepdims=True) < 0.8) | (draw == draw.min(axis=2, keepdims=True))
        )
        stride = strides[0] * (strides[1] / strides[0]) ** random.random((*drawn[:2], 1))
        steps = random.standard_normal(drawn) * stride
        growth, steps = steps[..., :1], steps * span
        near = points[:, None] + np.where(space.whole, steps + np.copysign(0.6, steps), steps)
        far = np.where(where < 0.2, default, lower + span * (where * 3 - 1.3))
        tried = np.where(moved, np.where(jump < _JUMPS, far, near), points[:, None])
        if is_banded:  # a band is a small target for a random move
            tried = np.where(moved & (jump > 0.5), np.clip(tried, *space.band), tried)
        # Moves that each helped may help together, and a ridge is followed by going on along it.
        tried[:, 0], tried[:, 1] = points, np.where(gains.any(axis=1, keepdims=True), points + gains, tried[:, 1])
        tried[:, 2] = np.where(drift.any(axis=1, keepdims=True), points + drift * 2 * jump[:, 2, :1], tried[:, 2])
        tried[:, -3] = np.where(jump[:, -3] < 0.4, default[:, 0], points)
        tried[:, -2:] = points[:, None] * (1 + (space.extensive & (jump[:, -2:] < 0.7)) * growth[:, -2:])
        if kin is not None:
            lenders = points[kin[np.arange(cells)[:, None], random.integers(kin.shape[1], size=(cells, 2))]]
            tried[:, 3:5] = np.where(jump[:, 3:5] < [[1.0], [0.5]], lenders, points[:, None])
        tried = space.within(tried)
        found, merits = best_of(merit, tried, states, (number + 1) / rounds)
        helped = (merits < merits[:, :1]) & (merits > found.merit[:, None])
        gains = np.einsum("ct,ctv->cv", helped, tried - points[:, None]) * (found.points == points)
        drift = np.where(space.whole, 0, 0.7 * drift + found.points - points)
        points, states = found.points, found.rest.state
        history.append((points, states))
    if not verify:
        return found
    kept = [history[max(rounds - back, 0)] for back in (0, 1, 2, 4, 8, 16, rounds)]
    tried, states = (np.stack(part, axis=1) for part in zip(*kept, strict=True))
    for _ in range(_VERIFYING):
        states = merit(tried, states, 1.0)[1].state
    return best_of(merit, tried, states)[0]
