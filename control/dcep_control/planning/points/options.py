"""The ways to serve a given load, read off a sheet."""

import attrs
import numpy as np

from dcep_control.planning.points.bench import USUAL_KW_PER_KW
from dcep_control.planning.points.sheet import COMMAND, LOAD, OTHER_COST, POWER, RATE, SHORTFALL

_HELD_LOADINGS = [0, 3, 4, 5, 6]  # at which the machines stay while the stores make up the difference
_UNLOADING = 0.6 * USUAL_KW_PER_KW  # what a kW less of cooling saves, with the same machines running
_CAP_MARGIN = 0.003  # a sheet is not exact, so aim this share under a cap on power


@attrs.frozen(eq=False)
class Options:
    """Ways to serve each row's load, by row, mode and option. Option 0 leaves the stores at rest."""

    figures: np.ndarray  # (row, mode, option, figure)

    @property
    def rate(self) -> np.ndarray:
        """kW of cooling into the stores."""
        return self.figures[..., RATE]

    @property
    def power(self) -> np.ndarray:
        return self.figures[..., POWER]

    @property
    def other_cost(self) -> np.ndarray:
        """Money an hour."""
        return self.figures[..., OTHER_COST]

    @property
    def shortfall(self) -> np.ndarray:
        """kW of the load beyond what the mode carries within its limits."""
        return self.figures[..., SHORTFALL]

    @property
    def commands(self) -> np.ndarray:
        """By row, mode, option and input, if they were asked for. They are blends: round the whole numbers."""
        return self.figures[..., COMMAND:]

    def rows(self, rows: slice | np.ndarray) -> "Options":
        return Options(self.figures[rows])

    def with_cap(self, cap: np.ndarray) -> "Options":
        """With one more option: the most storing at which power stays under each row's `cap`."""
        cap = (cap - _CAP_MARGIN * np.abs(np.nan_to_num(cap, posinf=0)))[:, None, None]
        return Options(np.concatenate([self.figures, self._blend(POWER, cap)], axis=2))

    def at_rate(self, rate: np.ndarray) -> "Options":
        """One option for each row and mode: as near to the row's `rate` as the load allows."""
        return Options(self._blend(RATE, rate[:, None, None]))

    def _blend(self, figure: int, most: np.ndarray) -> np.ndarray:
        """The most storing at which some figure is at `most`, or else the least storing."""
        is_sound, values = self.shortfall <= self.shortfall.min(axis=2, keepdims=True) + 1e-6, self.figures[..., figure]
        ranks = np.where(values <= most, self.rate, -1e12 - self.rate)
        under = self._option(np.where(is_sound, ranks, -np.inf).argmax(axis=2))
        is_next = is_sound & (values > most) & (self.rate > under[..., RATE])
        over = self._option(np.where(is_next, self.rate, np.inf).argmin(axis=2))
        share = np.clip((most - under[..., figure]) / np.maximum(over[..., figure] - under[..., figure], 1e-9), 0, 1)
        return under + (share * is_next.any(axis=2, keepdims=True))[..., None] * (over - under)

    def _option(self, option: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self.figures, option[..., None, None], axis=2)


def read_options(sheets: np.ndarray, load: np.ndarray) -> Options:
    """From a sheet for each row: the stores at each of its rates, then the machines at each of some loadings."""
    load, resting = load[:, None, None], sheets.shape[2] // 2
    steady, _ = _at_load(sheets, load)
    lacking = np.maximum(load - sheets[..., -1, LOAD], 0)
    steady[..., SHORTFALL] += lacking
    steady[..., POWER] += USUAL_KW_PER_KW * lacking
    if not resting:
        return Options(steady)
    # A tank that floats on the line takes all that the machines have over. Once it is full, they unload.
    steady[..., POWER] -= _UNLOADING * np.maximum(sheets[..., 0, LOAD] - load, 0)
    idle = steady[:, :, [resting]]
    # A store cannot give more than the buildings take.
    is_too_fast = (load < sheets[..., 0, LOAD]) & (np.arange(sheets.shape[2]) < resting)
    steady = np.delete(np.where(is_too_fast[..., None], idle, steady), resting, axis=2)
    held, is_within = _at_load(sheets[:, :, :, _HELD_LOADINGS].swapaxes(2, 3), load)
    return Options(np.concatenate([idle, steady, np.where(is_within[..., None], held, idle)], axis=2))


def _at_load(chains: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each chain of points (row, mode, chain, point, figure) comes nearest to the load, and if it meets it."""
    gaps = chains[..., LOAD] - load[..., None]
    before, after = gaps[..., :-1], gaps[..., 1:]  # by link of the chain
    distance = np.where(before * after <= 0, 0, np.minimum(np.abs(before), np.abs(after)))
    link, points = distance.argmin(axis=-1), chains.reshape(-1, chains.shape[-1])
    first = np.arange(link.size).reshape(link.shape) * chains.shape[-2] + link
    start, end = points[first], points[first + 1]
    width = end[..., LOAD] - start[..., LOAD]
    share = np.clip((load - start[..., LOAD]) / np.where(width == 0, 1, width), 0, 1)
    return start + share[..., None] * (end - start), distance.min(axis=-1) == 0
