"""What an action costs from now on.

    Q = this period's cost + the cost of its starts - the usual worth of the cold that it leaves + z'Pz

The first three are known. z holds the signals, then the level and the share of the machines that the action leaves.
Each store has a P of its own. A term in the signals alone changes no choice, so there is none.
"""

from collections.abc import Collection, Sequence

import numpy as np

from dcep_control.learning.lspi.quadratic import ONE, Quadratic
from dcep_control.planning.outlook import Columns
from dcep_control.planning.programme import Programme
from dcep_control.running.switching import running_shares
from dcep_control.site.clock import DAY
from dcep_control.site.columns import DRY_BULB, LOAD, SITE, WET_BULB

LEVEL, RUNNING = "level", "running"
_HARMONICS = 4  # of the day


def signals(seconds: np.ndarray, prices: np.ndarray, columns: Columns) -> dict[str, np.ndarray]:
    """What is known that bears on the future, by row. `prices` are as `seen_prices` gives them."""
    price, average, _, usual = prices
    is_weekend, is_next_weekend = (1.0 * ((seconds // DAY + ahead) % 7 >= 5) for ahead in (0, 1))
    angle = seconds * (2 * np.pi / DAY)
    waves = {f"{wave.__name__}_{n}": wave(n * angle) for n in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)}
    return {
        "price": price - usual,
        "average_price": average - usual,
        "usual_price": usual,
        **{name: columns[name] for name in (LOAD, WET_BULB, DRY_BULB, SITE) if name in columns},
        **waves,
        "weekend": is_weekend,
        **{f"weekend_{name}": is_weekend * waves[name] for name in ("sin_1", "cos_1")},
        "weekend_next": is_next_weekend * (seconds % DAY) / DAY,
    }


def scaling_of(seen: Columns) -> dict[str, list[float]]:
    """The least, mean and most of each signal that varies, and its spread."""
    return {
        name: [float(figure(values)) for figure in (np.min, np.mean, np.max, np.std)]
        for name, values in seen.items()
        if np.ptp(values) > 1e-6 * max(np.abs(values).max(), 1e-3)
    }


def scaled(seen: Columns, names: Sequence[str], scaling: np.ndarray) -> np.ndarray:
    """By row: 1, then each signal. None goes beyond what training saw, and one that a run lacks stays at its mean."""
    least, mean, most, spread = scaling.T
    table = np.ones((len(seen["price"]), 1 + len(names)))
    for place, name in enumerate(names):
        table[:, 1 + place] = seen.get(name, mean[place])
    table[:, 1:] = (np.clip(table[:, 1:], least, most) - mean) / spread
    return table


def quadratic_in(signal_names: Collection[str], has_store: bool) -> Quadratic:
    moved = [LEVEL, RUNNING] if has_store else [RUNNING]
    factors = [(one, other) for one in (ONE, *signal_names, *moved) for other in moved]
    return Quadratic([ONE, *signal_names, LEVEL, RUNNING], factors, moved)


class QFunction:
    """The part of Q that comes after the present period. It counts in hours at full power and the usual price."""

    def __init__(self, programme: Programme, signal_names: Collection[str], worth: float) -> None:
        table = programme.table
        self.quadratic, self.energy = quadratic_in(signal_names, bool(table.storages)), table.bench.full_power
        self.stock_worth = worth * programme.sizes * bool(table.storages) / self.energy  # by store, when it is full
        self.running = 2 * running_shares(table.plant, table.bench.machines, table.modes.counts) - 1  # by mode

    def variables(self, known: np.ndarray, levels: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """z along a new last axis. `known` holds the scaled signals along its own."""
        known = np.broadcast_to(known, (*levels.shape, known.shape[-1]))
        return np.concatenate([known, np.stack([2 * levels - 1, self.running[modes]], axis=-1)], axis=-1)

    def polynomial(self, matrices: np.ndarray, known: np.ndarray, stores: np.ndarray) -> tuple[np.ndarray, ...]:
        """(a, b, c), each with a last axis for the mode, such that it is a + b x level + c x level squared."""
        to_level, to_running = (2 * (matrices[..., row, :-2] * known).sum(axis=-1, keepdims=True) for row in (-2, -1))
        square, cross, own = (matrices[..., row, column, None] for row, column in ((-2, -2), (-2, -1), (-1, -1)))
        slope = to_level + 2 * cross * self.running
        constant = (to_running + own * self.running) * self.running - slope + square
        return constant, 2 * slope - 4 * square - self.stock_worth[stores][..., None], 4 * square
