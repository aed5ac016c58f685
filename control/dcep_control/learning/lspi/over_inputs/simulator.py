"""The plant over the training data, on many trajectories at once."""

import attrs
import numpy as np

from dcep_assembly.equations.step import COOLING, POWER
from dcep_control.learning.lspi.over_inputs.actor import Actor, Situation
from dcep_control.learning.lspi.over_inputs.rows import by_row
from dcep_control.learning.lspi.prices import seen_prices
from dcep_control.rules.baseline import moving_average, tank_direction, window_rows
from dcep_control.site.columns import LOAD, PRICE, WET_BULB
from dcep_control.site.scenario import Scenario


@attrs.define(eq=False)
class Trajectories:
    """Where each trajectory is."""

    rows: np.ndarray  # of the scenario
    state: np.ndarray
    running: np.ndarray | None = None


class Simulator:
    """Steps trajectories through a scenario. One that passes the end starts again from the first row."""

    def __init__(self, actor: Actor, scenario: Scenario) -> None:
        self.actor, self.plant, self.scenario = actor, actor.rules.plant, scenario
        columns, constants = scenario.columns, actor.rules.settings.constants
        self.weather = self.plant.disturbance_values(columns)
        price, average, self.money, self.usual_price = seen_prices(
            columns[PRICE], scenario.step, actor.recipe.as_printed
        )
        self.signals = np.column_stack([columns[LOAD], columns[WET_BULB], price, average])
        average = moving_average(columns[PRICE], window_rows(constants.price_window, scenario.step))
        self._directions = constants.tank_rate * tank_direction(columns[PRICE], average, constants.price_band)
        self.power, self.cooling = (list(self.plant.outputs).index(name) for name in (POWER, COOLING))

    def start(self, rows: np.ndarray) -> Trajectories:
        return Trajectories(rows, np.tile(list(self.plant.initial_state().values()), (len(rows), 1)))

    def situation(self, at: Trajectories) -> Situation:
        return Situation(at.state, self.weather[at.rows], self.signals[at.rows], self.money[at.rows], at.running)

    def baseline(self, at: Trajectories) -> np.ndarray:
        return self.actor.greedy.baseline(at.state, self.weather[at.rows], self._directions[at.rows])

    def advance(self, at: Trajectories, inputs: np.ndarray) -> np.ndarray:
        """Moves the trajectories on by one step, and returns its outputs."""
        at.state, outputs = by_row(self.plant.kernel(), at.state, inputs, self.weather[at.rows])
        at.rows, at.running = (at.rows + 1) % len(self.scenario), inputs[:, self.actor.greedy.running]
        return outputs
