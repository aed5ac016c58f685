"""From the value of each store's level to this step's command.

    minimise    this period's cost + the cost of its starts + the value of the levels and the mode that it leaves
    over        every input, at the present state and the present value of every column
    subject to  no fault, on the real step or at rest

The table ranks the modes and gives each a first command. A short search then refines the best few.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from dcep_control.planning.check import BREACHING, FAILING, LAPSING, OFF_TARGET, Check, Now, Verdict
from dcep_control.planning.fallback import FALLBACK, Fallback
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.options import Options
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import Found, search
from dcep_control.planning.programme import Programme
from dcep_control.running.controller import Context, Observation
from dcep_control.running.switching import BREACH

STRAINED = "found no command that met the load within every limit"
OUT_OF_BAND = "left a band to meet the load or to keep a limit"
_RIVALS, _MARGIN = 3, 0.02  # the most modes that are refined, and how near the best, in steps at full power
_OPTIONS, _MOST_RESCUERS = 4, 6
_GAIN = 5e-4  # that is worth another bout of searching, likewise
_STEADINESS = 1e-4  # what moving an input over its whole range costs, likewise


class Dispatcher:
    """Issues commands, and remembers what the next one needs: what ran, and each mode's last command."""

    def __init__(self, context: Context, programme: Programme, events: Counter[str]) -> None:
        self.programme, self.table, self.switching, self.events = (
            programme,
            programme.table,
            programme.switching,
            events,
        )
        self.check, self.fallback, self.random = Check(self.table), Fallback(context), np.random.default_rng(0)
        self._names, self._bench = tuple(context.plant.inputs), self.table.bench
        self.settled, self.last = self._bench.resting.start, self._bench.inputs.default
        self.remembered: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}

    def levels(self, observation: Observation) -> np.ndarray:
        """By store of the programme."""
        if not self.table.storages:
            return np.zeros(1)
        return self.check.levels(observation.state_vector, observation.disturbance_vector)[0]

    def choose(self, observation: Observation, present: Outlook, values: np.ndarray) -> Mapping[str, float]:
        """The command, given this period's outlook and the values after it, by store, lock, mode and level."""
        step = _Step(self, observation, present, values)
        ranking, scores = step.ranking()
        near = ranking[:_RIVALS][scores[:_RIVALS] <= scores[0] + _MARGIN * step.unit]
        found = step.refine(near, (1, 6))
        verdict = step.verdict(found)
        if verdict.fault.item() >= LAPSING:
            wider = np.array(list(dict.fromkeys([*ranking[: _MOST_RESCUERS - 2], *step.staying(), ranking.max()])))
            rescued = step.refine(wider, (2, 5) if verdict.fault.item() < FAILING else (5, 12), found)
            found = min(found, rescued, key=lambda each: each.merit.min())
            verdict = step.verdict(found)
        best = found.merit.argmin()
        command, self.settled = found.points[best], found.rest.state[best]
        if verdict.fault.item() >= FAILING:
            if (safe := step.fallback()) is not None and safe[1] < min(verdict.fault.item() / 2, FAILING):
                self.events[FALLBACK] += 1
                return self._issue(safe[0])
            self.events[STRAINED] += 1
        elif verdict.fault.item() >= OFF_TARGET and verdict.rest.outside.item() > 0:
            self.events[OUT_OF_BAND] += 1
        return self._issue(command)

    def fall_back(self, observation: Observation, present: Outlook, worth: float) -> Mapping[str, float]:
        """A command that needs no plan: the baseline's if that is sound, or else the cheapest for this step alone."""
        values = self.programme.end_values(worth)
        if (safe := _Step(self, observation, present, values).fallback()) is not None and safe[1] < FAILING:
            self.events[FALLBACK] += 1
            return self._issue(safe[0])
        self.events["had no plan, and chose for the present step alone"] += 1
        return self.choose(observation, present, values)

    def _issue(self, command: np.ndarray) -> Mapping[str, float]:
        if not self.switching.record(command[self._bench.machine_places]):
            self.events[BREACH] += 1
        self.last = command
        return dict(zip(self._names, command.tolist(), strict=True))


class _Step:
    """One step's choice."""

    def __init__(self, dispatcher: Dispatcher, observation: Observation, present: Outlook, values: np.ndarray) -> None:
        self.dispatcher, self.observation, self.programme = dispatcher, observation, dispatcher.programme
        table, switching = dispatcher.table, dispatcher.switching
        self.now = Now(observation.state_vector[None], observation.disturbance_vector[None], present)
        self.inputs, self.places = table.inputs_within(present.columns), table.bench.machine_places
        self.modes = table.modes.within(self.inputs.upper[self.places])
        self._per_range = 1 / np.maximum(self.inputs.upper - self.inputs.lower, 1e-9)
        switching.lose(self.inputs.upper[self.places])
        self.levels, self.unit = dispatcher.levels(observation), dispatcher.check.unit(present).item()
        self.options: Options = present.widened(table.options(present.columns, commands=True))
        self.curves = (
            values[:, self.programme.locks.after(self.modes), np.arange(len(self.modes))].swapaxes(0, 1).copy()
        )
        self.switch_costs = switching.costs(switching.running, self.modes, present.usual_price.item())
        self.switch_costs = self.switch_costs + BREACHING * self.unit * ~switching.allowed(self.modes)

    def ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct modes, best first by the table, and their scores."""
        programme, outlook = self.programme, self.now.outlook
        cost, stored = outlook.costs(self.options)[0], self.options.rate[0, ..., None] * outlook.hours.item()
        levels = np.clip(self.levels, 0, 1)
        moved = np.clip(stored / programme.sizes, -levels, 1 - levels)
        done = (moved * programme.sizes / np.where(stored == 0, 1, stored) + (stored == 0)) @ programme.shares
        self.scores = cost[:, :1] + done * (cost - cost[:, :1]) + programme.worth(self.curves, levels + moved)
        scores = self.scores.min(axis=1) + self.switch_costs
        order = np.argsort(scores, kind="stable")
        order = np.array(list({tuple(self.modes[mode]): mode for mode in order[::-1]}.values()))
        order = order[np.argsort(scores[order], kind="stable")]
        return order, scores[order]

    def staying(self) -> list[int]:
        running = self.dispatcher.switching.running
        return [] if running is None else [int(np.abs(self.modes - running).sum(axis=1).argmin())]

    def refine(self, modes: np.ndarray, effort: tuple[int, int], known: Found | None = None) -> Found:
        """Searches in bouts for as long as they gain, between the least and the most of `effort`."""
        dispatcher, guesses = self.dispatcher, self._guesses(modes, known)
        guesses = self.inputs.fixed(self.places, self.modes[modes]).within(guesses)
        cells, states = np.arange(len(modes)), np.tile(dispatcher.settled, (len(modes), 1, 1))
        merits, verdict = self._judge(modes, guesses, states)
        merits = np.where(np.isfinite(merits), merits, np.inf)
        # A guess that only just fails is often a better start than one that is safe by far.
        hopes = np.nan_to_num(merits - self.unit * verdict.fault, nan=np.inf) + self.unit * verdict.gap
        safest, boldest = merits.argmin(axis=1), hopes.argmin(axis=1)
        is_bold = hopes.min(axis=1) < merits.min() - _GAIN * self.unit
        starts = np.append(cells, cells[is_bold]), np.append(safest, boldest[is_bold])
        points, states, modes = guesses[starts], np.nan_to_num(verdict.rest.state[starts]), modes[starts[0]]
        space, least = self.inputs.fixed(self.places, self.modes[modes]), merits[starts]
        kin = np.array([np.flatnonzero(modes == mode)[[0, -1]] for mode in modes])

        def merit(commands: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            merits, verdict = self._judge(modes, commands, states)
            return merits, verdict.rest

        for bout in range(1, effort[1] + 1):
            found = search(
                merit, space, points, states, dispatcher.random, rounds=2, trials=14, strides=(0.001, 0.2), kin=kin
            )
            gain = np.nan_to_num(least - found.merit)
            if (
                bout >= effort[0]
                and not (gain > np.maximum(_GAIN * self.unit, (found.merit - found.merit.min()) / 4)).any()
            ):
                break
            points, states, least = found.points, found.rest.state, found.merit
        for cell in np.argsort(-found.merit):
            own = self.options.commands[0, modes[cell]]
            nearest = own[(np.abs(own - found.points[cell]) @ self._per_range).argmin()]
            dispatcher.remembered[tuple(self.modes[modes[cell]])] = found.points[cell], found.points[cell] - nearest
        return found

    def _guesses(self, modes: np.ndarray, known: Found | None) -> np.ndarray:
        """By mode, guess and input: its last command, its best options, and those as the last search corrected one."""
        dispatcher, count = self.dispatcher, None if known else _OPTIONS
        memories = [
            dispatcher.remembered.get(tuple(self.modes[mode]), (dispatcher.last, 0 * dispatcher.last)) for mode in modes
        ]
        last, correction = (np.array(part)[:, None] for part in zip(*memories, strict=True))
        best = self.options.commands[0, modes[:, None], self._distinct(modes)[:, :count]]
        guesses = [last, best + correction, best]
        if known:
            others = np.array([*known.points, self.inputs.default])
            guesses.append(np.broadcast_to(others, (len(modes), *others.shape)))
        return np.concatenate(guesses, axis=1)

    def _distinct(self, modes: np.ndarray) -> np.ndarray:
        """Each mode's options, the best first, and those that repeat another last."""
        order = np.argsort(self.scores[modes], axis=1, kind="stable")
        repeats = np.diff(np.take_along_axis(self.scores[modes], order, axis=1), prepend=-np.inf) == 0
        return np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)

    def _judge(self, modes: np.ndarray, commands: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, Verdict]:
        verdict, curves = self.dispatcher.check(self.now, commands, states), self.curves[modes]
        after = self.programme.worth(curves, self.levels + verdict.gains) if verdict.gains.size else curves[:, 0, :1]
        moved = _STEADINESS * np.abs(commands - self.dispatcher.last) @ self._per_range
        return verdict.cost + after + self.switch_costs[modes, None] + self.unit * (verdict.fault + moved), verdict

    def verdict(self, found: Found) -> Verdict:
        best = [found.merit.argmin()]
        return self.dispatcher.check(self.now, found.points[best, None], found.rest.state[best, None])

    def fallback(self) -> tuple[np.ndarray, float] | None:
        """The baseline's command and its fault, if there is a baseline."""
        if (command := self.dispatcher.fallback(self.observation)) is None:
            return None
        commands = self.inputs.within(command[None, None])
        return commands[0, 0], self.dispatcher.check(self.now, commands, self.dispatcher.settled).fault.item()
