"""Hypothesis strategies for any plant. Each gives a mapping by name, as `Plant.advance` takes them."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_assembly.plant import Plant
from dcep_components.base.water import CP
from dcep_components.chillers.chiller import installed_capacity
from dcep_control.running.repair import Repair

Values = dict[str, float]
_SPREAD = 6.0  # K either side of a temperature's start value
_repair = functools.lru_cache(maxsize=8)(Repair)


def rated_capacity(plant: Plant) -> float:
    """The chillers' kW; where there are none, 5 K across the largest flow."""
    chillers = installed_capacity(plant.components)
    flows = [water.design_flow or water.max_flow or 0 for water in plant.system.network.passages.values()]
    return chillers or 5 * CP * (max(flows) or 100)


def _between(lower: float, upper: float) -> st.SearchStrategy[float]:
    """Evenly spread, with an eighth of the draws at each end, where equipment is off, full or empty."""
    # Hypothesis favours small integers, so they are scattered over the range first.
    return st.integers(0, 160).map(lambda n: float(np.interp((67 * n + 80) % 161, (20, 140), (lower, upper))))


@st.composite
def states(draw: st.DrawFn, plant: Plant) -> Values:
    """States within their bounds. An unbounded temperature is within 6 K of its start; any other stays there."""
    drawn: Values = {}
    for name, model in plant.system.network.declarations.items():
        own: Values = {}
        for key, state in ((key.removeprefix(f"{name}."), state) for key, state in model.states.items()):
            if key not in own:
                spread = _SPREAD if state.unit == "degC" else 0
                lower = state.lower if math.isfinite(state.lower) else state.start - spread
                upper = state.upper if math.isfinite(state.upper) else state.start + spread
                own[key] = draw(_between(lower, upper))
                own = plant.components[name].implied_states(own) | own
        drawn |= {f"{name}.{key}": value for key, value in own.items()}
    return drawn


@st.composite
def conditions(draw: st.DrawFn, plant: Plant) -> Values:
    """A load from nothing to a quarter above rated capacity, a wet bulb from -10 to 35 degC, and a dry bulb.

    Any other column that the plant reads runs from nothing to twice its default; a temperature, 6 K either side of it.
    """
    load, wet_bulb = draw(_between(0, 1.25 * rated_capacity(plant))), draw(_between(-10, 35))
    drawn = {"load_kW": load, "wet_bulb_C": wet_bulb, "dry_bulb_C": wet_bulb + draw(_between(0, 12))}
    for signal in sorted(plant.system.disturbances.values(), key=lambda signal: signal.column):
        if signal.default is not None and signal.column not in drawn and not signal.column.endswith("load_kW"):
            usual = signal.default or (rated_capacity(plant) if signal.column.endswith("_kW") else 1) / 2
            ends = (
                (signal.default - _SPREAD, signal.default + _SPREAD) if signal.column.endswith("_C") else (0, 2 * usual)
            )
            drawn[signal.column] = draw(_between(*ends))
    return drawn


@st.composite
def admissible_inputs(
    draw: st.DrawFn, plant: Plant, state: Mapping[str, float], conditions: Mapping[str, float]
) -> Values:
    """Inputs that the plant admits in that state and those conditions: random commands, repaired."""
    command = [draw(_between(variable.lower, variable.upper)) for variable in plant.inputs.values()]
    inputs = admitted(plant, state, command, conditions)
    return reject() if inputs is None else inputs


def admitted(
    plant: Plant, state: Mapping[str, float], command: list[float], conditions: Mapping[str, float]
) -> Values | None:
    """The admissible inputs nearest to a command, if any are found."""
    vector, disturbance = np.array([state[name] for name in plant.states]), plant.disturbance_values(conditions)
    inputs = _repair(plant)(vector, np.array(command, float), disturbance) if plant.inputs else np.zeros(0)
    if plant.inadmissibility(vector, inputs, disturbance)[0][0] > INPUT_TOLERANCE:
        return None
    return dict(zip(plant.inputs, inputs.tolist(), strict=True))


@st.composite
def situations(draw: st.DrawFn, plant: Plant) -> tuple[Values, Values, Values]:
    """(state, admissible inputs, conditions): the arguments of `Plant.advance`."""
    state, weather_and_load = draw(states(plant)), draw(conditions(plant))
    return state, draw(admissible_inputs(plant, state, weather_and_load)), weather_and_load
