"""A plan as a list of things to do, by the clock."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dcep.advice.search.dials import Dial, move_slots
from dcep.advice.search.planning import Plan
from dcep.advice.sheet.reasons import clock_text, reasons
from dcep.advice.units import Units
from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.storage.tank import Tank
from dcep_components.towers.tower import Tower
from dcep_control.site.columns import LOAD


@attrs.frozen
class Move:
    """All that is changed at one time. The first move states every setting that is in use."""

    time: str  # ISO 8601
    clock: str  # as the sheet shows it
    actions: tuple[str, ...]
    kept: tuple[str, ...]  # in the first move: the settings that already are as they should be
    reason: str
    inputs: Mapping[str, float]  # every input from then on, in dcep's own units
    levels: Mapping[str, float]  # of the stores, when it is made
    peak_load_kW: float  # forecast, until the next move


def moves_of(plan: Plan, present: Mapping[str, float], units: Units) -> list[Move]:
    run, dials = plan.run, plan.merit.rig.dials
    plant, slots, stamps = run.plant, move_slots(plan.notches), run.scenario.stamps()
    firsts, before, moves = dials.firsts[slots], dict(present), list[Move]()
    peaks = np.maximum.reduceat(run[LOAD], firsts).tolist()
    for slot, first, peak, reason in zip(slots, firsts, peaks, reasons(plan, units), strict=True):
        inputs = dict(zip(plant.inputs, dials.commands(plan.notches[slot]).tolist(), strict=True))
        told = {True: list[str](), False: list[str]()}
        for dial in sorted(dials.each, key=lambda dial: _rank(plant, dial)):
            counted_by = [plant.machines.get(owner(name), name) for name in dial.inputs]
            if counted_by[0] not in dial.inputs and not any(inputs[name] for name in counted_by):
                continue  # an idle machine's settings can wait until it starts
            new, old = ([values.get(name) for name in dial.inputs] for values in (inputs, before))
            is_same = None not in old and bool(np.allclose(new, old, rtol=1e-3, atol=1e-6))  # type: ignore[arg-type]
            if not is_same or not moves:
                told[is_same].append(_action(plant, dial, new, None if None in old or is_same else old, units))
            before |= dict(zip(dial.inputs, new, strict=True))  # type: ignore[arg-type]
        levels = dict(zip(plant.stores, plant.store_levels(run.states[first]).tolist(), strict=True))
        clock = clock_text(run.scenario, first)
        moves.append(Move(stamps[first], clock, tuple(told[False]), tuple(told[True]), reason, inputs, levels, peak))
    return moves


def _rank(plant: Plant, dial: Dial) -> int:
    """Machines come first, then stores."""
    component = owner(dial.inputs[0])
    return (
        0
        if dial.is_whole and not isinstance(plant.components[component], Tower)
        else 1
        if component in plant.stores
        else 2
    )


def _action(plant: Plant, dial: Dial, new: Sequence[Any], old: Sequence[Any] | None, units: Units) -> str:
    name, _, own = dial.name.partition(".")
    component, copies = plant.components[owner(dial.inputs[0])], len(dial.inputs)
    if dial.is_whole and own == "running":
        count, what = round(sum(new)), " cells" if isinstance(component, Tower) else ""
        change = None if old is None else count - round(sum(old))
        verb = "start" if (change or 0) > 0 else "stop"
        if plant.inputs[dial.inputs[0]].upper * copies == 1:
            return f"{name}: {verb if change else 'on' if count else 'off'}"
        if count == 0:
            return f"{name}: {'stop all' if change else 'off'}"
        what = what.removesuffix("s") if count == 1 else what
        shared = f" ({' + '.join(f'{each:g}' for each in new)})" if copies > 1 else ""
        return f"{name}: {f'{verb} {abs(change)}, to ' if change else ''}run {count}{what}{shared}"
    each = " each" if copies > 1 and dial.kind in ("kg/s", "air", "kW") else ""
    if isinstance(component, Tank) and own == "flow":
        way = "charge" if new[0] > 0 else "discharge"
        return f"{name}: {f'{way} at {units.text(abs(new[0]), dial.kind)}{each}' if new[0] else 'idle'}"
    value = " + ".join(f"{each:g}" for each in new) if dial.is_whole else units.text(new[0], dial.kind).strip()
    return f"{name}: {own.replace('dp_', 'pressure_').replace('_', ' ')} {value}{each}"
