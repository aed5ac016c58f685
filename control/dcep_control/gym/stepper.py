"""The plant's step on commands that may need repair."""

from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_control.running.repair import Repair

_COMPILING_BATCH = 4096  # rows; a kernel compiles at once for so many


class Stepper:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._repair, self._step = plant, Repair(plant), plant.kernel()
        stored = sum((model.stored_heat for model in plant.system.network.declarations.values()), ca.SX(0))
        self._stored = Kernel(ca.Function("stored_kWh", plant.system.symbols[:1], [ca.densify(stored / 3600)]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plant,)  # kernels cannot be copied

    def __call__(
        self, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray, upper: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """(inputs as applied, next states, outputs), each with a row for every row of the arguments."""
        if len(states) == 1:  # several times faster than a batch of one
            inputs = self._repair(states[0], commands[0], disturbances[0], None if upper is None else upper[0])
            return inputs[None], *(result[None].copy() for result in self._step(states[0], inputs, disturbances[0]))
        inputs = self._repair.batch(states, commands, disturbances, upper)
        return inputs, *self._step.batch(states, inputs, disturbances)

    def stored_kWh(self, states: np.ndarray) -> np.ndarray:
        """The heat in the plant's water, for each row."""
        return self._stored(states[0])[0].copy() if len(states) == 1 else self._stored.batch(states)[0][:, 0]

    def compile(self, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray) -> None:
        """Compiles now rather than after a million slow steps, by one large batch that is thrown away."""
        needs_ipopt = any(part.is_a("Nlpsol", True) for part in self._step.function.find_functions())
        if not needs_ipopt:
            states = np.tile(state, (_COMPILING_BATCH, 1))
            inputs = self._repair.compile(states, command, disturbance)
            self.stored_kWh(self._step.batch(states, inputs, disturbance)[0])
