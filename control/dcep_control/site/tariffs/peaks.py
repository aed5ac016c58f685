"""The peaks that a meter has seen, and the demand charges that they leave ahead."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep_control.site.columns import COINCIDENT, SITE
from dcep_control.site.tariffs.bill import ENERGY, FLAT_DEMAND
from dcep_control.site.tariffs.calendar import Spans
from dcep_control.site.tariffs.demand import DemandCharge
from dcep_control.site.tariffs.tariff import Tariff


class Peaks:
    """Follows a meter step by step. `until` is the last time that is billed; without it, bills go on for good."""

    def __init__(self, tariff: Tariff | None, step: float, until: np.datetime64 | None = None) -> None:
        self._tariff, self._step, self._until = tariff, step, until
        self._by_charge: dict[tuple[str, str, int], float] = {}
        self._by_month = dict(tariff.earlier_peaks if tariff else ())
        self._unbooked: list[tuple[np.datetime64, float, float]] = []  # as `record` takes them
        self._starts_in_booked_window = False
        self._open: tuple[np.datetime64, float, float] | None = None

    def observe(self, time: np.datetime64, last_power: float, columns: Mapping[str, float]) -> None:
        """Takes in an observation's `time`, `last_power` and `columns`. Call it at every step."""
        if self._open:
            began, site_kW, coincident = self._open
            self.record(began, last_power + site_kW, coincident)
        self._open = time, columns.get(SITE, 0.0), columns[COINCIDENT] if self.is_flagged(columns) else 1.0

    def record(self, time: np.datetime64, metered_kW: float, coincident: float = 1.0) -> None:
        """Takes in a step that has ended: its start, the site's whole power, and its `coincident_peak` if known."""
        if self._tariff:
            self._unbooked.append((time, max(metered_kW, 0.0), coincident))

    def charges(self, clock: np.ndarray, columns: Mapping[str, Any] | None = None) -> list[DemandCharge]:
        """Every charge that power in the coming rows can raise, with what is already paid for as its `floor`.

        A ratchet's later months are among them, each with the `share` of the rows' own months, and with the same
        month's peak of a year before, where that is known, taken as paid for.
        """
        if not self._tariff or not len(clock):
            return []
        self._book(self._tariff)
        tariff = attrs.evolve(self._tariff, earlier_peaks=self._by_month)
        own = tariff.demand_charges(clock, self._step, energy_tiers=True, columns=columns)
        own = [attrs.evolve(x, floor=max(x.floor, self._by_charge.get(x.key, 0.0))) for x in own]
        return own + self._later(tariff, np.asarray(clock, "datetime64[s]")) if tariff.ratchet.months else own

    def is_flagged(self, columns: Mapping[str, float]) -> bool:
        return bool(self._tariff and self._tariff.coincident_demand.charged and COINCIDENT in columns)

    def _later(self, tariff: Tariff, clock: np.ndarray) -> list[DemandCharge]:
        months = clock[-1].astype("datetime64[M]") + np.arange(1, tariff.ratchet.months + 1)
        starts = months.astype("datetime64[s]")
        starts = starts if self._until is None else starts[starts <= self._until]
        share = sum(month.share for month in Spans.cut(clock, self._step).months())
        later, rows = [], slice(len(clock))
        for charge in tariff.demand_charges(np.concatenate([clock, starts]), self._step, energy_tiers=True):
            if charge.key[1] in (FLAT_DEMAND, ENERGY) and not charge.rows[rows].any() and charge.weights[rows].any():
                floor = max(charge.floor, self._by_month.get(str(np.datetime64(charge.key[0]) - 12), 0.0))
                later.append(
                    DemandCharge(charge.key, charge.rows[rows], share, charge.tiers, charge.weights[rows], floor)
                )
        return later

    def _book(self, tariff: Tariff) -> None:
        if not self._unbooked:
            return
        clock, demand, coincident = (np.array(column) for column in zip(*self._unbooked, strict=True))
        if tariff.demand_window:
            demand = self._closed_windows(clock, demand, tariff.demand_window)
        else:
            self._unbooked.clear()
        for charge in tariff.demand_charges(clock, self._step, columns={COINCIDENT: coincident}):
            self._by_charge[charge.key] = float(demand[charge.rows].max(initial=self._by_charge.get(charge.key, 0.0)))
        months = clock.astype("datetime64[M]")
        for month in np.unique(months):
            self._by_month[str(month)] = float(demand[months == month].max(initial=self._by_month.get(str(month), 0.0)))

    def _closed_windows(self, clock: np.ndarray, power: np.ndarray, window: int) -> np.ndarray:
        """For each row, the highest mean of the closed windows that it meets. Rows of an open one stay unbooked."""
        spans = Spans.cut(clock, self._step, window)
        means, number = spans.window_means(power[spans.row], window), spans.windows(window)
        is_open = (number == number[-1]) & ((spans.start[-1] + spans.seconds[-1]) % window != 0)
        means[is_open | ((number == 0) & self._starts_in_booked_window)] = 0
        first_open = spans.row[is_open].min(initial=len(clock))
        self._starts_in_booked_window = bool((~is_open & (spans.row == first_open)).any())
        del self._unbooked[:first_open]
        demand = np.zeros(len(clock))
        np.maximum.at(demand, spans.row, means)
        return demand
