"""The settings that all planners share."""

import re
from typing import Any

import attrs

from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.parameters import parameter
from dcep_components.base.units import parse_quantity
from dcep_control.planning.commands.fallback import held_inputs
from dcep_control.planning.points.bands import Band, Bands
from dcep_control.running.switching import SwitchingSettings

COVERED = "covered"  # the ranges of the log that the plant was fitted to
_HOW = 'Give two numbers, the least first, such as [95, 105] or "40 degF to 44 degF"; or one, to hold it there.'


@attrs.frozen
class PlannerSettings(SwitchingSettings):
    carbon_price: float = parameter("1", default=0.0, lower=0, doc="Money for each kg emitted; it is not in the bill")
    bands: Any = attrs.field(default=None, kw_only=True)  # {input, state or output: (least, most)}, or "covered"

    def faults(self) -> list[tuple[str, str]]:
        is_table = isinstance(self.bands, dict | None) or self.bands == COVERED
        return super().faults() + (
            [] if is_table else [("bands", "is not a table. Write bands.NAME=[LEAST, MOST], or covered.")]
        )

    def bands_for(self, plant: Plant) -> Bands:
        """The bands in the plant's units, with the inputs that its file holds."""
        given = {COVERED: True} if self.bands == COVERED else dict(self.bands or {})
        variables, bands = {**plant.outputs, **plant.states, **plant.inputs}, {}
        if given.pop(COVERED, False):
            if not plant.layout.covered:
                raise InputError(f"{plant.name} has no [covered] table to keep to. Fit it with dcep calibrate.")
            bands = {name: Band(*ends, False) for name, ends in plant.layout.covered.items() if name in variables}
        bands |= {name: Band(value, value, True) for name, value in held_inputs(plant).items()}
        for key, value in given.items():
            group, _, own = str(key).partition(".")
            for name in [f"{member}.{own}" for member in plant.layout.members(group)] or [key]:
                if name not in variables or name == "violation":
                    raise InputError(f"The band on '{key}' names nothing in {plant.name}. {suggest(name, variables)}")
                low, high = _ends(name, value, variables[name].unit)
                bands[name] = Band(low, high, name in plant.inputs and (variables[name].integer or low == high))
                if name in plant.inputs and (high < variables[name].lower or low > variables[name].upper):
                    ends = f"{variables[name].lower:g} to {variables[name].upper:g}"
                    raise InputError(f"The band on {name}, {low:g} to {high:g}, is outside its range. Give {ends}.")
        return bands


def _ends(name: str, value: Any, unit: str) -> tuple[float, float]:
    parts = re.split(r"\s+to\s+", value) if isinstance(value, str) else value
    parts = list(parts) if isinstance(parts, list | tuple) else [parts]
    try:
        ends = [parse_quantity(str(part), unit) for part in parts[:3]]
    except InputError as error:
        raise InputError(f"The band on {name}: {error}") from None
    if len(ends) not in (1, 2) or not -1e15 < ends[0] <= ends[-1] < 1e15:
        raise InputError(f"The band on {name} is not a range. {_HOW}")
    return ends[0], ends[-1]
