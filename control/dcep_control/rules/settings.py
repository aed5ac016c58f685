"""The baseline's constants, and the [baseline] table of a plant file."""

from collections.abc import Mapping
from typing import Any

import attrs

from dcep_assembly.description.faults import Fault, PlantError
from dcep_assembly.description.layout import Layout, build
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.parameters import Parameters, parameter
from dcep_components.base.units import parse_quantity
from dcep_components.chillers.chiller import Chiller

_TABLES = ("order", "hold")


@attrs.frozen
class Constants(Parameters):
    """The numbers in the baseline's rules."""

    delta_t: float | None = parameter(
        "K", default=None, lower=0.5, upper=30, doc="Rise across coils without a valve; by default their design's"
    )
    supply_offset: float = parameter("K", default=0.0, lower=-10, upper=10, doc="Added to settable supply setpoints")
    condenser_flow: str = parameter(
        "1",
        default="proportional",
        choices=("proportional", "design"),
        doc="In proportion to the chilled water flow, or the design flow through each running chiller",
    )
    paper_fans: bool = parameter(
        "1", default=False, doc="Whether the warm side ignores pump heat and the chillers' limits, as in the paper"
    )
    condenser_ratio: float = parameter("1", default=1.2, above=0, upper=20, doc="Condenser over chilled water flow")
    tower_temp: float = parameter("degC", default=29.0, lower=-50, upper=60, doc="Fans cool no further than this")
    tower_approach: float = parameter("K", default=3.0, lower=0, upper=30, doc="Nor closer to the wet bulb than this")
    cell_loading: float = parameter("1", default=1.0, lower=0.1, upper=1.25, doc="Most flow in a cell, over design")
    economiser_approach: float = parameter(
        "K", default=3.0, lower=0, upper=30, doc="It runs when the wet bulb is this far below the return water"
    )
    recovery: float = parameter(
        "1",
        default=0.0,
        lower=0,
        upper=5,
        doc="Share of the lead chiller's missed cooling that staging adds to the load",
    )
    price_window: float = parameter("s", default=14_400.0, lower=0, upper=604_800, doc="Span of the average price")
    price_band: float = parameter(
        "1", default=0.0, lower=0, upper=10, doc="Tanks rest this near the average, as a share"
    )
    tank_rate: float = parameter("1", default=1.0, lower=0, upper=1, doc="Share of their most flow that tanks use")


@attrs.frozen
class RuleSettings:
    """A plant's [baseline] table."""

    constants: Constants
    order: tuple[str, ...]  # chillers that start first
    hold: Mapping[str, float]  # inputs that no rule moves


def table_faults(layout: Layout, table: Mapping[str, Any]) -> tuple[Constants, list[Fault]]:
    """A table's constants, and those of its faults that can be found before the plant is assembled."""
    faults: list[Fault] = []
    numbers = {key: value for key, value in table.items() if key not in _TABLES}
    constants = build(Constants, numbers, ("baseline",), faults, _TABLES)
    return constants, faults + order_faults(layout, table, "baseline")


def order_faults(layout: Layout, table: Mapping[str, Any], heading: str) -> list[Fault]:
    chillers = [name for name, unit in layout.components.items() if unit is None or isinstance(unit, Chiller)]
    order = table.get("order", [])
    if not (isinstance(order, list | tuple) and all(isinstance(name, str) for name in order)):
        return [Fault((heading, "order"), 'is not a list of names like ["large", "small"].')]
    wrong = [name for name in order if not set(layout.members(name) or [name]) <= set(chillers)]
    return [Fault((heading, "order"), f"'{name}' is not a chiller. {suggest(name, chillers)}") for name in wrong]


def rule_settings(plant: Plant, overrides: Mapping[str, Any] | None = None) -> RuleSettings:
    """The plant's table with `overrides` applied, or a PlantError that lists all its faults."""
    table, hold = dict(plant.layout.baseline) | dict(overrides or {}), {}
    constants, faults = table_faults(plant.layout, table)
    for name, value in _flattened(table.get("hold", {})).items():
        try:
            hold[name] = _held_value(plant, name, value)
        except InputError as error:
            faults.append(Fault(("baseline", "hold"), str(error)))
    if faults:
        raise PlantError(plant.layout.source, faults)
    return RuleSettings(constants, tuple(table.get("order", ())), hold)


def _flattened(table: Any, prefix: str = "") -> dict[str, Any]:
    """TOML reads `valve.position = 1` as nested tables, and `"valve.position" = 1` as one key."""
    if not isinstance(table, Mapping):
        return {prefix[:-1]: table}
    return {name: value for key, inner in table.items() for name, value in _flattened(inner, f"{prefix}{key}.").items()}


def _held_value(plant: Plant, name: str, value: Any) -> float:
    if name not in plant.inputs:
        raise InputError(f"'{name}' is not an input. {suggest(name, plant.inputs)}")
    variable = plant.inputs[name]
    number = parse_quantity(str(value), variable.unit)
    if not variable.lower <= number <= variable.upper:
        raise InputError(f"{name} cannot be {number:g}. Give {variable.lower:g} to {variable.upper:g}.")
    return number
