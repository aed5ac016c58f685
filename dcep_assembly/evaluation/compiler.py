"""Compiles a CasADi function to a C loop over rows, where there is a compiler, and caches the result."""

import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import casadi as ca

from dcep_assembly.evaluation.lanes import lanes_source
from dcep_components.base.errors import InputError
from dcep_components.base.files import replacing

Loop = Callable[..., int]  # (rows, an address for each argument and result) -> 0 on success

# No fused or reordered arithmetic, so that results match the interpreter's.
_FLAGS = ("-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden")
_LARGE_SOURCE = 200_000  # characters; beyond this, -O2 takes much longer and gains little
_PRELUDE = """#include <math.h>
#include <stdlib.h>
static inline double least(double a, double b) { return b != b ? a : (a < b ? a : b); }
static inline double most(double a, double b) { return b != b ? a : (a > b ? a : b); }
#define fmin least
#define fmax most
#define CASADI_SYMBOL_EXPORT
"""
_LOOP = """
__attribute__((visibility("default"))) int loop(long long rows, {parameters}) {{
  const double* arg[{sz_arg}]; double* res[{sz_res}]; int failed = 0; long long row = 0;
#ifdef HAS_LANES
  if (rows > 1 && HAS_LANES) row = lanes(rows, {arrays});
#endif
  casadi_int* iw = malloc({sz_iw} * sizeof(casadi_int)); double* w = malloc({sz_w} * sizeof(double));
  if (!iw || !w) failed = 1;
  for (; row < rows && !failed; row++) {{ {pointers} failed = {name}(arg, res, iw, w, 0); }}
  free(iw); free(w);
  return failed;
}}
"""


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dcep"
    return Path(os.environ.get("DCEP_CACHE") or default)


def compiled_loop(function: ca.Function, *, build: bool) -> Loop | None:
    """The loop from the cache, or newly built if `build`; None if neither works."""
    if os.environ.get("DCEP_COMPILE") == "0":
        return None
    source = _source(function)
    key = hashlib.sha256(f"{platform.system()}{platform.machine()}{_FLAGS}{source}".encode()).hexdigest()[:32]
    try:
        library = cache_folder() / f"{key}.so"
        if not _is_whole(library):
            if not build:
                return None
            _build(source, library)
        loop = ctypes.CDLL(str(library.absolute())).loop
    except (OSError, RuntimeError, InputError, subprocess.SubprocessError) as error:
        _note(f"Running without compiled code, which is slower but gives the same results: {error}")
        return None
    loop.argtypes = [ctypes.c_longlong] + [ctypes.c_void_p] * (function.n_in() + function.n_out())
    return loop


@functools.cache
def _note(message: str) -> None:
    logging.getLogger("dcep").warning(message)


def _source(function: ca.Function) -> str:
    generator = ca.CodeGenerator("kernel", {"with_export": False, "verbose": False})
    generator.add(function)
    arrays = [("arg", number, function.numel_in(number)) for number in range(function.n_in())]
    arrays += [("res", number, function.numel_out(number)) for number in range(function.n_out())]
    parameters = ", ".join(f"double* {side}{number}" for side, number, _ in arrays)
    loop = _LOOP.format(
        name=function.name(),
        parameters=parameters,
        arrays=parameters.replace("double* ", ""),
        pointers=" ".join(f"{side}[{number}] = {side}{number} + row * {size};" for side, number, size in arrays),
        **{size: getattr(function, size)() + 1 for size in ("sz_arg", "sz_res", "sz_iw", "sz_w")},
    )
    return _PRELUDE + generator.dump() + lanes_source(function, parameters) + loop


def _is_whole(library: Path) -> bool:
    """Loading a damaged library can crash the process, so each ends with the digest of what comes before."""
    content = library.read_bytes() if library.is_file() else b""
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _build(source: str, library: Path) -> None:
    command = (
        shlex.split(os.environ.get("CC", "")) or [name for name in ("cc", "gcc", "clang") if shutil.which(name)][:1]
    )
    if not command or not shutil.which(command[0]):
        raise OSError("no C compiler was found")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(source)
        level = "-O1" if len(source) > _LARGE_SOURCE else "-O2"
        arguments = [*command, level, *_FLAGS, "kernel.c", "-o", "kernel.so", "-lm"]
        if subprocess.run(arguments, cwd=folder, capture_output=True, timeout=600).returncode:
            raise OSError(f"the compiler '{command[0]}' failed")
        content = Path(folder, "kernel.so").read_bytes()
    with replacing(library) as scratch:
        scratch.write_bytes(content + hashlib.sha256(content).digest())
