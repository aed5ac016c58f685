"""Where the electricity, the money and the heat went."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep.report.diagram.folding import group_names
from dcep.report.page import figure, label, paragraph, subheading, table
from dcep.savings.parts import paid_price
from dcep_assembly.description.faults import listing
from dcep_assembly.equations.ledger import DELAY, STORED, UNEXPLAINED
from dcep_control.running.run import Run
from dcep_control.site.tariffs.bill import COINCIDENT_DEMAND, ENERGY, EXPORTS, FIXED, FLAT_DEMAND, TIMED_DEMAND, TOP_UP

Amounts = Mapping[str, Mapping[str, float]]  # by controller, then by row

_ELECTRICITY = "electricity"
_MOST_BARS = 10
# A component's name cannot hold brackets, so none can be taken for one of these.
_CHARGES = {
    FLAT_DEMAND: "Demand charge (monthly peak)",
    TIMED_DEMAND: "Demand charge (time of use)",
    COINCIDENT_DEMAND: "Demand charge (coincident peak)",
    EXPORTS: "Exports (whole meter)",
    FIXED: "Fixed charge (whole plant)",
    TOP_UP: "Minimum charge (top-up)",
}
_TERMS = {
    "load_met": "Taken from the buildings",
    _ELECTRICITY: "Electricity drawn",
    "ambient_gain": "Gained from air and ground",
    "motor_loss": "Lost from motors to the air",
    "heat_rejected": "Rejected to the outdoor air",
    STORED: "Released by stored water",
    DELAY: "Created by the model's delays",
    UNEXPLAINED: "Unexplained",
}


def electricity(run: Run) -> dict[str, float]:
    """kWh by component, with copies together."""
    return _priced(run, np.ones(len(run.scenario)))


def costs(run: Run) -> dict[str, float]:
    """The bill by component, then a tariff's other charges and other purchases, which belong to no one component."""
    bought = {
        f"{what.replace('_', ' ').capitalize()} (bought)": part["cost"]
        for what, part in run.summary.get("purchases", {}).items()
        if what != _ELECTRICITY
    }
    by_component = _priced(run, paid_price(run))
    if "itemised_bill" not in run.summary:
        return by_component | bought
    items = run.summary["itemised_bill"]["items"]
    # Tiers make the energy charge differ from kWh x price, so it is shared out.
    weights = by_component if sum(by_component.values()) * items[ENERGY] > 0 else electricity(run)
    total = sum(weights.values())
    shares = {name: items[ENERGY] * weight / total if total else 0.0 for name, weight in weights.items()}
    return shares | {title: items[item] for item, title in _CHARGES.items() if items.get(item)} | bought


def spending(runs: Mapping[str, Run], colours: Mapping[str, str]) -> str:
    """A chart and tables of electricity and cost by component."""
    energy = {name: electricity(run) for name, run in runs.items()}
    money = {name: costs(run) for name, run in runs.items()}
    components = sorted(_rows(energy), key=lambda row: -max(found.get(row, 0) for found in energy.values()))
    charges = [row for row in _rows(money) if row not in components]
    bills = [_row(row, money, 2) for row in components]
    totals, note = [-1], ""
    if any(run.tariff for run in runs.values()):
        bills.append(["Energy charge", *(_number(sum(m.get(row, 0) for row in components), 2) for m in money.values())])
        totals.append(len(bills))
        note = (
            "The tariff's energy charge is shared by what each component drew and the price at the time. Any other "
            "charge falls on the plant as a whole."
        )
    bills += [_row(row, money, 2) for row in charges]
    bills.append(["Bill", *(_number(run.summary["bill"], 2) for run in runs.values())])
    drawn = [_row(row, energy, 0) for row in components]
    drawn.append(["Total", *(_number(run.summary["energy_kWh"], 0) for run in runs.values())])
    return "".join(
        [
            _bars(energy, money, components[:_MOST_BARS] + charges, colours),
            paragraph(f"The chart shows the {_MOST_BARS} largest users." * (len(components) > _MOST_BARS), "note"),
            subheading("Electricity, kWh"),
            table([["component", *runs], *drawn], swatches=colours, totals=[-1]),
            subheading("Cost"),
            table([["component", *runs], *bills], swatches=colours, totals=totals),
            paragraph(f"{note} Each figure is rounded by itself.", "note"),
        ]
    )


def ledger(runs: Mapping[str, Run], colours: Mapping[str, str]) -> str:
    """The table of heat into and out of the plant's water."""
    sums = {name: {term: sum(parts.values()) for term, parts in run.ledger.items()} for name, run in runs.items()}
    order = {term: place for place, term in enumerate(_TERMS)}
    rows = []
    for term in sorted(_rows(sums), key=lambda term: order.get(term, order[STORED] - 0.5)):
        owners: dict[str, None] = {}
        for run in runs.values():
            group_of = group_names(run.plant)
            owners |= {group_of.get(name, name): None for name in run.ledger.get(term, ())}
        title, *amounts = _row(term, sums, 0)
        places = "" if term == UNEXPLAINED or not owners else listing(list(owners))
        rows.append([_TERMS.get(title, title.replace("_", " ").capitalize()), places, *amounts])
    caption = (
        "Heat into the plant's water is positive, and heat out of it negative. The last row is what it takes to make "
        "the others add up to zero, so anything but zero there is a leak in a component's equations."
    )
    return paragraph(caption, "note") + table(
        [["heat, kWh", "where", *runs], *rows], text_columns=2, swatches=colours, totals=[-1]
    )


def _priced(run: Run, price: np.ndarray) -> dict[str, float]:
    group_of = group_names(run.plant)
    amounts: dict[str, float] = {}
    for name, model in run.plant.system.network.declarations.items():
        for output in (output for term, output, _ in model.ledger if term == _ELECTRICITY):
            row = group_of.get(name, name)
            amounts[row] = amounts.get(row, 0.0) + float(run[output] @ price) * run.scenario.step / 3600
    return amounts


def _bars(energy: Amounts, money: Amounts, rows: list[str], colours: Mapping[str, str]) -> str:
    if not rows:
        return ""
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(name),
            "run": number,
            "legendgroup": f"run {number}",
            "showlegend": axis == "x",
            "marker": {"color": colours[name]},
            "x": [found.get(row) for row in rows],
            "y": list(map(label, rows)),
            "xaxis": axis,
            "xhoverformat": style,
        }
        for amounts, axis, style in ((energy, "x", ",.0f"), (money, "x2", ",.2f"))
        for number, (name, found) in enumerate(amounts.items())
    ]
    layout = {
        "height": 110 + len(rows) * (22 + 10 * min(len(energy), 2)),
        "legend": {"tracegroupgap": 0, "traceorder": "normal"},
        "xaxis": {"domain": [0, 0.47], "title": {"text": "electricity, kWh"}, "rangemode": "tozero"},
        "xaxis2": {"domain": [0.53, 1], "title": {"text": "cost"}, "rangemode": "tozero"},
        "yaxis": {"type": "category", "autorange": "reversed", "fixedrange": True},
    }
    return figure({"data": traces, "layout": layout})


def _rows(amounts: Amounts) -> list[str]:
    return list(dict.fromkeys(row for found in amounts.values() for row in found))


def _row(row: str, amounts: Amounts, decimals: int) -> list[str]:
    return [row, *(_number(found.get(row, 0.0), decimals) for found in amounts.values())]


def _number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"
