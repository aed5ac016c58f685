"""The plant as its history leaves it: its state, what runs and since when, and the peaks of its meter."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep.advice.evidence.doubts import HOUR, Doubts, stamp, trailing
from dcep.advice.evidence.history import LEVEL, History
from dcep.calibration.whole.replay import drawn
from dcep_assembly.description.faults import listing, owner
from dcep_assembly.equations.step import POWER
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_control.planning.foresight import Past
from dcep_control.running.controller import Context
from dcep_control.running.loop import run_loop
from dcep_control.running.replay import Replay
from dcep_control.running.run import Run
from dcep_control.running.scoring.summary import counted_machines
from dcep_control.site.clock import DAY
from dcep_control.site.columns import SITE
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

_MODEL_ERROR = 0.15  # share of the last day's metered energy
_ROUNDING = 0.05  # by which a reading of a level may pass 0 or 1


@attrs.frozen(eq=False)
class Present:
    """The moment at which the history ends."""

    state: dict[str, float]
    inputs: dict[str, float]  # those that the history shows
    past: Past


def present_of(
    plant: Plant,
    history: History,
    initial: Mapping[str, Any],
    tariff: Tariff | None,
    under_rules: Callable[[Scenario], Run | None],
    doubts: Doubts,
) -> Present:
    """`under_rules` runs the site's rules, which stand in for a meter that the history lacks."""
    given = plant.initial_state(initial)
    replaced = {member for name in initial for member in plant.layout.members(owner(name))}
    state, replay = _replayed(plant, history, replaced, doubts)
    state |= {
        name: value
        for name, value in given.items()
        if name in initial or (owner(name) in replaced and owner(name) in plant.stores)
    }
    if unknown := [name for name, count in counted_machines(plant).items() if count not in history.commands]:
        doubts.notes.append(f"The history does not show when {listing(unknown)} ran, so no run times are kept.")
    if replay is not None:
        _check_model(history, replay, doubts)
    metered = _metered(history, tariff, replay, under_rules, doubts) if tariff and tariff.has_demand_charges else None
    inputs = {name: float(values[-1]) for name, values in history.commands.items()}
    return Present(state, inputs, Past(history.scenario.clock, history.commands, metered))


def run_times(plant: Plant, history: History) -> dict[str, dict[str, Any]]:
    """For each bank that the history shows: how many run, for how many hours, and whether it saw that begin."""
    found = {}
    for bank, name in counted_machines(plant).items():
        if (counts := history.commands.get(name)) is not None:
            steps = trailing(counts == counts[-1])
            found[bank] = {
                "running": round(counts[-1]),
                "hours": steps * plant.step / HOUR,
                "change_seen": steps < len(counts),
            }
    return found


def _replayed(plant: Plant, history: History, given: set[str], doubts: Doubts) -> tuple[dict[str, float], Run | None]:
    """The state after the last step, and the model's run over the last day if the commands are known.

    A reading is of the start of its step, so the model carries each one on from there.
    """
    steps, state = len(history.scenario), plant.initial_state()
    first = max(steps - round(DAY / plant.step), 0)
    last_read = {}
    for store in plant.stores:
        read = [np.isfinite(values[first:]) for name, values in history.states.items() if _gauges(plant, store, name)]
        if np.any(read):
            last_read[store] = first + int(np.flatnonzero(np.any(read, axis=0))[-1])
    for store, level in zip(plant.stores, plant.store_levels(np.array(list(state.values()))), strict=True):
        remedy = f"Give --initial {store}{LEVEL}=SHARE."
        if store in given:
            continue
        if store not in last_read:
            doubts.warnings.append(f"The level of {store} is not known, and is taken to be {level:.0%}. {remedy}")
        elif (age := (steps - 1 - last_read[store]) * plant.step) >= HOUR:
            doubts.warnings.append(
                f"The level of {store} is stale: it was last read {duration_text(age)} ago. {remedy}"
            )
    unread = {name: value for name, value in state.items() if owner(name) in plant.stores.keys() - last_read.keys()}
    rows = sorted({first, steps - 1, *last_read.values()})
    if not history.commands:
        for row in rows:
            state |= _seen(plant, history, row)
        return state, None
    whole = _replay(plant, history, slice(first, steps), state | _seen(plant, history, first))
    for row, end in zip(rows, [*rows[1:], steps], strict=True):
        run = _replay(plant, history, slice(row, end), state | _seen(plant, history, row))
        state = dict(zip(plant.states, run.states[-1].tolist(), strict=True))
    return state | unread, whole


def _gauges(plant: Plant, store: str, name: str) -> bool:
    return name in plant.stores[store].states or (name == store + LEVEL and _has_level(plant, store))


def _has_level(plant: Plant, store: str) -> bool:
    return hasattr(plant.components[store], "start_level")


def _seen(plant: Plant, history: History, row: int) -> dict[str, float]:
    """The states that a row shows, and those that follow from them."""
    seen = {name: float(values[row]) for name, values in history.states.items() if np.isfinite(values[row])}
    for store in (store for store in plant.stores if store + LEVEL in seen and store + LEVEL not in plant.states):
        level = seen.pop(store + LEVEL)
        if not -_ROUNDING <= level <= 1 + _ROUNDING:
            raise InputError(
                f"{history.scenario.name}: {store}{LEVEL} is {level:g} at {stamp(history.scenario.clock[row])}, not "
                f'0 to 1. If that is per cent, give --column "{store}{LEVEL}=HEADER:%".'
            )
        if _has_level(plant, store) and not set(plant.stores[store].states) <= set(seen):
            heel = getattr(plant.components[store], "heel", 0.0)
            seen[store + LEVEL] = min(max(level, heel), 1 - heel)
    try:
        state = plant.initial_state(seen)
    except InputError as error:
        raise InputError(f"{history.scenario.name}, at {stamp(history.scenario.clock[row])}: {error}") from None
    stores = set(map(owner, seen)) & set(plant.stores)
    return {name: value for name, value in state.items() if name in seen or owner(name) in stores}


def _replay(plant: Plant, history: History, rows: slice, state: Mapping[str, float]) -> Run:
    scenario = history.scenario[rows]
    commands = {name: np.full(len(scenario), item.start) for name, item in plant.inputs.items()}
    commands |= {name: values[rows] for name, values in history.commands.items()}
    return run_loop(plant, scenario, Replay(commands, list(plant.inputs), len(scenario)), Context(plant), initial=state)


def _check_model(history: History, replay: Run, doubts: Doubts) -> None:
    if history.power is None:
        return
    last = slice(-len(replay.scenario), None)
    usable = np.isfinite(history.power[last]) & ~history.filled[last]
    modelled, metered = drawn(replay, history.metered)[usable].sum(), history.power[last][usable].sum()
    if abs(modelled - metered) > _MODEL_ERROR * max(metered, 0.1 * replay[POWER].max() * usable.sum()):
        hours = replay.scenario.step / 3600
        doubts.warnings.append(
            f"On the history's last day the model draws {modelled * hours:,.0f} kWh, and the meter shows "
            f"{metered * hours:,.0f}. Check the meter, or fit the plant again with dcep calibrate."
        )


def _metered(
    history: History, tariff: Tariff, replay: Run | None, under_rules: Callable[[Scenario], Run | None], doubts: Doubts
) -> np.ndarray | None:
    """The site's kW in each step; NaN where it is not known."""
    scenario, power = history.scenario, history.power
    month = (scenario.clock[-1] + np.timedelta64(int(scenario.step), "s")).astype("datetime64[M]")
    rows = np.flatnonzero(scenario.clock >= month)
    remedy = "Give the meter's as earlier_peaks in the tariff."
    if len(rows) and str(month) not in dict(tariff.earlier_peaks):
        if power is None:
            run = under_rules(scenario[rows[0] :])
            how = "taken as zero" if run is None else "estimated from the site's rules"
            doubts.warnings.append(f"The history has no power, so the month's peak so far is {how}. {remedy}")
            power = None if run is None else np.append(np.full(rows[0], np.nan), run[POWER])
        else:
            elapsed = (scenario.clock[-1] - month).astype(int) + scenario.step
            if (missing := elapsed - np.isfinite(power[rows]).sum() * scenario.step) >= DAY:
                doubts.warnings.append(
                    f"The history lacks {duration_text(missing)} of this month, so its peak may be higher. {remedy}"
                )
            if replay is not None and (rest := replay[POWER] - drawn(replay, history.metered)).any():
                doubts.notes.append(
                    f"The log meters only part of the plant: {rest.max():,.0f} kW is added to its peaks."
                )
                power = power + rest.max()
    return None if power is None else power + scenario.columns.get(SITE, 0.0)
