"""One step's search for a command. A cell is one mode, searched from one first command."""

from typing import NamedTuple

import attrs
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_control.planning.commands.check import BREACHING, LAPSING, Check, Now, Verdict
from dcep_control.planning.outlook import Outlook
from dcep_control.planning.points.resting import Rest
from dcep_control.planning.points.search import Found, search
from dcep_control.planning.programme import Programme
from dcep_control.running.controller import Observation

_RIVALS, _RESCUERS, _OPTIONS = 3, 4, 4  # the most modes in a usual search and after a fault; and options of each
# In the energy of a step at full power:
_NEAR = 0.02  # how much worse than the best a rival may look in the table
_GAIN = 5e-4  # what is worth another bout of searching
_DETOUR = 8e-4  # a saving that is worth a dearer step on the way to it
_STEADINESS = 1e-4  # what moving an input over its whole range costs
_PATIENCE = 3  # steps of that saving that the whole way earns


@attrs.define(eq=False)
class Memory:
    """What one step's search leaves to the next."""

    settled: np.ndarray  # (state,): where the plant would come to rest under the last command
    command: np.ndarray  # (input,): the last one
    # By the machines that run: their best command, and how that differed from the table's.
    by_mode: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = attrs.Factory(dict)
    random: np.random.Generator = attrs.Factory(lambda: np.random.default_rng(0))


class Chosen(NamedTuple):
    command: np.ndarray
    settled: np.ndarray
    merit: float  # money, faults included
    fault: float
    is_out_of_band: bool


class Choice:
    """`levels` are the stores' now, and `values` those after this period, by store, lock, mode and level."""

    def __init__(
        self,
        programme: Programme,
        check: Check,
        memory: Memory,
        observation: Observation,
        present: Outlook,
        levels: np.ndarray,
        values: np.ndarray,
    ) -> None:
        table, switching = programme.table, programme.switching
        self._programme, self._check, self._memory, self._levels = programme, check, memory, levels
        self._now = Now(observation.state_vector[None], observation.disturbance_vector[None], present)
        self._unit, self._energy = check.unit(present).item(), check.energy_unit(present).item()
        self._inputs, self._places = table.inputs_within(present.columns), table.bench.machine_places
        self._per_range = 1 / np.maximum(self._inputs.upper - self._inputs.lower, 1e-9)
        self._options = present.widened(table.options(present.columns, commands=True))

        available = self._inputs.upper[self._places]
        switching.lose(available)
        self._modes = modes = table.modes.within(available)  # (mode, bank)
        curves = values[:, programme.locks.after(modes), np.arange(len(modes))]
        self._curves = curves.swapaxes(0, 1).copy()  # (mode, store, level)
        starts = switching.costs(switching.running, modes, present.usual_price.item())
        self._switch_costs = starts + BREACHING * self._unit * ~switching.allowed(modes)
        self._scores = self._table_scores()  # (mode, option)
        self._pull: tuple[np.ndarray, float] | None = None  # a command, and the price of distance from it
        self.has_searched = self.has_gained = False

    def rivals(self) -> np.ndarray:
        """The modes that the table finds best, or nearly."""
        modes, scores = self._ranking()
        return modes[scores <= scores[0] + _NEAR * self._energy][:_RIVALS]

    def rescuers(self) -> np.ndarray:
        """More modes: the next best, the one that is running, and the one with the most machines."""
        modes, running = self._ranking()[0], self._programme.switching.running
        staying = [] if running is None else [np.abs(self._modes - running).sum(axis=1).argmin()]
        return np.array(list(dict.fromkeys([*modes[:_RESCUERS], *staying, modes.max()])))

    def given(self, command: np.ndarray) -> Chosen:
        """A command from elsewhere, judged."""
        commands = self._inputs.within(command[None, None])
        return _best(commands, np.full((1, 1), np.inf), self._check(self._now, commands, self._memory.settled))

    def among(
        self, modes: np.ndarray, bouts: tuple[int, int], *, may_rest: bool = False, known: Chosen | None = None
    ) -> Chosen:
        """The best command of some modes. If it `may_rest`, a sound guess for the running mode needs no search."""
        guesses = self._inputs.fixed(self._places, self._modes[modes]).within(self._guesses(modes, known))
        verdict = self._judge(modes, guesses, self._memory.settled)[1]  # by mode and guess
        guessed = self._best_judged()
        is_running = np.array_equal(guessed.command[self._places], self._memory.command[self._places])
        if may_rest and is_running and guessed.fault < LAPSING and not self._hopes()[1].any():
            return guessed

        # Guesses far from the last command have not yet settled.
        merits, verdict = self._judge(modes, guesses, np.nan_to_num(verdict.rest.state))
        guessed, (hopes, is_bold) = self._best_judged(), self._hopes()
        rows = np.arange(len(modes))
        starts = np.append(rows, rows[is_bold]), np.append(merits.argmin(axis=1), hopes.argmin(axis=1)[is_bold])
        first = Found(guesses[starts], merits[starts], verdict.rest.at(*starts))
        self._remember(modes[starts[0]], self._searched(modes[starts[0]], first, bouts))
        chosen = self._best_judged()  # each round of a search tries its best points again
        self.has_searched = True
        self.has_gained |= chosen.merit < guessed.merit - _GAIN * self._energy

        row = (self._modes[modes] == chosen.command[self._places]).all(axis=1).argmax()
        aim = row, hopes[row].argmin()
        if verdict.lags[aim] and chosen.fault < LAPSING and chosen.merit - hopes[aim] > _DETOUR * self._energy:
            return self._toward(modes[row], chosen, guesses[aim], chosen.merit - hopes[aim])
        return chosen

    def _toward(self, mode: int, chosen: Chosen, aim: np.ndarray, saving: float) -> Chosen:
        """A command on the way to `aim`, which would be cheaper but cannot be reached in one step.

        A colder supply needs less flow, for one, but only once it has arrived. So progress earns part of the saving.
        """
        modes, points = np.array([mode, mode]), np.array([chosen.command, aim])
        price = _PATIENCE * saving / max(np.abs(chosen.command - aim) @ self._per_range, 1e-9)
        self._pull = aim, price
        merits, verdict = self._judge(modes, points[:, None], chosen.settled)
        self._searched(modes, Found(points, merits[:, 0], verdict.rest.at(np.arange(2), 0)), (2, 4))
        moved, self._pull = self._best_judged(), None
        return moved._replace(merit=chosen.merit) if moved.fault < LAPSING else chosen

    def _table_scores(self) -> np.ndarray:
        """Cost plus value by the table. Stores that can do only part of an option earn that part of its gain."""
        programme, outlook, levels = self._programme, self._now.outlook, np.clip(self._levels, 0, 1)
        cost = outlook.costs(self._options)[0]
        wanted = self._options.rate[0, ..., None] * outlook.hours.item() / programme.sizes  # (mode, option, store)
        moved = np.clip(wanted, -levels, 1 - levels)
        done = np.divide(moved, wanted, out=np.ones_like(moved), where=wanted != 0) @ programme.shares
        resting = cost[:, :1]
        return resting + done * (cost - resting) + programme.worth(self._curves, levels + moved)

    def _ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes, best first, and their scores. Of those that an outage makes alike, only the best is kept."""
        scores = self._scores.min(axis=1) + self._switch_costs
        distinct: dict[tuple[float, ...], int] = {}
        for mode in np.argsort(scores, kind="stable").tolist():
            distinct.setdefault(self._key(mode), mode)
        modes = np.array(list(distinct.values()))
        return modes, scores[modes]

    def _guesses(self, modes: np.ndarray, known: Chosen | None) -> np.ndarray:
        """By mode, guess and input: its last command, its best options, and those as the last search corrected one."""
        unknown = self._memory.command, np.zeros_like(self._memory.command)
        remembered = np.array([self._memory.by_mode.get(self._key(mode), unknown) for mode in modes])
        last, correction = remembered[:, :1], remembered[:, 1:]
        options = self._options.commands[0, modes[:, None], self._best_options(modes)[:, : None if known else _OPTIONS]]
        guesses = [last, options + correction, options, *self._store_by_store(modes, options[:, :1] + correction)]
        if known:
            others = np.array([known.command, self._inputs.default])
            guesses.append(np.broadcast_to(others, (len(modes), *others.shape)))
        return np.concatenate(guesses, axis=1)

    def _store_by_store(self, modes: np.ndarray, best: np.ndarray) -> list[np.ndarray]:
        """The table moves all stores together. These are its best commands with one store's inputs going other ways."""
        table, options = self._programme.table, self._options
        if len(table.storages) < 2:
            return []
        rates = options.rate[0, modes]
        ways = np.column_stack([rates.argmin(axis=1), 0 * modes, rates.argmax(axis=1)])
        others = options.commands[0, modes[:, None], ways]
        owners = np.array([owner(name) for name in table.plant.inputs])
        return [np.where(owners == storage.name, others, best) for storage in table.storages]

    def _best_options(self, modes: np.ndarray) -> np.ndarray:
        """Each mode's options, the best first, and those that repeat another last."""
        order = np.argsort(self._scores[modes], axis=1, kind="stable")
        repeats = np.diff(self._scores[modes[:, None], order], prepend=-np.inf) == 0
        return np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)

    def _searched(self, modes: np.ndarray, found: Found, bouts: tuple[int, int]) -> Found:
        """Searches in bouts, for as long as some cell gains enough to matter or to overtake the best."""
        space = self._inputs.fixed(self._places, self._modes[modes])
        kin = np.array([np.flatnonzero(modes == mode)[[0, -1]] for mode in modes])

        def merit(commands: np.ndarray, states: np.ndarray, done: float) -> tuple[np.ndarray, Rest]:
            merits, verdict = self._judge(modes, commands, states)
            return merits, verdict.rest

        for bout in range(1, bouts[1] + 1):
            before, start = found.merit, (found.points, np.nan_to_num(found.rest.state))
            found = search(merit, space, *start, self._memory.random, rounds=2, trials=14, strides=(1e-3, 0.2), kin=kin)
            with np.errstate(invalid="ignore"):  # a cell in which every trial failed has an infinite merit
                enough = np.maximum(_GAIN * self._energy, (found.merit - found.merit.min()) / 4)
                if bout >= bouts[0] and not (before - found.merit > enough).any():
                    break
        return found

    def _remember(self, modes: np.ndarray, found: Found) -> None:
        for cell in np.argsort(-found.merit):  # a mode's best cell comes last, and stays
            command, options = found.points[cell], self._options.commands[0, modes[cell]]
            nearest = options[(np.abs(options - command) @ self._per_range).argmin()]
            self._memory.by_mode[self._key(modes[cell])] = command, command - nearest

    def _judge(self, modes: np.ndarray, commands: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, Verdict]:
        """The merit of commands by cell and trial, and the verdict on them."""
        verdict, curves = self._check(self._now, commands, states), self._curves[modes]
        after = self._programme.worth(curves, self._levels + verdict.gains) if verdict.gains.size else curves[:, 0, :1]
        moved = _STEADINESS * self._energy * np.abs(commands - self._memory.command) @ self._per_range
        merits = verdict.cost + after + self._switch_costs[modes, None] + self._unit * verdict.fault + moved
        if self._pull:
            merits += self._pull[1] * np.abs(commands - self._pull[0]) @ self._per_range
        self._judged = commands, np.where(np.isfinite(merits), merits, np.inf), verdict
        return self._judged[1:]

    def _best_judged(self) -> Chosen:
        return _best(*self._judged)

    def _hopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The merits last judged, had their faults been mended; and the cells in which one would then be the best.

        A guess that only just fails is often a better start than one that is safe by far.
        """
        _, merits, verdict = self._judged
        hopes = np.nan_to_num(merits + self._energy * verdict.gap - self._unit * verdict.fault, nan=np.inf)
        return hopes, hopes.min(axis=1) < merits.min() - _GAIN * self._energy

    def _key(self, mode: int) -> tuple[float, ...]:
        return tuple(self._modes[mode].tolist())


def _best(commands: np.ndarray, merits: np.ndarray, verdict: Verdict) -> Chosen:
    best = np.unravel_index(merits.argmin(), merits.shape)
    fault, settled = float(verdict.fault[best]), np.nan_to_num(verdict.rest.state[best])
    is_out_of_band = bool(verdict.rest.outside[best] > 0)
    return Chosen(commands[best], settled, float(merits[best]), np.inf if np.isnan(fault) else fault, is_out_of_band)
