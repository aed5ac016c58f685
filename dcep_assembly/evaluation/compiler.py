"""Compiles a CasADi function to a C loop over rows, where there is a compiler."""

import ctypes
import functools
import hashlib
import logging
import os
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path

import casadi as ca

from dcep_assembly.evaluation import cache, toolchain
from dcep_assembly.evaluation.lanes import lanes_source
from dcep_components.base.errors import InputError

Loop = Callable[..., int]  # (rows, an address for each argument and result) -> 0 on success

_PRELUDE = """#include <math.h>
#include <stdlib.h>
static inline double least(double a, double b) { return b != b ? a : (a < b ? a : b); }
static inline double most(double a, double b) { return b != b ? a : (a > b ? a : b); }
#define fmin least
#define fmax most
#define CASADI_SYMBOL_EXPORT
#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif
"""
_LOOP = """
EXPORTED int loop(long long rows, {parameters}) {{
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


def compiled_loop(function: ca.Function, *, build: bool) -> Loop | None:
    """The loop from the cache, or newly built if `build`; None if neither works."""
    if os.environ.get("DCEP_COMPILE") == "0":
        return None
    source = _source(function)
    system = f"{platform.system()}{platform.machine()}{toolchain.FLAGS}"
    try:
        library = _library(source, hashlib.sha256(f"{system}{source}".encode()).hexdigest()[:32], build)
    except (OSError, RuntimeError, InputError) as error:
        _note(f"Running without compiled code, which is slower but gives the same results: {error}")
        return None
    if library is None:
        return None
    library.loop.argtypes = [ctypes.c_longlong] + [ctypes.c_void_p] * (function.n_in() + function.n_out())
    return library.loop


def _library(source: str, key: str, build: bool) -> ctypes.CDLL | None:
    try:
        path = cache.find(key) or (cache.store(key, toolchain.shared_library(source)) if build else None)
    except cache.SharedCacheError as error:
        if not build:
            return None
        _note(str(error))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps a loaded library
            path = Path(folder, f"{key}{cache.SUFFIX}")
            path.write_bytes(toolchain.shared_library(source))
            return ctypes.CDLL(str(path))
    return None if path is None else ctypes.CDLL(str(path))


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
