"""The units that a plant's operators read: IP or SI."""

import re
from pathlib import Path

import attrs

from dcep_assembly.description.plant_file import MAX_BYTES
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text
from dcep_components.base.units import convert

_SHOWN = {
    "si": {"degC": "°C", "1": "%"},
    "ip": {"degC": "°F", "1": "%", "kg/s": "gpm", "kPa": "psi", "cooling": "tons", "air": "cfm"},
}
_CFM = 2118.88 / 1.2  # in a kg/s of standard air
_IP = re.compile(r"(?i)\b(tons?|rt|gpm|gal\w*|(deg)?f|ft|feet|psi|k?btu\w*|mbh)\b")
_SI = re.compile(r"(?i)\b([km]w|kg|m3?|l|(deg)?c|k|kpa|bar)\b")
_QUANTITY = re.compile(r"""["'][-+]?\d[\d.,]* *([^"'\n]+)["']""")


@attrs.frozen
class Units:
    """A kind is one of dcep's own units, or "cooling" for kW of it, or "air" for kg/s of that."""

    system: str

    @classmethod
    def of(cls, plant: Plant, wanted: str | None) -> "Units":
        """By default, those in which most of the plant's file is written."""
        if wanted is not None:
            if str(wanted).lower() not in _SHOWN:
                raise InputError(f"--units '{wanted}' is not a system of units. Give ip or si.")
            return cls(str(wanted).lower())
        path = Path(plant.layout.source.name)
        written = _QUANTITY.findall(read_text(path, MAX_BYTES)) if path.is_file() else []
        ip, si = (sum(bool(system.search(unit)) for unit in written) for system in (_IP, _SI))
        return cls("ip" if ip > si else "si")

    def label(self, kind: str) -> str:
        return _SHOWN[self.system].get(kind, {"cooling": "kW", "air": "kg/s"}.get(kind, kind))

    def shown(self, value: float, kind: str) -> float:
        label = self.label(kind)
        if label in ("°F", "cfm"):
            return convert(value, kind, "degF") if label == "°F" else value * _CFM
        is_other = kind in _SHOWN[self.system] and label != "°C"
        return value / convert(1.0, label, "kW" if kind == "cooling" else kind) if is_other else value

    def taken(self, shown: float, kind: str) -> float:
        """The inverse of `shown`."""
        zero = self.shown(0.0, kind)
        return round((shown - zero) / (self.shown(1.0, kind) - zero), 10)

    def text(self, value: float, kind: str) -> str:
        number, label = self.shown(value, kind) + 0.0, self.label(kind)
        digits = (
            f"{float(f'{number:.3g}'):,g}" if kind == "cooling" and abs(number) < 1e6 else f"{round(number, 2):,.7g}"
        )
        return f"{digits}{' ' * (label != '%')}{label}"


def kind_of(plant: Plant, name: str) -> str:
    """The kind of an input, a state or an output."""
    item = plant.inputs.get(name) or plant.states.get(name) or plant.outputs[name]
    if item.unit == "kg/s" and name.endswith("air_flow"):
        return "air"
    if item.unit == "kW" and name.endswith("cooling"):
        return "cooling"
    is_share = (item.lower >= -1 and item.upper <= 1 and not item.integer) or name.endswith(".level")
    return item.unit if item.unit != "1" or is_share else ""
