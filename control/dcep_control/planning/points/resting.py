"""The plant at rest: its stores held still, and every other state let settle under constant inputs."""

import math
from typing import NamedTuple

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.equations.ledger import DELAY
from dcep_assembly.equations.step import COOLING, LIMIT_TOLERANCE, OTHER_COST, POWER
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant, without_solver
from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.water import Expr
from dcep_control.planning.points.bands import Bands, outside
from dcep_control.planning.points.setpoints import load_passages, tank_passages, warmth_function

_PASSES, _SAMPLINGS = 12, 3  # in each call: of the water from one outlet to the next, and of what valves sense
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
    flow: np.ndarray  # kg/s through tanks and, where there are some, through the buildings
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
        self._step = _step(without_solver(delayed), plant, bands)
        self._stored, self._advance = Kernel(_stored(plant)), Kernel(self._step)
        self._settle = compiled(self._settling(), plant, _PASSES)

    def __call__(self, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray) -> Rest:
        """Lets the plant settle further from `states`. The arguments' leading axes are broadcast to the commands'."""
        shape = commands.shape[:-1]
        rows = (flat_rows(argument, shape) for argument in (states, commands, disturbances))
        following, figures = self._settle.batch(*rows)
        columns = figures.T.reshape(-1, *shape)
        rates = figures[:, len(columns) - self._size :].reshape(*shape, self._size)
        return Rest._make([following.reshape(*shape, len(self.start)), *columns[: len(columns) - self._size], rates])

    def identity(self) -> tuple[object, ...]:
        """Its equations and first state, as plain data."""
        equations = [kernel.function.serialize() for kernel in (self._settle, self._stored)]
        return equations, self.start.tolist(), self.lasting.tolist()

    def advance(self, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray) -> np.ndarray | None:
        """The state one pass later with the stores moving too, or None if the command is not admissible."""
        following, figures = self._advance(state, command, disturbance)
        return None if figures[Rest._fields.index("inadmissible") - 1] > 0 else following.copy()

    def stored(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row and store: its content, and its declared level."""
        (figures,) = self._stored.batch(states)
        return figures[:, 1 : 1 + self._size], figures[:, 1 + self._size :]

    def _settling(self) -> ca.Function:
        """Many passes of the step as a loop. Sampled states move seldom, since flows and pressures follow from them."""
        is_sampled = np.array([item.sampled for item in self.plant.states.values()], bool)
        arguments = state, *given = [ca.MX.sym("argument", self._step.numel_in(number)) for number in range(3)]
        if is_sampled.any():
            passes = _passes(self._step, self.lasting, is_sampled, _PASSES // _SAMPLINGS)
            settled = passes.fold(_SAMPLINGS)(state, *given)
        else:
            settled = _passes(self._step, self.lasting, is_sampled, _PASSES - 2)(state, *given)
        following, figures = self._step(settled, *given)
        return ca.Function("settle", arguments, [ca.densify(_either(self.lasting, state, following)), figures])


def _passes(step: ca.Function, lasting: np.ndarray, sampled: np.ndarray, count: int) -> ca.Function:
    """The state after `count` passes, with all that depends on no settling state worked out once before them."""
    moving, first, *given = (ca.SX.sym("symbol", step.numel_in(number)) for number in (0, 0, 1, 2))
    stepped = step(_either(lasting | sampled, first, moving), *given)[0]
    following = _either(lasting, first, _either(sampled, stepped, _DAMPING * moving + (1 - _DAMPING) * stepped))
    constants = ca.vertcat(first, *given)
    following, hoisted, values = ca.extract_parametric(following, constants)
    prepare = ca.Function("prepare", [first, *given], [ca.vertcat(*values, constants)], {"cse": True})
    body = ca.Function("body", [moving, ca.vertcat(*hoisted, constants)], [ca.densify(following)], {"cse": True})
    arguments = [ca.MX.sym("argument", step.numel_in(number)) for number in range(3)]
    return ca.Function("passes", arguments, [body.fold(count)(arguments[0], prepare(*arguments))])


def _either(mask: np.ndarray, marked: Expr, others: Expr) -> Expr:
    places = np.arange(len(mask)) + np.where(mask, 0, len(mask))
    return ca.vertcat(marked, others)[places.tolist(), 0]


def compiled(function: ca.Function, plant: Plant, repeats: int) -> Kernel:
    """The kernel of a function of (state, input, disturbance). A large first batch has it compiled at once."""
    kernel, start = Kernel(function, repeats), list(plant.initial_state().values())
    command = np.array([item.start for item in plant.inputs.values()])
    kernel.batch(np.tile(start, (_COMPILING_ROWS, 1)), command, np.ones(len(plant.disturbances)))
    return kernel


def flat_rows(argument: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A vector, or vectors along some of the leading axes `shape`, as a row for each place on those axes."""
    if argument.ndim == 1:
        return argument
    rows = np.empty((*shape, argument.shape[-1]))
    rows[...] = argument
    return rows.reshape(math.prod(shape), argument.shape[-1])


def _stored(plant: Plant) -> ca.Function:
    """state -> (0, each store's content, each store's level). The 0 keeps it from being empty."""
    stores = plant.stores.values()
    contents = [store.level if store.cold is None else store.cold for store in stores]
    figures = ca.vertcat(ca.SX(0), *contents, *(store.level for store in stores))
    return ca.Function("stored", plant.system.symbols[:1], [ca.densify(figures)])


def _step(delayed: Plant, plant: Plant, bands: Bands) -> ca.Function:
    """(state, input, disturbance) -> (next state, the figures of `Rest`), over one sub-step of the delayed plant."""
    system, outputs = delayed.system, {name: item.symbol for name, item in delayed.outputs.items()}
    models, next_states = system.network.declarations, system.gather("next_states")
    loads = sum(item.symbol for item in system.disturbances.values() if item.is_load)
    required = system.gather("requirements") | system.flows.requirements
    booked = (entry for model in models.values() for entry in model.ledger if entry[0] != DELAY)
    tanks = tank_passages(delayed)
    figures = ca.vertcat(
        outputs[POWER],
        outputs.get(OTHER_COST, 0),
        ca.fmax(loads - outputs[COOLING], 0),
        _excess([required[name] for name in delayed.requirements], 0.0),
        _excess([*system.gather("limits").values(), *system.gather("alarms").values()], LIMIT_TOLERANCE / 10),
        outside(delayed, bands),
        sum((sign * outputs[name] for _, name, sign in booked), ca.SX(0)),
        sum((ca.fabs(water.flow) for water in tanks and tanks + load_passages(system.network)), ca.SX(0)),
    )
    declared = system.function("declared", [ca.vertcat(ca.SX(0, 1), *map(next_states.get, plant.states)), figures])
    state, *given = arguments = [ca.SX.sym("symbol", symbol.numel()) for symbol in plant.system.symbols]
    following, figures = declared(*arguments)
    stored, hours = _stored(plant), system.step / system.substeps / 3600
    rates = ca.vertsplit((stored(following) - stored(state)) / hours)[1 : 1 + len(plant.stores)]
    cooled = sum(rate for rate, store in zip(rates, plant.stores.values(), strict=True) if store.cold is not None)
    too_warm = warmth_function(plant)(following, *given)
    *first, out_of_band, gained, flow = ca.vertsplit(figures)
    figures = ca.vertcat(*first, too_warm, out_of_band, ca.fabs(gained + cooled), flow, *rates)
    return ca.Function("rest", arguments, [ca.densify(following), ca.densify(figures)], {"cse": True})


def _excess(excesses: list[Expr], tolerance: float) -> Expr:
    return sum((ca.fmax(excess - tolerance - 1e-9, 0) for excess in excesses), ca.SX(0))
