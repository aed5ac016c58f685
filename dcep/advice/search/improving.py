"""A local search for a plan, on the real step.

Rounds take turns. One tries other settings in every stretch at once, each from the state at which that stretch begins.
The next tries whole days: those findings, other times for the moves, and more or fewer of them.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from dcep.advice.search.dials import move_slots
from dcep.advice.search.edits import Edits
from dcep.advice.search.merit import Merit
from dcep.advice.search.trials import Trials
from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import POWER
from dcep_control.site.meter import metered

_SETTINGS_TRIED, _DAYS_TRIED, _CARRIED = 16, 28, 5
_FITTING, _MENDING, _ROUGH, _FINE, _TIDYING = 5, 8, 10, 8, 2  # rounds
_MOST_ATTEMPTS, _GAIN = 5, 0.02  # bouts of fine rounds go on while each gains this share


@np.errstate(all="ignore")  # a trial that diverges is merely the worst
def best_plan(
    merit: Merit,
    guesses: Sequence[np.ndarray],
    guide: np.ndarray,
    margin: float,
    progress: Callable[[float], None],
) -> np.ndarray:
    """The first guess is a steady copy of a run that went through the states `guide`, by step.

    Most of the work is at the highest load alone, since that is the one that binds. Each other is added if it fails.
    """
    high, start = (1 + margin,), functools.partial(_Search, merit, Edits(merit.rig.dials))
    first = start(guesses[:2], high)
    for _ in range(_FITTING):
        first.follow(guide)
    # Rounding leaves that guess with small faults, for which a dull one would beat it. So it is mended first.
    first.improve(_MENDING, lambda done: progress(0.3 * done))
    if first.is_faulty():
        first.improve(_MENDING, lambda done: progress(0.3))
    search = start([first.plan, *guesses], high)
    search.improve(_ROUGH, lambda done: progress(0.3 + 0.3 * done))
    loads = tuple(dict.fromkeys((1.0, *high, 1 - margin)))
    search = start([search.plan, *guesses], loads)
    for attempt in range(_MOST_ATTEMPTS):
        search = start([search.plan], loads if search.failing()[2:].any() else loads[:2])
        before = search.merit
        search.improve(_FINE, lambda done: progress(0.6 + 0.39 * done))
        is_settled, search = search.merit > before - _GAIN * abs(before), start([search.plan], loads)
        if is_settled and (attempt or not search.is_faulty()):
            break
    search.tidy()
    progress(1.0)
    return search.plan


class _Search:
    """Holds the best plan so far, starting with the best of some guesses."""

    def __init__(self, merit: Merit, edits: Edits, guesses: Sequence[np.ndarray], loads: Sequence[float]) -> None:
        self._judge, self._rig, self._loads, self._edits = merit, merit.rig, loads, edits
        plant, dials = merit.rig.plant, merit.rig.dials
        self._stores = np.flatnonzero([owner(dial.inputs[0]) in plant.stores for dial in dials.each])
        self._take(np.array(guesses), None)
        self._hopes: list[np.ndarray] = []

    def failing(self) -> np.ndarray:
        """By load."""
        trial = self.trial
        return (self._rig.unmet(trial) + trial.inadmissible + trial.violation).any(axis=(0, 1))

    def is_faulty(self) -> bool:
        is_missing = any(miss.any() for miss in self._judge.misses(self.trial).values())
        return bool(is_missing or self.failing().any() or self._judge.breaches(self.plan[None]).any())

    def follow(self, guide: np.ndarray) -> None:
        """Sets each stretch to do what the states in `guide` did, whatever becomes of the whole day."""
        plan = self.plan.copy()
        for stretch in self._findings(guide):
            patched = np.where(stretch >= 0, stretch, plan)
            plan = patched if np.diff(self._judge.breaches(np.array([plan, patched]))) <= 0 else plan
        self._take(plan[None], None)

    def improve(self, rounds: int, progress: Callable[[float], None]) -> None:
        for number in range(rounds):
            progress(number / rounds)
            if number % 2 == 0:
                self._hopes += self._findings(np.vstack([self.trial.states[:, 0, 0], self.trial.following[-1, 0, 0]]))
            self._try_days()

    def tidy(self) -> None:
        """Leaves out each change of a setting that does not earn its effort."""
        for _ in range(_TIDYING):
            plan, merit, present = self.plan, self.merit, self._judge.present
            before = np.vstack([np.where(present >= 0, present, plan[0]), plan[:-1]])
            self._hopes = []
            for slot, dial in np.argwhere(plan != before):
                self._hopes.append(patch := np.full_like(plan, -1))
                lasting = np.append(plan[slot:, dial] != plan[slot, dial], True).argmax()
                patch[slot : slot + lasting, dial] = before[slot, dial]
            self._try_days(0)
            while self._hopes:
                self._try_days(0)
            if self.merit >= merit:
                break

    def _take(self, plans: np.ndarray, like: tuple[np.ndarray, Trials] | None) -> np.ndarray:
        trials = self._rig.run(plans, self._loads, like)
        merits = self._judge(plans, trials)
        best = int(merits.argmin())
        self.plan, self.trial, self.merit = plans[best], trials.only(best), merits[best]
        return merits

    def _findings(self, states: np.ndarray) -> list[np.ndarray]:
        """For each stretch that could do better: a patch with its new settings, and -1 elsewhere."""
        plan, rig, judge = self.plan, self._rig, self._judge
        slots = move_slots(plan)
        firsts, ends = rig.dials.firsts[slots], np.append(slots[1:], len(plan))
        plans = np.array([plan, *(self._edits.each_stretch(plan, slots) for _ in range(_SETTINGS_TRIED - 1))])
        trials = rig.run(plans, self._loads, resets={first: states[first] for first in firsts.tolist()})
        gains = np.diff(rig.plant.store_levels(states[[*firsts, -1]]), axis=0)
        peaks = judge.demand.billed(0.97 * metered(self.trial[POWER][:, 0, 0], rig.day.columns))
        merits, rows = judge.local(plans, trials, slots, gains, peaks), plans[:, slots].swapaxes(0, 1)
        merits[1:] += judge.setting_price * (rows[1:] != rows[:-1, :1]).sum(axis=2)
        merits[:-1] += judge.setting_price * (rows[:-1] != rows[1:, :1]).sum(axis=2)
        patches = []
        for first, end, best in zip(slots, ends, merits.argmin(axis=1), strict=True):
            if best:
                patches.append(np.full_like(plan, -1))
                patches[-1][first:end] = plans[best, first:end]
        return patches

    def _try_days(self, edits: int = _DAYS_TRIED) -> None:
        """Changes that helped, but were not the best, are tried again in the next round: alone, and together."""
        plan, merit, dials = self.plan, self.merit, self._rig.dials
        plans, together = [plan], plan
        for number, patch in enumerate(self._hopes):
            together = np.where(patch >= 0, patch, together)
            plans += [np.where(patch >= 0, patch, plan), *[together] * (number in (1, 2, 4, len(self._hopes) - 1))]
        faults = np.nan_to_num(np.add.reduceat(self._judge.faults(self.trial)[:, 0], dials.firsts), posinf=1.0)
        plans += [self._edits.any(plan, faults, self._stores) for _ in range(edits)]
        distinct = np.array(list({each.tobytes(): each for each in dials.within(np.array(plans))}.values()))
        merits = self._take(distinct, (plan, self.trial))
        better = [distinct[number] for number in np.argsort(merits)[1:] if merits[number] < merit]
        patches = [np.where(each != plan, each, -1) for each in better]
        self._hopes = [patch for patch in patches if ((patch >= 0) & (patch != self.plan)).any()][:_CARRIED]
