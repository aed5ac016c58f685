"""What an FMU shows of a plant: the columns of a run, and the step from one row of them to the next."""

import math
import re
from typing import Any

import attrs
import casadi as ca

from dcep_assembly.equations.loads import TOTAL, allowed_miss, column_defaults, load_shares
from dcep_assembly.evaluation.kernel import needs_solver
from dcep_assembly.plant import Plant
from dcep_components.base.declaration import Variable
from dcep_components.base.errors import InputError
from dcep_control.site.columns import PRICE, WET_BULB

_SHARED = -1.0  # as a building's load: it takes its share of the total
_UNSET = -9999.0
_UNITS = {"_kW": "kW", "_C": "degC"}
_FIRST_WET_BULB = 20.0


@attrs.frozen(eq=False)
class Model:
    """Value references number `inputs`, `states` and `outputs` in that order."""

    name: str
    identifier: str  # a C name, for files
    step: float  # s
    inputs: dict[Variable, str]  # each with its description
    states: dict[Variable, str]
    outputs: dict[Variable, str]
    limits: tuple[str, ...]
    function: ca.Function  # (inputs, states) -> (next states, outputs, the excess of each limit)

    @property
    def variables(self) -> dict[Variable, str]:
        return self.inputs | self.states | self.outputs


def model_of(plant: Plant) -> Model:
    step = plant.whole_step()
    if needs_solver(step):
        raise InputError(
            f"The step of {plant.name} needs IPOPT, which an FMU cannot hold. `dcep check` shows for which components."
        )
    columns = _scenario_columns(plant)
    given, state = ca.MX.sym("given", len(plant.inputs) + len(columns)), ca.MX.sym("state", len(plant.states))
    conditions = ca.SX.sym("conditions", len(columns))
    by_name = dict(zip((column.name for column in columns), ca.vertsplit(conditions), strict=True))
    divide = ca.Function("divide", [conditions], _disturbances(plant, by_name))
    disturbances, miss = divide(given[len(plant.inputs) :])
    following, outputs, excess = step(state, given[: len(plant.inputs)], disturbances)
    results = [ca.densify(result) for result in (following, outputs, ca.vertcat(excess, miss))]
    kinds = {True: "A whole number, held over the step", False: "Held over the step"}
    return Model(
        name=plant.name,
        identifier="_".join(["dcep", *re.findall(r"[A-Za-z0-9]+", plant.name[:60])]),
        step=plant.step,
        inputs={variable: kinds[variable.integer] for variable in plant.inputs.values()} | columns,
        states=dict.fromkeys(plant.states.values(), "A state, at the end of the last step. Its start may be set"),
        outputs=dict.fromkeys(plant.outputs.values(), "Over the last step"),
        limits=(*plant.limits, f"{TOTAL}_is_not_the_total"),
        function=ca.Function("dcep_step", [given, state], results),
    )


def _scenario_columns(plant: Plant) -> dict[Variable, str]:
    items = plant.system.disturbances.values()
    loads, unset = [item.column for item in items if item.is_load], _with_several_defaults(plant)
    columns = {
        TOTAL: (0.0, "The cooling that all buildings ask for"),
        WET_BULB: (_FIRST_WET_BULB, "The outdoor wet bulb"),
        PRICE: (0.0, "Taken so that a whole scenario can be connected. The step does not depend on it"),
    }
    for item in items:
        if item.column in unset:
            columns.setdefault(item.column, (_UNSET, f"While it is {_UNSET:g}, each component takes its own default"))
        elif not item.is_load:
            columns.setdefault(item.column, (item.default or 0.0, "A column of the scenario"))
        elif len(loads) > 1:
            columns[item.column] = _SHARED, f"This building's load. While negative, it takes its share of {TOTAL}"
    return {
        Variable(name, _unit(name), None, 0.0 if name == TOTAL else -math.inf, math.inf, start): description
        for name, (start, description) in columns.items()
    }


def _with_several_defaults(plant: Plant) -> set[str]:
    """The columns that no one start value can stand in for, as the dry bulb of a pipe and of a chiller."""
    return {column for column, defaults in column_defaults(plant.system.disturbances).items() if len(defaults) > 1}


def _unit(column: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if column.endswith(ending) and "_per_" not in column), "")


def _disturbances(plant: Plant, columns: dict[str, Any]) -> list[ca.SX]:
    """As `Plant.disturbance_values`, but which buildings have their own load is decided at each step.

    The second result is by how much their loads miss the total, beyond rounding.
    """
    items, shares = plant.system.disturbances, load_shares(plant.system.disturbances)
    own = {name: columns.get(items[name].column, ca.SX(_SHARED)) for name in shares}
    left = columns[TOTAL] - sum(ca.fmax(load, 0) for load in own.values())
    others = sum(((load < 0) * shares[name] for name, load in own.items()), ca.SX(0))
    values, unset = [], _with_several_defaults(plant)
    for name, item in items.items():
        if item.is_load:
            shared = ca.fmax(left, 0) * (shares[name] / (others + (others == 0)))
            values.append(ca.if_else(own[name] < 0, shared, own[name]))
        elif item.column in unset and item.default is not None:
            values.append(ca.if_else(columns[item.column] == _UNSET, item.default, columns[item.column]))
        else:
            values.append(columns[item.column])
    slack = allowed_miss(columns[TOTAL], sum(load >= 0 for load in own.values()))
    miss = ca.fmax(-left, (others == 0) * left) - slack if shares else ca.SX(0)
    return [ca.vertcat(ca.SX(0, 1), *values), miss]
