"""Chooses a sequence's fixed setpoints once, as an engineer would: by trying a few on the model."""

import itertools
from collections.abc import Collection

import numpy as np

from dcep_assembly.equations.step import COOLING, LIMIT_TOLERANCE, POWER, VIOLATION
from dcep_assembly.evaluation.kernel import Kernel
from dcep_control.rules.operation import Rules
from dcep_control.rules.sequences.readings import GAINS
from dcep_control.rules.sequences.staging import Stages
from dcep_control.site.columns import LOAD, WET_BULB
from dcep_control.site.scenario import Scenario

_QUANTILES = (0.15, 0.5, 0.85)  # of the training data's load and wet bulb, in pairs
_PART_LOADS, _BELOW_DESIGN_WET_BULB = (0.3, 0.5, 0.7), (9.0, 5.0, 2.0)  # in their place, with no training data
_SETTLING_STEPS, _SETTLING_TIME = 4, 1800.0
_APPROACHES, _CELL_LOADINGS = (2.0, 3.0, 4.0, 5.5), (0.6, 1.0)
_CONDENSER_SHARES = (1.0, 0.8)  # of the design ratio of condenser to chilled water


def commissioned(
    rules: Rules, operate: Kernel, table: Stages, ranges: np.ndarray, training: Scenario | None, given: Collection[str]
) -> np.ndarray:
    """The knobs that draw least at three typical loads, among those that serve them best. `given` ones stay."""
    plant, roles = rules.plant, rules.roles
    if not roles.water_cooled:
        return rules.knob_values()
    options: dict[str, tuple[object, ...]] = {
        "condenser_flow": ("design", "proportional"),
        "tower_approach": _APPROACHES,
        "cell_loading": _CELL_LOADINGS,
    }
    options = {key: values for key, values in options.items() if key not in given}
    if "condenser_ratio" not in given:
        design = max(unit.condenser_flow_ratio for unit in roles.water_cooled.values())
        options["condenser_ratio"] = tuple(share * design for share in _CONDENSER_SHARES)
    choices = [dict(zip(options, values, strict=True)) for values in itertools.product(*options.values())]
    candidates = np.array([rules.knob_values(**choice) for choice in choices])

    loads, wet_bulbs = _typical(rules, training)
    capacities = table.counts @ np.array([unit.capacity for unit in roles.chillers.values()])
    reach = np.minimum(capacities, table.most_flow * rules.cp * rules.design_delta_t)
    counts = table.counts[np.minimum(np.searchsorted(reach, GAINS * loads), len(reach) - 1)]
    conditions = plant.disturbance_values({LOAD: loads, WET_BULB: wet_bulbs})
    counts, conditions, duties = (np.tile(rows, (len(candidates), 1)) for rows in (counts, conditions, loads[:, None]))
    knobs, state = np.repeat(candidates, len(loads), axis=0), np.array(list(plant.initial_state().values()))
    for _ in range(max(_SETTLING_STEPS, round(_SETTLING_TIME / plant.step))):
        (inputs,) = operate.batch(state, conditions, counts, np.zeros(1), duties, knobs, ranges)
        state, outputs = plant.kernel().batch(state, inputs, conditions)
    power, cooling, violation = (outputs[:, list(plant.outputs).index(name)] for name in (POWER, COOLING, VIOLATION))
    fails = (violation > LIMIT_TOLERANCE) | (cooling < 0.999 * duties[:, 0])
    return candidates[np.lexsort([column.reshape(len(candidates), -1).sum(axis=1) for column in (power, fails)])[0]]


def _typical(rules: Rules, training: Scenario | None) -> tuple[np.ndarray, np.ndarray]:
    if training is not None:
        return np.quantile(training.columns[LOAD], _QUANTILES), np.quantile(training.columns[WET_BULB], _QUANTILES)
    design = max((getattr(tower, "design_wet_bulb", 26.0) for tower in rules.roles.towers.values()), default=26.0)
    return rules.design_load * np.array(_PART_LOADS), design - np.array(_BELOW_DESIGN_WET_BULB)
