"""Why each move is made: what its stretch of the day does, and what the model shows if the move is left out."""

import numpy as np

from dcep.advice.search.dials import move_slots
from dcep.advice.search.planning import Plan
from dcep.advice.search.trials import Trials
from dcep.advice.units import Units
from dcep_assembly.equations.step import POWER
from dcep_control.site.columns import AVAILABLE, LOAD, MAX_POWER, MIN_LEVEL, PRICE, WET_BULB
from dcep_control.site.meter import metered
from dcep_control.site.scenario import Scenario

_LEVEL, _PRICE, _LOAD, _DEGREES = 0.03, 0.08, 0.05, 1.0  # the least changes worth a word
_TOO_WARM = 0.5  # K


def clock_text(day: Scenario, step: int) -> str:
    return str(day.clock[step])[11:16]


def money(amount: float, like: float | None = None) -> str:
    """Whole units where the sum, or the one that it stands beside, is large."""
    return f"{round(amount, digits := 0 if abs(like or amount) >= 100 else 2) + 0.0:,.{digits}f}"


def reasons(plan: Plan, units: Units) -> list[str]:
    """One line for each move."""
    merit, notches = plan.merit, plan.notches
    dials, slots = merit.rig.dials, move_slots(notches)
    plans = np.array([notches] * (len(slots) + 1))
    for without, first, end in zip(plans[1:], slots, [*slots[1:], len(notches)], strict=True):
        without[first:end] = notches[first - 1] if first else np.where(merit.present >= 0, merit.present, notches[0])
    plans = dials.within(plans)
    trials = merit.rig.run(plans, (1.0, 1 + plan.margin))
    edges, lines = [*dials.firsts[slots].tolist(), len(plan.run.scenario)], []
    for number in range(len(slots)):
        rows, earlier = slice(*edges[number : number + 2]), slice(edges[max(number - 1, 0)], edges[number])
        lines.append(f"{_purpose(plan, rows, earlier, units)}.")
        if (plans[number + 1] != notches).any() and (outcome := _outcome(plan, plans, trials, number + 1)):
            lines[-1] += f" {'Without this move' if number else 'As it runs now'}, {outcome}."
    return lines


def _purpose(plan: Plan, rows: slice, earlier: slice, units: Units) -> str:
    run, columns = plan.run, plan.run.scenario.columns
    for name in (name for name in columns if name.endswith(AVAILABLE)):
        before, now = columns[name][max(rows.start - 1, 0)], columns[name][rows.start]
        if now != before:
            bank = name.removesuffix(AVAILABLE)
            return f"{bank} has only {now:g} available" if now < before else f"{bank} comes back into service"
    if MAX_POWER in columns and np.isfinite(cap := columns[MAX_POWER][rows].min()):
        return f"Power is capped at {cap:,.0f} kW, and this draws up to {run[POWER][rows].max():,.0f}"
    load = columns[LOAD][rows]
    if run.plant.stores:
        before, after = run.plant.store_levels(run.states[[rows.start, rows.stop]])
        place = int(np.abs(after - before).argmax())
        if abs(gain := after[place] - before[place]) > _LEVEL:
            store = list(run.plant.stores)[place]
            done = f"Fills {store}" if gain > 0 else f"Draws {store} down"
            return f"{done} to {after[place]:.0%} {_occasion(plan, rows, gain > 0, units)}"
    if earlier.stop > earlier.start:
        change = load.mean() - columns[LOAD][earlier].mean()
        if abs(change) > _LOAD * load.mean():
            return f"The load {'rises' if change > 0 else 'falls'} to about {units.text(load.mean(), 'cooling')}"
        wet_bulb = columns[WET_BULB][rows].mean()
        if abs(change := wet_bulb - columns[WET_BULB][earlier].mean()) > _DEGREES:
            shown = f"{units.shown(wet_bulb, 'degC'):.0f} {units.label('degC')}"
            return f"The wet bulb {'rises' if change > 0 else 'falls'} to {shown}"
    return f"Carries a load of up to {units.text(load.max(), 'cooling')} on {run[POWER][rows].mean():,.0f} kW"


def _occasion(plan: Plan, rows: slice, is_filling: bool, units: Units) -> str:
    """What makes this the time to fill a store, or to draw on it."""
    columns = plan.run.scenario.columns
    price, mean = columns[PRICE][rows].mean(), columns[PRICE].mean()
    if (mean - price if is_filling else price - mean) > _PRICE * abs(mean):
        return f"while power is {'cheap' if is_filling else 'dear'}, at {price:.3g} a kWh against the day's {mean:.3g}"
    load, usual = columns[LOAD][rows].mean(), columns[LOAD].mean()
    if (usual - load if is_filling else load - usual) > _LOAD * usual:
        return f"while the load is {'light' if is_filling else 'heavy'}, at about {units.text(load, 'cooling')}"
    return (
        "with the machines' spare capacity" if is_filling else f"to hold power to {plan.run[POWER][rows].max():,.0f} kW"
    )


def _outcome(plan: Plan, plans: np.ndarray, trials: Trials, number: int) -> str:
    """The gravest way in which one of the plans does worse than the first."""
    merit, day = plan.merit, plan.run.scenario
    if fault := _fault(plan, trials, number, 0):
        return fault
    meter = metered(trials[POWER][:, [0, number], 0].T, day.columns)
    if merit.demand.charges and (extra := np.diff(merit.demand.added(meter)).item()) > 0.01:
        return f"a higher peak adds {money(extra)} to demand charges"
    if np.diff(merit.breaches(plans[[0, number]])) > 0:
        return "a machine's minimum time is broken"
    extra = np.diff(merit.costs(trials).sum(axis=0)[[0, number]]).item()
    if extra > 0.002 * merit.day_cost:
        return f"the day costs {money(extra)} more"
    if fault := _fault(plan, trials, number, 1):
        return f"at {plan.margin:.0%} more load, {fault}"
    short = merit.short_stores(trials)
    if (lacking := short[number] - short[0]).max(initial=0) > 0:
        level = trials.levels[-1, number, 0, lacking.argmax()]
        return f"{list(trials.plant.stores)[lacking.argmax()]} is left at only {level:.0%} for the day after"
    return f"the day costs {money(extra)} more" if extra >= 0.005 else ""


def _fault(plan: Plan, trials: Trials, number: int, load: int) -> str:
    """The first fault that a plan has and the first plan has not."""
    plant, rig = trials.plant, plan.merit.rig
    kinds = {
        "": trials.inadmissible + trials.violation,
        "the load is not met": rig.unmet(trials),
        "supply water runs warm": np.maximum(trials.warmth - _TOO_WARM * (1 + load), 0),
    }
    for name, miss in plan.merit.misses(trials).items():
        what = (
            "the power cap"
            if name == MAX_POWER
            else "the reserve"
            if name.endswith(MIN_LEVEL)
            else f"the limit on {name}"
        )
        kinds[f"{what} is missed"] = miss
    is_new = np.array([values[:, number, load] > 1.05 * values[:, 0, load] for values in kinds.values()])
    if not is_new.any():
        return ""
    step = int(is_new.any(axis=0).argmax())
    words = list(kinds)[is_new[:, step].argmax()]
    if not words:
        weather = plant.disturbance_values(
            rig.day[step : step + 1].with_columns(**{LOAD: rig.day.columns[LOAD][step] * trials.loads[load]}).columns
        )[0]
        broken = plant.violated(trials.states[step, number, load], trials.inputs[step, number, load], weather)
        name, _, limit = (broken or ["the plant.a limit"])[0].partition(".")
        words = f"{name} passes a limit ({limit.replace('_', ' ')})"
        if name in plant.stores:
            level = trials.levels[step, number, load, list(plant.stores).index(name)]
            words = f"{name} is {'full' if level > 0.9 else 'empty'}" if abs(level - 0.5) > 0.4 else words
    return f"{words} at {clock_text(rig.day, step)}"
