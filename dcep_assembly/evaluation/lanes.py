"""C that takes eight rows at a time through a small function, on processors with AVX2.

One row's arithmetic is a chain in which each operation waits for the last. Rows side by side fill those waits.
"""

import math
from collections.abc import Iterator

import casadi as ca

from dcep_assembly.evaluation.vectorised import Instruction, tape

_LANES, _GROUPS = 4, 2
_LARGEST = 1000  # operations; more take the compiler seconds


def _by_lane(template: str) -> str:
    return "VECTOR(" + ", ".join(template.replace("#", f"[{lane}]") for lane in range(_LANES)) + ")"


# The C library's own functions are called for each lane, so that results are those of a single row to the last bit.
_LIBRARY = {ca.OP_SQRT: "sqrt", ca.OP_EXP: "exp", ca.OP_EXPM1: "expm1", ca.OP_LOG: "log"}
_LIBRARY |= {ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil"}
_EXPRESSIONS = {
    **{code: _by_lane(name + "({0}#)") for code, name in _LIBRARY.items()},
    **dict.fromkeys((ca.OP_POW, ca.OP_CONSTPOW), _by_lane("pow({0}#, {1}#)")),
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_FMIN: "PICK(({1} != {1}) | ({0} < {1}), {0}, {1})",
    ca.OP_FMAX: "PICK(({1} != {1}) | ({0} > {1}), {0}, {1})",
    ca.OP_LT: "TRUTH({0} < {1})",
    ca.OP_LE: "TRUTH({0} <= {1})",
    ca.OP_EQ: "TRUTH({0} == {1})",
    ca.OP_NE: "TRUTH({0} != {1})",
    ca.OP_NOT: "TRUTH({0} == 0.0)",
    ca.OP_IF_ELSE_ZERO: "(vector)(({0} != 0.0) & (mask){1})",
}
# Not on Windows, where MinGW's GCC aligns the stack to 16 bytes and then stores 32-byte vectors on it.
_SOURCE = """
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
typedef double vector __attribute__((vector_size(32)));
typedef long long mask __attribute__((vector_size(32)));
#define VECTOR(a, b, c, d) (vector){{a, b, c, d}}
#define PICK(is_first, a, b) (vector)(((mask)(is_first) & (mask)a) | (~(mask)(is_first) & (mask)b))
#define TRUTH(holds) (vector)((mask)(holds) & (mask)VECTOR(1, 1, 1, 1))
#define HAS_LANES __builtin_cpu_supports("avx2")
__attribute__((target("avx2"))) static long long lanes(long long rows, {parameters}) {{
  vector {registers}; long long row = 0;
  for (; row + {rows} <= rows; row += {rows}) {{
{statements}
  }}
  return row;
}}
#endif
"""


def lanes_source(function: ca.Function, parameters: str) -> str:
    """Defines HAS_LANES, and `lanes`, which returns how many rows it did. Empty if the function does not suit."""
    instructions = tape(function) if function.is_a("SXFunction") and function.n_instructions() <= _LARGEST else None
    if not instructions:
        return ""
    groups = range(_GROUPS)
    return _SOURCE.format(
        parameters=parameters,
        registers=", ".join(f"w{group}_{number}" for group in groups for number in range(function.sz_w())),
        rows=_LANES * _GROUPS,
        statements="\n".join(
            f"{line};" for each in instructions for group in groups for line in _statements(function, each, group)
        ),
    )


def _statements(function: ca.Function, instruction: Instruction, group: int) -> Iterator[str]:
    code, sources, target, constant = instruction
    rows, register = [f"(row + {group * _LANES + lane})" for lane in range(_LANES)], f"w{group}_{{}}".format
    if code == ca.OP_OUTPUT:
        cells = (f"res{target[0]}[{row} * {function.numel_out(target[0])} + {target[1]}]" for row in rows)
        yield from (f"{cell} = {register(*sources)}[{lane}]" for lane, cell in enumerate(cells))
    elif code == ca.OP_INPUT:
        cells = (f"arg{sources[0]}[{row} * {function.numel_in(sources[0])} + {sources[1]}]" for row in rows)
        yield f"{register(*target)} = VECTOR({', '.join(cells)})"
    elif code == ca.OP_CONST:
        exact = constant.hex() if math.isfinite(constant) else str(constant).upper().replace("INF", "INFINITY")
        yield f"{register(*target)} = {_by_lane(exact)}"
    else:
        yield f"{register(*target)} = {_EXPRESSIONS[code].format(*map(register, sources))}"
