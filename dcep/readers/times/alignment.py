"""Moving a source by whole weeks, so that its weekdays and hours stay what they were."""

import attrs
import numpy as np

from dcep.readers.times.series import Series
from dcep.readers.times.zones import UTC, Zone
from dcep_control.site.clock import DAY, HOUR, WEEK
from dcep_control.site.columns import DRY_BULB

_YEAR = 365.2425 * DAY


@attrs.frozen(eq=False)
class Placed:
    """A series as the scenario sees it."""

    series: Series
    zone: Zone  # the scenario's
    weeks: int = 0

    def _home(self) -> Zone:
        """The clock that a move keeps: a distant place's own, so that its afternoons stay afternoons."""
        own, sample = self.series.zone or self.zone, self.series.starts[:1]
        nearby = own.name == UTC.name or abs(own.offset_at(sample) - self.zone.offset_at(sample))[0] <= HOUR
        return self.zone if nearby else own

    def span(self) -> tuple[int, int]:
        """The instants between which the series has all that a scenario needs."""
        firsts, lasts = zip(*(self.series.span(name) for name in self.series.columns if name != DRY_BULB), strict=True)
        ends = np.array([max(firsts), min(lasts)])
        if self.weeks:
            ends = self.zone.instants(self._home().clock(ends) + self.weeks * WEEK)[0]
        return int(ends[0]), int(ends[1])

    def source_instants(self, instants: np.ndarray) -> np.ndarray:
        """Where the scenario's instants lie in the series."""
        return self._home().instants(self.zone.clock(instants) - self.weeks * WEEK)[0] if self.weeks else instants

    def aligned(self, first: int, last: int, *, whole: bool) -> "Placed":
        """Moved onto a period. Keeping the season comes first, unless the `whole` period must be covered."""
        start, end = self.span()
        if (
            (start <= first and last <= end)
            if whole
            else (min(end, last) - max(start, first) >= min(WEEK, end - start, last - first))
        ):
            return self
        start, end = (edge - WEEK for edge in attrs.evolve(self, weeks=1).span())
        weeks = np.arange((first - end) // WEEK, (last - start) // WEEK + 2)
        overlap = np.minimum(end + weeks * WEEK, last) - np.maximum(start + weeks * WEEK, first)
        drift = _days_out_of_season(weeks)
        in_season = (drift <= 3.5) & (overlap >= min(WEEK, overlap.max())) & (not whole)
        return attrs.evolve(self, weeks=int(weeks[np.lexsort((drift, -overlap, ~in_season))[0]]))

    def note(self) -> str:
        drift = _days_out_of_season(np.array(self.weeks))
        way = "forward" if self.weeks > 0 else "back"
        return f"{self.series.path}: moved {way} {abs(self.weeks)} week(s), {drift:.0f} day(s) from its time of year."


def _days_out_of_season(weeks: np.ndarray) -> np.ndarray:
    return np.abs((weeks * WEEK + _YEAR / 2) % _YEAR - _YEAR / 2) / DAY
