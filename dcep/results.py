"""The files that runs are saved as."""

import json
from pathlib import Path

from dcep.comparison import Comparison
from dcep_components.base.csv_text import csv_pieces
from dcep_components.base.errors import InputError
from dcep_components.base.files import write_all


class Results(Comparison):
    """Runs by controller name. `notes` says what concerns them all, such as a controller that was left out."""

    def save(self, folder: str | Path) -> None:
        """Writes summary.json, a CSV for each run and report.html. Earlier files are all replaced, or all kept."""
        from dcep.report import render

        if unfit := [name for name in self if Path(name).name != name or "\0" in name]:
            raise InputError(f"The controller's name '{unfit[0]}' cannot name a file. Rename it.")
        write_all(
            {
                Path(folder, "summary.json"): json.dumps(self.summary, indent=2, allow_nan=False) + "\n",
                Path(folder, "report.html"): render(self),
                **{Path(folder, f"{name}.csv"): csv_pieces(run.table()) for name, run in self.items()},
            }
        )
