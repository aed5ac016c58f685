"""A run's scores and warnings."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcep_assembly.description.faults import listing, owner
from dcep_assembly.equations.ledger import STORED, UNEXPLAINED, circuit_imbalances, purchases
from dcep_assembly.equations.loads import stand_ins
from dcep_assembly.equations.step import COOLING, POWER
from dcep_assembly.plant import Plant
from dcep_components.base.units import KW_PER_TON
from dcep_components.catalogue import PUMPS
from dcep_components.chillers.chiller import Chiller
from dcep_components.towers.tower import Tower
from dcep_control.running.record import Record
from dcep_control.running.scoring.coverage import coverage_warnings, outside
from dcep_control.running.scoring.service import max_delivered_temp, unpaid_condenser_flow, water_m3
from dcep_control.running.scoring.site import site_scores, site_warnings
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.meter import power_cost

_NOTABLE_UNMET, _NOTABLE_IMBALANCE, _NOTABLE_SETTLEMENT = 1e-4, 5e-3, 0.03
_NOTABLE_LEVEL, _MOST_NOTICES = 0.05, 2
REVERSED = (
    "Water ran backwards through a one-way component, which can create cold and hide unmet load. If that is an open "
    "bypass or a pipe, give it reversible = true."
)


def ratio(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator > 0 else None


def usual_price(prices: np.ndarray) -> float:
    """What leftover cold and unmet load are valued at. A spike does not move it."""
    return max(float(np.median(prices)), 0.0)


def stock_cost(stored_gain: Any, energy: Any, cooling: Any, usual: float) -> Any:
    """What it would cost to take out the heat that the stores gained, at the run's own efficiency. All are in kWh."""
    return stored_gain * np.maximum(energy, 0) / np.where(cooling > 0, cooling, np.inf) * usual


def counted_machines(plant: Plant) -> dict[str, str]:
    """The `machines` that count in `starts`: all but tower cells, pumps, and switches such as a valve's."""
    models = plant.system.network.declarations
    return {
        name: running
        for name, running in plant.machines.items()
        if not isinstance(plant.components[name], (Tower, *PUMPS))
        and (running.endswith(".running") or any(term == "electricity" for term, _, _ in models[name].ledger))
    }


def settlement(run: Record) -> dict[str, float]:
    """What the settled cost adds to the bill: for heat left in `stores`, and for `unmet` load."""
    hours, usual = run.scenario.step / 3600, usual_price(run[PRICE])
    energy, cooling = (float(run[name].sum()) * hours for name in (POWER, COOLING))
    return {
        "stores": float(stock_cost(-sum(run.ledger[STORED].values()), energy, cooling, usual)),
        "unmet": float(np.maximum(run[LOAD] - run[COOLING], 0) @ np.maximum(run[PRICE], usual)) * hours,
    }


def saving(cost: float, yardstick_cost: float) -> float | None:
    return None if (share := ratio(cost, yardstick_cost)) is None else 1 - share


def summarise(run: Record) -> dict[str, Any]:
    """The scores of one run. `saving` needs the baseline's run too: see `with_savings`."""
    hours, power, columns = run.scenario.step / 3600, run[POWER], run.scenario.columns
    energy, cooling, demand = (float(column.sum()) * hours for column in (power, run[COOLING], run[LOAD]))
    itemised = run.tariff and run.tariff.bill(run.scenario.clock, run.scenario.step, power, columns)
    electricity = itemised.total if itemised else float(power_cost(power, columns).sum()) * hours
    bought = purchases(run.plant, run.outputs.sum(axis=0))
    bill = electricity + sum(purchase["cost"] for purchase in bought.values())
    settled = settlement(run)
    created = [*circuit_imbalances(run.plant, run.outputs.sum(axis=0)), *run.ledger[UNEXPLAINED].values()]
    chillers = [name for name, component in run.plant.components.items() if isinstance(component, Chiller)]
    summary: dict[str, Any] = {
        "bill": bill,
        "settled_cost": bill + sum(settled.values()),
        "energy_kWh": energy,
        "peak_kW": float(power.max()),
        "kw_per_ton": ratio(energy * KW_PER_TON, cooling),
        "unmet_fraction": ratio(max(demand - cooling, 0.0), demand),
        "starts": round(sum(np.maximum(np.diff(run[name]), 0).sum() for name in counted_machines(run.plant).values())),
        "imbalance_fraction": ratio(max(map(abs, created)), cooling),
        "limit_violations": len(run.violations),
        "repaired_commands": len(run.repairs),
        "max_supply_temp": _max_supply_temp(run, chillers),
        "max_delivered_temp": max_delivered_temp(run),
        "water_m3": water_m3(run),
        "decision_ms": run.decision_ms,
        "events": dict(run.events),
        "price_lag_s": float(run.provenance.get("price_lag", 0)),
    }
    if run.plant.layout.covered:
        summary["time_outside"] = float(outside(run).mean())
    summary |= site_scores(run)
    if "metered" in run.provenance:  # the replay of a log
        summary["metered"] = run.provenance["metered"]
    if bought:
        summary["purchases"] = {"electricity": {"cost": electricity, "kWh": energy}, **bought}
    if itemised:
        summary["itemised_bill"] = itemised.to_dict()
    summary["warnings"] = [*_warnings(run, summary, settled["stores"]), *(itemised.notes if itemised else ())]
    return summary


def yardstick(summaries: Mapping[str, Mapping[str, Any]]) -> str | None:
    """The run that savings are measured against: the replay of the plant's own log, or else the baseline."""
    replays = (name for name, summary in summaries.items() if "metered" in summary)
    return next(replays, "baseline" if "baseline" in summaries else None)


def with_savings(scores: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each run's summary, with its saving where there is a yardstick, and its share of the foresight plan's."""
    summaries = {name: dict(summary) for name, summary in scores.items()}
    if against := yardstick(summaries):
        for summary in summaries.values():
            summary["saving"] = saving(summary["settled_cost"], summaries[against]["settled_cost"])
        if (best := summaries.get("foresight", {}).get("saving")) is not None:
            for summary in summaries.values():
                summary["share_of_foresight"] = ratio(summary["saving"], best)
    return summaries


def _max_supply_temp(run: Record, chillers: list[str]) -> float | None:
    """The warmest water that left a running chiller for the plant, rather than for another running one in series."""
    columns, supplied = list(run.plant.states), []
    for train in run.plant.system.flows.trains:
        is_last = np.ones(len(run.scenario), bool)
        for name in (owner(water) for water in reversed(train) if water.endswith(".flow") and owner(water) in chillers):
            running = run[f"{name}.running"] > 0
            supplied.append(run.states[1:, columns.index(f"{name}.supply_temp")][running & is_last])
            is_last &= ~running
    return max((float(temps.max()) for temps in supplied if len(temps)), default=None)


def _warnings(run: Record, summary: Mapping[str, Any], leftover: float) -> Iterator[str]:
    steps = f"of {len(run.scenario):,} steps"
    if run.scenario.synthetic:
        yield "The scenario is synthetic: its load, weather and prices were generated, not measured."
    yield from run.scenario.notes
    yield from site_warnings(run)
    yield from stand_ins(run.plant.system.network, run.scenario.columns)
    yield from run.plant.warnings
    yield from unpaid_condenser_flow(run)
    yield from coverage_warnings(run)
    yield from run.provenance.get("caveats", ())
    if run.provenance.get("sees_future"):
        yield "It was given the true future, so it is a yardstick and cannot run a real plant."
    if run.tariff and not run.provenance.get("optimises_demand") and run.tariff.has_demand_charges:
        yield "The controller sees only the tariff's energy price, and does not optimise the demand charges."
    if (summary["unmet_fraction"] or 0) > _NOTABLE_UNMET:
        yield (
            f"{summary['unmet_fraction']:.2%} of the load was not met. The settled cost charges each kWh of it as a "
            "kWh of electricity, and the bill does not."
        )
    if summary["kw_per_ton"] is None:
        yield "No cooling was delivered, so stored heat has no price in the settled cost."
    if abs(leftover) > _NOTABLE_SETTLEMENT * abs(summary["bill"]):
        yield (
            f"Stored cold ends far from where it began, and settling it at the usual price moves the bill by "
            f"{leftover:+,.2f}. That is an estimate: compare the bills too, or score a longer period."
        )
    for store, first, last in zip(run.plant.stores.values(), *run.plant.store_levels(run.states[[0, -1]]), strict=True):
        if store.cold is None and abs(last - first) > _NOTABLE_LEVEL:
            yield (
                f"{store.name} went from {first:.0%} to {last:.0%} full. It books no heat, so the settled cost does "
                "not price that change."
            )
    if (summary["imbalance_fraction"] or 0) > _NOTABLE_IMBALANCE:
        yield f"A circuit created or lost heat equal to {summary['imbalance_fraction']:.2%} of the cooling delivered."
    if run.violations:
        yield f"Limits were violated in {len(run.violations):,} {steps}: {_tally(run.violations)}."
    if any(name.endswith("_reversed") for names in run.violations.values() for name in names):
        yield REVERSED
    if run.repairs:
        causes = f" They broke {_tally(run.repair_causes)}." if run.repair_causes else ""
        yield f"Commands were repaired in {len(run.repairs):,} {steps}: {_tally(run.repairs)}.{causes}"
    yield from _notices(run, steps)
    for event, count in run.events.items():
        yield f"It {event} in {count:,} {steps}."


def _notices(run: Record, steps: str) -> Iterator[str]:
    """A line for each component's notice, but one line for a notice that many components raise."""
    raised: dict[str, Counter[str]] = {}
    for name, message in run.plant.system.gather("notices").items():
        if count := int(np.count_nonzero(run[name])):
            raised.setdefault(message, Counter())[owner(name)] = count
    for message, counts in raised.items():
        if len(counts) <= _MOST_NOTICES:
            yield from (f"{name}: {message} in {count:,} {steps}." for name, count in counts.items())
        else:
            worst = listing([f"{name} ({count:,})" for name, count in counts.most_common()])
            yield f"For each of {len(counts):,} components, {message} in some {steps}: {worst}."


def _tally(found: Mapping[int, list[str]]) -> str:
    counts = Counter(name for names in found.values() for name in names)
    return listing([f"{name} ({count:,})" for name, count in counts.most_common()])
