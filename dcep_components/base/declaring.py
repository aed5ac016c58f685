"""Runs a component's `declare`, and explains the slips that symbols invite."""

import math
import traceback
from pathlib import Path

import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.errors import InputError

_OURS = "dcep_components."
_NO_VALUE = "Symbols have no value while declare runs"


def declare(component: Component, model: Declaration) -> None:
    """Fills `model`, or raises an InputError that says what is wrong in the component's code."""
    try:
        component.declare(model)
    except InputError:
        raise
    except Exception as error:  # users' components may raise anything
        place = _place(component, error)
        if "truth value" in str(error) and "casadi" in str(error).lower():
            remedy = "so use ca.fmax, ca.fmin and ca.if_else, not max, min and if. Bounds of inputs are plain numbers."
            raise InputError(f"its declare method tests a symbol{place}. {_NO_VALUE}, {remedy}") from error
        raise InputError(f"its declare method raised {error!r}{place}. Mend it.") from error
    # CasADi turns a symbol into NaN for Python's math, and fmin and fmax then drop the NaN without a trace.
    if not type(component).__module__.startswith(_OURS) and _holds_nan(model):
        raise InputError(
            f"its equations hold a NaN. {_NO_VALUE}, so use ca.exp, ca.sqrt and the like, not math.exp or float."
        )


def _place(component: Component, error: Exception) -> str:
    """The last line of the component's own modules that the error passed through."""
    modules = {kind.__module__ for kind in type(component).__mro__ if not kind.__module__.startswith(_OURS)}
    places = [
        f" at {Path(frame.f_code.co_filename).name}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") in modules
    ]
    return places[-1] if places else ""


def _holds_nan(model: Declaration) -> bool:
    declared = ca.vertcat(model.expressions(), model.stored_heat)
    function = ca.Function("declared", [ca.vertcat(ca.SX(0, 1), *ca.symvar(declared))], [declared])
    return any(
        function.instruction_id(number) == ca.OP_CONST and math.isnan(function.instruction_constant(number))
        for number in range(function.n_instructions())
    )
