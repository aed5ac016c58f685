"""The combinations of running machines that a plan chooses among."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

MOST_MODES = 32


class Modes:
    """Every combination where those are few. Otherwise, machines start in order of merit, and in a few other orders.

    `merits` gives each bank's cost for a kW of cooling, and `kinds` is equal for banks that are alike.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray, merits: Callable[[], np.ndarray], kinds: Sequence[object]):
        self._lower, free = lower, (upper - lower).astype(int)
        self._orders: list[tuple[np.ndarray, int]] = []
        if math.prod((free + 1).tolist()) <= MOST_MODES:
            counts = sorted(itertools.product(*(range(count + 1) for count in free)), key=sum)
            self.counts = lower + np.array(counts, float).reshape(len(counts), len(free))  # (mode, bank)
            return
        best, total = np.argsort(merits(), kind="stable"), int(free.sum())
        numbers = np.unique(np.rint(np.linspace(0, total, min(total + 1, 3 * MOST_MODES // 2))).astype(int)).tolist()
        found = {tuple(self._dealt(best, number, upper)): (best, number) for number in numbers}
        unlike = [bank for place, bank in enumerate(best) if kinds[bank] not in [kinds[b] for b in best[:place]]]
        # Among many machines one more or less is a fine enough step. Among few, their sizes matter.
        for number, bank in itertools.product(numbers if total < MOST_MODES / 2 else [], unlike[1:]):
            if len(found) < MOST_MODES:
                order = np.array([bank, *best[best != bank]])
                found.setdefault(tuple(self._dealt(order, number, upper)), (order, number))
        self._orders = sorted(found.values(), key=lambda entry: entry[1])
        self.counts = self.within(upper)

    def __len__(self) -> int:
        return len(self.counts)

    def within(self, available: np.ndarray) -> np.ndarray:
        """The modes as they are run during an outage: the next machines in order stand in."""
        if not self._orders:
            return np.minimum(self.counts, available)
        return np.array([self._dealt(order, number, available) for order, number in self._orders])

    def _dealt(self, order: np.ndarray, number: int, upper: np.ndarray) -> np.ndarray:
        counts = np.minimum(self._lower, upper)
        free = (upper - counts)[order]
        counts[order] += np.clip(number - (np.cumsum(free) - free), 0, free)
        return counts
