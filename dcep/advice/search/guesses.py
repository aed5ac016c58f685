"""First guesses: a controller's run over the day, cut into a few stretches of steady commands."""

import numpy as np

from dcep.advice.search.dials import Dials

_OTHER_WEIGHT = 0.1  # of inputs that neither count machines nor follow a store, which say where the cuts belong


def steadied(
    dials: Dials, commands: np.ndarray, gains: np.ndarray, counted: np.ndarray, moves: int
) -> list[np.ndarray]:
    """Plans with the mean commands of each stretch, and with the most machines too.

    `commands` and the stores' `gains` in level are by step. `counted` marks the inputs that count machines.
    """
    spread = np.maximum(np.ptp(commands, axis=0), 1e-9)
    signs = np.column_stack(
        [
            np.where(counted, commands / np.sqrt(spread), _OTHER_WEIGHT * commands / spread),
            gains / max(np.abs(gains).max(initial=0), 1e-3),
        ]
    )
    edges = np.append(dials.firsts, len(commands))
    slots = _cuts(signs, edges, moves, dials.events)
    stretch = np.searchsorted(slots, np.arange(len(dials.firsts)), "right") - 1
    means = np.add.reduceat(commands, edges[slots]) / np.diff(edges[slots], append=len(commands))[:, None]
    is_count = np.zeros(commands.shape[1], bool)
    is_count[[place for dial, own in zip(dials.each, dials.places, strict=True) if dial.is_whole for place in own]] = (
        True
    )
    most = np.where(is_count, np.maximum.reduceat(commands, edges[slots]), means)
    return [dials.within(dials.nearest(rows)[stretch]) for rows in (means, most)]


def _cuts(signs: np.ndarray, edges: np.ndarray, count: int, forced: np.ndarray) -> np.ndarray:
    """The first slots of `count` stretches or fewer that leave the least variance, by dynamic programming."""
    sums, squares = (np.cumsum(np.vstack([0 * signs[:1], part]), axis=0)[edges] for part in (signs, signs**2))
    lengths = edges - edges[:, None]
    spread = (squares - squares[:, None] - (sums - sums[:, None]) ** 2 / np.maximum(lengths, 1)[..., None]).sum(axis=2)
    slots = np.arange(len(edges))
    straddled = ((slots[:, None, None] < forced) & (forced < slots[:, None])).sum(axis=2)
    costs = np.where(
        lengths > 0, spread + len(signs) * (straddled + 1e-3 + 0.02 * (slots - slots[:, None] < 2)), np.inf
    )
    least, before = np.where(slots == 0, 0, np.inf), []
    for _ in range(count):
        totals = least[:, None] + costs
        totals[0, 0] = 0
        before.append(totals.argmin(axis=0))
        least = totals.min(axis=0)
    cuts = [len(edges) - 1]
    for choice in reversed(before):
        cuts.append(int(choice[cuts[-1]]))
    return np.unique(cuts[1:])
