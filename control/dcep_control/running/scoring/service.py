"""What a run delivered and used, beyond cooling and electricity."""

from collections.abc import Iterator

import numpy as np

from dcep_components.base.water import NO_FLOW
from dcep_components.chillers.chiller_bank import ChillerBank
from dcep_components.distribution.coil import Coil
from dcep_components.towers.tower import Tower
from dcep_control.running.record import Record

_LOW_CONDENSER_FLOW = 0.7  # of design; a real machine draws about 3% more there


def max_delivered_temp(run: Record) -> float | None:
    """The warmest water, as a step's mean, that reached a building with load."""
    plant = run.plant
    conditions = dict(zip(plant.disturbances, plant.disturbance_values(run.scenario.columns).T, strict=True))
    delivered = [
        run[f"{name}.supply_temp"][(conditions[f"{name}.load_kW"] > 0) & (run[f"{name}.flow"] > NO_FLOW)]
        for name, unit in plant.components.items()
        if isinstance(unit, Coil) and f"{name}.supply_temp" in plant.outputs
    ]
    return max((float(temps.max()) for temps in delivered if len(temps)), default=None)


def water_m3(run: Record) -> float:
    """The make-up water of all the towers."""
    hourly = [
        unit.make_up(run[f"{name}.heat_rejected"].sum())
        for name, unit in run.plant.components.items()
        if isinstance(unit, Tower) and f"{name}.heat_rejected" in run.plant.outputs
    ]
    return float(sum(hourly)) * run.scenario.step / 3600


def unpaid_condenser_flow(run: Record) -> Iterator[str]:
    """A warning for each of the paper's chillers that ran on little condenser water, which it does not feel."""
    for name, unit in run.plant.components.items():
        if isinstance(unit, ChillerBank) and unit.water_cooled:
            enough = _LOW_CONDENSER_FLOW * run[f"{name}.running"] * unit.rated_condenser_flow
            if count := np.count_nonzero(run[f"{name}.condenser_flow"] < enough):
                yield (
                    f"{name}: condenser flow was under {_LOW_CONDENSER_FLOW:.0%} of design in {count:,} of "
                    f"{len(run.scenario):,} steps. Unlike a real machine's, its power does not rise as that falls."
                )
