"""The operators' own limits, and the other settings of advice."""

from collections.abc import Mapping
from typing import Any

import attrs

from dcep.advice.units import Units, kind_of
from dcep_assembly.description.faults import Fault, PlantError, Source, owner
from dcep_assembly.description.layout import build, given_values
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.parameters import parameter
from dcep_control.planning.points.bands import Bands
from dcep_control.planning.settings import COVERED, PlannerSettings
from dcep_control.running.switching import BY_MACHINE

_OWN = ("moves", "margin")


@attrs.frozen
class AdviceSettings(PlannerSettings):
    min_on: float = parameter("s", default=3600.0, lower=0, upper=43_200, doc="After a start, none stops for so long")
    min_off: float = parameter("s", default=1800.0, lower=0, upper=43_200, doc="After a stop, none starts for so long")
    moves: int = parameter("1", default=8, lower=1, upper=16, doc="Most times at which anything is changed")
    margin: float | None = parameter(
        "1", default=None, lower=0, upper=0.5, doc="Share by which the load may miss its forecast"
    )

    @classmethod
    def of(cls, plant: Plant, settings: Mapping[str, Any], limits: Mapping[str, Any]) -> "AdviceSettings":
        plain: dict[str, Any] = {}
        bands, by_machine = dict(_spelt_out(plant, limits)), dict[str, dict[str, Any]]()
        for key, value in settings.items():
            head, _, name = key.partition(".")
            if head == "bands" and (name or value == COVERED or isinstance(value, dict)):
                bands |= {name: value} if name else value if isinstance(value, dict) else {COVERED: True}
            elif head in BY_MACHINE and name:
                by_machine.setdefault(head, {})[name] = value
            else:
                plain[key] = value
        faults: list[Fault] = []
        made = build(cls, {"bands": bands or None, "by_machine": by_machine or None} | plain, (), faults)
        if faults:
            raise PlantError(Source("The settings of advise"), faults)
        return made

    def for_planner(self) -> dict[str, Any]:
        """Short minimum times are left to the search: they would multiply the planner's work, and moves are rarer."""
        short = [key for key in ("min_on", "min_off") if getattr(self, key) <= 3600]
        return {key: value for key, value in given_values(self).items() if key not in (*_OWN, *short)}

    def given_bands(self, plant: Plant) -> Bands:
        """Those of the operators and the plant file, without the range that the plant was fitted on."""
        given = {name: value for name, value in (self.bands or {}).items() if name != COVERED}
        return PlannerSettings(bands=given).bands_for(plant)

    def hard_bands(self, plant: Plant) -> Bands:
        """Those that no command leaves, whatever the load: all that were given for inputs."""
        return {name: band for name, band in self.given_bands(plant).items() if name in plant.inputs}

    def described(self, plant: Plant, units: Units) -> list[str]:
        """Each of the operators' limits in words."""
        lines = []
        for key, value in (self.bands or {}).items():
            if key == COVERED:
                lines.append("the range that the plant was fitted on")
                continue
            group, _, own = key.partition(".")
            members = plant.layout.members(group)
            name = f"{members[0]}.{own}" if members else key
            band = PlannerSettings(bands={key: value}).bands_for(plant)[name]
            low, high = (units.text(end, kind_of(plant, name)).strip() for end in band[:2])
            each = " each" if len(members) > 1 else ""
            if name in plant.machines.values() and band.high == 0:
                lines.append(f"{owner(key)} off")
            else:
                lines.append(f"{key} {f'at {low}' if low == high else f'{low} to {high}'}{each}")
        return lines


def _spelt_out(plant: Plant, limits: Mapping[str, Any]) -> Any:
    """`small=off` and `small=on` are bands on the input that counts its machines."""
    for key, value in limits.items():
        state = str(value).lower()
        if state not in ("on", "off") and not plant.layout.members(key):
            yield key, value
            continue
        members = plant.layout.members(owner(key))
        if not members or members[0] not in plant.machines or key.partition(".")[2] not in ("", "running"):
            raise InputError(f"--limit {key}: names no machine that starts and stops. {suggest(key, plant.machines)}")
        count = plant.inputs[plant.machines[members[0]]]
        yield f"{owner(key)}.{count.name.partition('.')[2]}", {"on": [1, count.upper], "off": 0}.get(state, value)
