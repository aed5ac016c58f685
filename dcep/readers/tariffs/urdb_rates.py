"""The tiers and schedules of a Utility Rate Database record."""

import contextlib
import itertools
import math
from typing import Any

import attrs
import numpy as np

from dcep_components.base.errors import InputError, suggest
from dcep_control.site.tariffs.calendar import SLOTS
from dcep_control.site.tariffs.rates import Limit, Rates, Tier

_NO_LIMIT = 1e37  # The format writes 1e38, sometimes rounded to single precision.
_ENERGY_UNITS = ("kwh", "kwh daily", "kwh/kw", "kwh/kw daily")
_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")


def number(value: Any, place: str, lowest: float = -math.inf) -> float:
    """A finite number, which some exports put in quotes."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        with contextlib.suppress(ValueError, OverflowError):
            if math.isfinite(found := float(value)) and found >= lowest:
                return found
    wanted = "a number" if lowest == -math.inf else f"a number of at least {lowest:g}"
    raise InputError(f"{place} is {str(value)[:40]!r}. Give {wanted}.")


def entries(value: Any, place: str, count: int) -> list[Any]:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"{place} is not a list of {count} entries. Give 12 months, and in a schedule 24 hours each.")
    return value


def read_rates(record: dict[str, Any], field: str, schedules: tuple[str, ...], notes: list[str]) -> Rates:
    """The structure in `field`, under its weekday and weekend schedules or its one list of months."""
    structure = record.get(field)
    if structure is None:
        return Rates()
    if not isinstance(structure, list):
        raise InputError(f"{field} is not a list. Give a list of periods, each a list of tiers.")
    table = np.zeros(SLOTS, dtype=int)
    for day, name in enumerate(schedules):
        if name not in record:
            if len(structure) > 1:
                raise InputError(f"{name} is missing, so the periods of {field} have no times. Add it.")
            continue
        for month, entry in enumerate(entries(record[name], name, 12)):
            place = f"{name}[{month}]"
            if len(schedules) == 1:
                table[month] = _period(entry, place, field, len(structure))
            else:
                hours = enumerate(entries(entry, place, 24))
                table[month, day] = [_period(x, f"{place}[{hour}]", field, len(structure)) for hour, x in hours]
    schedule = tuple(table.ravel().tolist())
    used = set(schedule)
    periods = tuple(
        _tiers(tiers, f"{field}[{period}]", field.startswith("energy"), notes) if period in used else (Tier(0.0),)
        for period, tiers in enumerate(structure)
    )
    return Rates(periods, schedule)


def read_sell_rates(record: dict[str, Any], notes: list[str]) -> tuple[float, ...]:
    """What a kWh that is exported earns in each period of a structure that `read_rates` has accepted."""
    rates = []
    for period, tiers in enumerate(map(_unwrapped, record.get("energyratestructure", ()))):
        place, rows = f"energyratestructure[{period}]", tiers if isinstance(tiers, list) else []
        sells = [number(row["sell"], f"{place}.sell") for row in rows if isinstance(row, dict) and "sell" in row]
        if len(set(sells)) > 1:
            notes.append(f"The tiers of {place} have different sell rates. Any exports earn the first.")
        rates.append(sells[0] if sells else 0.0)
    return tuple(rates) if any(rates) else ()


def _unwrapped(period: Any) -> Any:
    """The bulk download wraps each list of tiers."""
    return next(iter(period.values())) if isinstance(period, dict) and len(period) == 1 else period


def _period(value: Any, place: str, field: str, count: int) -> int:
    period = number(value, place)
    if not (period.is_integer() and 0 <= period < count):
        raise InputError(f"{place} names period {period:g}, but {field} has periods 0 to {count - 1}. Correct it.")
    return int(period)


@attrs.frozen
class _Row:
    """A tier as the file has it."""

    rate: float
    per_kw: bool
    limits: tuple[Limit, ...]


def _row(entry: Any, place: str, energy: bool, notes: list[str]) -> _Row:
    if not isinstance(entry, dict):
        raise InputError(f'{place} is not a tier. Write it as {{"rate": 0.1, "max": 500}}.')
    for key in entry:
        if key not in _TIER_KEYS:
            raise InputError(f"{place} has the unknown key '{key}'. {suggest(key, _TIER_KEYS)}")
    rate = sum(number(entry.get(key, 0), f"{place}.{key}") for key in ("rate", "adj"))
    if "rate" not in entry and "adj" not in entry:
        if energy:
            rate = math.nan  # Refused later, unless it heads a block whose steps have the rates.
        else:
            notes.append(f"{place} has no rate, and is billed as free.")
    units = _ENERGY_UNITS if energy else ("kw",)
    unit = str(entry.get("unit", units[0])).strip().lower()
    if unit not in units:
        remedy = "kWh, kWh daily, kWh/kW or kWh/kW daily" if energy else "kW"
        raise InputError(f"{place}.unit: tiers in '{entry['unit']}' are not modelled. Convert them to {remedy}.")
    limit = Limit(number(entry.get("max", _NO_LIMIT), f"{place}.max", 0), "/kw" in unit, "daily" in unit)
    return _Row(rate, limit.per_kw, (limit,) if limit.amount < _NO_LIMIT else ())


def _tiers(period: Any, place: str, energy: bool, notes: list[str]) -> tuple[Tier, ...]:
    period = _unwrapped(period)
    if not isinstance(period, list) or not period:
        raise InputError(f"{place} is scheduled but has no list of tiers. Give it at least one.")
    rows = [_row(entry, f"{place}[{n}]", energy, notes) for n, entry in enumerate(period)]
    if rows[0].per_kw and rows[-1].per_kw:
        tiers = _blocks(rows, place)
    elif any(block.per_kw and not step.per_kw and step.limits for block, step in itertools.pairwise(rows)):
        raise InputError(
            f"{place}: a kWh tier follows a kWh/kW tier, and may lie either inside it or after it. "
            "For steps inside a block, start and end the period with kWh/kW tiers."
        )
    else:
        _check_order(rows, place)
        tiers = [Tier(row.rate, row.limits) for row in rows]
    if any(math.isnan(tier.rate) for tier in tiers):
        raise InputError(f"{place} has a tier with no rate. Give one, or 0 if that energy is free.")
    if tiers[-1].limits:
        notes.append(f"The last tier of {place} ends at {tiers[-1].limits[0].amount:g}; its rate also applies beyond.")
    # Repeats of an open tier add nothing.
    tiers = [tier for tier in tiers[:-1] if tier.limits] + [Tier(tiers[-1].rate)]
    return tuple(tiers)


def _blocks(rows: list[_Row], place: str) -> list[Tier]:
    """Blocks in kWh/kW. The kWh tiers after one are steps inside it, and replace its rate."""
    heads = [n for n, row in enumerate(rows) if row.per_kw]
    _check_order([rows[n] for n in heads], place)
    tiers = []
    for head, end in itertools.pairwise([*heads, len(rows)]):
        block, steps = rows[head], rows[head + 1 : end]
        _check_order(steps, place)
        tiers += [Tier(step.rate, step.limits + block.limits) for step in steps] or [Tier(block.rate, block.limits)]
    return tiers


def _check_order(rows: list[_Row], place: str) -> None:
    for row, following in itertools.pairwise(rows):
        if not row.limits and row != following:
            raise InputError(f"{place}: a tier before the last has no max, so the next is never reached. Give it one.")
        for low, high in zip(row.limits, following.limits, strict=False):
            if (low.per_kw, low.daily) == (high.per_kw, high.daily) and high.amount < low.amount:
                raise InputError(
                    f"{place}: max falls from {low.amount:g} to {high.amount:g}. Count each tier's max from zero."
                )
