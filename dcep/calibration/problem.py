"""What is fitted: one of a component's equations, the rows that it is fitted to, and its free parameters."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import casadi as ca
import numpy as np

from dcep.calibration.estimation import Free, Values
from dcep_components.base.component import Component
from dcep_components.base.parameters import schema_of

Kind = TypeVar("Kind", bound=Component)
Rows = Mapping[str, np.ndarray]


@attrs.frozen
class Plan:
    """How to fit, decided from the training rows alone."""

    free: list[Free]  # in the order in which to prefer them
    changes: Callable[[Values], dict[str, Any]] = dict  # from their values to the component's parameters
    margins: Callable[[Any], np.ndarray] = lambda component: np.zeros(0)  # of order 1, and positive if it is physical


@attrs.frozen(eq=False)
class Problem:
    target: str  # the quantity that is predicted
    measured: np.ndarray
    inputs: Rows
    equation: Callable[..., Any]  # of the component and, by name, the inputs
    running: np.ndarray
    plan: Callable[[Rows, np.ndarray], Plan]
    sensors: tuple[str, ...]  # the quantities behind the target and the inputs
    left_out: Rows = attrs.Factory(dict)  # running rows that the equation does not describe, by cause


def altered(component: Kind, changes: Mapping[str, Any]) -> Kind:
    """A copy that skips validation, because a solver's trial values need not be valid."""
    trial = copy.copy(component)
    for key, value in changes.items():
        object.__setattr__(trial, key, value)
    return trial


def evaluator(equation: Callable[..., Any], rows: Rows) -> Callable[[Any], np.ndarray]:
    """A function from a component to the equation's value in each row."""
    symbols = {name: ca.SX.sym(name) for name in rows}
    table = ca.DM(np.array(list(rows.values()), dtype=float))

    def evaluate(component: Any) -> np.ndarray:
        function = ca.Function("equation", [ca.vertcat(*symbols.values())], [ca.SX(equation(component, **symbols))])
        return np.ravel(function.map(table.shape[1])(table).full())

    return evaluate


def free(component: Component, name: str, size: float = 0.0, obstacle: str = "") -> Free:
    """A parameter, within the range that the component declares for it."""
    schema, prior = schema_of(attrs.fields_dict(type(component))[name]), getattr(component, name)
    size = size or abs(prior) or 1.0
    return Free(name, prior, size, max(schema.lower, schema.above + 1e-9 * size), schema.upper, obstacle)


def own_parameters(component: Component, base: type[Component]) -> list[Free]:
    """The real-valued parameters that a component's class adds to `base`."""
    added = [name for name in attrs.fields_dict(type(component)) if name not in attrs.fields_dict(base)]
    return [free(component, name) for name in added if isinstance(getattr(component, name), float)]


def too_steady(name: str, values: np.ndarray, least: float) -> str:
    """An obstacle if a quantity varies so little that what remains is noise and transients."""
    low, high = np.percentile(values, [5, 95])
    return f"{name} barely varies in the log" if high - low < least else ""
