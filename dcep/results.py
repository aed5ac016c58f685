"""The files that runs are saved as."""

import json
from contextlib import ExitStack
from pathlib import Path

from dcep.comparison import Comparison
from dcep_components.base.errors import InputError
from dcep_components.base.files import replacing


class Results(Comparison):
    """Runs by controller name. `notes` says what concerns them all, such as a controller that was left out."""

    def save(self, folder: str | Path) -> None:
        """Writes summary.json, a CSV for each run and report.html. None replaces an earlier file until all are made."""
        from dcep.report import render

        if unfit := [name for name in self if Path(name).name != name or "\0" in name]:
            raise InputError(f"The controller's name '{unfit[0]}' cannot name a file. Rename it.")
        texts = {
            "summary.json": json.dumps(self.summary, indent=2, allow_nan=False) + "\n",
            "report.html": render(self),
        }
        with ExitStack() as files:
            for name, text in texts.items():
                files.enter_context(replacing(Path(folder, name))).write_text(text, encoding="utf-8")
            for name, run in self.items():
                run.to_frame().to_csv(files.enter_context(replacing(Path(folder, f"{name}.csv"))), index=False)
