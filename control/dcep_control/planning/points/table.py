"""A plant's operating points for any conditions: sheets that are solved when first needed, and then kept."""

import functools
import math
import threading
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.planning.points.axes import choose_axes, corners, usual_conditions
from dcep_control.planning.points.bands import Bands
from dcep_control.planning.points.bench import Bench, Weather
from dcep_control.planning.points.kept import Kept
from dcep_control.planning.points.modes import Modes
from dcep_control.planning.points.options import Options, read_options
from dcep_control.planning.points.search import Space
from dcep_control.planning.points.sheet import COMMAND, LOAD, OTHER_COST, POWER, SHORTFALL, Sheets, points_of
from dcep_control.planning.points.storage import probe
from dcep_control.running.conditions import has_outages, upper_bounds
from dcep_control.running.controller import Progress, quietly
from dcep_control.site import columns as names

_TASK, _MORE = "Finding the plant's operating points", "Finding operating points for other conditions"
_Key = tuple[float, ...]  # of a sheet: its node on each axis, then each input's upper bound
_lock = threading.RLock()


def table_of(
    plant: Plant, columns: Collection[str], bands: Bands, price: float, progress: Progress = quietly
) -> "Table":
    """The table for scenarios with these columns. Planners share it, and what it gives does not depend on who asked.

    `price` is the usual one for electricity. It matters, within a factor of two, only where the plant buys more.
    """
    used = frozenset(item.column for item in plant.system.disturbances.values() if item.column in columns)
    price = 2.0 ** round(math.log2(max(price, 1e-9))) if "other_cost" in plant.outputs else 1.0
    with _lock:
        tables = vars(plant).setdefault("_tables", {})
        if (key := (used, tuple(sorted(bands.items())), price)) not in tables:
            tables[key] = Table(plant, used, bands, price, progress)
        return tables[key]


class Table:
    """Operating points by conditions, mode and option. It depends on the plant, and never on a scenario's values."""

    def __init__(self, plant: Plant, columns: Collection[str], bands: Bands, price: float, progress: Progress) -> None:
        progress(_TASK, 0.0)
        self.plant, self.bench = plant, Bench(plant, bands)
        self._usual = usual_conditions(columns)
        self._kept = Kept(self.bench.identity(), self._usual, price)
        weather, inputs, places = Weather.of(plant, self._usual), self.bench.inputs, self.bench.machine_places
        progress(_TASK, 0.2)
        self.storages = probe(self.bench, weather, self._kept)
        self._solver = Sheets(self.bench, self.storages, price)
        progress(_TASK, 0.4)
        merits = functools.partial(self._kept.array, "merits", lambda: self._merits(weather))
        kinds = [plant.components[name] for name in self.bench.machines]
        self.modes = Modes(inputs.lower[places], inputs.upper[places], merits, kinds)
        self._first = self._kept.array("first", lambda: self._solver.solve(self.modes.counts, weather, inputs.upper))
        self.axes = choose_axes(plant, columns, self._influence)
        self._sheets = {(0,) * len(self.axes) + tuple(inputs.upper.tolist()): self._first}
        progress(_TASK, 1.0)

    def options(
        self, columns: Mapping[str, np.ndarray], commands: bool = False, progress: Progress = quietly
    ) -> Options:
        """For rows of a scenario's columns, outages included. Each row blends the sheets at the corners around it."""
        nodes, weights = corners(self.axes, columns)  # by row and corner
        upper = self.bench.inputs.upper
        if has_outages(columns):
            upper = np.minimum(upper_bounds(self.plant, columns), upper)[:, None]
        keys = np.concatenate([nodes, np.broadcast_to(upper, (*weights.shape, upper.shape[-1]))], axis=2)
        numbers: dict[_Key, int] = {}
        used = [numbers.setdefault(tuple(key), len(numbers)) for key in keys.reshape(weights.size, -1).tolist()]
        self._solve_missing(numbers, progress)
        sheets = np.array([self._sheets[key][..., : None if commands else COMMAND] for key in numbers])
        shares = np.zeros((len(weights), len(sheets)))  # (row, sheet)
        np.add.at(shares, (np.arange(len(weights))[:, None], np.reshape(used, weights.shape)), weights)
        blends = np.einsum("rs,sf->rf", shares, sheets.reshape(len(sheets), -1))
        return read_options(blends.reshape(-1, *sheets.shape[1:]), np.asarray(columns[names.LOAD], float))

    def inputs_within(self, columns: Mapping[str, np.ndarray]) -> Space:
        """The inputs' ranges under the outages in the first row of some columns."""
        inputs = self.bench.inputs
        if not has_outages(columns):
            return inputs
        upper = np.minimum(upper_bounds(self.plant, columns)[0], inputs.upper)
        return attrs.evolve(inputs, lower=np.minimum(inputs.lower, upper), upper=upper)

    def _solve_missing(self, keys: Collection[_Key], progress: Progress) -> None:
        missing = [key for key in keys if key not in self._sheets]
        for number, key in enumerate(missing):
            progress(_MORE, number / len(missing))
            self._sheet(key)
        if missing:
            progress(_MORE, 1.0)

    def _sheet(self, key: _Key) -> np.ndarray:
        with _lock:
            if key not in self._sheets:
                node, upper = key[: len(self.axes)], np.array(key[len(self.axes) :])
                values = {axis.column: float(axis.value(int(n))) for axis, n in zip(self.axes, node, strict=True)}
                name = sorted(values.items()), upper.tolist()
                self._sheets[key] = self._kept.array(name, lambda: self._solved(node, values, upper))
            return self._sheets[key]

    def _solved(self, node: _Key, values: Mapping[str, float], upper: np.ndarray) -> np.ndarray:
        weather, whole = Weather.of(self.plant, {**self._usual, **values}), self.bench.inputs.upper
        if np.array_equal(upper, whole):
            return self._solver.solve(self.modes.counts, weather, upper, self._first)
        # During an outage, most modes are ones that the whole plant has too.
        places = self.bench.machine_places
        modes, usual = self.modes.within(upper[places]), self._sheet(node + tuple(whole.tolist()))
        are_others_whole = np.array_equal(np.delete(upper, places), np.delete(whole, places))
        is_same = (modes[:, None] == self.modes.counts).all(axis=2)  # (mode now, usual mode)
        sheet = usual[np.where(is_same.any(axis=1), is_same.argmax(axis=1), np.arange(len(modes)))]
        if (is_new := ~(is_same.any(axis=1) & are_others_whole)).any():
            sheet[is_new] = self._solver.solve(modes[is_new], weather, upper, sheet[is_new])
        return sheet

    def _cost(self, power: np.ndarray, other_cost: np.ndarray) -> np.ndarray:
        return power + other_cost / self._solver.price

    def _merits(self, weather: Weather) -> np.ndarray:
        """Each bank's least cost for a kW of cooling, when it runs alone."""
        inputs, places = self.bench.inputs, self.bench.machine_places
        alone = np.maximum(np.diag(inputs.upper[places]), inputs.lower[places])
        points = Sheets(self.bench, [], self._solver.price).solve(alone, weather, inputs.upper)[:, 0]
        cost = self._cost(points[..., POWER], points[..., OTHER_COST]) + points[..., SHORTFALL]
        return (cost / points[..., LOAD]).min(axis=1)

    def _influence(self, changes: Mapping[str, float]) -> float:
        """The share by which other conditions move the cost of the first sheet's points, with the stores at rest."""
        usual, changed = self._usual_costs, self._resting_costs(changes)
        return float(np.nansum(np.abs(changed - usual)) / max(np.nansum(np.abs(usual)), 1e-9))

    @functools.cached_property
    def _usual_costs(self) -> np.ndarray:
        return self._resting_costs({})

    def _resting_costs(self, changes: Mapping[str, float]) -> np.ndarray:
        """Of each mode's middling loads; NaN where the load is not met."""
        way, weather = len(self._solver.ways) // 2, Weather.of(self.plant, {**self._usual, **changes})
        points, states = points_of(self._first[:, way, 1:4]), self._solver.states()[way]
        for _ in range(3):
            rest = self.bench.rest(points, states, weather)
            states = rest.state
        return np.where(rest.unmet > 1e-3, np.nan, self._cost(rest.power, rest.other_cost))
