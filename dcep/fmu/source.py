"""An FMU's one C file: the plant's step as CasADi generates it, its tables, and `cosimulation.c`."""

from collections.abc import Iterable
from importlib.resources import files

import casadi as ca

from dcep.fmu.model import Model
from dcep_assembly.equations.step import LIMIT_TOLERANCE, VIOLATION
from dcep_components.base.errors import InputError

_TEMPLATE = """/* A district cooling plant for FMI 2.0 co-simulation, written by dcep. It needs only C99 and libm. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Only FMI's functions are seen from outside, so that none of the rest clashes with a name in the tool. */
#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility push(hidden)
#endif

{step}
{constants}
static const char* const NAMES[] = {{{names}}};
static const char* const LIMIT_NAMES[] = {{{limits}}};
static const double STARTS[] = {{{starts}}};

{interface}"""


def c_source(model: Model, guid: str) -> str:
    generator = ca.CodeGenerator(f"{model.identifier}_model", {"with_export": False, "verbose": False})
    try:
        generator.add(model.function)
        step = generator.dump()
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"CasADi cannot write the step of {model.name} as C: {cause}") from None
    names = [variable.name for variable in model.variables]
    constants = {
        "GUID": _literal(guid),
        "STEP": repr(model.step),
        "TOLERANCE": repr(LIMIT_TOLERANCE),
        "INPUTS": len(model.inputs),
        "STATES": len(model.states),
        "OUTPUTS": len(model.outputs),
        "LIMITS": len(model.limits),
        "VIOLATION": names.index(VIOLATION),
        **{size.upper(): getattr(model.function, size)() + 1 for size in ("sz_arg", "sz_res", "sz_iw", "sz_w")},
    }
    return _TEMPLATE.format(
        step=step,
        constants="\n".join(f"#define {name} {value}" for name, value in constants.items()),
        names=_lines(map(_literal, names)),
        limits=_lines(map(_literal, model.limits)),
        starts=_lines(repr(float(variable.start)) for variable in model.variables),
        interface=files(__package__).joinpath("cosimulation.c").read_text(encoding="utf-8"),
    )


def _lines(items: Iterable[str]) -> str:
    return "".join(f"\n  {item}," for item in items) + "\n"


def _literal(text: str) -> str:
    """A C string in which no quote, trigraph or line end can be anything but text."""
    plain = b"._- {}"
    letters = (chr(code) if bytes([code]).isalnum() or code in plain else f"\\{code:03o}" for code in text.encode())
    return f'"{"".join(letters)}"'
