"""Why each move is made: what its stretch of the day does, and what the model shows if the move is left out."""

import numpy as np

from dcep.advice.costs import costs_of
from dcep.advice.search.dials import move_slots
from dcep.advice.search.planning import Plan
from dcep.advice.search.trials import Trials
from dcep.advice.units import Units
from dcep_assembly.equations.step import POWER
from dcep_control.site.columns import AVAILABLE, LOAD, MAX_POWER, MIN_LEVEL, PRICE, WET_BULB
from dcep_control.site.scenario import Scenario

_LEVEL, _PRICE, _LOAD, _DEGREES = 0.03, 0.08, 0.05, 1.0  # the least changes worth a word
_TOO_WARM = 0.5  # K


def clock_text(day: Scenario, step: int) -> str:
    return str(day.clock[step])[11:16]


def money(amount: float, like: float | None = None) -> str:
    """Whole units where the sum, or the one that it stands beside, is large."""
    return f"{round(amount, digits := 0 if abs(like or amount) >= 100 else 2) + 0.0:,.{digits}f}"


@np.errstate(all="ignore")  # a trial may diverge once it has a fault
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
    load, power = columns[LOAD][rows], run[POWER][rows].mean()
    if run.plant.stores:
        levels = run.plant.store_levels(run.states[[earlier.start, rows.start, rows.stop]])
        for is_ending, gains in ((False, levels[2] - levels[1]), (True, levels[1] - levels[0])):
            place = int(np.abs(gains).argmax())
            store, gain, level = list(run.plant.stores)[place], gains[place], levels[2, place]
            if abs(gain) > _LEVEL and not is_ending:
                done = f"Fills {store}" if gain > 0 else f"Draws {store} down"
                return f"{done} to {level:.0%} {_occasion(plan, rows, gain > 0, units)}"
            if abs(gain) > _LEVEL:
                return (
                    f"Holds {store} near {level:.0%}, and carries a load of up to {units.text(load.max(), 'cooling')}"
                )
    if earlier.stop > earlier.start:
        is_up = power > run[POWER][earlier].mean()
        way, sign = ("rises", 1) if is_up else ("falls", -1)
        if sign * (load.mean() - columns[LOAD][earlier].mean()) > _LOAD * load.mean():
            return f"The load {way} to about {units.text(load.mean(), 'cooling')}"
        if sign * ((wet_bulb := columns[WET_BULB][rows].mean()) - columns[WET_BULB][earlier].mean()) > _DEGREES:
            return f"The wet bulb {way} to {units.shown(wet_bulb, 'degC'):.0f} {units.label('degC')}"
    return f"Carries a load of up to {units.text(load.max(), 'cooling')} on about {power:,.0f} kW of power"


def _occasion(plan: Plan, rows: slice, is_filling: bool, units: Units) -> str:
    """What makes this the time to fill a store, or to draw on it."""
    columns = plan.run.scenario.columns
    price, mean = columns[PRICE][rows].mean(), columns[PRICE].mean()
    if (mean - price if is_filling else price - mean) > _PRICE * abs(mean):
        return f"while power is {'cheap' if is_filling else 'dear'}, at {price:.3g} a kWh against the day's {mean:.3g}"
    load, usual = columns[LOAD][rows].mean(), columns[LOAD].mean()
    if (usual - load if is_filling else load - usual) > _LOAD * usual:
        return f"while the load is {'light' if is_filling else 'heavy'}, at about {units.text(load, 'cooling')}"
    if is_filling:
        return "with the machines' spare capacity"
    if any(store.cold is None for store in plan.run.plant.stores.values()):
        return "to buy less power"
    return (
        f"to hold power to {plan.run[POWER][rows].max():,.0f} kW" if plan.merit.demand.charges else "to spare machines"
    )


def _outcome(plan: Plan, plans: np.ndarray, trials: Trials, number: int) -> str:
    """The gravest way in which one of the plans does worse than the first."""
    merit = plan.merit
    if fault := _fault(plan, trials, number, 0):
        return fault
    own, other = (costs_of(run, merit.demand) for run in (plan.run, merit.rig.replay(plans[number])))
    if (extra := other["demand"] - own["demand"]) >= 0.005:
        return f"a higher peak adds {money(extra)} to demand charges"
    if np.diff(merit.breaches(plans[[0, number]])) > 0:
        return "a machine's minimum time is broken"
    if (extra := other["total"] - own["total"]) > 0.002 * merit.day_cost:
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
    rig = plan.merit.rig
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
    return f"{words or _broken(plan, trials, (step, number, load))} at {clock_text(rig.day, step)}"


def _broken(plan: Plan, trials: Trials, place: tuple[int, int, int]) -> str:
    """The first of the plant's own limits that a step of a trial passes."""
    plant, row = trials.plant, plan.run.scenario[place[0] :][:1]
    columns = row.with_columns(**{LOAD: row.columns[LOAD] * trials.loads[place[2]]}).columns
    broken = plant.violated(trials.states[place], trials.inputs[place], plant.disturbance_values(columns)[0])
    name, _, limit = next(iter(broken), "").partition(".")
    levels = dict(zip(plant.stores, trials.levels[place], strict=True))
    if abs(levels.get(name, 0.5) - 0.5) > 0.4:
        return f"{name} is {'full' if levels[name] > 0.5 else 'empty'}"
    if limit == "flow_reversed":
        return f"flow reverses in {name}"
    if limit in ("flow_too_high", "flow_too_low"):  # the second is too much flow the other way
        return f"too much water flows through {name}"
    return f"{name} passes a limit ({limit.replace('_', ' ')})" if limit else "a limit is reached"
