"""The admissible input nearest to a command."""

import itertools
import math
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import INPUT_TOLERANCE, range_excesses
from dcep_assembly.evaluation.kernel import Kernel
from dcep_assembly.plant import Plant
from dcep_components.base.water import clip
from dcep_control.running.nearest_input import NearestInput
from dcep_control.site.columns import AVAILABLE

_BROKEN, _DISTANCE, _IN_DOUBT = range(3)  # the parts of a verdict
_MOST_SETTINGS = 50_000  # of the whole-number inputs; a plant with more is not searched in full
_BEAM = 32  # settings then kept at each distance: those that break least
_SOLVED = 4  # likewise, those for which a requirement that is not affine is solved: each takes milliseconds
_FARTHEST = 1e4  # ranges beyond its own at which a command still has the precision to be projected


class Repair:
    """Rounds and clips whole-number inputs, then moves the rest the least distance, scaled by range.

    Whole numbers change only if nothing else is feasible, and then by the fewest units in all. Where no input is
    admissible, the result is the one that came nearest, and the step reports what it breaks. `upper` lowers the
    bounds of whole-number inputs, as an outage does.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, inputs = plant, plant.inputs.values()
        self.lower, self.upper = (np.array([getattr(i, end) for i in inputs], float) for end in ("lower", "upper"))
        self.whole = np.array([variable.integer for variable in inputs], bool)
        units = np.eye(len(self.whole))[self.whole]
        self._changes = np.concatenate([units, -units])
        settings = math.prod((self.upper - self.lower + 1)[self.whole].tolist())
        self._width = settings if settings <= _MOST_SETTINGS else _BEAM

        state, command, disturbance = symbols = plant.system.symbols
        mendable = [excess for excess in plant.requirements.values() if ca.depends_on(excess, command)]
        # What the inputs do not affect is worked out once, however many settings are tried.
        excess, given, values = ca.extract_parametric(
            ca.vertcat(ca.SX(0, 1), *mendable), ca.vertcat(state, disturbance)
        )
        given, values = ca.vertcat(ca.SX(0, 1), *given), ca.vertcat(ca.SX(0, 1), *values)
        self._nearest = NearestInput(excess, given, command, self.lower, self.upper, self.whole)
        self._try = Kernel(self._nearest.closed_form)

        margin = np.where(self.whole, 0, _FARTHEST * (self.upper - self.lower))
        rounded = ca.if_else(ca.DM(self.whole * 1.0), ca.floor(command + 0.5), command)
        wanted = clip(rounded, self.lower - margin, self.upper + margin)
        point, verdict = self._nearest.closed_form(values, wanted)
        is_wrong = plant.inadmissibility.function(*symbols) > INPUT_TOLERANCE
        results = [ca.if_else(is_wrong, point, command), verdict * is_wrong, values, wanted]
        self._first = Kernel(ca.Function("repair", symbols, list(map(ca.densify, results)), {"cse": True}))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plant,)

    def __call__(
        self, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray, upper: np.ndarray | None = None
    ) -> np.ndarray:
        first = self._first(state, self._within(command, upper), disturbance)
        if first[1][_BROKEN] > 0:
            bounds = self.upper if upper is None else upper
            return self._search(*(result[None].copy() for result in (*first, bounds)))[0]
        return first[0].copy()

    def batch(
        self, states: np.ndarray, commands: np.ndarray, disturbances: np.ndarray, upper: np.ndarray | None = None
    ) -> np.ndarray:
        """Each row repaired; admissible rows come back as they are."""
        points, verdicts, _, _ = first = self._first.batch(states, self._within(commands, upper), disturbances)
        bounds = np.broadcast_to(self.upper if upper is None else upper, points.shape)
        (unsolved,) = np.nonzero(verdicts[:, _BROKEN] > 0)
        together = max(int(20 * _MOST_SETTINGS / self._width / (len(self._changes) + 1)), 1)  # bounds the memory
        for start in range(0, len(unsolved), together):
            rows = unsolved[start : start + together]
            points[rows] = self._search(*(result[rows] for result in (*first, bounds)))
        return points

    def causes(
        self, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray, upper: np.ndarray | None = None
    ) -> list[str]:
        """The outages, ranges and requirements that a command breaks."""
        names, excesses = self._excesses
        broken = list(itertools.compress(names, (excesses(state, command, disturbance)[0] > INPUT_TOLERANCE).tolist()))
        if upper is None:
            return broken
        out = itertools.compress(self._plant.inputs, (command > upper) & (upper < self.upper))
        return [owner(name) + AVAILABLE for name in out] + broken

    def compile(self, states: np.ndarray, command: np.ndarray, disturbance: np.ndarray) -> np.ndarray:
        """Runs every kernel on all `states`, which compiles them if those are many, and returns a command for each."""
        _, _, given, wanted = self._first.batch(states, command, disturbance)
        return self._try.batch(given, wanted)[0]

    @cached_property
    def _excesses(self) -> tuple[list[str], Kernel]:
        system = self._plant.system
        named = range_excesses(system) | self._plant.requirements
        return list(named), Kernel(ca.Function("excesses", system.symbols, [ca.densify(ca.vertcat(*named.values()))]))

    def _within(self, commands: np.ndarray, upper: np.ndarray | None) -> np.ndarray:
        return commands if upper is None else np.where(self.whole, np.minimum(commands, upper), commands)

    def _search(
        self, best: np.ndarray, verdicts: np.ndarray, given: np.ndarray, wanted: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Tries settings of the whole numbers one unit farther at a time, for all rows at once."""
        self._resolve_doubts(best, verdicts, given, wanted)
        least = verdicts[:, _BROKEN]
        (owners,) = np.nonzero(least)
        owners, settings = self._outward(owners, wanted[owners], wanted, upper)
        while len(owners):
            points, verdicts = self._try.batch(given[owners], settings)
            rank = np.arange(len(owners)) - np.searchsorted(owners, owners)  # sorting leaves the owners as they are
            verdicts[_best_first(verdicts, owners)[rank >= _SOLVED], _IN_DOUBT] = 0
            self._resolve_doubts(points, verdicts, given[owners], settings)
            order = _best_first(verdicts, owners)
            leaders = order[rank == 0]
            better = leaders[verdicts[leaders, _BROKEN] < least[owners[leaders]] - INPUT_TOLERANCE]
            best[owners[better]], least[owners[better]] = points[better], verdicts[better, _BROKEN]
            kept = order[(rank < self._width) & (least[owners] > 0)]
            if not len(kept):
                break
            owners, settings = self._distinct(*self._outward(owners[kept], settings[kept], wanted, upper))
        return best

    def _outward(
        self, owners: np.ndarray, settings: np.ndarray, wanted: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The settings that lie one unit farther from their owners' wishes, with those owners still in order."""
        room = np.hstack([(settings < upper[owners])[:, self.whole], (settings > self.lower)[:, self.whole]])
        origins, changes = np.nonzero(room & ((settings - wanted[owners]) @ self._changes.T >= 0))
        return owners[origins], settings[origins] + self._changes[changes]

    def _distinct(self, owners: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        keys = np.vstack([settings[:, self.whole].T, owners])
        order = np.lexsort(keys)
        is_new = np.ones(len(order), bool)
        is_new[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        return owners[order[is_new]], settings[order[is_new]]

    def _resolve_doubts(self, points: np.ndarray, verdicts: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> None:
        for row in np.nonzero(verdicts[:, _IN_DOUBT])[0]:
            if found := self._nearest.solve(given[row], wanted[row], points[row]):
                points[row], verdicts[row] = found[0], (0, found[1], 0)


def _best_first(verdicts: np.ndarray, owners: np.ndarray) -> np.ndarray:
    return np.lexsort((verdicts[:, _DISTANCE], verdicts[:, _BROKEN], owners))
