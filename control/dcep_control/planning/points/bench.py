"""What every search for operating points shares: the plant's size, its inputs' ranges and the price of a fault."""

from collections.abc import Mapping

import attrs
import numpy as np

from dcep_assembly.plant import Plant, without_solver
from dcep_control.planning.points.bands import Bands, input_ranges
from dcep_control.planning.points.resting import Rest, Resting
from dcep_control.planning.points.search import Space
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.site.columns import LOAD, WET_BULB

USUAL_KW_PER_KW = 0.2  # electricity for cooling. It only sets scales: plans use the plant's own
KW_PER_FLOW = 25.0  # what a kg/s carries, roughly
_SOUND = 1e-6
_WARM, _UNSETTLED = 0.02, 0.03  # K above a setpoint, and share of the plant's size, that pass for none


@attrs.frozen(eq=False)
class Weather:
    """The disturbances at some conditions, for any total load."""

    unloaded: np.ndarray  # (disturbance,)
    shares: np.ndarray  # (disturbance,): of the total load

    @classmethod
    def of(cls, plant: Plant, values: Mapping[str, float]) -> "Weather":
        """`values` are by column. That of a building's load is its share of the total."""
        columns = [item.column for item in plant.system.disturbances.values()]
        is_load = np.array([item.is_load for item in plant.system.disturbances.values()], bool)
        usual = plant.disturbance_values({LOAD: 1.0, WET_BULB: 24.0})
        given = np.array([values.get(column, value) for column, value in zip(columns, usual, strict=True)])
        others = is_load & np.array([column not in values for column in columns], bool)
        given[others] *= max(1 - given[is_load & ~others].sum(), 0) / (given[others].sum() or 1)
        return cls(given * ~is_load, np.maximum(given, 0) * is_load)

    def at(self, load: np.ndarray) -> np.ndarray:
        return self.unloaded + np.asarray(load)[..., None] * self.shares


class Bench:
    """A plant as its searches see it. A point is its inputs, then the total load."""

    def __init__(self, plant: Plant, bands: Bands) -> None:
        self.plant = plant = without_solver(plant)
        self.resting = Resting(plant, bands)
        self.machines = counted_machines(plant)
        self.machine_places = [list(plant.inputs).index(name) for name in self.machines.values()]
        (lower, upper), band = (input_ranges(plant, bands, strict=strict) for strict in (True, False))
        items = plant.inputs.values()
        default = np.clip([item.start for item in items], *band)
        whole, flows = (
            np.array(mask, bool) for mask in ([i.integer for i in items], [i.unit == "kg/s" for i in items])
        )
        self.inputs = Space(lower, upper, default, whole, flows, band)
        self.size = self._size()  # kW of cooling
        self.full_power = USUAL_KW_PER_KW * self.size
        self._pull = 1e-5 * self.full_power / np.maximum(upper - lower, 1e-9)

    def identity(self) -> tuple[object, ...]:
        """All that its searches depend on, as plain data."""
        plant, inputs = self.plant, self.inputs
        ranges = [part.tolist() for part in (inputs.lower, inputs.upper, inputs.default, *inputs.band)]
        kinds = [(name, item.unit, item.integer) for name, item in plant.inputs.items()]
        conditions = [(item.column, item.is_load) for item in plant.system.disturbances.values()]
        usual = Weather.of(plant, {}).at(np.ones(())).tolist()
        return *self.resting.identity(), ranges, kinds, self.machines, conditions, usual

    def space(self, upper: np.ndarray | None = None) -> Space:
        """The points, with inputs no higher than `upper`."""
        inputs, loads = self.inputs, (0.005 * self.size, 2 * self.size)
        upper = inputs.upper if upper is None else np.minimum(upper, inputs.upper)
        return Space(
            np.append(np.minimum(inputs.lower, upper), loads[0]),
            np.append(upper, loads[1]),
            np.append(inputs.default, self.size / 2),
            np.append(inputs.whole, False),
            np.append(inputs.extensive, True),
            (np.append(inputs.band[0], loads[0]), np.append(inputs.band[1], loads[1])),
        )

    def rest(self, points: np.ndarray, states: np.ndarray, weather: Weather) -> Rest:
        return self.resting(states, points[..., :-1], weather.at(points[..., -1]))

    def failing(self, rest: Rest) -> np.ndarray:
        """How far a point is from meeting the load within every limit; about 1 where it fails by much."""
        lacking = 5 * np.maximum(rest.unmet - _SOUND * self.size, 0) + 3 * KW_PER_FLOW * rest.inadmissible
        return lacking / self.size + 0.01 * np.minimum(rest.inadmissible, 1) + 0.2 * rest.violation

    def lapsing(self, rest: Rest) -> np.ndarray:
        """Likewise for holding setpoints and being at rest."""
        unsettled = np.maximum(rest.unsettled / self.size - _UNSETTLED, 0)
        return 0.2 * np.maximum(rest.warmth - _WARM, 0) + unsettled

    def fault(self, rest: Rest) -> np.ndarray:
        return self.failing(rest) + self.lapsing(rest) + 0.1 * rest.outside

    def penalty(self, rest: Rest, done: float) -> np.ndarray:
        """Faults in kW. They are cheap early in a search, so that it can cross them, and barred by its end."""
        fault = self.fault(rest)
        return self.full_power * (5 * 30**done * fault + (done > 0.7) * (fault > 0))

    def preference(self, commands: np.ndarray, rest: Rest) -> np.ndarray:
        """kW that settle near ties: for inputs at their defaults, for being at rest, and for little flow.

        A tank holds so much water, and the warmer that comes back, the more cooling it has given.
        """
        return np.abs(commands - self.inputs.default) @ self._pull + 0.08 * rest.flow + 0.3 * rest.unsettled

    def _size(self) -> float:
        """Roughly the most load that it carries with everything running."""
        loads, weather = np.geomspace(1, 3e6, 80), Weather.of(self.plant, {})
        command = np.where(self.inputs.whole, [item.upper for item in self.plant.inputs.values()], self.inputs.default)
        points, states = np.column_stack([np.tile(command, (len(loads), 1)), loads]), self.resting.start
        for _ in range(4):
            rest = self.rest(points, states, weather)
            states = rest.state
        served = np.nan_to_num(loads - rest.unmet)
        is_carried = (rest.unsettled < 0.1 * served) & (rest.warmth < 3)
        return float(max(served[is_carried if is_carried.any() else rest.unmet < 0.5 * loads].max(initial=0), 1))
