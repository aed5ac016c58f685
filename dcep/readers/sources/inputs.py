"""Reading the inputs that a run replays."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.readers.tables.headers import Column, fitting, key, words
from dcep.readers.tables.table import Table, read_table
from dcep_components.base.errors import InputError


def read_inputs(path: str | Path, units: Mapping[str, str], **options: Any) -> dict[str, np.ndarray]:
    """A column for each name in `units`, converted to its unit, with a row for each step. Nothing is filled."""
    table = read_table(path, **options)
    table.options.check_columns([*units, *(name for name in table.options.columns if "." not in name)])
    if len(table) > 1 and re.match(r"(?i)(grand )?(totals?|sum|average|mean)\b", table.text(table.columns[0])[-1]):
        table = table.rows(np.arange(len(table) - 1))
    columns = {name: _find(table, name, unit or "1") for name, unit in units.items()}
    if missing := [name for name, column in columns.items() if column is None]:
        raise InputError(
            f"{path}: has no column for {', '.join(missing)}. Give a column for each input ({', '.join(units)}), "
            f"or choose one with --column {missing[0]}=HEADER[:UNIT]."
        )
    inputs = {}
    for name, column in columns.items():
        assert column is not None
        numbers = table.numbers(column, units[name] or "1", name)
        if numbers.bad:
            row = int(np.isnan(numbers.values).argmax())
            raise InputError(
                f"{table.place(row)}: '{table.text(column)[row][:40]}' in '{column.label}' is not a usable number. "
                "Give every input a value at every step."
            )
        inputs[name] = numbers.values
    return inputs


def _find(table: Table, name: str, unit: str) -> Column | None:
    choice = table.options.columns.get(name, "")
    if choice:
        return table.column(name + choice if choice.startswith(":") else choice)
    found = [column for column in table.columns if column.name == name]
    found = found or [column for column in table.columns if key(column.name) == key(name)]
    if found:
        column = table.only(found, name)
        # The end of an input's own name is no unit, whatever it looks like.
        return column if column.unit or column.name != column.header else attrs.evolve(column, unit=unit)
    for column in table.columns:
        header, prefix = words(column.header), words(name) + " "
        if header.startswith(prefix) and fitting(header.removeprefix(prefix).replace(" ", "/"), unit):
            found.append(column)
    return table.only(found, name) if found else None
