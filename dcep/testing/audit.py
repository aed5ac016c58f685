"""Recounts one step of a plant from the water at its ports, and compares that with what the plant reports."""

import functools
import math
from collections.abc import Iterator, Mapping

import attrs
import casadi as ca
import numpy as np

from dcep.testing.entropy import entropy_terms, missing_work
from dcep.testing.rigs import Terminal
from dcep.testing.strategies import rated_capacity
from dcep_assembly.equations.ledger import DELAY
from dcep_assembly.evaluation.kernel import Kernel, SolverError
from dcep_assembly.plant import Plant
from dcep_components.base.declaration import Declaration
from dcep_components.base.water import CP, Expr, clip

Values = Mapping[str, float]
_CLOSURE = 1e-9  # of throughput plus rated capacity
_SOLVED_CLOSURE = 1e-7  # where IPOPT, with its own tolerance, solves part of the step
_AGREEMENT = 1e-4  # of rated capacity
_TOLERANCES = {"range": 1e-7, "bounds": 1e-6}  # in K; of a state's size
_MISSING_WORK = 1e-6  # of rated capacity
_COLDEST_AIR = -60.0  # degC, for conditions that give no wet bulb


class ConformanceError(AssertionError):
    """A step broke a balance. The message names the component or junction and the amount."""


@attrs.frozen
class Conformance:
    """The worst that a check saw. The first three are shares of throughput plus rated capacity, or of the latter."""

    mass_error: float = 0.0
    energy_error: float = 0.0
    ipopt_difference: float = 0.0
    delay_imbalance_kW: float = 0.0  # the most heat that one-step delays created or lost, as the ledger names it
    steps: int = 0


@attrs.frozen
class _Test:
    """`error` must stay within a tolerance times `scale`."""

    kind: str
    message: str  # with a place for the size of the error
    opposite: str  # the message for a negative error
    error: Expr
    scale: Expr


class Audit:
    """Call it with (state, inputs, conditions) to check that step."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.rated, system = plant, rated_capacity(plant), plant.system
        models = system.network.declarations.values()
        self._tests = [test for model in models for test in self._component_tests(model)] + [*self._junction_tests()]
        closure = _SOLVED_CLOSURE if system.methods()["ipopt"] else _CLOSURE
        self._tolerances = np.array([_TOLERANCES.get(test.kind, closure) for test in self._tests])
        self._freedoms = [freedom for model in models for freedom in model.freedoms]
        self._outputs = {name: item.symbol for name, item in plant.outputs.items() if item.symbol is not None}
        # A delay does not conserve energy, and a terminal stands for the world outside the rig.
        self._closed = [m for m in models if not (m.delay_terms or isinstance(plant.components[m.name], Terminal))]
        next_states = system.gather("next_states")
        columns = (
            [next_states[name] for name in plant.states],
            self._outputs.values(),
            [test.error for test in self._tests],
            [test.scale for test in self._tests],
            [ca.fabs(freedom.upper - freedom.lower) for freedom in self._freedoms],
            [term for model in self._closed for term in entropy_terms(model, functools.partial(_next, model))],
        )
        self._substep = Kernel(system.function("audit", [ca.vertcat(ca.SX(0, 1), *column) for column in columns]))

    def __call__(self, state: Values, inputs: Values, conditions: Values, ipopt: bool = True) -> Conformance:
        following, outputs = self.plant.advance(state, inputs, conditions)
        vector = np.array([state[name] for name in self.plant.states])
        held = [inputs[name] for name in self.plant.inputs], self.plant.disturbance_values(conditions)
        rows, sampled = [], [item.sampled for item in self.plant.states.values()]
        for _ in range(self.plant.system.substeps):
            rows.append([result.copy() for result in self._substep(vector, *held)])
            vector = np.where(sampled, vector, rows[-1][0])
        moved, reported, errors, scales, ranges, entropies = map(np.array, zip(*rows, strict=True))
        vector = np.where(sampled, moved.mean(axis=0), vector)
        claimed = following | outputs
        if odd := [name for name, value in claimed.items() if not np.isfinite(value)]:
            raise ConformanceError(f"{', '.join(odd[:5])}: not finite. Guard divisions at zero flow.")
        # The sub-steps that were audited must be those that the plant takes.
        recounted = zip((*self.plant.states, *self._outputs), (*vector, *reported.mean(axis=0)), strict=True)
        if apart := [name for name, value in recounted if abs(claimed[name] - value) > 1e-6 * (1 + abs(value))]:
            raise ConformanceError(f"{', '.join(apart[:5])}: the step differs from its sub-steps taken one by one.")
        shares = (np.abs(errors) / scales).max(axis=0)
        if self.plant.requirements.keys() & self.plant.violated(state, inputs, conditions):
            shares[[test.kind == "bounds" for test in self._tests]] = 0  # requirements are what keeps them
        if (broken := np.flatnonzero(~(shares <= self._tolerances))).size:
            worst = {number: errors[np.abs(errors[:, number]).argmax(), number] for number in broken}
            raise ConformanceError("\n".join(_say(self._tests[number], error) for number, error in worst.items()))
        self._check_second_law(entropies, conditions.get("wet_bulb_C", _COLDEST_AIR))
        mass, energy = (shares[[test.kind == kind for test in self._tests]].max() for kind in ("mass", "energy"))
        difference = self._compare((state, inputs, conditions), outputs, ranges.max(axis=0)) if ipopt else 0.0
        delay = abs(sum(outputs[name] for name in self.plant.system.gather("delay_terms")))
        return Conformance(float(mass), float(energy), float(difference), delay, steps=1)

    def _check_second_law(self, entropies: np.ndarray, wet_bulb: float) -> None:
        missing = missing_work(entropies.reshape(len(entropies), len(self._closed), 3), wet_bulb).max(axis=0)
        for model, work in zip(self._closed, missing, strict=True):
            if work > _MISSING_WORK * self.rated:
                raise ConformanceError(
                    f"{model.name} breaks the second law: a perfect machine would need {work:.4g} kW more work to move "
                    "that heat. Book the work with model.draws, or name a colder sink with model.ambient."
                )

    def _compare(self, situation: tuple[Values, Values, Values], outputs: Values, ranges: np.ndarray) -> float:
        """The largest difference between a freedom and IPOPT's choice of it."""
        try:
            _, unreduced = self.plant.advance(*situation, solver="ipopt")
        except SolverError as error:
            raise ConformanceError(f"{error}. Make the limits smooth, and finite over each freedom's range.") from None
        largest = 0.0
        for name, span in zip((freedom.name for freedom in self._freedoms), ranges, strict=True):
            unit = self.plant.outputs[name].unit
            difference = abs(outputs[name] - unreduced[name]) / (self.rated if unit == "kW" else span or 1)
            if not difference <= _AGREEMENT:
                values = f"{outputs[name]:.6g} {unit} in the reduced step, but {unreduced[name]:.6g} by IPOPT"
                raise ConformanceError(f"{name} is {values}. Check that its limits are monotonic in it.")
            largest = max(largest, difference)
        return largest

    def _component_tests(self, model: Declaration) -> Iterator[_Test]:
        name, carried, throughput = model.name, ca.SX(0), ca.SX(self.rated)
        for water in model.passages:
            for flow, entering, leaving in (
                (ca.fmax(water.flow, 0), water.inlet_temp, water.leaving_temp),
                (ca.fmin(water.flow, 0), water.backflow_leaving_temp, water.backflow_temp),
            ):
                carried += water.cp * flow * (entering - leaving)
                throughput += water.cp * ca.fabs(flow) * ca.fmax(ca.fabs(entering), ca.fabs(leaving))
        booked = sum(sign * model.outputs[output].symbol for term, output, sign in model.ledger if term != DELAY)
        # A delay sends on the last step's water in place of this step's. That, and no more, may be booked to it.
        delay = ca.SX(0)
        for output, water in model.delay_terms.items():
            created = water.cp * water.flow * (water.leaving_temp - _next(model, water.leaving_temp))
            message = f"{output} misstates the heat that its delay creates by {{}} kW."
            yield _Test("energy", message, message, model.outputs[output].symbol - created, throughput)
            delay += created
        heat, mass = ((_next(model, held) - held) / model.substep for held in (model.stored_heat, model.stored_mass))
        remedy = (
            "Book it with model.gains, loses, draws, stores or holds, or mend the temperature at which water leaves."
        )
        if model.has_latent_heat:
            remedy += " model.holds takes kJ, which fall as a store of cold fills."
        leaks, creates = (f"{name} {verb} {{}} kW of heat. {remedy}" for verb in ("leaks", "creates"))
        yield _Test("energy", leaks, creates, carried + booked + delay - heat, throughput)
        # A passage gives out all that it takes in, so the water that a component holds must not change.
        creates, leaks = (f"{name} {verb} {{}} kg/s of the water that it stores." for verb in ("creates", "leaks"))
        yield _Test("mass", creates, leaks, mass, self.rated / (5 * CP) + sum(ca.fabs(w.flow) for w in model.passages))
        yield from _bound_tests(model)
        if name in self.plant.stores:
            level = ca.SX(self.plant.stores[name].level)
            above, below = (f"{name}.level is {{}} {side}. Report it from 0 to 1." for side in ("above 1", "below 0"))
            yield _Test("bounds", above, below, level - clip(level, 0, 1), 1.0)
        if not (model.freedoms or model.has_latent_heat) and all(
            term == DELAY or (term == "ambient_gain" and model.surroundings) for term, *_ in model.ledger
        ):
            yield from _range_tests(model)

    def _junction_tests(self) -> Iterator[_Test]:
        network = self.plant.system.network
        streams: dict[int, list[tuple[Expr, Expr]]] = {junction: [] for junction in network.graph}
        cp: dict[int, float] = {}
        for water in network.passages.values():
            inlet, outlet = network.ends(water)
            cp[inlet] = cp[outlet] = water.cp
            forward = water.flow >= 0
            streams[outlet].append((water.flow, ca.if_else(forward, water.leaving_temp, water.backflow_temp)))
            streams[inlet].append((-water.flow, ca.if_else(forward, water.inlet_temp, water.backflow_leaving_temp)))
        for junction, ports in streams.items():
            name = f"the junction of {', '.join(network.ports_at(junction)[:3])}"
            for kind, unit, rated, terms in (
                ("mass", "kg/s of water", self.rated / (5 * CP), [flow for flow, _ in ports]),
                ("energy", "kW of heat", self.rated, [cp[junction] * flow * temp for flow, temp in ports]),
            ):
                leaks, creates = (f"{name} {verb} {{}} {unit}." for verb in ("leaks", "creates"))
                yield _Test(kind, leaks, creates, sum(terms), rated + sum(map(ca.fabs, terms)) / 2)


def _bound_tests(model: Declaration) -> Iterator[_Test]:
    """A state that has bounds stays within them."""
    remedy = "Stop it there, or keep such inputs out with model.require."
    for name, state in model.states.items():
        if sizes := [abs(bound) for bound in (state.lower, state.upper) if math.isfinite(bound)]:
            following, unit = model.next_states[name], "" if state.unit == "1" else f" {state.unit}"
            above = f"{name} goes {{}}{unit} above its upper bound of {state.upper:g}. {remedy}"
            below = f"{name} goes {{}}{unit} below its lower bound of {state.lower:g}. {remedy}"
            yield _Test("bounds", above, below, following - clip(following, state.lower, state.upper), max(*sizes, 1))


def _range_tests(model: Declaration) -> Iterator[_Test]:
    """A part that does no work stays between the coldest and the warmest of its inlets, its water and its air."""
    temps = {name: state.symbol for name, state in model.states.items() if state.unit == "degC"}
    results = {name: model.next_states[name] for name in temps}
    sources = [*temps.values(), *model.surroundings]
    for water in model.passages:
        sources += [water.inlet_temp, water.backflow_temp] if water.reversible else [water.inlet_temp]
        results[f"the water that leaves {water.outlet}"] = water.leaving_temp
        if water.reversible:
            results[f"the water that leaves {water.inlet}"] = water.backflow_leaving_temp
    coldest, warmest = ca.mmin(ca.vertcat(ca.SX(), *sources)), ca.mmax(ca.vertcat(ca.SX(), *sources))
    for name, temp in results.items():
        above, below = (
            f"{name} is {{}} K {side} than anything that reaches {model.name}, which does no work."
            for side in ("warmer", "colder")
        )
        yield _Test("range", above, below, ca.fmax(temp - warmest, 0) + ca.fmin(temp - coldest, 0), 1.0)


def _next(model: Declaration, expression: Expr) -> Expr:
    """An expression in a component's states, after one sub-step."""
    now = ca.vertcat(ca.SX(0, 1), *(state.symbol for state in model.states.values()))
    return ca.substitute(ca.SX(expression), now, ca.vertcat(ca.SX(0, 1), *map(model.next_states.get, model.states)))


def _say(test: _Test, error: float) -> str:
    return (test.opposite if error < 0 else test.message).replace("{}", f"{abs(error):.4g}")
