"""Reading chillers' EIR and reformulated EIR records, with their curves, from EnergyPlus input files."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from dcep_components.base.errors import InputError
from dcep_components.chillers.idf_records import NUMBER, Record, Records, fold, only, read_records

EIR, REFORMULATED = "Chiller:Electric:EIR", "Chiller:Electric:ReformulatedEIR"
_PREFIXES = {EIR: "electriceirchiller ", REFORMULATED: "reformeirchiller "}  # of names in EnergyPlus's data set
_PREFIX = re.compile(r"^(electric|reform)eirchiller ")
_KG_PER_M3 = 1000.0

# The titles of each kind's fields in order, after its name (EnergyPlus 25.2). Other versions differ in trailing ones.
_COP, _SUPPLY = "Reference COP", "Reference Leaving Chilled Water Temperature"
_CAPACITY, _FLOW = "Reference Capacity", "Reference Chilled Water Flow Rate"
_CONDENSER, _CONDENSER_FLOW = "Reference Condenser Temperature", "Reference Condenser Fluid Flow Rate"
_MOTOR_HEAT = "Fraction of Compressor Electric Consumption Rejected by Condenser"
_COLDEST = "Leaving Chilled Water Lower Temperature Limit"
_FORM, _CONDENSER_TYPE, _FAN = "Part Load Ratio Curve Type", "Condenser Type", "Condenser Fan Power Ratio"
_FLOW_MODE, _LEAST_FLOW = "Chiller Flow Mode", "Condenser Minimum Flow Fraction"
_LABEL = ""  # a node's name or a reporting category, which changes no result
_RATING = (_CAPACITY, _COP, _SUPPLY, _CONDENSER, _FLOW, _CONDENSER_FLOW, "capacity_curve", "eir_curve")
_LOADS = ("Minimum Part Load Ratio", "Maximum Part Load Ratio", "Optimum Part Load Ratio", "Minimum Unloading Ratio")
_MIDDLE = (_MOTOR_HEAT, _COLDEST, _FLOW_MODE, "Design Heat Recovery Water Flow Rate", _LABEL, _LABEL, "Sizing Factor")
_BASIN = ("Basin Heater Capacity", "Basin Heater Setpoint Temperature", "Basin Heater Operating Schedule Name")
_TAIL = (
    "Condenser Heat Recovery Relative Capacity Fraction",
    "Heat Recovery Inlet High Temperature Limit Schedule Name",
    "Heat Recovery Leaving Temperature Setpoint Node Name",
    _LABEL,
    "Condenser Flow Control",
    "Condenser Loop Flow Rate Fraction Function of Loop Part Load Ratio Curve Name",
    "Temperature Difference Across Condenser Schedule Name",
    _LEAST_FLOW,
    "Thermosiphon Capacity Fraction Curve Name",
    "Thermosiphon Minimum Temperature Difference",
)
_TITLES = {
    EIR: (*_RATING, "part_load_curve", *_LOADS, *[_LABEL] * 4, _CONDENSER_TYPE, _FAN, *_MIDDLE, *_BASIN, *_TAIL),
    REFORMULATED: (*_RATING, _FORM, "part_load_curve", *_LOADS, *[_LABEL] * 4, *_MIDDLE, *_TAIL),
}
# Key: the field's title, and EnergyPlus's default.
_PLAIN_FIELDS = {
    "cop": (_COP, None),
    "reference_supply_temp": (_SUPPLY, 6.67),
    "min_part_load": (_LOADS[0], 0.1),
    "max_part_load": (_LOADS[1], 1.0),
    "min_unloading": (_LOADS[3], 0.2),
    "motor_heat_fraction": (_MOTOR_HEAT, 1.0),
    "min_supply_temp": (_COLDEST, 2.0),
}
_REFERENCE_CONDENSER = {EIR: 29.4, REFORMULATED: 35.0}
# Key: title, and the factor from EnergyPlus's unit to ours.
_SIZED_FIELDS = {
    "capacity": (_CAPACITY, 1e-3),
    "design_flow": (_FLOW, _KG_PER_M3),
    "condenser_flow": (_CONDENSER_FLOW, _KG_PER_M3),
}
# Fields that are not modelled change nothing at these values, nor when blank.
_HARMLESS: dict[str, float | str] = {
    _LOADS[2]: 1.0,
    "Sizing Factor": 1.0,
    _FLOW_MODE: "constantflow",
    _BASIN[1]: 2.0,
    "Condenser Flow Control": "constantflow",
    _LEAST_FLOW: 0.2,
}
_ANSWERED_BY = {_FLOW_MODE: "variable_flow", _LEAST_FLOW: "min_condenser_flow_ratio"}
# The types of curve that may stand in a place, each with its number of coefficients and its inputs.
_SURFACES = {"curve:biquadratic": (6, "xy")}
_POLYNOMIALS = {f"curve:{name}": (n, "x") for n, name in enumerate(("linear", "quadratic", "cubic", "quartic"), 2)}
_FORMS = {
    "leavingcondenserwatertemperature": {"curve:bicubic": (10, "xy")} | _SURFACES,
    "lift": {"curve:chillerpartloadwithlift": (12, "xyz")},
}
_BICUBIC_TERMS = 10


def chiller_names(path: str | Path, kind: str = EIR) -> list[str]:
    """The names of the file's records of one kind, as written and in order."""
    chillers, _ = read_records(path)
    return [record.text(0) for records in chillers.values() for record in records if _is(record, kind)]


def read_chiller(
    path: str | Path, name: str, kind: str = EIR, water_cooled: bool = True
) -> dict[str, float | tuple[float, ...]]:
    """The parameters of a chiller, in kW, degC and kg/s. Autosized ones are left out."""
    record, at = _chiller(path, name, kind, water_cooled)
    values: dict[str, float | tuple[float, ...]] = {}
    for key, (title, factor) in _SIZED_FIELDS.items():
        if record.text(at[title]).lower() not in ("", "autosize", "autocalculate"):
            values[key] = factor * record.number(at[title], title)
    plain = _PLAIN_FIELDS | {"reference_condenser_temp": (_CONDENSER, _REFERENCE_CONDENSER[kind])}
    if not water_cooled:
        values.pop("condenser_flow", None)  # of air
        plain["fan_power_ratio"] = _FAN, 0.0
    values |= {key: record.number(at[title], title, default) for key, (title, default) in plain.items()}
    form = fold(record.text(at[_FORM])) if _FORM in at else ""
    part_load = _POLYNOMIALS if kind == EIR else _FORMS[form or "leavingcondenserwatertemperature"]
    for key, shapes in {"capacity_curve": _SURFACES, "eir_curve": _SURFACES, "part_load_curve": part_load}.items():
        curve = _find_curve(read_records(path)[1], record, at[key], key)
        values |= _read_curve(curve, key, shapes, _BICUBIC_TERMS if "curve:bicubic" in shapes else 0)
    return values


def unmodelled_fields(
    path: str | Path, name: str, kind: str = EIR, water_cooled: bool = True, given: Collection[str] = ()
) -> list[str]:
    """Each field of a record that is set but not read, with its value, unless one of the keys `given` answers it."""
    record, at = _chiller(path, name, kind, water_cooled)
    read = {
        *_RATING,
        "part_load_curve",
        _FORM,
        _CONDENSER_TYPE,
        _LABEL,
        *(title for title, _ in _PLAIN_FIELDS.values()),
    }
    read |= {title for title, key in _ANSWERED_BY.items() if key in given} | (set() if water_cooled else {_FAN})
    later = {f"Field {index + 1}": index for index in range(max(at.values()) + 1, len(record.fields))}
    found = []
    for title, index in (at | later).items():
        text = fold(record.text(index))
        value = record.number(index, title) if NUMBER.fullmatch(text) else text
        if title not in read and text and value != _HARMLESS.get(title, 0.0):
            hint = f" (see {_ANSWERED_BY[title]})" if title in _ANSWERED_BY else ""
            found.append(f"{title} = {record.text(index)[:40]}{hint}")
    return found[: len(at)]


def _chiller(path: str | Path, name: str, kind: str, water_cooled: bool) -> tuple[Record, dict[str, int]]:
    """The record, and the position of each of its fields by title."""
    record = _find_chiller(read_records(path)[0], path, name, kind)
    titles = _TITLES[kind]
    air_cooled = _is(record, EIR) and fold(record.text(_TITLES[EIR].index(_CONDENSER_TYPE) + 1)) == "aircooled"
    if not (_is(record, EIR) or _is(record, REFORMULATED)):
        raise record.fault(f"this chiller model is not supported. Choose a {EIR} or {REFORMULATED} record.")
    if not _is(record, kind) or air_cooled == water_cooled:
        fits = "air_cooled_chiller" if air_cooled else "eir_chiller" if _is(record, EIR) else "reformulated_chiller"
        raise record.fault(f'it is another type of chiller. Load it with `type = "{fits}"`, or by that type\'s class.')
    # Older versions of EnergyPlus have no field for the form of the part-load curve.
    if _FORM in titles and fold(form := record.text(titles.index(_FORM) + 1)) not in ("", *_FORMS):
        if (following := record.text(titles.index(_FORM) + 2)) and not NUMBER.fullmatch(following.lower()):
            raise record.fault(f"{_FORM} is '{form[:40]}'. Write LeavingCondenserWaterTemperature or Lift.")
        titles = tuple(title for title in titles if title != _FORM)
    at = {title: index for index, title in enumerate(titles, start=1)}
    if kind == EIR and fold(condenser := record.text(at[_CONDENSER_TYPE])) not in ("", "watercooled", "aircooled"):
        raise record.fault(f"Condenser Type '{condenser}' is not supported. Choose a WaterCooled or AirCooled chiller.")
    return record, at


def _read_curve(
    curve: Record, key: str, shapes: Mapping[str, tuple[int, str]], padded_to: int
) -> dict[str, tuple[float, ...]]:
    if curve.kind.lower() not in shapes:
        kinds = " or ".join(kind.title() for kind in shapes)
        raise curve.fault(f"this type is not supported as the {key.replace('_', ' ')}. Fit a {kinds} instead.")
    size, inputs = shapes[curve.kind.lower()]
    values = {key: tuple(curve.number(n, f"Coefficient{n}") for n in range(1, size + 1)) + (0.0,) * (padded_to - size)}
    values[f"{key}_range"] = tuple(
        limit for n, axis in enumerate(inputs) for limit in curve.interval(size + 1 + 2 * n, f"Value of {axis}")
    )
    output = curve.interval(size + 1 + 2 * len(inputs), "Curve Output", open_ended=True)
    if any(map(math.isfinite, output)):
        values[f"{key}_output"] = output
    return values


def _is(record: Record, kind: str) -> bool:
    return record.kind.lower() == kind.lower()


def _find_chiller(chillers: Records, path: str | Path, name: str, kind: str) -> Record:
    wanted, prefix = fold(name), _PREFIXES[kind]
    # A machine often has a twin of the other kind under the same short name, so this kind's prefix is tried first.
    for key in (
        wanted,
        prefix + wanted,
        wanted.removeprefix(prefix),
        *(other + wanted for other in _PREFIXES.values()),
    ):
        if key in chillers:
            return only([record for record in chillers[key] if _is(record, kind)] or chillers[key])
    usable = {_PREFIX.sub("", fold(known)): known for known in chiller_names(path, kind)}
    if not usable:
        raise InputError(f"{path}: has no {kind} record. Check that it is the right IDF file.")
    nearest = difflib.get_close_matches(_PREFIX.sub("", wanted)[:200], usable, n=1, cutoff=0)[0]
    raise InputError(f"{path}: has no chiller named '{name}'. Did you mean '{usable[nearest]}'?")


def _find_curve(curves: Records, chiller: Record, index: int, key: str) -> Record:
    name = chiller.text(index)
    if not name or fold(name) not in curves:
        raise chiller.fault(f"its {key.replace('_', ' ')} '{name}' is not in the file. Add it, or correct the name.")
    return only(curves[fold(name)])
