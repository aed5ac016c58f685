"""The greedy step: the best inputs for each number of running chillers, then the best of those."""

import itertools
import math

import attrs
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import COOLING, INPUT_TOLERANCE, LIMIT_TOLERANCE, VIOLATION
from dcep_components.base.water import CP, OVERFLOW
from dcep_control.learning.lspi.over_inputs.programmes import Programmes
from dcep_control.learning.lspi.over_inputs.rows import by_row
from dcep_control.rules.baseline import baseline_kernel
from dcep_control.rules.operation import Rules
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.site.columns import WET_BULB

_MOST_SETTINGS, _MOST_INPUTS = 32, 16
_SMALL = 1e-6
_UNMET_WEIGHT = 100  # load that goes unmet is worse than a margin that is used up
_WET_BULB_RISE = 0.7  # K in one step, that an idle plant's towers must be ready for


@attrs.frozen(eq=False)
class Choice:
    """For each row of a batch, the inputs and whether they are the baseline's, for want of any other."""

    inputs: np.ndarray
    fell_back: np.ndarray


class Greedy:
    """Minimises a quadratic in the scaled inputs, plus a cost for each setting: how many run in each component.

    An input is scaled by taking away its `centre` and dividing by its `spread`. Unless `guarded`, any admissible input
    will do, whether or not it serves the load.
    """

    def __init__(self, rules: Rules, guarded: bool, centre: np.ndarray, spread: np.ndarray) -> None:
        plant, chillers = rules.plant, rules.roles.chillers
        self.plant, self._guarded, self._centre, self._spread = plant, guarded, centre, spread
        self.settings = np.array(list(itertools.product(*(range(unit.count + 1) for unit in chillers.values()))), float)
        self.running = [list(plant.inputs).index(f"{name}.running") for name in chillers]
        self._programmes = Programmes(Rules(plant, planned=True), guarded, centre, spread)
        self._baseline, self._knobs = baseline_kernel(rules), rules.knob_values()
        self._loads = [plant.disturbances.index(f"{name}.load_kW") for name in rules.roles.coils]
        self._cooling, self._violation = (list(plant.outputs).index(name) for name in (COOLING, VIOLATION))
        self._worsening = _WET_BULB_RISE * np.array([name == WET_BULB for name in plant.disturbances])
        self._tower_limits = [place for place, name in enumerate(plant.limits) if owner(name) in rules.roles.towers]

        # The loads at which a setting is worth a try: the tanks could make up the difference, or one machine is spare.
        sizes = np.array([unit.capacity for unit in chillers.values()])
        rise = max(coil.max_return_temp - coil.design_supply_temp for coil in rules.roles.coils.values())
        reach = CP * rise * sum(tank.max_flow for tank in rules.roles.tanks.values())
        self._least_load = self.settings @ sizes - sizes.max() - reach
        self._most_load = np.inf if rules.roles.economisers else OVERFLOW * self.settings @ sizes + reach

    def __call__(
        self,
        state: np.ndarray,
        weather: np.ndarray,
        quadratic: tuple[np.ndarray, np.ndarray],
        costs: np.ndarray,
        allowed: np.ndarray | bool = True,
        draws: np.ndarray | None = None,
    ) -> Choice:
        """Each row's best inputs for its (H, g). `costs` and `allowed` have a column for each setting.

        Serving the load comes first, then being allowed, then the cost. A row for which none of the likely settings
        is faultless tries all the others.
        """
        load = weather[:, self._loads].sum(axis=1, keepdims=True)
        likely = ((load >= self._least_load) & (load <= self._most_load) | (not self._guarded)) & allowed
        hessian = quadratic[0].reshape(len(state), -1)
        draws = np.zeros((len(state), len(self._spread) + 1)) if draws is None else draws
        inputs = np.zeros((*costs.shape, len(self._spread)))
        faults, values = np.full((2, *costs.shape), np.inf)
        for is_retry in (False, True):
            rows, settings = tried = np.nonzero(~likely & faults.all(axis=1, keepdims=True) if is_retry else likely)
            if len(rows):
                given, running = (state[rows], weather[rows]), self.settings[settings]
                found, values[tried], shortfall = self._programmes(
                    *given, running, hessian[rows], quadratic[1][rows], draws[rows]
                )
                inputs[tried], faults[tried] = found, self._faults(*given, found, shortfall)
        best = np.arange(len(state)), np.lexsort((values + costs, ~(likely | allowed), faults))[:, 0]
        chosen, fell_back = inputs[best], np.isinf(faults[best])
        if fell_back.any():
            chosen[fell_back] = self.baseline(state[fell_back], weather[fell_back], np.zeros(fell_back.sum()))
        return Choice(chosen, fell_back)

    def at_random(self, state: np.ndarray, weather: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Any setting that will do, with the inputs nearest to a uniform draw between their bounds."""
        rows, count = len(state), len(self._spread)
        flat = np.zeros((rows, count, count)), np.zeros((rows, count))
        draws = np.column_stack([np.ones(rows), random.random((rows, count))])
        return self(state, weather, flat, random.random((rows, len(self.settings))), draws=draws).inputs

    def baseline(self, state: np.ndarray, weather: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return by_row(self._baseline, state, weather, direction[:, None], np.tile(self._knobs, (len(state), 1)))[0]

    def scaled(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs - self._centre) / self._spread

    def _faults(self, state: np.ndarray, weather: np.ndarray, inputs: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
        """Zero for sound inputs, infinite for inadmissible ones. The programme is linearised, so the step decides."""
        following, outputs = by_row(self.plant.kernel(), state, inputs, weather)
        violation, faults = outputs[:, self._violation], shortfall
        if self._guarded:
            unmet = 1 - (outputs[:, self._cooling] + _SMALL) / (weather[:, self._loads].sum(axis=1) + _SMALL)
            faults = (shortfall + _UNMET_WEIGHT * np.maximum(unmet, 0)).round(5) + (violation > LIMIT_TOLERANCE)
            # With no chiller to warm it, the towers' water follows the wet bulb down, and a rise then breaks a limit.
            if self._tower_limits and (idle := ~inputs[:, self.running].any(axis=1)).any():
                ahead = following[idle], inputs[idle], weather[idle] + self._worsening
                (excess,) = by_row(self.plant.kernel(excess=True), *ahead)
                faults[idle] += 0.5 * (excess[:, self._tower_limits] > LIMIT_TOLERANCE).any(axis=1)
        if (doubtful := violation > INPUT_TOLERANCE).any():
            (excess,) = by_row(self.plant.inadmissibility, state[doubtful], inputs[doubtful], weather[doubtful])
            faults[doubtful] += np.where(excess[:, 0] > INPUT_TOLERANCE, np.inf, 0)
        return faults


def check_size(rules: Rules) -> None:
    """Refuses a plant whose choices are too many for the greedy step."""
    plant, chillers = rules.plant, rules.roles.chillers
    settings, inputs = math.prod(unit.count + 1 for unit in chillers.values()), len(plant.inputs)
    if not chillers:
        cause = "it chooses how many chillers run, and the plant has none"
    elif settings > _MOST_SETTINGS:
        cause = f"it can enumerate {_MOST_SETTINGS} combinations of running chillers, and the plant has {settings:,}"
    elif inputs > _MOST_INPUTS:
        cause = f"its quadratic can couple {_MOST_INPUTS} inputs, and the plant has {inputs}"
    else:
        return
    raise UnsuitablePlantError(f"lspi cannot run '{plant.name}': {cause}. Use the default preset, with no basis.")
