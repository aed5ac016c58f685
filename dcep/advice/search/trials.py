"""Many plans at once on the plant's real step, each under a few loads."""

from collections.abc import Mapping, Sequence

import attrs
import casadi as ca
import numpy as np

from dcep.advice.search.dials import Dials
from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import COOLING, INPUT_TOLERANCE, LIMIT_TOLERANCE, OTHER_COST, POWER, VIOLATION
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_control.planning.points.setpoints import warmth
from dcep_control.running.controller import Context
from dcep_control.running.loop import run_loop
from dcep_control.running.replay import Replay
from dcep_control.running.run import Run
from dcep_control.site.columns import LOAD
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

_COMPILING_ROWS = 4096


@attrs.frozen(eq=False)
class Trials:
    """The leading axes of each array are the step, the plan and the load."""

    plant: Plant
    loads: tuple[float, ...]  # over the forecast
    inputs: np.ndarray
    states: np.ndarray  # at the start of each step
    following: np.ndarray  # and at its end
    outputs: np.ndarray  # those in `kept`
    gauges: np.ndarray  # K of supply water above its setpoint, kWh of heat gained, inputs' excess, then stores' levels
    kept: Sequence[str]

    def __getitem__(self, name: str) -> np.ndarray:
        for names, values in (
            (self.kept, self.outputs),
            (self.plant.inputs, self.inputs),
            (self.plant.states, self.states),
        ):
            if name in names:
                return values[..., list(names).index(name)]
        raise KeyError(name)

    def only(self, plan: int) -> "Trials":
        arrays = ("inputs", "states", "following", "outputs", "gauges")
        return attrs.evolve(self, **{name: getattr(self, name)[:, plan : plan + 1] for name in arrays})

    @property
    def warmth(self) -> np.ndarray:
        return self.gauges[..., 0]

    @property
    def heat_gained(self) -> np.ndarray:
        return self.gauges[..., 1]

    @property
    def inadmissible(self) -> np.ndarray:
        return np.where(self.gauges[..., 2] > INPUT_TOLERANCE / 2, self.gauges[..., 2], 0)

    @property
    def violation(self) -> np.ndarray:
        return np.where(self[VIOLATION] <= LIMIT_TOLERANCE / 2, 0, self[VIOLATION])

    @property
    def levels(self) -> np.ndarray:
        """By store too, at the end of each step."""
        return self.gauges[..., 3 : 3 + len(self.plant.stores)]

    @property
    def levels_gained(self) -> np.ndarray:
        return self.gauges[..., 3 + len(self.plant.stores) :]


class Rig:
    """Runs plans over one day from one state. `watched` are further outputs to keep."""

    def __init__(self, plant: Plant, day: Scenario, state: Mapping[str, float], dials: Dials, watched: Sequence[str]):
        self.plant, self.day, self.dials, self.start = plant, day, dials, np.array([state[n] for n in plant.states])
        self._kept = [name for name in plant.outputs if name in (POWER, COOLING, VIOLATION, OTHER_COST, *watched)]
        self._places = [list(plant.outputs).index(name) for name in self._kept]
        self._weather = plant.disturbance_values(day.columns)
        self._is_load = np.array([item.is_load for item in plant.system.disturbances.values()], bool)
        self._gauge = Kernel(_gauge(plant))
        states = np.tile(self.start, (_COMPILING_ROWS, 1))  # a large batch has the kernels compiled at once
        given = dials.commands(np.zeros(len(dials.each), int)), self._weather[0]
        self._gauge.batch(states, self.start, *given)
        for kernel in (plant.kernel(), plant.inadmissibility):
            kernel.batch(states, *given)

    def replay(self, plan: np.ndarray, tariff: Tariff | None = None) -> Run:
        """One plan, as `dcep simulate` would run it."""
        plant, commands = self.plant, self.dials.commands(plan)[self.dials.slot_of]
        replay = Replay(dict(zip(plant.inputs, commands.T, strict=True)), list(plant.inputs), len(self.day))
        replay.name, start = "advice", dict(zip(plant.states, self.start.tolist(), strict=True))
        return run_loop(plant, self.day, replay, Context(plant, tariff), initial=start)

    def heat_gained(self, state: np.ndarray) -> float:
        """The kWh between the start and a state."""
        inputs = self.dials.commands(np.zeros(len(self.dials.each), int))
        return float(self._gauge(self.start, state, inputs, self._weather[0])[0][1])

    def unmet(self, trials: Trials) -> np.ndarray:
        """kW, beyond rounding."""
        asked = self.day.columns[LOAD][:, None, None] * trials.loads
        return np.where(asked - trials[COOLING] > 1e-6 * (asked + 1), asked - trials[COOLING], 0)

    def run(
        self,
        plans: np.ndarray,
        loads: Sequence[float],
        like: tuple[np.ndarray, Trials] | None = None,
        resets: Mapping[int, np.ndarray] | None = None,
    ) -> Trials:
        """Plans that begin as the one in `like` take its trial's first steps. `resets` put in a state at some steps."""
        count, steps, step = len(plans), len(self.day), self.plant.kernel()
        shape = steps, count, len(loads)
        inputs = self.dials.commands(plans).swapaxes(0, 1)[self.dials.slot_of, :, None]
        inputs = np.ascontiguousarray(np.broadcast_to(inputs, (*shape, inputs.shape[-1])))
        weather = self._weather[:, None, None] * np.where(self._is_load, np.array(loads)[:, None], 1)
        weather = np.ascontiguousarray(np.broadcast_to(weather, (*shape, weather.shape[-1])))
        sizes = len(self.start), len(self.start), len(self._kept), 3 + 2 * len(self.plant.stores)
        states, following, outputs, gauges = arrays = [np.empty((*shape, size)) for size in sizes]
        is_new = np.ones(shape[:2], bool)
        if like:
            is_new = np.logical_or.accumulate((plans != like[0]).any(axis=2), axis=1).T[self.dials.slot_of]
            known = like[1]
            for array, values in zip(arrays, (known.states, known.following, known.outputs, known.gauges), strict=True):
                array[:] = values
        states[0] = self.start
        for row in np.flatnonzero(is_new.any(axis=1)).tolist():
            if row:
                states[row] = resets[row] if resets and row in resets else following[row - 1]
            new = is_new[row] if like else slice(None)
            ends, results = step.batch(*(_rows(array[row, new]) for array in (states, inputs, weather)))
            following[row, new] = ends.reshape(len(ends) // len(loads), len(loads), sizes[0])
            outputs[row, new] = results[:, self._places].reshape(-1, len(loads), sizes[2])
        if is_new.any():
            (figures,) = self._gauge.batch(*(_rows(array[is_new]) for array in (states, following, inputs, weather)))
            gauges[is_new] = figures.reshape(-1, len(loads), sizes[3])
        doubtful = is_new[..., None] & (outputs[..., self._kept.index(VIOLATION)] > INPUT_TOLERANCE / 2)
        if doubtful.any():
            (excess,) = self.plant.inadmissibility.batch(states[doubtful], inputs[doubtful], weather[doubtful])
            gauges[doubtful, 2] = excess[:, 0]
        return Trials(self.plant, tuple(loads), inputs, states, following, outputs, gauges, self._kept)


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def _gauge(plant: Plant) -> ca.Function:
    """(state, next state, input, disturbance) -> a row of `Trials.gauges`, but for the inputs' excess."""
    network, heat = plant.system.network, ca.SX(0)
    circuits = {
        name: {network.circuit_of[w.name] for w in model.passages} for name, model in network.declarations.items()
    }
    served = set().union(*(circuits[owner(item.name)] for item in plant.system.disturbances.values() if item.is_load))
    for name, model in network.declarations.items():
        if name in plant.stores or circuits[name] <= served:  # a cool tower basin is no stock worth a move
            heat += model.stored_heat / 3600
    levels = ca.vertcat(ca.SX(0, 1), *(store.level for store in plant.stores.values()))
    read = plant.system.function("read", [warmth(plant), heat, levels])
    before, *given = (ca.SX.sym("symbol", symbol.numel()) for symbol in plant.system.symbols)
    after = ca.SX.sym("after", before.numel())
    (_, heat_before, levels_before), (too_warm, heat, levels) = read(before, *given), read(after, *given)
    figures = ca.vertcat(too_warm, heat - heat_before, 0, levels, levels - levels_before)
    return ca.Function("gauge", [before, after, *given], [ca.densify(figures)], {"cse": True})
