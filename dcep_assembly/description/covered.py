"""A plant file's [covered] table: the range of the log that the plant was fitted to."""

from collections.abc import Mapping
from typing import Any

from dcep_assembly.description.faults import Fault


def read_covered(document: Mapping[str, Any], faults: list[Fault]) -> dict[str, tuple[float, float]]:
    """The least and the most of each column of a run that the table names."""
    table = document.get("covered", {})
    if not isinstance(table, dict):
        faults.append(Fault(("covered",), "is not a table. Write [covered], with its ranges below."))
        return {}
    ranges = {}
    for key, value in table.items():
        # TOML reads `pump.flow` without quotes as a table.
        named = {f"{key}.{part}": ends for part, ends in value.items()} if isinstance(value, dict) else {key: value}
        for name, ends in named.items():
            is_pair = isinstance(ends, list) and len(ends) == 2 and all(type(end) in (int, float) for end in ends)
            if is_pair and -1e15 < ends[0] <= ends[1] < 1e15:
                ranges[name] = float(ends[0]), float(ends[1])
            else:
                faults.append(Fault(("covered", key), "is not a range. Give two numbers, the least first."))
    return ranges
