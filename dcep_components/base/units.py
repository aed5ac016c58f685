"""Units at the file boundary. Inside the package every number is in its documented unit."""

import functools
import math
import re
import warnings
from typing import Any, TypeVar

import numpy as np

from dcep_components.base.errors import InputError

Value = TypeVar("Value", float, np.ndarray)
Dimension = tuple[int, ...]  # exponents of kg, m, s and K

KW_PER_TON = 3.516853
_WATER_DENSITY, _GRAVITY, _GALLON, _BTU, _FOOT = 1000.0, 9.80665, 3.785411784e-3, 1055.05585262, 0.3048
_WATER_HEAD = _WATER_DENSITY * _GRAVITY  # Pa for each metre
_LENGTH, _MASS, _PRESSURE, _TEMPERATURE = (0, 1, 0, 0), (1, 0, 0, 0), (1, -1, -2, 0), (0, 0, 0, 1)
_CURRENCIES = "$ € £ ¥ ₹ us$ s$ a$ c$ usd eur gbp aud sgd cad nzd chf nok sek dkk pln czk huf ron bgn jpy cny inr aed"

# The spellings of the trade, in any letter case and in SI. pint, which is slow to load, is asked only for other names.
_SPELLINGS: dict[Dimension, dict[str, float]] = {
    (0, 0, 0, 0): {
        f"1 fraction currency {_CURRENCIES}": 1,
        "円 yen": 1,
        "% percent pct %rh ¢ c€ ct cent cents p pence": 0.01,
    },
    _MASS: {"kg": 1, "g": 1e-3, "t tonne tonnes": 1e3, "lb lbs lbm": 0.45359237},
    _LENGTH: {"m": 1, "ft feet": _FOOT},
    (0, 3, 0, 0): {"l liter liters litre litres": 1e-3, "gal gallon gallons": _GALLON},
    (0, 3, -1, 0): {"gpm usgpm": _GALLON / 60, "lps": 1e-3, "lpm": 1e-3 / 60, "cmh": 1 / 3600},
    (0, 0, 1, 0): {
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "week weeks": 604800,
    },
    _TEMPERATURE: {"k kelvin c degc celsius": 1, "f degf fahrenheit": 5 / 9},
    (1, 2, -3, 0): {
        "w watt watts": 1,
        "kw kwth kwt kwr kwe kilowatt kilowatts": 1e3,
        "mw mwth megawatt megawatts": 1e6,
        "ton tons rt tr usrt tonr": KW_PER_TON * 1e3,
        "btuh": _BTU / 3600,
        "mbh": _BTU / 3.6,
    },
    (1, 2, -2, 0): {
        "j": 1,
        "kj": 1e3,
        "wh": 3600,
        "kwh kwhr": 3.6e6,
        "mwh mwhr": 3.6e9,
        "rth trh tonh tonhr": KW_PER_TON * 3.6e6,
        "btu": _BTU,
        "kbtu": _BTU * 1e3,
        "mmbtu": _BTU * 1e6,
    },
    _PRESSURE: {
        "pa": 1,
        "hpa mbar mb": 100,
        "kpa": 1e3,
        "bar": 1e5,
        "psi": 6894.757293168,
        "inhg": 3386.389,
        "mwater": _WATER_HEAD,
        "ftwater": _WATER_HEAD * _FOOT,
    },
}
# Only in this letter case, and never guessed from a header, where "in" and "MM" mean other things.
_PIPE_SIZES = {"mm": (1e-3, _LENGTH), "km": (1e3, _LENGTH), "in": (0.0254, _LENGTH)}
_NAMES = {
    name: (float(size), dimension)
    for dimension, sizes in _SPELLINGS.items()
    for names, size in sizes.items()
    for name in names.split()
}
_FREEZING = {
    "k": 273.15,
    "kelvin": 273.15,
    "f": 32.0,
    "degf": 32.0,
    "fahrenheit": 32.0,
    "c": 0,
    "degc": 0,
    "celsius": 0,
}
_RESPELLINGS = (
    (r"(?:°|º|˚|\bdeg(?:rees?)?)[ ._]*(celsius|fahrenheit|[cfk])\b", r"\1"),
    (r"\b(m|ft|feet) ?(?:of )?(?:water|h2o|wc|wg)\b", lambda head: "mwater" if head[1] in "mM" else "ftwater"),
    (r" ?co[2₂][ -]?(?:eq?\b|eq?(?=/))?", ""),
    (r"\bin\.? hg\b", "inhg"),
    (r"\btons? (?:of )?refrigeration\b|\brefrigeration[ _]tons?\b", "rt"),
    (r"^([km]) (wh?)$", r"\1\2"),
    (r"^per ", "1/"),
    (r" per ", "/"),
    (r"^(?:c(?=/[km]wh)|)(?=/)", lambda cent: "ct" if cent[0] else "1"),
)
_FACTOR = re.compile(r" *(?P<name>1|[^\W\d]*[$€£¥₹¢]|%?[^\W\d]+|%)(?:(?:\^|\*\*)?(?P<power>-?[1-4]))? *[*·.-]?")
_QUANTITY = re.compile(r"([-+]?(?:\d{1,3}(?:,\d{3})+(?=\.)|\d+)?\.?\d*(?<=[\d.])(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.S)
_LONGEST = 40
_MBTU = re.compile(r"(?i)(?<![a-z])m ?btu")
_MBTU_DOUBT = "MBtu is a thousand Btu to some and a million to others: write MBH or kBtu/h, or MMBtu/h."


def convert(value: Value, source: str, target: str) -> Value:
    """`value`, given in `source`, in `target`.

    The target "degC" is a temperature, and "K" a difference of temperatures. Tons are refrigeration tons. Volumes
    become masses, and heads become pressures, as water.
    """
    if source == target:
        return value
    size, dimension = _parse(source)
    target_size, target_dimension = _parse(target)
    if target in ("degC", "degF") and dimension == _TEMPERATURE:
        freezing = _FREEZING.get(_respell(source).lower())
        if freezing is not None:
            return (value - freezing) * (size / target_size) + _FREEZING[target.lower()]
    elif dimension == target_dimension:
        return value * size / target_size if size != target_size else value
    elif (dimension, target_dimension) == (_LENGTH, _PRESSURE):
        return value * size * _WATER_HEAD / target_size
    for power in (1, -1):
        if tuple(np.subtract(target_dimension, dimension)) == (power, -3 * power, 0, 0) and not dimension[0]:
            return value * (size * _WATER_DENSITY**power) / target_size
    remedy = "Write 't' for metric tons" if target_dimension == _MASS and "ton" in source else f"Give it in {target}"
    raise InputError(f"'{source}' cannot be converted to {target}. {remedy}, or use another unit of that kind.")


def parse_quantity(text: str, target: str) -> float:
    """A number and its unit, such as "297.6 ton", in `target`. A bare number is taken to be in `target` already."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-")) if len(text) <= 2 * _LONGEST else None
    if match and re.match(r",\d", match[2]):
        raise InputError(f"'{text}': the comma is ambiguous. Use a decimal point, and no thousands separator.")
    if not match or not re.search(r"\d", match[1]):
        raise InputError(f"'{text[:_LONGEST]}' is not a number with a unit. Write it like '1.5 {target}'.")
    value = convert(float(match[1].replace(",", "")), match[2] or target, target)
    if _MBTU.search(match[2]):  # plant files that have it must still load
        warnings.warn(f"'{text}' is read as {value:,.6g} {target}. {_MBTU_DOUBT}", stacklevel=2)
    if not math.isfinite(value):
        raise InputError(f"'{text}' is too large. Give a finite number.")
    return value


def check_unambiguous(text: str) -> None:
    """Refuses MBtu, whose M is a thousand in the American trade and a million in SI."""
    if _MBTU.search(text):
        raise InputError(_MBTU_DOUBT)


def is_usual(unit: str) -> bool:
    """Whether `unit` is a spelling of the trade. Guessing which words are units must not reach pint's rare ones."""
    try:
        _parse(unit, usual_only=True)
    except InputError:
        return False
    return True


def _respell(unit: str) -> str:
    unit = " ".join(unit.translate(str.maketrans({"²": "2", "³": "3", "℃": "°C", "℉": "°F"})).split())
    for pattern, replacement in _RESPELLINGS:
        unit = re.sub(pattern, replacement, unit, flags=re.I)
    return unit


@functools.lru_cache(maxsize=256)
def _parse(unit: str, usual_only: bool = False) -> tuple[float, Dimension]:
    """A unit's size in SI, and its dimension. A unit is names with small powers; all that follows a slash divides."""
    unknown = InputError(
        f"'{unit[:_LONGEST]}' is not a known unit. Use a usual spelling, like kW, ton, °F, gpm or m3/h."
    )
    if len(unit) > _LONGEST:
        raise unknown
    size, dimension = 1.0, np.zeros(4, int)
    for index, part in enumerate(_respell(unit).split("/")):
        part = part.strip(" ()")
        factors = list(_FACTOR.finditer(part))
        if not factors or "".join(factor[0] for factor in factors) != part:
            raise unknown
        for factor in factors:
            name = factor["name"]
            known = None if name == "mW" else _NAMES.get(name.lower())
            if known is None and not usual_only:
                known = _PIPE_SIZES.get(name) or _ask_pint(name)
            if known is None or not 1e-15 < known[0] < 1e15:
                raise unknown
            power = int(factor["power"] or 1) * (-1 if index else 1)
            size *= known[0] ** power
            if not 1e-30 < size < 1e30:
                raise unknown
            dimension += power * np.array(known[1])
    return size, tuple(dimension.tolist())


def _ask_pint(name: str) -> tuple[float, Dimension] | None:
    """Looks up one plain name, so that pint never parses an expression from a file."""
    registry = _registry()
    candidates = registry.parse_unit_name(name) if name.isidentifier() else ()
    if not candidates:
        return None
    quantity = registry.Quantity(1.0, "".join(candidates[0][:2])).to_base_units()
    powers = dict(quantity.dimensionality)
    dimension = tuple(powers.pop(f"[{base}]", 0) for base in ("mass", "length", "time", "temperature"))
    # Temperature scales and logarithmic units are no simple multiples, and an angle is no fraction.
    if powers or dimension[3] or not any(dimension) or any(power % 1 for power in dimension):
        return None
    return float(quantity.magnitude), tuple(map(int, dimension))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
