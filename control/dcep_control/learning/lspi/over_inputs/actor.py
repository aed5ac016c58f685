"""From what is observed and a matrix P to inputs, for a batch. Training and a run both act through this."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.plant import Plant
from dcep_control.learning.lspi.over_inputs.basis import Basis, derived_terms, in_inputs
from dcep_control.learning.lspi.over_inputs.greedy import Choice, Greedy, check_size
from dcep_control.learning.lspi.settings import LSPISettings
from dcep_control.rules.operation import Rules
from dcep_control.running.policy import finite_array
from dcep_control.running.switching import Switching


@attrs.frozen(eq=False)
class Situation:
    """A row for each of several trajectories."""

    state: np.ndarray
    weather: np.ndarray  # the plant's disturbances
    signals: np.ndarray  # in the order of SIGNALS
    money: np.ndarray  # the price per kWh that counts as 1 in the signals and in Q
    running: np.ndarray | None  # the chillers that ran in the step before


class Actor:
    """The greedy policy of any P: with the basis and scaling of a `saved` policy, or else new ones."""

    def __init__(self, plant: Plant, settings: LSPISettings, saved: Mapping[str, Any] | None = None) -> None:
        self.recipe, self.rules = settings.recipe, Rules(plant)
        printed, chillers = self.recipe.as_printed, self.rules.roles.chillers
        check_size(self.rules)
        terms = settings.terms if saved is None else list(saved["theta"])
        self.basis = Basis(self.rules, terms or derived_terms(self.rules, constant=not printed))
        if saved is None:
            scaling = [(0.0, 1.0)] * len(self.basis.features)
            for item in plant.inputs.values():
                centre = 0.0 if printed else (item.lower + item.upper) / 2
                scaling.append((centre, max(item.upper - centre, centre - item.lower) or 1.0))
            # Q counts in steps of the average chiller's rated cooling, so that its size suits any plant.
            rating = float(np.mean([unit.capacity for unit in chillers.values()]))
            self.energy = 1.0 if printed else rating * plant.step / 3600
        else:
            scaling = [saved["scaling"][name] for name in self.basis.variables]
            self.energy = float(finite_array(saved["energy"], ()))
        centres, spreads = finite_array(scaling, (self.basis.size, 2)).T
        if min(self.energy, spreads.min()) <= 0:
            raise ValueError("a scale is not above zero")
        self._scaling, count = (centres, spreads), len(self.basis.features)
        self.centre, self.spread = centres[:count], spreads[:count]  # of the features; training fills these in
        self.greedy = Greedy(self.rules, not printed, centres[count:], spreads[count:])
        if printed and settings.start_cost is None:
            settings = attrs.evolve(settings, start_cost=0.0)
        self.switching = Switching(settings, plant, chillers, bool(self.rules.roles.tanks))

    def saved(self, theta: np.ndarray) -> dict[str, Any]:
        """One policy as JSON data. All is by name, since another plant may order its variables otherwise."""
        return {
            "theta": dict(zip(self.basis.terms, theta.tolist(), strict=True)),
            "scaling": dict(zip(self.basis.variables, np.transpose(self._scaling).tolist(), strict=True)),
            "energy": self.energy,
        }

    def features(self, now: Situation) -> np.ndarray:
        return (self.basis.measure(now.state, now.signals) - self.centre) / self.spread

    def start_costs(self, now: Situation, after: np.ndarray) -> np.ndarray:
        """The cost in Q's unit of going to `after`, which is by row, setting and component."""
        before = None if now.running is None else now.running[:, None]
        # A cost that the user gave is in money. The default one is in kWh at the usual price, which Q counts as 1.
        money = np.ones_like(now.money) if self.switching.settings.start_cost is None else now.money
        return self.switching.costs(before, after, 1.0) / (money[:, None] * self.energy)

    def act(self, now: Situation, matrices: np.ndarray, allowed: np.ndarray | bool = True) -> Choice:
        costs = self.start_costs(now, self.greedy.settings[None])
        return self.greedy(now.state, now.weather, in_inputs(matrices, self.features(now)), costs, allowed)
