"""A component's parameters: one schema for validation, plant-file keys and the reference pages."""

import math
import re
import reprlib
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self, cast

import attrs

from dcep_components.base.errors import InputError, suggest

_LARGEST, _LEAST_SIZE = 1e15, 1e-12  # beyond these, products and quotients of parameters overflow
_UNPROCESSED: type = type(attrs.field())


@attrs.frozen
class Schema:
    """What a parameter accepts."""

    unit: str
    doc: str
    lower: float = -math.inf
    upper: float = math.inf
    above: float = -math.inf
    choices: tuple[str, ...] = ()
    length: tuple[int, int] = (1, 1000)
    water: bool = True

    def admits(self, value: float) -> bool:
        return self.lower <= value <= self.upper and value > self.above

    def range_text(self) -> str:
        bounds = (("above", self.above), ("at least", self.lower), ("at most", self.upper))
        return " and ".join(f"{words} {bound:g}" for words, bound in bounds if math.isfinite(bound))


def parameter(
    unit: str,
    *,
    doc: str,
    default: Any = attrs.NOTHING,
    lower: float = -math.inf,
    upper: float = math.inf,
    above: float = -math.inf,
    choices: Sequence[str] = (),
    length: tuple[int, int] = (1, 1000),
    water: bool = True,
) -> Any:
    """A field of a component. Its annotation (float, int, bool, str or tuple) says what kind of value it takes.

    The unit "degC" is a temperature, "K" a temperature difference and "1" a pure number. A mass or a mass flow may
    be given as a volume of water, unless `water` is false.
    """
    schema = Schema(unit, doc, lower, upper, above, tuple(choices), length, water)
    return attrs.field(default=default, kw_only=True, metadata={"schema": schema})


def schema_of(field: attrs.Attribute) -> Schema:
    return field.metadata.get("schema") or Schema("1", "")


def kind_of(field: attrs.Attribute) -> str:
    """The kind of value that a field's annotation asks for, whether or not that annotation is a string."""
    annotation = field.type.__name__ if type(field.type) is type else str(field.type)
    words = {"tuple" if word in ("list", "sequence") else word for word in re.findall(r"\w+", annotation.lower())}
    otherwise = "float" if "schema" in field.metadata else "object"
    return next((kind for kind in ("tuple", "float", "bool", "int", "str") if kind in words), otherwise)


def coerce(field: attrs.Attribute, value: Any) -> Any:
    """`value` in the field's kind and unit, or an InputError that gives the cause and the remedy."""
    schema, kind = schema_of(field), kind_of(field)
    if kind == "object" or (value is None and field.default is None):
        return value
    if kind == "bool":
        if not isinstance(value, bool):
            raise InputError(f"{reprlib.repr(value)} is not true or false. Write one of those, without quotes.")
        return value
    if kind == "str":
        if not isinstance(value, str):
            raise InputError(f"{reprlib.repr(value)} is not text. Put it in quotes.")
        if schema.choices and value not in schema.choices:
            raise InputError(f"{reprlib.repr(value)} is not a choice. {suggest(value, schema.choices)}")
        return value
    if kind == "tuple":
        fewest, most = schema.length
        if isinstance(value, str | dict) or not hasattr(value, "__len__") or not fewest <= len(value) <= most:
            count = fewest if fewest == most else f"{fewest} to {most}"
            raise InputError(f"{reprlib.repr(value)} is not a list of {count} numbers. Write that many, in [ ].")
        return tuple(_number(item, schema) for item in value)
    number = _number(value, schema)
    if kind == "int" and not number.is_integer():
        raise InputError(f"{value!r} is not a whole number. Round it.")
    return int(number) if kind == "int" else number


def _number(value: Any, schema: Schema) -> float:
    if isinstance(value, str):
        value = _quantity(value, schema)
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e300 < cast(float, value) < 1e300:
        remedy = "Give a number, or a number and its unit in quotes."
        raise InputError(f"{reprlib.repr(value)} is not a finite number. {remedy}")
    number, unit = float(value), "" if schema.unit == "1" else f" {schema.unit}"
    if not schema.admits(number):
        is_percent = not unit and number > 2 and schema.admits(number / 100) and not schema.admits(2)
        hint = f" If it is a percentage, write {number / 100:g}." if is_percent else ""
        raise InputError(f"{number:g}{unit} is out of range. Give a value {schema.range_text()}{unit}.{hint}")
    if abs(number) > _LARGEST or number < schema.above + _LEAST_SIZE:
        raise InputError(f"{number:g}{unit} is beyond any real equipment. Check its exponent and its unit.")
    return number


def _quantity(text: str, schema: Schema) -> float:
    from dcep_components.base.units import convert, parse_quantity

    number = parse_quantity(text, schema.unit)
    unit = re.sub(r"^[-+−\d.,\s]*(?:[eE][-+]?\d+)?\s*", "", text).strip()
    if unit and schema.unit == "1" and convert(1.0, unit, "1") not in (1, 0.01):
        # "0.6 kW/ton" is a pure number too, but it is the inverse of a COP.
        raise InputError(f"'{text}' is a ratio of unlike units. Give a plain number; a COP is 3.517 over kW/ton.")
    if unit and not schema.water:
        try:
            convert(1.0, unit, schema.unit.replace("kg", "m3"))
        except InputError:
            return number
        raise InputError(f"'{text}' is a volume, and this is not water. Give it by mass, in {schema.unit}.")
    return number


class ParameterError(InputError):
    """Everything that is wrong with one set of parameters, as (key, message) pairs."""

    def __init__(self, owner: str, faults: Sequence[tuple[str, str]]) -> None:
        super().__init__("\n".join(f"{owner}.{key}: {message}" for key, message in faults))
        self.owner, self.faults = owner, tuple(faults)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.owner, self.faults)


@attrs.frozen
class Parameters:
    """A frozen set of `parameter` fields, converted to their units and checked when it is made."""

    def __new__(cls, *values: Any, **named: Any) -> Self:
        if any(isinstance(value, _UNPROCESSED) for value in vars(cls).values()):
            raise InputError(f"{cls.__name__} ignores its parameters. Put @attrs.frozen above the class.")
        return super().__new__(cls)

    def __attrs_post_init__(self) -> None:
        faults = []
        for field in attrs.fields(type(self)):
            try:
                object.__setattr__(self, field.name, coerce(field, getattr(self, field.name)))
            except InputError as error:
                faults.append((field.name, str(error)))
        if faults := faults or self.faults():
            raise ParameterError(type(self).__name__, faults)

    def faults(self) -> list[tuple[str, str]]:
        """(key, cause and remedy) for values that are each in range but do not fit together."""
        return []

    def out_of_order(self, *keys: str) -> list[tuple[str, str]]:
        """Faults for those of `keys` whose value exceeds the next one's."""
        given = [(key, getattr(self, key)) for key in keys if getattr(self, key) is not None]
        return [
            (key, f"{value:g} is above {next_key} ({next_value:g}). Lower the one or raise the other.")
            for (key, value), (next_key, next_value) in zip(given, given[1:], strict=False)  # noqa: RUF007
            if value > next_value
        ]
