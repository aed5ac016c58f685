"""Small random changes to a plan, of the kinds that a person would try."""

import numpy as np

from dcep.advice.search.dials import Dials, move_slots


class Edits:
    """Every method returns a new plan. The draws are seeded, so the same day always gets the same advice."""

    def __init__(self, dials: Dials) -> None:
        self._dials, self._random = dials, np.random.default_rng(0)
        self._tops = dials.highest.max(axis=0)
        self._free = np.flatnonzero(self._tops > 0) if self._tops.any() else np.zeros(1, int)
        self._is_whole = np.array([dial.is_whole for dial in dials.each])

    def each_stretch(self, plan: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """With other settings in every stretch that begins at one of `slots`."""
        rows = np.array([self._turned(row, plan[slots]) for row in plan[slots]])
        return self._dials.within(np.repeat(rows, np.diff(slots, append=len(plan)), axis=0))

    def any(self, plan: np.ndarray, faults: np.ndarray, stores: np.ndarray) -> np.ndarray:
        """With a change or two, more likely near `faults` by slot. `stores` are the dials that work the stores."""
        edited = plan.copy()
        for number in range(1 + (self._random.random() < 0.35)):
            edges = np.append(move_slots(edited), len(plan))
            stretch = self._pick(len(edges) - 1)
            if faults.any() and not number and self._random.random() < 0.6:
                slot = self._random.choice(len(faults), p=faults / faults.sum())
                stretch = max(int(np.searchsorted(edges, slot, "right")) - 1 - (self._random.random() < 0.3), 0)
            kinds = self._shift, self._shift, self._turn, self._turn, self._split, self._merge, self._tidy
            if len(stores) and self._random.random() < 0.25:
                dial = stores[self._pick(len(stores))]
                edited[edges[stretch] : edges[stretch + 1], dial] += self._stride(dial)
            else:
                kinds[self._pick(len(kinds))](edited, edges, stretch)
            edited = self._dials.within(edited)
        return edited

    def _pick(self, count: int) -> int:
        return int(self._random.random() * count)

    def _stride(self, dial: int) -> int:
        draw, reach = self._random.random(), max(self._tops[dial] / (5 if self._is_whole[dial] else 3), 1)
        return round(reach ** (draw * draw)) * (1 if self._random.random() < 0.5 else -1)

    def _turned(self, row: np.ndarray, others: np.ndarray) -> np.ndarray:
        """One or a few dials turned, or set as in another stretch. A machine often needs its pumps to move with it."""
        row, draw = row.copy(), self._random.random()
        if draw < 0.08:
            return np.where(self._random.random(len(row)) < 0.75, others[self._pick(len(others))], row)
        for _ in range(1 + (draw > 0.55) + (draw > 0.85)):
            dial = self._free[self._pick(len(self._free))]
            if self._random.random() < 0.15:
                row[dial] = others[self._pick(len(others)), dial]
            else:
                row[dial] += (stride := self._stride(dial))
                if self._is_whole[dial] and self._random.random() < 0.5:
                    growth = stride / max(row[dial] - stride, 1) * self._random.random(len(row))
                    row = np.rint(row * (1 + growth * (~self._is_whole & (self._random.random(len(row)) < 0.6))))
        return row.astype(int)

    def _turn(self, plan: np.ndarray, edges: np.ndarray, stretch: int) -> None:
        plan[edges[stretch] : edges[stretch + 1]] = self._turned(plan[edges[stretch]], plan[edges[:-1]])

    def _shift(self, plan: np.ndarray, edges: np.ndarray, stretch: int) -> None:
        """Makes the move at one end of a stretch earlier or later."""
        if len(edges) > 2:
            slot = edges[min(max(stretch + self._pick(2), 1), len(edges) - 2)]
            slots = round(6 ** (self._random.random() ** 2))
            if self._random.random() < 0.5:
                plan[slot : slot + slots] = plan[slot - 1]
            else:
                plan[max(slot - slots, 0) : slot] = plan[slot]

    def _split(self, plan: np.ndarray, edges: np.ndarray, stretch: int) -> None:
        first, last = edges[stretch : stretch + 2]
        cut, rows = first + self._pick(last - first), plan[edges[:-1]]
        row = self._turned(plan[first], rows) if self._random.random() < 0.7 else rows[self._pick(len(rows))]
        plan[slice(cut, last) if self._random.random() < 0.5 else slice(first, cut + 1)] = row

    def _merge(self, plan: np.ndarray, edges: np.ndarray, stretch: int) -> None:
        if len(edges) > 2:
            first, middle, last = edges[min(stretch, len(edges) - 3) :][:3]
            rows = plan[first], plan[middle], np.rint(plan[first:last].mean(axis=0)), plan[first:last].max(axis=0)
            plan[first:last] = rows[self._pick(len(rows))]

    def _tidy(self, plan: np.ndarray, edges: np.ndarray, stretch: int) -> None:
        """Leaves one dial alone across some moves."""
        dial, first = self._free[self._pick(len(self._free))], edges[max(stretch - 1 - self._pick(2), 0)]
        values = plan[first : edges[min(stretch + 1 + self._pick(2), len(edges) - 1)], dial]
        values[:] = values[self._pick(len(values))]
