"""An assembled plant: its variables, and the step that advances it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import attrs
import casadi as ca
import numpy as np

from dcep_assembly.description.faults import Fault, PlantError, Source, listing
from dcep_assembly.description.layout import Layout, Settings, build
from dcep_assembly.description.plant_file import read_layout
from dcep_assembly.equations import step as stepping
from dcep_assembly.equations.filling import fluid_doubts
from dcep_assembly.equations.loads import disturbance_values, load_shares
from dcep_assembly.equations.network import misplaced_starts
from dcep_assembly.equations.stores import Store, find_stores
from dcep_assembly.equations.system import assemble
from dcep_assembly.evaluation.kernel import Kernel
from dcep_components.base.component import Component
from dcep_components.base.declaration import Variable
from dcep_components.base.errors import InputError, suggest

Values = Mapping[str, Any]


class Plant:
    """Components joined at their ports. Each inner list of `connections` is a junction of `component.port` names.

    `settings` are the keys at the top of a plant file (`step`, `outlets`, `residence_time`), and `baseline` and
    `schedule` its tables of those names.
    """

    def __init__(
        self,
        components: Mapping[str, Component],
        connections: Sequence[Sequence[str]],
        *,
        name: str = "plant",
        baseline: Values | None = None,
        schedule: Values | None = None,
        **settings: Any,
    ) -> None:
        faults: list[Fault] = []
        checked = build(Settings, settings, (), faults)
        if faults:
            raise PlantError(Source(name), faults)
        junctions = [[junction] if isinstance(junction, str) else list(map(str, junction)) for junction in connections]
        tables: dict[str, Any] = {"baseline": dict(baseline or {}), "schedule": dict(schedule or {})}
        self._assemble(Layout(dict(components), junctions, checked, name=name, source=Source(name), **tables))

    def _assemble(self, layout: Layout, faults: Sequence[Fault] = ()) -> None:
        self.layout, self.system = layout, assemble(layout, faults)
        self.name, self.components, self.step = layout.name, layout.components, float(round(layout.settings.step))
        self.inputs: Mapping[str, Variable] = self.system.inputs
        self.states: Mapping[str, Variable] = self.system.states
        self.disturbances = tuple(self.system.disturbances)
        self._declared_outputs = stepping.plant_outputs(self.system)
        self.outputs = self._declared_outputs | {stepping.VIOLATION: Variable(stepping.VIOLATION, "1", None)}
        self._sizes = (len(self.states),), (len(self.inputs),), (len(self.disturbances),)
        self._shares = load_shares(self.system.disturbances)
        self._functions: dict[str, ca.Function] = {}
        self._kernels: dict[tuple[str, bool], Kernel] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return assembled, (self.layout,)

    def __repr__(self) -> str:
        return f"<Plant {self.name}: {len(self.components)} components, {len(self.inputs)} inputs>"

    def replace(self, changes: Values) -> "Plant":
        """A new plant with components swapped or values changed, as in `{"tank.size": "500 m3", "coil": Coil(...)}`."""
        return assembled(self.layout.changed(changes))

    @property
    def warnings(self) -> list[str]:
        """Doubts about the components' parameters."""
        distinct = {id(component): component for component in self.components.values()}
        doubts = {identity: component.warnings() for identity, component in distinct.items()}
        faults = [
            Fault(("components", name, key), message)
            for name, component in self.components.items()
            for key, message in doubts[id(component)]
        ]
        faults += fluid_doubts(self.system.network, self.components)
        faults += self.system.hydraulics.doubts
        faults += misplaced_starts(self.system.network)
        return list(map(self.layout.source.describe, self.layout.source.summarise(faults)))

    def initial_state(self, changes: Values | None = None) -> dict[str, float]:
        """The start value of each state, with `changes` (numbers, or text with a unit) checked and applied.

        `<store>.level` stands for all the states of a store that has a `start_level`.
        """
        from dcep_components.base.units import parse_quantity

        given: dict[str, float] = {}
        start = {name: float(state.start) for name, state in self.states.items()}
        for name, value in (changes or {}).items():
            store, _, what = name.partition(".")
            members = self.layout.members(store) if what == "level" and name not in self.states else ()
            if members and hasattr(self.components[members[0]], "start_level"):
                filled = self.replace({f"{store}.start_level": parse_quantity(str(value), "1")}).initial_state()
                start |= {key: first for key, first in filled.items() if key.partition(".")[0] in members}
                continue
            if name not in self.states:
                raise InputError(f"'{name}' is not a state of {self.name}. {suggest(name, self.states)}")
            state = self.states[name]
            given[name] = parse_quantity(str(value), state.unit)
            lower, upper = (
                (max(state.lower, -30), min(state.upper, 100)) if state.unit == "degC" else (state.lower, state.upper)
            )
            if not lower - 1e-6 <= given[name] <= upper + 1e-6:
                raise InputError(f"{name} cannot start at {given[name]:g}. Give {lower:g} to {upper:g} {state.unit}.")
        for owner in {name.partition(".")[0] for name in given}:
            own = {name.partition(".")[2]: value for name, value in given.items() if name.startswith(f"{owner}.")}
            start |= {f"{owner}.{name}": value for name, value in self.components[owner].implied_states(own).items()}
        return start | given

    def disturbance_values(self, conditions: Values) -> np.ndarray:
        """The vector of `disturbances`, or a row of it for each step, from `load_kW`, `wet_bulb_C` and the like."""
        values = disturbance_values(self.system.disturbances, self._shares, conditions)
        shape = np.broadcast_shapes(*map(np.shape, conditions.values()))
        table = np.empty((*shape, len(values)))
        for column, value in enumerate(values):
            table[..., column] = value
        return table

    def advance(self, state: Any, inputs: Any, conditions: Any, solver: str = "auto") -> tuple[Any, Any]:
        """(next state, outputs) after one step. The inputs are taken as they are: `outputs["violation"]` tells.

        A machine that the conditions' `<component>.available` leaves out does not run, whatever the inputs.
        Give mappings by name to get mappings. Give arrays in the order of `states`, `inputs` and `disturbances` to get
        arrays, with one row for each step of a batch; for speed, those are not checked for NaN.
        """
        kernel = self.kernel(solver)
        if type(state) is np.ndarray or not isinstance(state, Mapping):
            shapes = np.shape(state), np.shape(inputs), np.shape(conditions)
            if shapes == self._sizes:
                following, outputs = kernel(state, inputs, conditions)
                return following.copy(), outputs.copy()
            if tuple(shape[-1:] for shape in shapes) != self._sizes or max(map(len, shapes)) > 2:
                sizes = ", ".join(str(size) for (size,) in self._sizes)
                raise InputError(f"Arrays of shapes {shapes} do not fit {self.name}. Give rows of {sizes} numbers.")
            following, outputs = kernel.batch(state, inputs, conditions)
            return following, outputs
        following, outputs = kernel(*self._vectors(state, inputs, conditions))
        return dict(zip(self.states, following.tolist(), strict=True)), dict(
            zip(self.outputs, outputs.tolist(), strict=True)
        )

    def violated(self, state: Any, inputs: Any, conditions: Any, solver: str = "auto") -> list[str]:
        """The names of the limits that one step breaks, those on its inputs included."""
        vectors = (
            self._vectors(state, inputs, conditions) if isinstance(state, Mapping) else (state, inputs, conditions)
        )
        (excess,) = self.kernel(solver, excess=True)(*vectors)
        return [self.limits[number] for number in np.flatnonzero(excess > stepping.LIMIT_TOLERANCE)]

    def function(self, solver: str = "auto") -> ca.Function:
        """The step as a differentiable CasADi function: (state, input, disturbance) -> (next state, outputs)."""
        return self.kernel(solver).function

    def kernel(self, solver: str = "auto", excess: bool = False) -> Kernel:
        """The step on arrays; with `excess`, the amount by which it breaks each of `limits` instead."""
        if (solver, excess) not in self._kernels:
            whole = self.whole_step(solver)
            part = whole.factory("step", whole.name_in(), ["excess"] if excess else ["next_state", "outputs"])
            self._kernels[solver, excess] = Kernel(part, self.system.substeps)
        return self._kernels[solver, excess]

    def whole_step(self, solver: str = "auto") -> ca.Function:
        """As `function`, with a third result: the amount by which the step breaks each of `limits`."""
        if solver not in self._functions:
            outputs = ca.vertcat(*(output.symbol for output in self._declared_outputs.values()))
            excesses = ca.vertcat(ca.SX(0, 1), *self._input_excesses.values())
            self._functions[solver] = stepping.step_function(self.system, outputs, excesses, solver)
        return self._functions[solver]

    @cached_property
    def stores(self) -> dict[str, Store]:
        """The components that keep cold or charge for later: tanks, latent stores and batteries."""
        return find_stores(self.system)

    def store_levels(self, states: Any) -> np.ndarray:
        """How full each of `stores` is, from 0 to 1, for a vector of `states` or for each row of them."""
        levels = self._levels.batch(states)[0] if self.stores else np.zeros((len(np.atleast_2d(states)), 0))
        return levels if np.ndim(states) > 1 else levels[0]

    @cached_property
    def _levels(self) -> Kernel:
        levels = ca.densify(ca.vertcat(*(store.level for store in self.stores.values())))
        return Kernel(ca.Function("levels", self.system.symbols[:1], [levels]))

    @cached_property
    def machines(self) -> dict[str, str]:
        """For each component with whole-number inputs, the one that counts its machines: `running`, else its first."""
        whole = [name for name, item in self.inputs.items() if item.integer]
        machines: dict[str, str] = {}
        for name in whole:
            component, _, own = name.partition(".")
            if own == "running" or component not in machines:
                machines[component] = name
        return machines

    @cached_property
    def requirements(self) -> dict[str, Any]:
        """With the inputs' ranges, the admissible set: expressions in `system.symbols` that must not exceed zero."""
        return stepping.binding_requirements(self.system)

    @cached_property
    def limits(self) -> tuple[str, ...]:
        """The name of everything that a step can violate."""
        return (*self._input_excesses, *self.system.gather("limits"), *self.system.gather("alarms"))

    @cached_property
    def inadmissibility(self) -> Kernel:
        """(state, input, disturbance) -> the most by which the input breaks a range or a requirement."""
        worst = ca.mmax(ca.vertcat(0, *self._input_excesses.values()))
        return Kernel(ca.Function("inadmissibility", self.system.symbols, [ca.SX(worst)]))

    @cached_property
    def _input_excesses(self) -> dict[str, Any]:
        return stepping.range_excesses(self.system) | self.requirements

    def _vectors(self, state: Values, inputs: Values, conditions: Values) -> tuple[list[Any], ...]:
        if len(state) < len(self.states):
            state = {name: item.start for name, item in self.states.items() if item.sampled} | dict(state)
        try:
            vectors = [state[name] for name in self.states], [inputs[name] for name in self.inputs]
        except KeyError:
            missing = [name for name in self.states if name not in state] + [n for n in self.inputs if n not in inputs]
            raise InputError(f"No value was given for {listing(missing)}. Give every state and input.") from None
        given = *vectors, disturbance_values(self.system.disturbances, self._shares, conditions)
        # The step's minima and maxima would swallow a NaN, and return figures that look sound.
        if not math.isfinite(sum(map(sum, given))):
            values = zip((*self.states, *self.inputs, *self.disturbances), chain(*given), strict=True)
            odd = [name for name, value in values if not math.isfinite(value)]
            raise InputError(f"No finite value was given for {listing(odd)}. Give a number.")
        for component, name in self.machines.items():
            if (available := conditions.get(f"{component}.available")) is not None:
                given[1][list(self.inputs).index(name)] = min(inputs[name], available)
        return given


def assembled(layout: Layout, faults: Sequence[Fault] = ()) -> Plant:
    """The plant of a layout, or a PlantError that lists `faults` and all that assembly finds."""
    plant = Plant.__new__(Plant)
    plant._assemble(layout, faults)
    return plant


def without_solver(plant: Plant) -> Plant:
    """The plant, or if its step needs IPOPT, a copy in which formulas stand in for that."""
    if plant.system.has_stand_ins or not plant.system.methods()["ipopt"]:
        return plant
    copy = assembled(plant.layout)
    copy.system = attrs.evolve(copy.system, has_stand_ins=True)
    return copy


def load_plant(plant: str | Path) -> Plant:
    """The plant in a TOML file, or a bundled one by name. A PlantError lists every fault in it."""
    return assembled(*read_layout(plant))
