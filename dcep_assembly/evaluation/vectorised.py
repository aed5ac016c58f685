"""Runs a CasADi function on whole NumPy columns: the quick way through a large batch without a compiler."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

_ROWS = 4096  # at a time, so that the working columns stay in cache

_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_EXP: np.exp,
    ca.OP_EXPM1: np.expm1,
    ca.OP_LOG: np.log,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_FABS: np.abs,
    ca.OP_FLOOR: np.floor,
    ca.OP_CEIL: np.ceil,
    ca.OP_TWICE: lambda a: np.add(a, a),
    ca.OP_INV: lambda a: np.divide(1.0, a),
    ca.OP_LT: lambda a, b: np.less(a, b) * 1.0,
    ca.OP_LE: lambda a, b: np.less_equal(a, b) * 1.0,
    ca.OP_EQ: lambda a, b: np.equal(a, b) * 1.0,
    ca.OP_NE: lambda a, b: np.not_equal(a, b) * 1.0,
    ca.OP_NOT: lambda a: np.equal(a, 0) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a, b, 0.0),
}

Columns = Callable[[list[np.ndarray], list[np.ndarray]], None]
Instruction = tuple[int, list[int], list[int], float]  # operation, sources, target, constant


def tape(function: ca.Function) -> list[Instruction] | None:
    """A function's instructions, or None if it needs other operations."""
    if not function.is_a("SXFunction"):
        return None
    instructions = []
    for number in range(function.n_instructions()):
        code = function.instruction_id(number)
        if code not in _OPERATIONS and code not in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST):
            return None
        constant = function.instruction_constant(number) if code == ca.OP_CONST else 0.0
        instructions.append((code, function.instruction_input(number), function.instruction_output(number), constant))
    return instructions


def vectorised(function: ca.Function) -> Columns | None:
    """A function that fills the rows of `results` from those of `arguments`, if it has a tape."""
    if (instructions := tape(function)) is None:
        return None

    def run(arguments: list[np.ndarray], results: list[np.ndarray]) -> None:
        registers: dict[int, Any] = {}
        for first in range(0, len(results[0]), _ROWS):
            rows = slice(first, first + _ROWS)
            given = [argument[rows].T.copy() for argument in arguments]
            found = [np.empty(result[rows].shape[::-1]) for result in results]
            with np.errstate(all="ignore"):  # both sides of a choice are worked out, as in CasADi
                for code, sources, target, constant in instructions:
                    if code == ca.OP_INPUT:
                        registers[target[0]] = given[sources[0]][sources[1]]
                    elif code == ca.OP_OUTPUT:
                        found[target[0]][target[1]] = registers[sources[0]]
                    elif code == ca.OP_CONST:
                        registers[target[0]] = constant
                    else:
                        registers[target[0]] = _OPERATIONS[code](*map(registers.__getitem__, sources))
            for result, columns in zip(results, found, strict=True):
                result[rows] = columns.T

    return run
