"""The plant at rest: its stores held still, and every other state let settle under constant inputs."""

from typing import NamedTuple

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.equations.ledger import DELAY
from dcep_assembly.equations.step import COOLING, LIMIT_TOLERANCE, OTHER_COST, POWER
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.water import Expr
from dcep_control.planning.points.bands import Bands, outside
from dcep_control.planning.points.setpoints import tank_passages, warmth

_PASSES = 11  # of the water from one outlet to the next, in each call
_DAMPING = 0.2  # delays in a loop ring without it
_COMPILING_ROWS = 4096


class Rest(NamedTuple):
    """Resting points. Each field has the leading axes of the trials."""

    state: np.ndarray  # (..., state)
    power: np.ndarray  # kW
    other_cost: np.ndarray  # money an hour
    unmet: np.ndarray  # kW of the load
    inadmissible: np.ndarray  # the sum by which requirements are broken, mostly in kg/s
    violation: np.ndarray  # likewise for limits, mostly in K
    warmth: np.ndarray  # K of supply water above its setpoint
    outside: np.ndarray  # the bands, in their widths
    unsettled: np.ndarray  # kW that neither leave the water nor end in a store
    tank_flow: np.ndarray  # kg/s through the stores that fill one way and empty the other
    rates: np.ndarray  # (..., store): the gain in each store's content in an hour

    def at(self, *place: np.ndarray | int) -> "Rest":
        return Rest(*(field[place] for field in self))


@attrs.frozen
class _KeepsVolumes(Component):
    """A store that is itself a well-mixed outlet, which a delay would empty."""

    store: Component

    def declare(self, model: Declaration) -> None:
        model.delays = False
        self.store.declare(model)


class Resting:
    """Evaluates resting points in batches. Delays stand in for outlet volumes: they reach the same point sooner.

    A store's content is its kWh of cold, or its level if it books no heat.
    """

    def __init__(self, plant: Plant, bands: Bands) -> None:
        self.plant, self.start = plant, np.array(list(plant.initial_state().values()))
        lasting = {name for store in plant.stores.values() for name in store.states}
        self.lasting = np.array([name in lasting for name in plant.states], bool)
        delayed = plant if plant.layout.settings.outlets == "delay" else plant.replace({"outlets": "delay"})
        delays = delayed.system.gather("delay_terms")
        if mixed := [n for n, store in plant.stores.items() if any(f"{s}_imbalance" in delays for s in store.states)]:
            delayed = delayed.replace({name: _KeepsVolumes(plant.components[name]) for name in mixed})
        self._size = len(plant.stores)
        self._gauge = Kernel(_gauge(plant))
        self._step = _step(delayed, plant, bands, self._gauge.function)
        self._settle, self._advance = Kernel(self._settling(), _PASSES), Kernel(self._step)
        if not plant.system.methods()["ipopt"]:  # a large batch has the kernels compiled at once
            states = np.tile(self.start, (_COMPILING_ROWS, 1))
            given = np.array([item.start for item in plant.inputs.values()]), np.ones(len(plant.disturbances))
            for kernel in (self._settle, self._gauge, plant.kernel()):
                kernel.batch(states, *given)

    def __call__(self, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray) -> Rest:
        """Lets the plant settle further from `states`. The arguments' leading axes are broadcast to the commands'."""
        shape = commands.shape[:-1]
        rows = (flat_rows(argument, shape) for argument in (states, commands, disturbances))
        following, figures = self._settle.batch(*rows)
        columns = figures.T.reshape(-1, *shape)
        rates = figures[:, len(columns) - self._size :].reshape(*shape, self._size)
        return Rest(following.reshape(*shape, len(self.start)), *columns[: len(columns) - self._size], rates)

    def advance(self, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray) -> np.ndarray | None:
        """The state one pass later with the stores moving too, or None if the command is not admissible."""
        following, figures = self._advance(state, command, disturbance)
        return None if figures[Rest._fields.index("inadmissible") - 1] > 0 else following.copy()

    def gauge(self, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray) -> list[np.ndarray]:
        """For rows of states: (K of supply water above its setpoint, stores' contents, their declared levels)."""
        too_warm, stored = self._gauge.batch(states, commands, disturbances)
        return [too_warm[:, 0], stored[:, 1 : 1 + self._size], stored[:, 1 + self._size :]]

    def _settling(self) -> ca.Function:
        """`_PASSES` steps as a loop, with all that depends on no settling state worked out once before it."""
        step, held = self._step, ca.DM(self.lasting * 1.0)
        kind = ca.SX if step.is_a("SXFunction") else ca.MX
        moving, state, *given = (kind.sym("symbol", step.numel_in(number)) for number in (0, 0, 1, 2))
        pinned = ca.vertcat(kind(0, 1), *((state if is_held else moving)[n] for n, is_held in enumerate(self.lasting)))
        following = (_DAMPING * moving + (1 - _DAMPING) * step(pinned, *given)[0]) * (1 - held)
        fixed = symbols = ca.vertcat(state, *given)
        if kind is ca.SX:
            following, names, values = ca.extract_parametric(following, fixed)
            symbols, fixed = (ca.vertcat(ca.SX(0, 1), *parts) for parts in ([*names, symbols], [*values, fixed]))
        prepare = ca.Function("prepare", [state, *given], [fixed], {"cse": kind is ca.SX})
        body = ca.Function("body", [moving, symbols], [ca.densify(following)], {"cse": kind is ca.SX})
        arguments = [ca.MX.sym("argument", step.numel_in(number)) for number in range(3)]
        settled = body.fold(_PASSES - 1)(arguments[0], prepare(*arguments))
        following, figures = step(held * arguments[0] + (1 - held) * settled, *arguments[1:])
        return ca.Function("settle", arguments, [ca.densify(held * arguments[0] + (1 - held) * following), figures])


def flat_rows(argument: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A vector, or vectors along some of the leading axes `shape`, as a row for each place on those axes."""
    if argument.ndim == 1:
        return argument
    rows = np.empty((*shape, argument.shape[-1]))
    rows[...] = argument
    return rows.reshape(int(np.prod(shape)), -1)


def _gauge(plant: Plant) -> ca.Function:
    stores = plant.stores.values()
    contents = [store.level if store.cold is None else store.cold for store in stores]
    stored = ca.vertcat(ca.SX(0), *contents, *(store.level for store in stores))
    return plant.system.function("gauge", [warmth(plant), stored])


def _step(delayed: Plant, plant: Plant, bands: Bands, gauge: ca.Function) -> ca.Function:
    """(state, input, disturbance) -> (next state, the figures of `Rest`), over one sub-step of the delayed plant."""
    system, outputs = delayed.system, {name: item.symbol for name, item in delayed.outputs.items()}
    models, next_states = system.network.declarations, system.gather("next_states")
    loads = sum(item.symbol for item in system.disturbances.values() if item.is_load)
    required = system.gather("requirements") | system.flows.requirements
    booked = (entry for model in models.values() for entry in model.ledger if entry[0] != DELAY)
    figures = ca.vertcat(
        outputs[POWER],
        outputs.get(OTHER_COST, 0),
        ca.fmax(loads - outputs[COOLING], 0),
        _excess([required[name] for name in delayed.requirements], 0.0),
        _excess([*system.gather("limits").values(), *system.gather("alarms").values()], LIMIT_TOLERANCE / 10),
        outside(delayed, bands),
        sum((sign * outputs[name] for _, name, sign in booked), ca.SX(0)),
        sum((ca.fabs(water.flow) for water in tank_passages(delayed)), ca.SX(0)),
    )
    declared = system.function("declared", [ca.vertcat(ca.SX(0, 1), *map(next_states.get, plant.states)), figures])
    kind = ca.SX if declared.is_a("SXFunction") else ca.MX
    state, *given = arguments = [kind.sym("symbol", symbol.numel()) for symbol in plant.system.symbols]
    following, figures = declared(*arguments)
    (_, before), (too_warm, after) = gauge(state, *given), gauge(following, *given)
    size, hours = len(plant.stores), system.step / system.substeps / 3600
    rates = [(after[1 + number] - before[1 + number]) / hours for number in range(size)]
    cooled = sum(rate for rate, store in zip(rates, plant.stores.values(), strict=True) if store.cold is not None)
    figures = ca.vertcat(figures[:5], too_warm, figures[5], ca.fabs(figures[6] + cooled), figures[7], *rates)
    return ca.Function("rest", arguments, [ca.densify(following), ca.densify(figures)], {"cse": kind is ca.SX})


def _excess(excesses: list[Expr], tolerance: float) -> Expr:
    return sum((ca.fmax(excess - tolerance - 1e-9, 0) for excess in excesses), ca.SX(0))
