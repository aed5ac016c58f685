"""One fitted equation, and its scores."""

import math
from collections.abc import Mapping

import attrs
import numpy as np


@attrs.frozen(eq=False, kw_only=True)
class Fit:
    """One equation against the usable rows of a log. Those after `training_rows` were held out."""

    quantity: str
    columns: Mapping[str, str]  # where each quantity came from
    fitted: tuple[str, ...]
    unidentified: Mapping[str, str]  # parameters left at their prior values, and why
    training_rows: int
    times: np.ndarray = attrs.field(repr=False)
    measured: np.ndarray = attrs.field(repr=False)
    predicted: np.ndarray = attrs.field(repr=False)
    prior: np.ndarray = attrs.field(repr=False)  # predicted before the fit
    outliers: np.ndarray = attrs.field(repr=False)

    @property
    def cv_rmse(self) -> float:
        """The root mean square error over the mean, on all held-out rows."""
        return self._scores(self.predicted)[0]

    @property
    def nmbe(self) -> float:
        """The mean of measured less predicted over the mean, on all held-out rows."""
        return self._scores(self.predicted)[1]

    @property
    def prior_scores(self) -> tuple[float, float]:
        """CV(RMSE) and NMBE before the fit."""
        return self._scores(self.prior)

    def _scores(self, predicted: np.ndarray, with_outliers: bool = True) -> tuple[float, float]:
        rows = (np.arange(len(predicted)) >= self.training_rows) & (with_outliers | ~self.outliers)
        if not rows.any():  # a machine that stood idle through a plant's held-out days
            return math.nan, math.nan
        errors = (self.measured - predicted)[rows] / self.measured[rows].mean()
        return float(np.sqrt(np.mean(errors**2))), float(errors.mean())

    def __str__(self) -> str:
        scores, held_out = "CV(RMSE) {:.2%}, NMBE {:+.2%}".format, self.outliers[self.training_rows :]
        lines = [
            f"{self.quantity}: fitted on the first {self.training_rows:,} rows, scored on the last {len(held_out):,}",
            f"  Held out: {scores(self.cv_rmse, self.nmbe)}",
            f"  Before the fit: {scores(*self.prior_scores)}",
        ]
        if not len(held_out):
            lines[1:] = ["  It has no usable row in the held-out days, so it has no score"]
        if self.outliers.any():
            lines.append(f"  Outliers: {self.outliers.sum():,} rows, of which {held_out.sum():,} are in those scores")
        if held_out.any() and not held_out.all():
            lines[-1] += f"; without them {scores(*self._scores(self.predicted, with_outliers=False))}"
        lines += [f"  {name} from {source}" for name, source in self.columns.items()]
        lines.append(f"  Fitted: {', '.join(self.fitted) or 'nothing'}")
        for reason in dict.fromkeys(self.unidentified.values()):
            names = ", ".join(name for name, why in self.unidentified.items() if why == reason)
            lines.append(f"  Not identified, left at the prior value: {names} ({reason})")
        return "\n".join(lines)
