"""A tariff's demand charges, step by step, for many episodes at once."""

import numpy as np

from dcep_control.site.columns import SITE
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.calendar import Spans
from dcep_control.site.tariffs.tariff import Tariff


class DemandCosts:
    """A step pays for the peaks that it raises. Over an episode that is what a run of those rows would be billed.

    Each copy follows two meters: the whole site's, and that of the site without the plant, which is taken off.
    """

    def __init__(self, count: int, tariff: Tariff, scenario: Scenario) -> None:
        clock, window, rows = scenario.clock, tariff.demand_window, len(scenario)
        self._charges = charges = tariff.demand_charges(clock, scenario.step, columns=scenario.columns)
        self._site = scenario.columns.get(SITE, np.zeros(rows))
        self._weights = np.reshape([charge.weights for charge in charges], (-1, rows)).T  # (row, charge)
        self._floors = np.array([charge.floor for charge in charges])

        spans = Spans.cut(clock, scenario.step, window)
        windows = spans.windows(window) if window else spans.row
        places = spans.row, np.arange(len(spans.row)) - np.searchsorted(spans.row, spans.row)
        self._seconds, self._closes = np.zeros((2, rows, places[1].max() + 1))  # by row, and piece of it
        self._seconds[places], self._closes[places] = spans.seconds, np.diff(windows, append=-1) != 0
        months = {month.name: np.bincount(spans.row, spans.seconds * month.spans) for month in spans.months()}
        covered = [charge.share * months[charge.key[0]] / months[charge.key[0]].sum() for charge in charges]
        self._covered = np.vstack([0 * self._floors, np.reshape(covered, (-1, rows)).T.cumsum(axis=0)])

        self._shares = np.zeros((count, len(charges)))  # of each charge's month, in the episode
        self._peaks = np.zeros((count, 2, len(charges)))  # the kW that are paid for, by meter
        self._open = np.zeros((count, 3))  # each meter's kJ in the window that is open, and its seconds

    def restart(self, copies: slice | np.ndarray, firsts: np.ndarray, ends: np.ndarray) -> None:
        self._shares[copies] = self._covered[ends] - self._covered[firsts]
        self._peaks[copies], self._open[copies] = self._floors, 0

    def __call__(
        self, copies: slice | np.ndarray, rows: np.ndarray, power: np.ndarray, is_last: np.ndarray
    ) -> np.ndarray:
        """The money by which this step raises the charges of each of some copies."""
        site, before, held = self._site[rows], self._peaks[copies].copy(), self._open[copies]
        drawn, peaks = np.column_stack([np.maximum(power + site, 0), np.maximum(site, 0), np.ones(len(rows))]), before
        pieces = (self._seconds[rows] > 0).sum(axis=1)
        for piece, (seconds, closes) in enumerate(zip(self._seconds[rows].T, self._closes[rows].T, strict=True)):
            held, closes = held + drawn * seconds[:, None], ((closes > 0) | (is_last & (piece == pieces - 1)))[:, None]
            means = closes * held[:, :2] / np.maximum(held[:, 2:], 1e-9)
            peaks, held = np.maximum(peaks, means[..., None] * self._weights[rows, None]), held * ~closes
        self._peaks[copies], self._open[copies], costs = peaks, held, np.zeros(len(rows))
        for place in np.flatnonzero((peaks > before).any(axis=(0, 1))):
            whole, alone = (
                self._charges[place].cost(peaks[..., place]) - self._charges[place].cost(before[..., place])
            ).T
            costs += self._shares[copies, place] * (whole - alone)
        return costs
