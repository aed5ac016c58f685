"""Minimum on and off times as states of a plan."""

import numpy as np

from dcep_control.running.switching import Switching

_MOST_LOCKS, _MOST_STAGES = 24, 12


class Locks:
    """A lock is none (0), or one stage of the wait that follows the last start or stop of a bank.

    A long wait has fewer stages than periods, and each then passes by chance, so that the locks stay few. The plan
    sees only the last wait begun. Commands keep every bank's times exactly.
    """

    def __init__(self, switching: Switching, modes: np.ndarray, stride: int) -> None:
        self._switching = switching
        steps = np.concatenate([switching.on_steps, switching.off_steps])  # by wait: each bank's on, then its off
        most = int(np.clip(_MOST_LOCKS // max((steps > 1).sum(), 1), 2, _MOST_STAGES))
        self._stages = np.where(steps > 1, np.minimum(np.ceil(steps / stride), most), 0).astype(int)
        self._stage_steps, self._last = steps / np.maximum(self._stages, 1), np.cumsum(self._stages)
        self.wait = np.concatenate([[0], 1 + np.repeat(np.arange(len(steps)), self._stages)])  # by lock; 0 for none
        numbers = np.arange(len(self.wait))
        self._following = np.where(self.wait[numbers - 1] == self.wait, numbers - 1, 0) * (numbers > 0)
        self._stage_hours = np.append(1.0, self._stage_steps * switching.step / 3600)[self.wait]
        change = modes - modes[:, None]  # (mode, next mode, bank)
        begins = np.concatenate([change > 0, change < 0], axis=2)
        self.after_change = self._lock(begins * steps)  # (mode, next mode)
        breaks = np.concatenate([np.zeros((*begins.shape[:2], 1), bool), change < 0, change > 0], axis=2)
        waits, self.wait = np.unique(self.wait, return_inverse=True)
        self.breaches = breaks[..., waits].transpose(2, 0, 1)  # (wait, mode, next mode)

    def __len__(self) -> int:
        return len(self.wait)

    def passed(self, values: np.ndarray, hours: float) -> np.ndarray:
        """Values by (..., lock, mode, level) after a period, as seen from the locks at its start."""
        if len(self) == 1:
            return values
        left = hours / self._stage_hours[:, None, None]
        while (left > 1e-9).any():
            chance, left = np.minimum(left, 1), np.maximum(left - 1, 0) * (self.wait > 0)[:, None, None]
            values = values + chance * (values[..., self._following, :, :] - values)
        return values

    def after(self, options: np.ndarray) -> np.ndarray:
        """The lock after this step, for some settings of the machines."""
        if len(self) == 1:
            return np.zeros(len(options), int)
        return self._lock(np.concatenate(self._switching.waits(options), axis=-1))

    def _lock(self, steps: np.ndarray) -> np.ndarray:
        """The lock for the longest of the waits along the last axis."""
        if not self._stages.any():
            return np.zeros(steps.shape[:-1], int)
        steps = steps * (self._stages > 0)
        wait = steps.argmax(axis=-1)
        stage = np.ceil(steps.max(axis=-1) / np.maximum(self._stage_steps[wait], 1e-9) - 1e-9).astype(int)
        return np.where(stage > 0, self._last[wait] - self._stages[wait] + stage, 0)
