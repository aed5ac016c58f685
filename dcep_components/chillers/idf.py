"""Reading `Chiller:Electric:EIR` records, with their curves, from EnergyPlus input files."""

import difflib
import functools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

import attrs

from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text

_SIZE_LIMIT = 100_000_000
_EIR = "chiller:electric:eir"
_PREFIX = re.compile(r"^(electric|reform)eirchiller ")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_KG_PER_M3 = 1000.0

# Key: the field's position (the name is 0), its title, and EnergyPlus's default.
_PLAIN_FIELDS = {
    "cop": (2, "Reference COP", None),
    "reference_supply_temp": (3, "Reference Leaving Chilled Water Temperature", 6.67),
    "reference_condenser_temp": (4, "Reference Entering Condenser Fluid Temperature", 29.4),
    "min_part_load": (10, "Minimum Part Load Ratio", 0.1),
    "max_part_load": (11, "Maximum Part Load Ratio", 1.0),
    "min_unloading": (13, "Minimum Unloading Ratio", 0.2),
    "motor_heat_fraction": (20, "Fraction of Compressor Electric Consumption Rejected by Condenser", 1.0),
    "min_supply_temp": (21, "Leaving Chilled Water Lower Temperature Limit", 2.0),
}
# Key: position, title, and the factor from EnergyPlus's unit to ours.
_SIZED_FIELDS = {
    "capacity": (1, "Reference Capacity", 1e-3),
    "design_flow": (5, "Reference Chilled Water Flow Rate", _KG_PER_M3),
    "condenser_flow": (6, "Reference Condenser Fluid Flow Rate", _KG_PER_M3),
}
# Key: position, the curve's inputs, and the number of coefficients of each type that may stand there.
_CURVE_FIELDS = {
    "capacity_curve": (7, "xy", {"curve:biquadratic": 6}),
    "eir_curve": (8, "xy", {"curve:biquadratic": 6}),
    "part_load_curve": (9, "x", {"curve:linear": 2, "curve:quadratic": 3, "curve:cubic": 4}),
}
_CONDENSER_TYPE = 18
_HEAT_RECOVERY_FLOW = 23


@attrs.frozen
class _Record:
    """One object of an IDF file."""

    place: str
    kind: str
    fields: tuple[str, ...]

    def text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {self.kind} '{self.text(0)}': {cause}")

    def number(self, index: int, title: str, default: float | None = None) -> float:
        text = self.text(index)
        if not text and default is not None:
            return default
        # Older files carry Fortran's exponent, as in 1.5D-3.
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text.lower()) else math.nan
        if not math.isfinite(value):
            found = f"'{text[:40]}'" if text else "blank"
            raise self.fault(f"{title} is {found}. Give a number, and check the commas before it.")
        return value

    def interval(self, index: int, title: str, open_ended: bool = False) -> tuple[float, float]:
        low = self.number(index, f"Minimum {title}", -math.inf if open_ended else None)
        high = self.number(index + 1, f"Maximum {title}", math.inf if open_ended else None)
        if low > high:
            raise self.fault(f"Minimum {title} ({low:g}) is above its maximum ({high:g}). Correct the limits.")
        return low, high


_Records = Mapping[str, list[_Record]]


def chiller_names(path: str | Path) -> list[str]:
    """The names of the file's `Chiller:Electric:EIR` records, as written and in order."""
    chillers, _ = _load(path)
    return [record.text(0) for records in chillers.values() for record in records if record.kind.lower() == _EIR]


def read_chiller(path: str | Path, name: str) -> dict[str, float | tuple[float, ...]]:
    """The parameters of a water-cooled EIR chiller, in kW, degC and kg/s. Autosized ones are left out."""
    chillers, curves = _load(path)
    record = _find_chiller(chillers, path, name)
    _refuse_unsupported(record)
    values: dict[str, float | tuple[float, ...]] = {}
    for key, (index, title, factor) in _SIZED_FIELDS.items():
        if record.text(index).lower() not in ("", "autosize", "autocalculate"):
            values[key] = factor * record.number(index, title)
    for key, (index, title, default) in _PLAIN_FIELDS.items():
        values[key] = record.number(index, title, default)
    for key, (index, inputs, sizes) in _CURVE_FIELDS.items():
        curve = _find_curve(curves, record, index, key)
        size = sizes.get(curve.kind.lower())
        if size is None:
            kinds = " or ".join(kind.title() for kind in sizes)
            raise curve.fault(f"this type is not supported as the {key.replace('_', ' ')}. Fit a {kinds} instead.")
        values[key] = tuple(curve.number(n, f"Coefficient{n}") for n in range(1, size + 1))
        values[f"{key}_range"] = tuple(
            limit for n, axis in enumerate(inputs) for limit in curve.interval(size + 1 + 2 * n, f"Value of {axis}")
        )
        output = curve.interval(size + 1 + 2 * len(inputs), "Curve Output", open_ended=True)
        if any(map(math.isfinite, output)):
            values[f"{key}_output"] = output
    return values


def _refuse_unsupported(record: _Record) -> None:
    if record.kind.lower() != _EIR:
        raise record.fault("this chiller model is not supported. Choose a Chiller:Electric:EIR record.")
    condenser = record.text(_CONDENSER_TYPE)
    if _fold(condenser) not in ("", "watercooled"):
        raise record.fault(f"Condenser Type '{condenser}' is not supported. Choose a WaterCooled chiller.")
    title = "Design Heat Recovery Water Flow Rate"
    if record.text(_HEAT_RECOVERY_FLOW).lower() == "autosize" or record.number(_HEAT_RECOVERY_FLOW, title, 0.0):
        raise record.fault(f"heat recovery is not supported. Set {title} to 0 to send all heat to the condenser.")


def _find_chiller(chillers: _Records, path: str | Path, name: str) -> _Record:
    wanted = _fold(name)
    usable = {_PREFIX.sub("", _fold(known)): known for known in chiller_names(path)}
    # A machine often has a reformulated twin under the same short name, so the EIR prefix is tried first.
    for key in (wanted, f"electriceirchiller {wanted}", wanted.removeprefix("electriceirchiller ")):
        if key in chillers:
            return _only([record for record in chillers[key] if record.kind.lower() == _EIR] or chillers[key])
    if twin := chillers.get(f"reformeirchiller {wanted}"):
        return twin[0]
    if not usable:
        raise InputError(f"{path}: has no Chiller:Electric:EIR record. Check that it is the right IDF file.")
    nearest = difflib.get_close_matches(_PREFIX.sub("", wanted)[:200], usable, n=1, cutoff=0)[0]
    raise InputError(f"{path}: has no chiller named '{name}'. Did you mean '{usable[nearest]}'?")


def _find_curve(curves: _Records, chiller: _Record, index: int, key: str) -> _Record:
    name = chiller.text(index)
    if not name or _fold(name) not in curves:
        raise chiller.fault(f"its {key.replace('_', ' ')} '{name}' is not in the file. Add it, or correct the name.")
    return _only(curves[_fold(name)])


def _only(records: list[_Record]) -> _Record:
    """The one record of a name. Exact copies are harmless; two that differ leave no way to choose."""
    first = records[0]
    for other in records[1:]:
        if (other.kind.lower(), other.fields[1:]) != (first.kind.lower(), first.fields[1:]):
            raise other.fault(f"a different record has the same name ({first.place}). Rename or remove one.")
    return first


def _fold(name: str) -> str:
    return " ".join(name.lower().split())


def _load(path: str | Path) -> tuple[_Records, _Records]:
    try:
        status = os.stat(path)
    except OSError:
        return _parse.__wrapped__(str(path), ())  # Reading reports the cause.
    return _parse(str(path), (os.path.abspath(path), status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _parse(path: str, version: tuple[object, ...]) -> tuple[_Records, _Records]:
    """Chillers and curves by folded name. `version` only keys the cache."""
    text = read_text(path, _SIZE_LIMIT)
    if text.lstrip().startswith("{"):
        raise InputError(f"{path}: is JSON, not IDF. Convert an epJSON file with EnergyPlus's ConvertInputFormat.")
    text = re.sub(r"!.*", "", text)
    if macro := re.search(r"^[ \t]*(##\w+)", text, re.MULTILINE):
        line = text.count("\n", 0, macro.start()) + 1
        raise InputError(f"{path}, line {line}: the macro {macro[1]} is not supported. Expand it with EPMacro.")
    chillers: dict[str, list[_Record]] = {}
    curves: dict[str, list[_Record]] = {}
    groups = {"chiller": chillers, "curve": curves, "table": curves}
    chunks = text.split(";")
    line = 1
    for count, chunk in enumerate(chunks, start=1):
        body = chunk.lstrip()
        kind, _, rest = body.partition(",")
        group = groups.get(kind.partition(":")[0].lower())
        if group is not None:
            start = line + chunk.count("\n", 0, len(chunk) - len(body))
            record = _Record(f"{path}, line {start}", kind.strip(), tuple(map(str.strip, rest.split(","))))
            if count == len(chunks):
                raise record.fault("the file ends inside this record. End it with a semicolon, if it is whole.")
            group.setdefault(_fold(record.text(0)), []).append(record)
        line += chunk.count("\n")
    return chillers, curves
