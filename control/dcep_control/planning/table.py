"""The least power at which each choice of chillers makes some cooling, and the knobs that achieve it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from dcep_control.rules.operation import KNOBS
from dcep_control.running.policy import finite_array

LOADINGS = np.array(
    [0.02, 0.15, 0.3, 0.42, 0.52, 0.6, 0.68, 0.76, 0.83, 0.9, 0.95, 0.98, 1.0]
)  # shares of a mode's capacity
_TANK_SHARES = np.array([-1, -0.5, 0, 0.5, 1])  # of the most that the tanks can take or give
_FULL_LOADINGS = LOADINGS[[-6, -4, -3, -2, -1]]
_CAP_MARGIN = 0.997  # the table is not exact, so aim just under a cap on power


class Options(NamedTuple):
    """Ways to serve a load, indexed by (row, mode, way)."""

    stored: np.ndarray  # kW of cooling into the tanks
    loading: np.ndarray
    power: np.ndarray
    shortfall: np.ndarray  # kW beyond what the mode can make


@attrs.frozen(eq=False)
class Table:
    """Steady states by mode (the chillers that run), wet bulb and loading."""

    modes: np.ndarray  # (mode, chiller component)
    wet_bulbs: np.ndarray
    capacity: np.ndarray  # (wet bulb, mode)
    power: np.ndarray  # (wet bulb, mode, loading), without the pumps that follow the load alone
    strained: np.ndarray  # likewise: 1 where no knobs kept every limit
    knobs: np.ndarray  # (wet bulb, mode, loading, knob)
    generous_knobs: np.ndarray  # those that make the most cooling, whatever the power
    load_side: np.ndarray  # loads, and the power of the pumps that follow them
    storage: np.ndarray  # kWh between empty and full, and the most kW in or out
    carried: np.ndarray  # by mode: the kW that its most flow carries, which load and charging must share

    def to_dict(self) -> dict[str, Any]:
        return {key: array.tolist() for key, array in attrs.asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        grid = len(data["wet_bulbs"]), len(data["modes"]), len(LOADINGS)
        shapes = [(-1, -1), grid[:1], grid[:2], grid, grid, (*grid, len(KNOBS)), (len(KNOBS),), (2, -1)]
        shapes += [(2,), grid[1:2]]
        return cls(*(finite_array(data[key], shape) for key, shape in zip(attrs.fields_dict(cls), shapes, strict=True)))

    def usual_efficiency(self, load: np.ndarray, wet_bulb: np.ndarray) -> float:
        """Electricity per cooling at the best loading: of a typical mode, or of none where loads need no chiller."""
        cooling = self.capacity[..., None] * LOADINGS
        ratios = np.where(cooling > 0, self.power / np.maximum(cooling, 1e-9), np.inf).min(axis=-1)
        typical = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else 0.0
        most, free = (np.interp(wet_bulb, self.wet_bulbs, t[:, 0]) for t in (self.capacity, np.fmin(ratios, typical)))
        return float(np.where(most > load, free, typical).mean())

    def options(
        self, load: np.ndarray, wet_bulb: np.ndarray, most_out: Any, most_in: Any, cap: np.ndarray | None = None
    ) -> Options:
        """For each row and mode: the tanks at some rates, the chillers well loaded, and the power at `cap`."""
        below, weight = _bracket(self.wet_bulbs, wet_bulb)
        capacity, curves, strained = (_between(t, below, weight) for t in (self.capacity, self.power, self.strained))
        curves = curves + np.interp(load, *self.load_side)[:, None, None]
        capacity, load = capacity[..., None], load[:, None, None]
        if self.storage[0] > 0:
            rates = _TANK_SHARES * np.where(_TANK_SHARES < 0, most_out, most_in) + np.zeros_like(capacity)
            loadings = [capacity * _FULL_LOADINGS] + ([] if cap is None else [capacity * _loading_at(curves, cap)])
            stored = np.concatenate([rates, *(cooling - load for cooling in loadings)], axis=-1)
            room = np.clip(self.carried[:, None] - load, 0, most_in)
            stored = np.clip(stored, -np.minimum(most_out, load), room)
        else:
            stored = np.zeros_like(capacity)
        cooling = load + stored
        loading = cooling / np.maximum(capacity, 1e-9)
        node, weight = _bracket(LOADINGS, loading)
        node += len(LOADINGS) * np.arange(capacity.size).reshape(capacity.shape)
        power, strain = (t.take(node) * (1 - weight) + t.take(node + 1) * weight for t in (curves, strained))
        # Cooling made while breaking a limit counts in part as cooling not made.
        return Options(stored, loading, power, np.maximum(cooling - capacity, 0) + 0.1 * strain * cooling)

    def knobs_at(self, mode: int, wet_bulb: float, loading: float) -> np.ndarray:
        (row, across), (node, along) = _bracket(self.wet_bulbs, wet_bulb), _bracket(LOADINGS, loading)
        corners = self.knobs[row : row + 2, mode, node : node + 2].reshape(4, -1)
        return np.outer([1 - across, across], [1 - along, along]).ravel() @ corners


def _bracket(nodes: np.ndarray, values: Any) -> tuple[Any, Any]:
    """The node below each value and the way to the next, held within the nodes."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    return below, place - below


def _between(table: np.ndarray, below: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weight = weight.reshape(-1, *[1] * (table.ndim - 1))
    return table[below] * (1 - weight) + table[below + 1] * weight


def _loading_at(curves: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """The loading at which each curve reaches the cap."""
    rising = np.maximum.accumulate(curves, axis=-1)
    climbed = (_CAP_MARGIN * cap[:, None, None] - rising[..., :-1]) / np.maximum(np.diff(rising), 1e-9)
    return LOADINGS[0] + (np.clip(climbed, 0, 1) * np.diff(LOADINGS)).sum(axis=-1, keepdims=True)
