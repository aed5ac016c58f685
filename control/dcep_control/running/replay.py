"""Inputs played back from a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.running.controller import Controller, Observation


class Replay(Controller):
    """Gives each step the matching row of some columns."""

    reads_forecast = False

    def __init__(self, columns: Mapping[str, Any], names: list[str], steps: int) -> None:
        self.name = "replay"
        if missing := [name for name in names if name not in columns]:
            raise InputError(f"The inputs to replay lack {', '.join(missing)}. Give a column for each input.")
        self._columns = {name: np.asarray(columns[name], float) for name in names}
        if lengths := {len(column) for column in self._columns.values()} - {steps}:
            raise InputError(f"The inputs have {min(lengths):,} rows and the run {steps:,} steps. Give a row a step.")

    def decide(self, observation: Observation) -> Mapping[str, float]:
        return {name: column[observation.index] for name, column in self._columns.items()}
