"""What a step costs, in money."""

import attrs
import numpy as np

from dcep_assembly.equations.step import COOLING, LIMIT_TOLERANCE, OTHER_COST, POWER, VIOLATION
from dcep_assembly.plant import Plant
from dcep_components.base.parameters import Parameters, parameter
from dcep_control.planning.points.bench import USUAL_KW_PER_KW
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.running.switching import Switching, SwitchingSettings
from dcep_control.site.columns import EXPORT_PRICE, LOAD, PRICE, SITE
from dcep_control.site.meter import power_cost
from dcep_control.site.scenario import Scenario


@attrs.frozen
class Penalties(Parameters):
    """What the reward charges beyond electricity."""

    unmet_penalty: float = parameter("1", default=10.0, lower=0, doc="kWh of electricity charged for a kWh not served")
    violation_cost: float | None = parameter("1", default=None, lower=0, doc="Money for a step that breaks a limit")


class Reward:
    """Minus the cost of energy, unmet load, starts, broken limits and heat added to the stored water."""

    def __init__(
        self, plant: Plant, scenario: Scenario, capacity: float, start_cost: float | None, penalties: Penalties
    ) -> None:
        columns, outputs, machines = scenario.columns, list(plant.outputs), counted_machines(plant)
        self._meter = {name: columns[name] for name in (PRICE, SITE, EXPORT_PRICE) if name in columns}
        self._loads, self._hours = columns[LOAD], plant.step / 3600
        self._outputs = [outputs.index(name) for name in (POWER, COOLING, VIOLATION, OTHER_COST) if name in outputs]
        self._machines = np.array([list(plant.inputs).index(name) for name in machines.values()], int)
        mean_price, units = float(np.abs(columns[PRICE]).mean()) or 1.0, len(machines)
        # Shedding load must not pay in a price spike, nor be free when electricity is.
        self._unmet_prices = penalties.unmet_penalty * np.maximum(columns[PRICE], mean_price)
        switching = Switching(SwitchingSettings(start_cost=start_cost), plant, machines)
        self._start_costs = switching.costs(np.zeros(units), np.eye(units), mean_price)
        # The settled cost prices stored heat at the run's own kWh for each kWh of cooling, which no step can know yet.
        self._heat_price = USUAL_KW_PER_KW * mean_price
        at_full_load = self._heat_price * capacity * self._hours
        self._violation_cost = at_full_load if penalties.violation_cost is None else penalties.violation_cost

    def __call__(
        self, rows: np.ndarray, outputs: np.ndarray, changes: np.ndarray, stored_kWh: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The rewards of steps at the scenario's `rows`, and their figures for `info`. `changes` are the inputs'."""
        power, cooling, violation, *bought = outputs.T[self._outputs]
        cost = (
            sum(bought, power_cost(power, {name: values[rows] for name, values in self._meter.items()})) * self._hours
        )
        unmet = np.maximum(self._loads[rows] - cooling, 0) * self._hours
        started = np.maximum(changes[:, self._machines], 0)
        violated, starts = violation > LIMIT_TOLERANCE, np.rint(started.sum(axis=1)).astype(int)
        charged = (
            cost
            + self._unmet_prices[rows] * unmet
            + (self._start_costs * started).sum(axis=1)
            + self._violation_cost * violated
            + self._heat_price * stored_kWh
        )
        return -charged, {"power": power, "cost": cost, "unmet_kWh": unmet, "starts": starts, "violated": violated}
