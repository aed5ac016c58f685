"""Prices from a market's own export, or from any table of time and value."""

import re

import attrs
import numpy as np

from dcep.readers.sources.quantities import Reading
from dcep.readers.tables.exports import NODE_SPELLINGS
from dcep.readers.tables.headers import Column, key
from dcep.readers.tables.table import Table
from dcep.readers.times.timeline import Times
from dcep_assembly.description.faults import listing
from dcep_components.base.errors import InputError
from dcep_control.site.columns import PRICE

_NODE_NAMES = (
    "pnode_name", "node", "node name", "name", "zone name", "region", "region id", "map code", "area", "location",
    "settlement point", "bidding zone", "price area", "hub", "zone",
)  # fmt: skip
_NODE_NUMBERS = ("pnode_id", "PTID", "Zone PTID", "node id")
# A header, the values that mark a row to leave out, and what such rows are.
_LEFT_OUT = (
    ("row_is_current", ("false", "0", "f", "no", "n"), "superseded"),
    ("INTERVENTION", ("1",), "intervention"),
    ("Sequence", ("sequence2", "2"), "second-auction"),
)


def read_prices(times: Times, node: str | None) -> tuple[Reading, dict[str, np.ndarray]]:
    """One node's prices per kWh."""
    table = times.table
    notes: list[str] = []
    times, node_column = _choose_node(times, node)
    for header, marks, kind in _LEFT_OUT:
        if column := times.table.named(header):
            out = np.array([key(cell) in marks for cell in times.table.text(column)])
            if out.any() and not out.all():
                times = times.rows(~out)
                notes.append(f"{table.path}: left out {out.sum():,} {kind} row(s), by '{column.label}'.")
    reading = Reading(times, raw=True, notes=notes)
    column = node_column or reading.require("price", or_sole=True)
    if table.export.is_market and "kwh" not in key(column.header):
        column = attrs.evolve(column, unit=column.unit or table.export.price_unit)
    reading.narrow(column)
    return reading, {PRICE: reading.values("price", column)}


def _area_column(table: Table, node: str | None) -> Column | None:
    """In a market with a column for each area, that of the area, whose price is what a buyer there pays."""
    areas = {match[1]: c for c in table.columns if (match := re.fullmatch(table.export.node_columns, c.name))}
    if node is None and len(areas) < 2:
        return next(iter(areas.values()), None)
    if whole := table.described("price"):
        areas[whole.name] = whole
    wanted = key(NODE_SPELLINGS.get(key(node or ""), node or ""))
    if found := [column for area, column in areas.items() if wanted in (key(area), key(column.name))]:
        return found[0]
    english = {own: name for name, own in NODE_SPELLINGS.items()}
    listed = ", ".join(english.get(area, area) for area in areas)
    raise InputError(f"{table.path}: has a price for each of several areas. Choose one with --node: {listed}.")


def _choose_node(times: Times, node: str | None) -> tuple[Times, Column | None]:
    """The rows of one node or, in a table with a column for each node, its column."""
    table = times.table
    if table.export.node_columns and "price" not in table.options.columns:
        return times, _area_column(table, node)
    chosen = table.options.columns.get("node")
    named = table.described("node") or table.named(*_NODE_NAMES)
    found = [table.column(chosen)] if chosen else [named, table.named(*_NODE_NUMBERS)]
    columns = [column for column in found if column]
    if node is not None:
        if not columns:
            unit = table.options.columns.get("price", "")
            return times, table.column(node + unit if unit.startswith(":") else node)
        cells = [table.text(column) for column in columns]
        wanted = {name for each in cells for name in set(each) if _is_node(name, node)}
        wanted = {node} if node in wanted else wanted
        matching = np.any([[name in wanted for name in each] for each in cells], axis=0)
        if not matching.any():
            raise InputError(f"{table.path}: has no node '{node}'. Give --node one of: {_listed(cells[0])}.")
        times = times.rows(matching)
    for column in columns:  # a name may stand for several numbered nodes
        names = times.table.text(column)
        if len(set(names)) > 1 and len(np.unique(times.clock)) < 0.9 * len(names):
            raise InputError(f"{table.path}: holds several nodes. Choose one with --node: {_listed(names)}.")
    return times, None


def _is_node(name: str, wanted: str) -> bool:
    """'N.Y.C.' answers to 'nyc', and 'BZN|NL' to 'NL'."""
    return key(wanted) in (key(name), key(name.rpartition("|")[2]))


def _listed(names: np.ndarray) -> str:
    return listing(sorted(set(names)), 60)
