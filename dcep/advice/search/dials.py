"""What an operator turns, and the round values that each can be set to."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from dcep.advice.units import Units, kind_of
from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.planning.points.bands import Bands
from dcep_control.running.conditions import upper_bounds
from dcep_control.site.columns import AVAILABLE, MAX_POWER
from dcep_control.site.scenario import Scenario

_MARK = 1800  # seconds: moves fall on the hour and the half hour
_MOST_NOTCHES, _LEAST_NOTCHES, _LEAST_DEGREES = 45, 8, 0.5
Ranges = Mapping[str, tuple[float, float]]


@attrs.frozen(eq=False)
class Dial:
    """One input, or the same input of identical copies. Copies take one value, or share out a count."""

    name: str
    inputs: tuple[str, ...]
    kind: str  # as `Units` takes it
    is_whole: bool
    notches: np.ndarray  # (notch, input): rising

    def value(self, inputs: np.ndarray) -> np.ndarray:
        """The copies' total count or common value, along the last axis."""
        return inputs.sum(axis=-1) if self.is_whole else inputs.mean(axis=-1)


@attrs.frozen(eq=False)
class Dials:
    """A plan is an array of notch numbers by slot and dial. A move is a slot that differs from the one before."""

    each: Sequence[Dial]
    places: Sequence[list[int]]  # by dial: of its inputs among the plant's
    firsts: np.ndarray  # by slot: its first step
    slot_of: np.ndarray  # by step
    highest: np.ndarray  # (slot, dial): the top notch, which an outage lowers
    events: np.ndarray  # the slots at which an outage or a cap begins or ends

    @classmethod
    def of(cls, plant: Plant, day: Scenario, bands: Bands, units: Units) -> "Dials":
        ranges = {name: _range(plant, name, bands) for name in plant.inputs}
        dials = [_dial(plant, name, inputs, ranges, units) for name, inputs in _groups(plant, day, ranges)]
        places = [[list(plant.inputs).index(name) for name in dial.inputs] for dial in dials]
        firsts = _slots(day)
        upper = upper_bounds(plant, day.columns)[firsts, None] + 1e-9
        fitting = [
            (dial.notches <= upper[..., own]).all(axis=2).sum(axis=1) for dial, own in zip(dials, places, strict=True)
        ]
        for dial, counts in zip(dials, fitting, strict=True):
            if not counts.all():
                raise InputError(
                    f"{dial.name} is held at {dial.notches[0, 0]:g} or more, but {owner(dial.name)}{AVAILABLE} allows "
                    f"fewer at {day.clock[firsts[counts.argmin()]]}. Drop the limit or the outage."
                )
        slot_of = np.searchsorted(firsts, np.arange(len(day)), "right") - 1
        return cls(dials, places, firsts, slot_of, np.array(fitting).T - 1, np.flatnonzero(_events(day)[firsts]))

    def commands(self, plans: np.ndarray) -> np.ndarray:
        """The plant's inputs, for notches by dial along the last axis."""
        commands = np.empty((*plans.shape[:-1], sum(map(len, self.places))))
        for number, (dial, own) in enumerate(zip(self.each, self.places, strict=True)):
            commands[..., own] = dial.notches[plans[..., number]]
        return commands

    def nearest(self, commands: np.ndarray) -> np.ndarray:
        """The inverse, as nearly as can be."""
        misses = (
            np.abs(dial.value(commands[..., own])[..., None] - dial.value(dial.notches))
            for dial, own in zip(self.each, self.places, strict=True)
        )
        return np.stack([miss.argmin(axis=-1) for miss in misses], axis=-1)

    def within(self, plans: np.ndarray) -> np.ndarray:
        return np.clip(plans, 0, self.highest)


def move_slots(plan: np.ndarray) -> np.ndarray:
    """The slot at which each move is made, the first included."""
    return np.flatnonzero(np.append(True, (plan[1:] != plan[:-1]).any(axis=1)))


def _slots(day: Scenario) -> np.ndarray:
    """The first step of each. An outage or a cap may call for a move between the marks."""
    steps = np.arange(len(day))
    is_first = (np.diff(day.clock.astype(np.int64) // _MARK, prepend=0) != 0) & (steps * day.step >= _MARK)
    is_first &= (len(day) - steps) * day.step >= _MARK
    return np.flatnonzero(is_first | _events(day) | (steps == 0))


def _events(day: Scenario) -> np.ndarray:
    is_event = np.zeros(len(day), bool)
    for name, values in day.columns.items():
        if name == MAX_POWER or name.endswith(AVAILABLE):
            is_event[1:] |= values[1:] != values[:-1]
    return is_event


def _range(plant: Plant, name: str, bands: Bands) -> tuple[float, float]:
    item = plant.inputs[name]
    low, high = np.clip(bands[name][:2], item.lower, item.upper) if name in bands else (item.lower, item.upper)
    if item.integer and math.ceil(low) > math.floor(high):
        raise InputError(f"The limit on {name}, {low:g} to {high:g}, holds no whole number. Give a count of machines.")
    return (math.ceil(low), math.floor(high)) if item.integer else (float(low), float(high))


def _groups(plant: Plant, day: Scenario, ranges: Ranges) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Copies go together, unless they differ or one can stop while it has a flow of its own to set."""
    done: set[str] = set()
    group_of = {member: group for group, members in plant.layout.groups.items() for member in members}
    for name in (name for name in plant.inputs if name not in done):
        component, _, own = name.partition(".")
        members = plant.layout.groups.get(group_of.get(component, ""), [component])
        inputs = tuple(f"{member}.{own}" for member in members)
        is_alike = all(
            plant.components[member] == plant.components[component]
            and ranges.get(other) == ranges[name]
            and member + AVAILABLE not in day.columns
            and not (member in plant.machines and f"{member}.flow" in plant.inputs)
            for member, other in zip(members, inputs, strict=True)
        )
        if is_alike and len(inputs) > 1:
            done.update(inputs)
            yield f"{group_of[component]}.{own}", inputs
        else:
            yield name, (name,)


def _dial(plant: Plant, name: str, inputs: tuple[str, ...], ranges: Ranges, units: Units) -> Dial:
    (low, high), kind, copies = ranges[inputs[0]], kind_of(plant, inputs[0]), len(inputs)
    if plant.inputs[inputs[0]].integer:
        totals = np.arange(copies * int(low), copies * int(high) + 1)
        return Dial(name, inputs, kind, True, (totals[:, None] + np.arange(copies)[::-1]) // copies * 1.0)
    item = plant.inputs[inputs[0]]
    gap = min((item.upper - item.lower) / _MOST_NOTCHES, (high - low) / _LEAST_NOTCHES)
    gap = max(units.shown(gap, kind) - units.shown(0.0, kind), _LEAST_DEGREES * (kind == "degC"))
    shown = _round_values(units.shown(low, kind), units.shown(high, kind), gap)
    values = np.clip([units.taken(value, kind) for value in shown] or [low], low, high) + 0.0
    return Dial(name, inputs, kind, False, np.tile(values[:, None], copies))


def _round_values(low: float, high: float, gap: float) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten, and the ends to one more digit."""
    if high - low < 1e-9:
        return []
    decade = 10.0 ** math.floor(math.log10(gap))
    gap = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= gap - 1e-12)

    def multiples(unit: float) -> list[float]:
        return [round(n * unit, 9) for n in range(math.ceil(low / unit - 1e-6), math.floor(high / unit + 1e-6) + 1)]

    coarse, fine = multiples(gap), multiples(gap / 5)
    ends = [end for end in fine[:1] + fine[-1:] if all(abs(end - value) > gap / 2 for value in coarse)]
    return sorted({*coarse, *ends})
