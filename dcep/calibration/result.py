"""What a calibration found."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from dcep.calibration.fit import Fit
from dcep.calibration.plant_text import rewritten
from dcep_assembly.plant import Plant, load_plant
from dcep_components.base.errors import InputError
from dcep_components.base.files import replacing, write_text


@attrs.frozen(eq=False)
class Calibration:
    """A plant with one component fitted to a log. Printing it gives the report."""

    plant: Plant
    component: str
    changes: Mapping[str, Any]  # the new value of each parameter that changed
    fits: tuple[Fit, ...]
    notes: tuple[str, ...]
    _original: Plant = attrs.field(repr=False)
    _log: Path = attrs.field(repr=False)

    def __str__(self) -> str:
        before = self._original.components[self._original.layout.members(self.component)[0]]
        changes = [
            f"{self.component}.{key} = {_shown(value)} (was {_shown(getattr(before, key))})"
            for key, value in self.changes.items()
        ]
        return "\n".join([*map(str, self.fits), *changes, *(f"note: {note}" for note in self.notes)])

    def save(self, path: str | Path) -> Path:
        """Writes the plant file, with its comments, and a plot beside it. Returns the plot's path."""
        from dcep.calibration.plot import page

        path = Path(path)
        if path.is_dir() or (path.exists() and self._log.exists() and path.samefile(self._log)):
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'the log'}. Name a new .toml file.")
        plot = path.with_name(f"{path.stem}.{self.component}.html")
        scores = ", ".join(f"{fit.cv_rmse:.1%} ({fit.quantity})" for fit in self.fits)
        remark = f"calibrated; held-out CV(RMSE) {scores}"
        with replacing(path) as scratch:
            text = rewritten(self._original.layout, self.component, self.changes, path.parent, remark)
            scratch.write_text(text, encoding="utf-8", newline="")
            load_plant(scratch)  # a file that does not load must not replace one that does
            write_text(plot, page(f"{self.component} against {self._log.name}", str(self), self.fits))
        return plot


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return "the default" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
