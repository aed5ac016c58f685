"""A sweep's results: one tidy table, and the files that it is saved as."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from dcep.sweeps.findings import SCORES, Findings
from dcep_components.base.files import inert, replacing_all

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False, repr=False, slots=False)
class SweepResults(Findings):
    """`to_frame()` is the table. `notes` concern the whole sweep, and `reused` counts the cases of earlier sweeps."""

    def __repr__(self) -> str:
        return f"<SweepResults: {len(self._cases)} cases of {self._plant.name}, {len(self._failures)} failed>"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each case, as in sweep.csv."""
        import pandas as pd

        frame = pd.DataFrame(self._rows).astype(dict.fromkeys(SCORES, float))
        return frame.assign(meets_load=frame["meets_load"].astype(bool))

    def save(self, folder: str | Path) -> None:
        """Writes sweep.csv and report.html. Neither replaces an earlier file until both are made."""
        from dcep.sweeps.report import render

        page = render(self)
        with replacing_all([Path(folder, "report.html"), Path(folder, "sweep.csv")]) as (report, table):
            report.write_text(page, encoding="utf-8", errors="replace")
            with table.open("w", encoding="utf-8", errors="replace", newline="") as file:
                rows: list[Iterable[Any]] = [self._rows[0].keys(), *(row.values() for row in self._rows)]
                csv.writer(file).writerows(map(_inert, row) for row in rows)


def _inert(value: Any) -> Any:
    return inert(value) if isinstance(value, str) else value
