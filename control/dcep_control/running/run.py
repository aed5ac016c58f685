"""One closed-loop run, with its scores."""

from functools import cached_property
from typing import Any

import attrs

from dcep_control.running.record import Record
from dcep_control.running.scoring.summary import summarise


@attrs.frozen(eq=False, repr=False)
class Run(Record):
    """What happened at each step. `run["tank.flow"]` is a column; a row holds the state at the start of its step."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The run's scores and warnings, as in summary.json."""
        return summarise(self)
