"""What a calibration found."""

import math
from collections.abc import Mapping, Sequence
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
        changes = change_lines(self._original, self.component, self.changes)
        return "\n".join([*map(str, self.fits), *changes, *(f"note: {note}" for note in self.notes)])

    def save(self, path: str | Path) -> Path:
        """Writes the plant file, with its comments, and a plot beside it. Returns the plot's path."""
        fits = {fit.quantity: fit for fit in self.fits}
        return save_parts(Path(path), self.component, [self], self.plant, self._original, self._log, str(self), fits)


def change_lines(original: Plant, name: str, changes: Mapping[str, Any]) -> list[str]:
    """A line for each changed parameter of a component."""
    before = original.components[original.layout.members(name)[0]]
    return [f"{name}.{key} = {_shown(value)} (was {_shown(getattr(before, key))})" for key, value in changes.items()]


def save_parts(
    path: Path,
    subject: str,
    parts: Sequence[Calibration],
    fitted: Plant,
    original: Plant,
    log: Path,
    report: str,
    figures: Mapping[str, Fit],
) -> Path:
    """Writes a plant file with the changes of `parts`, and a page of `figures` beside it. Returns the page's path."""
    from dcep.calibration.plot import page

    if path.is_dir() or (path.exists() and log.exists() and path.samefile(log)):
        raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'the log'}. Name a new .toml file.")
    plot = path.with_name(f"{path.stem}.{subject}.html")
    changes, remarks = {part.component: part.changes for part in parts}, {}
    for part in parts:
        scores = ", ".join(f"{fit.cv_rmse:.1%} ({fit.quantity})" for fit in part.fits if math.isfinite(fit.cv_rmse))
        remarks[part.component] = f"calibrated; held-out CV(RMSE) {scores}" if scores else "calibrated"
    with replacing(path) as scratch:
        text = rewritten(original.layout, fitted.layout, changes, remarks, path.parent)
        scratch.write_text(text, encoding="utf-8", newline="")
        load_plant(scratch)  # a file that does not load must not replace one that does
        write_text(plot, page(f"{subject} against {log.name}", report, figures))
    return plot


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return "the default" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
