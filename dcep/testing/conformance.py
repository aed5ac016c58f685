"""The one check that every component and plant should pass."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import attrs
import hypothesis
from hypothesis.errors import Unsatisfiable

from dcep.testing.audit import Audit, Conformance, ConformanceError, Values
from dcep.testing.rigs import Terminal, rig
from dcep.testing.strategies import admitted, rated_capacity, situations
from dcep_assembly.description.faults import owner
from dcep_assembly.equations.network import misplaced_starts
from dcep_assembly.plant import Plant, load_plant
from dcep_components.base.component import Component


def check(subject: Component | Plant | str | Path, *, examples: int = 50, ipopt: bool = True) -> Conformance:
    """Takes random admissible steps of a component (on a rig) or a plant, and raises ConformanceError at a bad one.

    In every sub-step, mass and energy must close in each component and junction, no component may break the second
    law, states must keep their bounds, and parts that do no work must stay within the temperatures that reach them.
    Every result must be finite and, with `ipopt`, each freedom must agree with the unreduced projection. The draws are
    seeded.
    """
    subject = load_plant(subject) if isinstance(subject, str | Path) else subject
    plant = subject if isinstance(subject, Plant) else rig(subject)
    if faults := misplaced_starts(plant.system.network):
        raise ConformanceError("\n".join(fault.message for fault in faults))
    audit = Audit(plant)
    drawn: list[tuple[Values, Values, Values]] = []

    # Steps are drawn first and audited afterwards: shrinking a failure would only make its leak look small.
    @hypothesis.seed(0)
    @hypothesis.settings(
        max_examples=examples,
        phases=[hypothesis.Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(situations(plant))
    def draw(situation: tuple[Values, Values, Values]) -> None:
        drawn.append(situation)

    try:
        draw()
    except Unsatisfiable:
        raise ConformanceError(f"{plant.name} admits no input. Check its requirements and its flows' ranges.") from None
    # Everything at rest is where divisions fail, so that step is never left to chance.
    start, idle = plant.initial_state(), {"load_kW": 0.0, "wet_bulb_C": 20.0}
    at_rest = admitted(plant, start, [min(max(0, v.lower), v.upper) for v in plant.inputs.values()], idle)
    if at_rest is not None:
        drawn.append((start, at_rest, idle))
    drawn += _at_bounds(plant)
    results = []
    for state, inputs, conditions in drawn:
        try:
            results.append(attrs.astuple(audit(state, inputs, conditions, ipopt)))
        except ConformanceError as error:
            step = f"state = {state}\ninputs = {inputs}\nconditions = {conditions}"
            raise ConformanceError(f"{error}\nIn this step of {plant.name}:\n{step}") from None
    return attrs.evolve(Conformance(*map(max, zip(*results, strict=True))), steps=len(results))


def _at_bounds(plant: Plant) -> Iterator[tuple[Values, Values, Values]]:
    """Steps that press each bounded state of a rig's component against each bound. Chance often misses them."""
    terminals = {name for name, part in plant.components.items() if isinstance(part, Terminal)}
    temps = [plant.states[f"{name}.temp"] for name in terminals]
    own = [state for name, state in plant.states.items() if terminals and owner(name) not in terminals]
    ends = [(state.name, end) for state in own for end in (state.lower, state.upper) if math.isfinite(end)]
    conditions = {"load_kW": rated_capacity(plant) / 2, "wet_bulb_C": 20.0}
    for (name, end), is_warm, is_high in itertools.product(ends, (False, True), (False, True)):
        state = plant.initial_state({name: end} | {t.name: t.upper if is_warm else t.lower for t in temps})
        command = [v.upper if is_high or owner(v.name) in terminals else v.lower for v in plant.inputs.values()]
        if (inputs := admitted(plant, state, command, conditions)) is not None:
            yield state, inputs, conditions
