"""Calls a CasADi function on NumPy arrays, one row or a batch, with as little overhead as can be had."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.evaluation.compiler import Loop, compiled_loop
from dcep_assembly.evaluation.vectorised import Columns, vectorised

_CHUNK = 256
_LARGE_BATCH = 4096  # rows
_WORTH_LOOKING = 3e6  # interpreted operations that take about as long as finding a cached library
_WORTH_BUILDING = 1e8, 3e4  # likewise for compiling one: a constant, and for each operation in the function
_LARGEST_COMPILED = 150_000  # operations; compilers take minutes beyond this


class SolverError(RuntimeError):
    """A numerical solver did not converge."""


class Kernel:
    """A function of vectors. It starts interpreted, and is compiled once it has done enough work to repay that.

    Threads may share it: each has its own buffers.
    """

    def __init__(self, function: ca.Function, repeats: int = 1) -> None:
        self.function = function
        self._argument_sizes = [function.numel_in(number) for number in range(function.n_in())]
        self._result_sizes = [function.numel_out(number) for number in range(function.n_out())]
        self._thread, self._compiling = threading.local(), threading.Lock()
        self._maps: dict[int, ca.Function] = {}
        self._loop: Loop | None = None
        parts = [function, *function.find_functions()]
        self.size = size = sum(part.n_instructions() for part in parts if part.is_a("SXFunction"))
        compilable = size <= _LARGEST_COMPILED and not needs_solver(function)
        costs = [_WORTH_LOOKING, _WORTH_BUILDING[0] + _WORTH_BUILDING[1] * size] if compilable else []
        self._milestones = [cost / max(size * repeats, 1) for cost in costs] + [np.inf]  # in rows
        self._rows = 0

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        """The results for one row. This thread's next call overwrites them."""
        self._rows += 1
        if self._rows > self._milestones[0]:
            self._speed_up()
        row = getattr(self._thread, "row", None)
        if row is None or row[0] is not self._loop:
            row = self._thread.row = self._single_row()
        _, run, buffers, results = row
        for buffer, argument in zip(buffers, arguments, strict=True):
            buffer[:] = argument
        if run():
            raise SolverError("IPOPT did not converge on the projection")
        return results

    def batch(self, *arguments: Any) -> list[np.ndarray]:
        """The results for each row of the arguments. A vector among them stands for every row."""
        (rows,) = np.broadcast_shapes((1,), *(np.shape(argument)[:-1] for argument in arguments))
        given = [
            np.ascontiguousarray(_spread(argument, (rows, size)), dtype=float)
            for size, argument in zip(self._argument_sizes, arguments, strict=True)
        ]
        results = [np.empty((rows, size)) for size in self._result_sizes]
        self._rows += rows
        if len(self._milestones) > 1 and (self._rows > self._milestones[0] or rows >= _LARGE_BATCH):
            self._speed_up(build=rows >= _LARGE_BATCH)
        if self._loop:
            failed = self._loop(rows, *(array.ctypes.data for array in given + results))
        elif rows >= _LARGE_BATCH and self._columns:
            self._columns(given, results)
            failed = 0
        else:
            failed = any(self._interpret(given, results, slice(row, row + _CHUNK)) for row in range(0, rows, _CHUNK))
        if failed:
            raise SolverError("IPOPT did not converge on the projection")
        return results

    @functools.cached_property
    def _columns(self) -> Columns | None:
        return vectorised(self.function)

    def _interpret(self, given: list[np.ndarray], results: list[np.ndarray], rows: slice) -> int:
        count = len(results[0][rows])
        if count not in self._maps:
            self._maps[count] = self.function.map(count)
        return _bind(self._maps[count], [array[rows] for array in given], [array[rows] for array in results])()

    def _single_row(self) -> tuple[Loop | None, Callable[[], int], list[np.ndarray], list[np.ndarray]]:
        arguments, results = list(map(np.zeros, self._argument_sizes)), list(map(np.zeros, self._result_sizes))
        if loop := self._loop:
            return loop, functools.partial(loop, 1, *(a.ctypes.data for a in arguments + results)), arguments, results
        return None, _bind(self.function, arguments, results), arguments, results

    def _speed_up(self, build: bool = False) -> None:
        with self._compiling:
            if len(self._milestones) > 1:  # unless another thread has just done it
                build = build or self._rows > self._milestones[-2]
                self._loop = compiled_loop(self.function, build=build)
                self._milestones = self._milestones[-1 if build or self._loop else -2 :]


def needs_solver(function: ca.Function) -> bool:
    parts = function, *function.find_functions()
    return any(part.is_a("Nlpsol", True) or part.class_name().endswith("Interface") for part in parts)


def _spread(argument: Any, shape: tuple[int, int]) -> Any:
    return argument if np.shape(argument) == shape else np.broadcast_to(argument, shape)


def _bind(function: ca.Function, arguments: list[np.ndarray], results: list[np.ndarray]) -> Callable[[], int]:
    buffer, evaluate = function.buffer()
    for number, array in enumerate(arguments):
        buffer.set_arg(number, array.reshape(-1).data)
    for number, array in enumerate(results):
        buffer.set_res(number, array.reshape(-1).data)

    def attempt() -> int:
        try:
            evaluate()
        except (RuntimeError, SystemError):
            return 1
        return buffer.ret()

    def run() -> int:
        failed = attempt()
        # CasADi reports Ctrl-C during IPOPT as a failed solve. A true failure repeats.
        if failed and not attempt():
            raise KeyboardInterrupt
        return failed

    return run
