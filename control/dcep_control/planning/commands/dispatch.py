"""From the value of each store's level to this step's command.

    minimise    this period's cost + the cost of its starts + the value of the levels and the mode that it leaves
    over        every input, at the present state and the present value of every column
    subject to  no fault, on the real step or at rest

The table ranks the modes and gives each some first commands. A short search refines the best few. If a fault is left,
a longer one tries more modes; and if the load or a limit is still lost, the baseline's command may stand in.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from dcep_control.planning.commands.allowance import ALLOWED, Allowance
from dcep_control.planning.commands.check import FAILING, LAPSING, OFF_TARGET, Check
from dcep_control.planning.commands.choice import Choice, Chosen, Memory
from dcep_control.planning.commands.fallback import FALLBACK, Fallback
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.programme import Programme
from dcep_control.running.controller import Context, Observation
from dcep_control.running.switching import BREACH

STRAINED = "found no command that met the load within every limit"
OUT_OF_BAND = "left a band to meet the load or to keep a limit"
NO_PLAN = "had no plan, and chose for the present step alone"
_USUAL_BOUTS, _MENDING_BOUTS, _RESCUING_BOUTS = (1, 6), (2, 5), (5, 12)  # of search: the least and the most
_SEARCH_INTERVAL = 2400  # seconds for which commands that seem good are left as they are


class Dispatcher:
    """Issues commands, and remembers what the next one needs: what ran, and each mode's last command."""

    def __init__(self, context: Context, programme: Programme, events: Counter[str]) -> None:
        self.programme, self.table, self.events = programme, programme.table, events
        self.check = Check(self.table)
        self._fallback, self._allowance = Fallback(context), Allowance(self.table.plant)
        self._memory = Memory(self.table.bench.resting.start, self.table.bench.inputs.default)
        self._next_search = 0  # the step

    def levels(self, observation: Observation) -> np.ndarray:
        """By store of the programme."""
        if not self.table.storages:
            return np.zeros(1)
        return self.check.levels(observation.state_vector)[0]

    def choose(self, observation: Observation, present: Outlook, values: np.ndarray) -> Mapping[str, float]:
        """The command, given this period's outlook and the values after it, by store, lock, mode and level."""
        choice = self._choice(*self._allowance.applied(observation, present), values)
        if self._allowance.share:
            self.events[ALLOWED] += 1
        chosen = choice.among(choice.rivals(), _USUAL_BOUTS, may_rest=observation.index < self._next_search)
        if chosen.fault >= LAPSING:
            bouts = _MENDING_BOUTS if chosen.fault < FAILING else _RESCUING_BOUTS
            chosen = min(chosen, choice.among(choice.rescuers(), bouts, known=chosen), key=lambda each: each.merit)
        if choice.has_searched:
            wait = 0 if choice.has_gained else _SEARCH_INTERVAL // self.table.plant.step
            self._next_search = observation.index + int(wait)
        if chosen.fault >= FAILING:
            if safe := self._safer(choice, observation, min(chosen.fault / 2, FAILING)):
                return self._issue(safe, observation)
            self.events[STRAINED] += 1
        elif chosen.fault >= OFF_TARGET and chosen.is_out_of_band:
            self.events[OUT_OF_BAND] += 1
        return self._issue(chosen, observation)

    def fall_back(self, observation: Observation, present: Outlook, worth: float) -> Mapping[str, float]:
        """A command that needs no plan: the baseline's if that is sound, or else the cheapest for this step alone."""
        values = self.programme.end_values(worth)
        if safe := self._safer(self._choice(observation, present, values), observation, FAILING):
            return self._issue(safe, observation)
        self.events[NO_PLAN] += 1
        return self.choose(observation, present, values)

    def _choice(self, observation: Observation, present: Outlook, values: np.ndarray) -> Choice:
        return Choice(self.programme, self.check, self._memory, observation, present, self.levels(observation), values)

    def _safer(self, choice: Choice, observation: Observation, fault: float) -> Chosen | None:
        """The baseline's command, if there is one and its fault is less. That is counted."""
        command = self._fallback(observation)
        if command is None or not (safe := choice.given(command)).fault < fault:
            return None
        self.events[FALLBACK] += 1
        return safe

    def _issue(self, chosen: Chosen, observation: Observation) -> Mapping[str, float]:
        self._allowance.promise(observation.load if chosen.fault < FAILING else 0.0)
        if not self.programme.switching.record(chosen.command[self.table.bench.machine_places]):
            self.events[BREACH] += 1
        self._memory.command, self._memory.settled = chosen.command, chosen.settled
        return dict(zip(self.table.plant.inputs, chosen.command.tolist(), strict=True))
