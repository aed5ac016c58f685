"""Runs a kernel on a batch of any size."""

import numpy as np

from dcep_assembly.evaluation.kernel import Kernel

_FEW = 8


def by_row(kernel: Kernel, *arguments: np.ndarray) -> list[np.ndarray]:
    """`kernel.batch`, whose set-up costs more than a few single calls. A run's every decision is such a few."""
    if len(arguments[0]) > _FEW:
        return kernel.batch(*arguments)
    results = [[result.copy() for result in kernel(*row)] for row in zip(*arguments, strict=True)]
    return list(map(np.array, zip(*results, strict=True)))
