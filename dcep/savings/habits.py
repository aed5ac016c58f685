"""How one run sets its inputs differently from another, in an operator's words."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import POWER
from dcep_components.base.water import NO_FLOW
from dcep_components.catalogue import PUMPS
from dcep_components.chillers.chiller import Chiller
from dcep_components.storage.tank import Tank
from dcep_components.towers.tower import Tower
from dcep_control.running.run import Run
from dcep_control.site.columns import LOAD, PRICE

_MOST, _NOTABLE = 4, 0.04  # differences named; and the least that is, as a share of the input's range
_ALWAYS = "on average"
_GENERAL = 0.7  # a difference is general if its mean is this share of that in the third where it is greatest
_LEAST_SHARE = 0.1  # of some hours, for which equipment must run for its mean in them to count
_THIRDS = {LOAD: ("at low load", "at high load"), PRICE: ("in cheap hours", "in dear hours")}


@attrs.frozen
class Habit:
    """An input's means over the run and over parts of it, counting only the steps in which it acts."""

    kind: str
    subject: str
    unit: str
    span: float  # a difference is judged against this
    means: Mapping[str, float]  # by when


def habits(run: Run) -> dict[str, Habit]:
    """Each input's habit. Copies of a component count as one."""
    plant, periods = run.plant, dict(_periods(run))
    group_of = {member: group for group, members in plant.layout.groups.items() for member in members}
    alike: dict[tuple[str, str], list[str]] = {}
    for name in plant.inputs:
        alike.setdefault((group_of.get(owner(name), owner(name)), name.partition(".")[2]), []).append(name)
    found = {}
    for (subject, variable), names in alike.items():
        item, kind = plant.inputs[names[0]], _kind(run, names[0])
        span = item.upper - item.lower
        sums: Any  # over `weights`, they give the mean
        weights: Any
        if kind in ("machines", "store"):
            sums, weights, span = sum(run[name] for name in names), np.ones(len(run.scenario)), span * len(names)
        elif kind == "condenser":
            weights = sum(run[f"{name}.running"] for name in _cooled_by(run, owner(names[0])))
            sums = sum(run[name] for name in names) * (weights > 0)
        else:
            acting = [_is_acting(run, name) for name in names]
            sums, weights = sum(run[name] * acts for name, acts in zip(names, acting, strict=True)), sum(acting)
        active = np.greater(weights, 0) * 1.0
        means = {
            when: float(steps @ sums / (steps @ weights))
            for when, steps in periods.items()
            if steps @ active > _LEAST_SHARE * steps.sum()
        }
        label = f"{subject}.{variable}"
        if kind == "machines" and span > 1:
            subject = _counted(run, subject, names)
        found[label] = Habit(kind, label if kind == "other" else subject, item.unit, span, means)
    return found


def differences(own: Mapping[str, Habit], other: Mapping[str, Habit], rival: str) -> list[str]:
    """The greatest differences from the habits of the run called `rival`, each as a phrase that starts with a verb."""
    ranked = []
    for name in (name for name in own if name in other):
        habit, theirs = own[name], other[name].means
        gaps = {when: mean - theirs[when] for when, mean in habit.means.items() if when in theirs}
        if not gaps:
            continue
        when = max(gaps, key=lambda when: abs(gaps[when]))
        when = _ALWAYS if gaps.get(_ALWAYS, 0) * gaps[when] >= _GENERAL * gaps[when] ** 2 and _ALWAYS in gaps else when
        pair = habit.means[when], theirs[when]
        span = max(map(abs, pair)) if habit.kind == "condenser" or not np.isfinite(habit.span) else habit.span
        if span and (size := abs(gaps[when]) / span) >= _NOTABLE:
            ranked.append((size, f"{_phrase(habit, *pair, rival)} {when}"))
    return [text for _, text in sorted(ranked, key=lambda found: -found[0])[:_MOST]]


def _periods(run: Run) -> Iterator[tuple[str, np.ndarray]]:
    """All the steps, and those in the lowest and the highest third of the load and of the price."""
    yield _ALWAYS, np.ones(len(run.scenario))
    for column, (lower, higher) in _THIRDS.items():
        values = run[column]
        if np.ptp(values) > 0.02 * np.abs(values).max():
            low, high = np.sort(values)[[len(values) // 3, -1 - len(values) // 3]]
            is_low, is_high = values <= low, values >= high
            if low == high:  # one of a tariff's few prices fills the middle third
                is_low = values < low if values.min() < low else is_low
                is_high = values > high if values.max() > high else is_high
            yield from ((lower, is_low * 1.0), (higher, is_high * 1.0))


def _kind(run: Run, name: str) -> str:
    component, _, variable = name.partition(".")
    unit, item = run.plant.components[component], run.plant.inputs[name]
    if variable == "running" and item.integer:
        return "machines"
    if variable == "flow" and isinstance(unit, PUMPS):
        return "condenser" if _cooled_by(run, component) else "pump"
    kinds = {"flow": (Tank, "store"), "fan_speed": (Tower, "fans"), "air_flow": (Tower, "air")}
    base, kind = (kinds | {"setpoint": (Chiller, "supply"), "dp_setpoint": (PUMPS, "pressure")}).get(variable, ((), ""))
    return kind if isinstance(unit, base) else "other"  # type: ignore[arg-type]


def _counted(run: Run, subject: str, inputs: list[str]) -> str:
    """What some `running` inputs count: "chillers" if there are no others, else "machines of big"."""
    units = run.plant.components
    for kind, all_of_them, some in ((Chiller, "chillers", "machines"), (Tower, "tower cells", "cells")):
        if isinstance(units[owner(inputs[0])], kind):
            is_all = sum(isinstance(unit, kind) for unit in units.values()) == len(inputs)
            return all_of_them if is_all else f"{some} of {subject}"
    return f"machines of {subject}"


def _cooled_by(run: Run, pump: str) -> list[str]:
    """The chillers whose condensers are on a pump's circuit, if that has a tower."""
    parts, circuit_of = run.plant.components, run.plant.system.network.circuit_of
    passages = [name for name, circuit in circuit_of.items() if circuit == circuit_of.get(f"{pump}.flow")]
    if not any(isinstance(parts[owner(name)], Tower) for name in passages):
        return []
    condensers = [owner(name) for name in passages if name.endswith(".condenser_flow")]
    return [name for name in condensers if isinstance(parts[name], Chiller) and f"{name}.running" in run.plant.inputs]


def _is_acting(run: Run, name: str) -> np.ndarray:
    """A setting means nothing while its machine is off, or a tower's while it has no water."""
    component, acting = owner(name), np.ones(len(run[POWER]))
    if (running := f"{component}.running") != name and running in run.plant.inputs:
        acting = np.maximum(run[running], 0)
    if isinstance(run.plant.components[component], Tower) and f"{component}.flow" in run.columns:
        acting = acting * (run[f"{component}.flow"] > NO_FLOW)
    return acting


def _phrase(habit: Habit, own: float, other: float, rival: str) -> str:
    name, gap, is_more = habit.subject, abs(own - other), own > other
    match habit.kind:
        case "machines" if habit.span == 1:
            return f"runs {name} {own:.0%} of the time, not {other:.0%},"
        case "machines":
            return f"runs {own:.1f} {name}, not {other:.1f},"
        case "condenser" | "pump" | "air" if other > 0.2 * own > 0:
            change = f"{gap / other:.0%} {'faster' if is_more else 'slower'}"
            if habit.kind == "condenser":
                return f"runs condenser water {change} through each chiller"
            return f"runs {'the fans of ' * (habit.kind == 'air')}{name} {change}"
        case "condenser":
            return f"runs {name} at {own:,.0f} kg/s for each chiller, not {other:,.0f},"
        case "pump" | "air":
            return f"runs {name} at {own:,.0f} kg/s, not {other:,.0f},"
        case "fans":
            return f"runs the fans of {name} at {own:.0%} speed, not {other:.0%},"
        case "supply":
            return f"holds the water from {name} at {own:.1f} °C, not {other:.1f},"
        case "pressure":
            return f"holds the differential pressure of {name} at {own:,.0f} kPa, not {other:,.0f},"
        case "store" if own * other > 0 and min(abs(own), abs(other)) >= 0.5:
            return f"{'charges' if own > 0 else 'draws on'} {name} at {abs(own):,.0f} kg/s, not {abs(other):,.0f},"
        case "store":
            doing = ["rests" if abs(x) < 0.5 else "charges" if x > 0 else "draws on" for x in (own, other)]
            rates = [f" at {abs(x):,.0f} kg/s" * (abs(x) >= 0.5) for x in (own, other)]
            return f"{doing[0]} {name}{rates[0]}, where {rival} {doing[1]} it{rates[1]},"
    unit = {"1": "", "degC": " °C"}.get(habit.unit, f" {habit.unit}")
    decimals = max(1 - int(np.floor(np.log10(gap))), 0)
    return f"sets {name} to {own:z,.{decimals}f}{unit}, not {other:z,.{decimals}f}{unit},"
