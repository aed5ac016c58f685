"""The parts that every planning controller is made of."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from dcep_control.planning.commands.dispatch import Dispatcher
from dcep_control.planning.outlook import Columns, Outlook, in_periods, planned_columns, present_columns
from dcep_control.planning.points.options import Options
from dcep_control.planning.points.table import table_of
from dcep_control.planning.programme import Programme
from dcep_control.planning.settings import PlannerSettings
from dcep_control.running.controller import Context, Observation
from dcep_control.running.switching import Switching
from dcep_control.site.columns import LOAD, MIN_LEVEL

_ROWS_AT_ONCE = 288


class Planner:
    """A plant's table, programme and dispatcher, for scenarios with the columns `given` and some usual price."""

    def __init__(
        self,
        context: Context,
        settings: PlannerSettings,
        events: Counter[str],
        given: Collection[str],
        price: float,
        levels: int,
    ) -> None:
        plant, self._settings, self._progress = context.plant, settings, context.progress
        self.columns = planned_columns(plant, given)
        self.table = table_of(plant, self.columns, settings.bands_for(plant), price, context.progress)
        self.switching = Switching(settings, plant, self.table.bench.machines, bool(self.table.storages))
        self.programme = Programme(self.table, self.switching, levels)
        self.dispatcher = Dispatcher(context, self.programme, events)

    def with_levels(self, levels: int) -> Programme:
        return Programme(self.table, self.switching, levels)

    def outlook(self, columns: Columns, firsts: np.ndarray, usual_price: float | np.ndarray) -> Outlook:
        """For rows of steps, in periods that begin at the steps `firsts`."""
        hours = np.diff(firsts, append=len(columns[LOAD])) * self.switching.step / 3600
        return Outlook.of(in_periods(columns, firsts), hours, usual_price, self._settings.carbon_price)

    def options(self, outlook: Outlook) -> Options:
        parts = (outlook.rows(slice(first, first + _ROWS_AT_ONCE)) for first in range(0, len(outlook), _ROWS_AT_ONCE))
        return Options(
            np.concatenate([self.table.options(part.columns, progress=self._progress).figures for part in parts])
        )

    def present(
        self, observation: Observation, usual_price: float, following: Columns | None = None, row: int = 0
    ) -> Outlook:
        """The period that begins now. It must also leave the reserves that `following` has at `row`."""
        columns = present_columns(observation, self.columns)
        for name, values in (following or {}).items():
            if name.endswith(MIN_LEVEL) and row < len(values):
                columns[name] = np.maximum(columns.get(name, 0.0), values[row : row + 1])
        return Outlook.of(columns, np.array([self.programme.hours]), usual_price, self._settings.carbon_price)
