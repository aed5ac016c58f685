"""What a step costs, in money."""

import attrs
import numpy as np

from dcep_assembly.equations.step import COOLING, LIMIT_TOLERANCE, POWER, VIOLATION
from dcep_assembly.plant import Plant
from dcep_components.base.parameters import Parameters, parameter
from dcep_control.gym.encoding import Encoding
from dcep_control.running.switching import Switching, SwitchingSettings
from dcep_control.site.scenario import LOAD, PRICE, Scenario

# The settled cost prices stored heat at the run's own bill per kWh of cooling, which no step can know yet.
_USUAL_KW_PER_KW = 0.2


@attrs.frozen
class Penalties(Parameters):
    """What the reward charges beyond electricity."""

    unmet_penalty: float = parameter("1", default=10.0, lower=0, doc="kWh of electricity charged for a kWh not served")
    violation_cost: float | None = parameter("1", default=None, lower=0, doc="Money for a step that breaks a limit")


class Reward:
    """Minus the cost of electricity, unmet load, starts, broken limits and heat added to the stored water."""

    def __init__(
        self, plant: Plant, scenario: Scenario, encoding: Encoding, start_cost: float | None, penalties: Penalties
    ) -> None:
        self._loads, self._prices, self._hours = scenario.columns[LOAD], scenario.columns[PRICE], plant.step / 3600
        self._outputs = [list(plant.outputs).index(name) for name in (POWER, COOLING, VIOLATION)]
        mean_price, units = float(np.abs(self._prices).mean()) or 1.0, len(encoding.chillers)
        # Shedding load must not pay in a price spike, nor be free when electricity is.
        self._unmet_prices = penalties.unmet_penalty * np.maximum(self._prices, mean_price)
        switching = Switching(SwitchingSettings(start_cost=start_cost), plant, encoding.chillers)
        self._start_costs = switching.costs(np.zeros(units), np.eye(units), mean_price)
        self._heat_price = _USUAL_KW_PER_KW * mean_price
        at_full_load = self._heat_price * encoding.capacity * self._hours
        self._violation_cost = at_full_load if penalties.violation_cost is None else penalties.violation_cost

    def __call__(
        self, rows: np.ndarray, outputs: np.ndarray, started: np.ndarray, stored_kWh: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The rewards of steps at the scenario's `rows`, and their figures for `info`."""
        power, cooling, violation = outputs.T[self._outputs]
        cost, unmet = power * self._prices[rows] * self._hours, np.maximum(self._loads[rows] - cooling, 0) * self._hours
        violated, starts = violation > LIMIT_TOLERANCE, np.rint(started.sum(axis=1)).astype(int)
        charged = (
            cost
            + self._unmet_prices[rows] * unmet
            + (self._start_costs * started).sum(axis=1)
            + self._violation_cost * violated
            + self._heat_price * stored_kWh
        )
        return -charged, {"power": power, "cost": cost, "unmet_kWh": unmet, "starts": starts, "violated": violated}
