"""What the calibration of a whole plant found."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from dcep.calibration.fit import Fit
from dcep.calibration.result import Calibration, change_lines, save_parts
from dcep.calibration.whole.replay import GUIDELINE_14
from dcep_assembly.description.faults import listing
from dcep_assembly.plant import Plant


@attrs.frozen(eq=False)
class PlantCalibration:
    """A plant fitted to its log. Printing it gives the report."""

    plant: Plant
    parts: Mapping[str, Calibration]  # by component: those that were fitted or changed
    unfitted: Mapping[str, str]  # the others that have something to fit, and what each needs
    score: Fit | None  # the replayed plant's power against the meters, by hour
    faults: tuple[str, ...]  # of the sensors
    notes: tuple[str, ...]
    _original: Plant = attrs.field(repr=False)
    _log: Path = attrs.field(repr=False)

    @property
    def changes(self) -> dict[str, Any]:
        """The new value of each parameter that changed, as in `Plant.replace`."""
        return {f"{name}.{key}": value for name, part in self.parts.items() for key, value in part.changes.items()}

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The whole plant's score, then each component's."""
        return (*filter(None, [self.score]), *(fit for part in self.parts.values() for fit in part.fits))

    def __str__(self) -> str:
        sections = {
            name: [*map(str, part.fits), *change_lines(self._original, name, part.changes)]
            for name, part in self.parts.items()
        }
        sections = {
            "Notes": list(self.notes),
            **{f"Component {name}": lines for name, lines in sections.items()},
            "Not fitted": self._needs(),
            "Sensors": list(self.faults) or ["None was found to disagree with a balance, to drift or to jump."],
            "The whole plant": self._verdict(),
        }
        return "\n\n".join(
            "\n".join([heading, *(textwrap.indent(line, "  ") for line in lines)])
            for heading, lines in sections.items()
            if lines
        )

    def _needs(self) -> list[str]:
        """Components that need the same share a line, since a district has hundreds of buildings."""
        alike: dict[str, list[str]] = {}
        for name, need in self.unfitted.items():
            alike.setdefault(need.replace(f"--column {name}.", "--column \0."), []).append(name)
        return [
            f"{listing(names)}: {need.replace(chr(0), names[0] if len(names) == 1 else 'NAME')}"
            for need, names in alike.items()
        ]

    def _verdict(self) -> list[str]:
        if (score := self.score) is None:
            return ["It has no score: no hour of the held-out days has its load, its weather and its power."]
        held_out = score.times[score.training_rows :].astype("datetime64[D]")
        passes = score.cv_rmse <= GUIDELINE_14[0] and abs(score.nmbe) <= GUIDELINE_14[1]
        lines = [
            f"Its power under the log's load, weather and commands, against {score.columns['power']}",
            f"Held out: {len(held_out):,} hours, {held_out[0]} to {held_out[-1]}",
            f"{'':24}CV(RMSE)     NMBE",
            f"{'Fitted plant':24}{score.cv_rmse:8.1%}{score.nmbe:+9.1%}",
            "{:24}{:8.1%}{:+9.1%}".format("Before the fit", *score.prior_scores),
            f"{'ASHRAE Guideline 14':24}{GUIDELINE_14[0]:8.0%}{f'+/-{GUIDELINE_14[1]:.0%}':>9}"
            + f"   limits by hour: {'met' if passes else 'NOT MET'}",
        ]
        return lines + [text for name, text in score.columns.items() if name != "power"]

    def save(self, path: str | Path) -> Path:
        """Writes the plant file, with its comments, and a page of plots beside it. Returns the page's path."""
        figures = {"The whole plant's power, by hour": self.score} if self.score else {}
        figures |= {f"{name}: {fit.quantity}": fit for name, part in self.parts.items() for fit in part.fits}
        parts = list(self.parts.values())
        return save_parts(Path(path), "all", parts, self.plant, self._original, self._log, str(self), figures)
