"""What a day costs, counting what it leaves in the stores and what it adds to the month's peaks."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from dcep_assembly.equations.ledger import STORED
from dcep_assembly.equations.step import COOLING, OTHER_COST, POWER
from dcep_control.planning.foresight import Past
from dcep_control.running.run import Run
from dcep_control.running.scoring.summary import stock_cost, usual_price
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.meter import metered, power_cost
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.bill import ENERGY
from dcep_control.site.tariffs.calendar import Spans
from dcep_control.site.tariffs.demand import DemandCharge
from dcep_control.site.tariffs.peaks import Peaks
from dcep_control.site.tariffs.tariff import Tariff


@attrs.frozen(eq=False)
class Demand:
    """The charges that the day can raise. Each one's `floor` is the peak that is already paid for."""

    charges: Sequence[DemandCharge] = ()
    day: Scenario | None = None
    window: int | None = None

    @classmethod
    def of(cls, tariff: Tariff | None, day: Scenario, past: Past) -> "Demand":
        if tariff is None:
            return cls()
        peaks = Peaks(tariff, day.step)
        for time, power in zip(past.clock, () if past.metered_kW is None else past.metered_kW.tolist(), strict=False):
            peaks.record(time, power if np.isfinite(power) else 0.0)
        return cls(peaks.charges(day.clock, day.columns), day, tariff.demand_window)

    def billed(self, kilowatts: np.ndarray) -> np.ndarray:
        """By charge, then any other axes: the kW paid for, given the meter's with the step as the last axis."""
        return np.array([np.max(charge.weights * kilowatts, axis=-1, initial=charge.floor) for charge in self.charges])

    def added(self, kilowatts: np.ndarray) -> Any:
        """What those add to the charges, over the whole of each month."""
        billed = zip(self.charges, self.billed(kilowatts), strict=True)
        return sum((charge.cost(peak) - charge.cost(charge.floor) for charge, peak in billed), 0.0)

    def windowed(self, kilowatts: np.ndarray) -> np.ndarray:
        """By step: the demand that a meter with the tariff's window would record."""
        if not (self.day and self.window):
            return kilowatts
        spans, highest = Spans.cut(self.day.clock, self.day.step, self.window), np.zeros(len(kilowatts))
        np.maximum.at(highest, spans.row, spans.window_means(np.maximum(kilowatts, 0)[spans.row], self.window))
        return highest

    @property
    def peak_so_far(self) -> float | None:
        """The highest peak that the day's first month already pays for."""
        own = [charge for charge in self.charges if charge.rows.any() and charge.key[1] != ENERGY]
        return max((charge.floor for charge in own if charge.key[0] == own[0].key[0]), default=None)


def costs_of(run: Run, demand: Demand) -> dict[str, float]:
    """Without demand charges, `total` is the run's settled cost."""
    hours, columns, usual = run.scenario.step / 3600, run.scenario.columns, usual_price(run[PRICE])
    kilowatts = demand.windowed(metered(run[POWER], columns))
    energy, cooling = (run[name].sum() * hours for name in (POWER, COOLING))
    parts = {
        "energy": power_cost(run[POWER], columns).sum() * hours,
        "purchases": run[OTHER_COST].sum() * hours if OTHER_COST in run.plant.outputs else 0.0,
        "stores": stock_cost(-sum(run.ledger[STORED].values()), energy, cooling, usual),
        "unmet": np.maximum(run[LOAD] - run[COOLING], 0) @ np.maximum(run[PRICE], usual) * hours,
        "demand": demand.added(kilowatts),
    }
    figures = parts | {"total": sum(parts.values()), "energy_kWh": energy, "peak_kW": kilowatts.max()}
    return {name: float(value) for name, value in figures.items()}
