"""Prices from a market's own export, or from any table of time and value."""

import attrs
import numpy as np

from dcep.readers.sources.quantities import Reading
from dcep.readers.tables.headers import Column, key
from dcep.readers.tables.table import Table
from dcep.readers.times.timeline import Times, read_times
from dcep.readers.times.zones import parse_zone
from dcep_components.base.errors import InputError
from dcep_control.site.scenario import PRICE


@attrs.frozen
class Market:
    """What a market's export does not say about itself. All of them price a MWh."""

    name: str
    signs: tuple[str, ...]  # headers, one of which it always has
    prices: tuple[str, ...]  # headers of the price, the preferred first
    zone: str | None  # None if the header of the times states it
    day_first: bool


MARKETS = (
    Market("PJM", ("datetime_beginning_utc", "datetime_beginning_ept"), ("total_lmp_rt", "total_lmp_da"), "EPT", False),
    Market(
        "NYISO", ("PTID", "Zone PTID"), ("LBMP", "DAM Zonal LBMP", "RTD Zonal LBMP", "TWI Zonal LBMP"), "EPT", False
    ),
    Market("ENTSO-E", ("MTU",), ("Day-ahead Price", "Price"), None, True),
    Market("AEMO", ("SETTLEMENTDATE",), ("RRP",), "UTC+10", True),
    Market("EMC Singapore", ("INFORMATION TYPE", "USEP"), ("USEP", "WEP", "PRICE", "MEP"), "Asia/Singapore", True),
)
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


def read_prices(table: Table, node: str | None) -> tuple[Reading, dict[str, np.ndarray]]:
    """One node's prices per kWh."""
    market = next((each for each in MARKETS if table.named(*each.signs) and table.named(*each.prices)), None)
    notes: list[str] = []
    times = _read_market_times(table, market) if market else read_times(table)
    times, node_column = _choose_node(times, node)
    for header, marks, kind in _LEFT_OUT:
        if column := times.table.named(header):
            out = np.array([key(cell) in marks for cell in times.table.text(column)])
            if out.any() and not out.all():
                times = times.rows(~out)
                notes.append(f"{table.path}: left out {out.sum():,} {kind} row(s), by '{column.label}'.")
    if market and market.name == "NYISO":  # real-time dispatch is stamped at the end, and hourly prices at the start
        spacing = np.diff(np.unique(times.clock)).astype(int)
        times = attrs.evolve(times, ending=bool(len(spacing) and np.median(spacing) <= 900))
    reading = Reading(times, notes=notes)
    if market and "price" not in table.options.columns:
        column = table.named(*market.prices)
    else:
        column = node_column or reading.require("price", or_sole=True)
    assert column is not None
    if market:
        notes.insert(0, f"{table.path}: read as an export of {market.name}, with prices from '{column.label}'.")
        if "kwh" not in f"{column.header} {column.unit}".lower():
            column = attrs.evolve(column, unit=column.unit or "1/MWh")
    return reading, {PRICE: reading.values("price", column)}


def _read_market_times(table: Table, market: Market) -> Times:
    in_utc = table.named("datetime_beginning_utc")
    chosen = table.options.columns.get("time") or (in_utc.label if in_utc else "")
    times = read_times(table, chosen, market.day_first)
    if in_utc and market.zone and "time" not in table.options.columns:
        return attrs.evolve(times, offset=np.zeros(len(times.clock)), zone=parse_zone(market.zone))
    zone = times.zone or parse_zone(market.zone or "CET")
    return attrs.evolve(times, zone=zone, ending=times.ending or market.name == "AEMO")


def _choose_node(times: Times, node: str | None) -> tuple[Times, Column | None]:
    """The rows of one node or, in a table with a column for each node, its column."""
    table = times.table
    chosen = table.options.columns.get("node")
    found = [table.column(chosen)] if chosen else [table.named(*_NODE_NAMES), table.named(*_NODE_NUMBERS)]
    columns = [column for column in found if column]
    if node is not None:
        if not columns:
            unit = table.options.columns.get("price", "")
            return times, table.column(node + unit if unit.startswith(":") else node)
        cells = [table.text(column) for column in columns]
        matching = np.any([np.isin(each, [n for n in set(each) if _is_node(n, node)]) for each in cells], axis=0)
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
    distinct = sorted(set(names))
    return ", ".join(distinct[:60]) + (f" and {len(distinct) - 60:,} more" if len(distinct) > 60 else "")
