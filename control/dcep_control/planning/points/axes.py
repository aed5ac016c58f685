"""The scenario's columns along which operating points are tabulated, and the lattice of sheets over them."""

from collections.abc import Callable, Collection, Mapping, Sequence

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.planning.points.bench import Weather
from dcep_control.site.columns import DRY_BULB, LOAD, WET_BULB

MOST_AXES = 4
_WEATHER = {WET_BULB: (24.0, 4.0), DRY_BULB: (30.0, 6.0)}  # the first node, and the K to the next
_NOTABLE, _LARGE = 0.01, 0.15  # changes in cost that earn a column an axis, and that lie between its first nodes
_STRIDES = 4.0 ** np.arange(-6, 10)

# The change in cost, as a share, from the usual conditions to others.
Influence = Callable[[Mapping[str, float]], float]


@attrs.frozen
class Axis:
    """Nodes along one column, numbered from 0 at its usual value."""

    column: str
    origin: float
    stride: float
    widening: bool = False  # each gap is twice the last, for a signal of unknown range
    is_share: bool = False  # a building's load, as a share of the total

    def value(self, node: np.ndarray | int) -> np.ndarray:
        strides = np.sign(node) * (2.0 ** np.abs(node) - 1) if self.widening else node
        return self.origin + self.stride * np.asarray(strides)

    def locate(self, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the node below, and the share of the way to the next."""
        values = columns[self.column]
        if self.is_share:
            values = np.where(columns[LOAD] > 0, values / np.maximum(columns[LOAD], 1e-9), self.origin)
        strides = (values - self.origin) / self.stride
        below = np.floor(np.sign(strides) * np.log2(np.abs(strides) + 1) if self.widening else strides).astype(int)
        return below, (values - self.value(below)) / (self.value(below + 1) - self.value(below))


def usual_conditions(columns: Collection[str]) -> dict[str, float]:
    return {name: origin for name, (origin, _) in _WEATHER.items() if name in columns}


def choose_axes(plant: Plant, columns: Collection[str], influence: Influence) -> list[Axis]:
    """Those of `columns` that move the cost most. The others reach a plan only as each command is refined."""
    usual, ranked = Weather.of(plant, {}), {}
    for item, value, share in zip(plant.system.disturbances.values(), usual.unloaded, usual.shares, strict=True):
        if (column := item.column) not in columns or column in ranked:
            continue
        if column in _WEATHER:
            axis, nodes = Axis(column, *_WEATHER[column]), [-5, -2, 2]
        elif item.is_load:
            axis, nodes = Axis(column, share, max(min(share, 1 - share) / 2, 1e-9), is_share=True), [-1, 1]
        else:
            changes = np.array([max(influence({column: value + way * s}) for way in (-1, 1)) for s in _STRIDES])
            stride = _STRIDES[np.argmax(changes >= min(_LARGE, changes.max() / 2))]
            axis, nodes = Axis(column, value, stride / 2, widening=True), [-2, 2]
        ranked[column] = axis, max(influence({column: float(axis.value(node))}) for node in nodes)
    found = sorted(ranked.values(), key=lambda entry: (entry[0].is_share, -entry[1]))
    return [axis for axis, change in found if change > _NOTABLE][:MOST_AXES]


def corners(axes: Sequence[Axis], columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Nodes by row, corner and axis, and their weights by row and corner: a simplex has one corner more than axes."""
    rows = len(columns[LOAD])
    located = np.array([axis.locate(columns) for axis in axes]).reshape(len(axes), 2, rows)
    below, beyond = located[:, 0].T.astype(int), located[:, 1].T  # (row, axis)
    # From the node below, each corner steps up one more axis, the one furthest beyond its node first.
    turn = np.argsort(np.argsort(-beyond, axis=1, kind="stable"), axis=1)
    nodes = below[:, None] + (turn[:, None] < np.arange(len(axes) + 1)[:, None])
    falling = -np.sort(-beyond, axis=1)
    weights = -np.diff(np.column_stack([np.ones(rows), falling, np.zeros(rows)]), axis=1)
    heaviest = nodes[np.arange(rows), weights.argmax(axis=1)]  # stands in for corners of no weight, to spare sheets
    return np.where(weights[..., None] > 1e-9, nodes, heaviest[:, None]), weights
