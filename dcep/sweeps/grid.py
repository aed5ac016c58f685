"""The variants of a plant that a sweep runs."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep_assembly.description.layout import Layout
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import coerce, schema_of
from dcep_components.catalogue import type_name

MAX_VARIANTS = 10_000


@attrs.frozen(eq=False)
class Level:
    """One value of a swept key."""

    given: Any
    label: str  # as the user wrote it, with the documented unit after a bare number
    value: Any  # a number in the documented unit where it is one, else text or a truth value


@attrs.frozen(eq=False)
class Variant:
    """The plant with one value for each swept key. It has a layout, or else the reason why not."""

    levels: Mapping[str, Level]
    layout: Layout | None
    error: str = ""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={level.label}" for key, level in self.levels.items())


def listed(given: Any) -> list[Any]:
    """The items of a collection, or one thing in a list of its own."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def variants(base: Layout, values: Mapping[str, Any]) -> list[Variant]:
    """Every combination of the values, the last key changing fastest."""
    if not (isinstance(values, Mapping) and values and all(isinstance(key, str) for key in values)):
        raise InputError("There is nothing to sweep. Give the values of a key, as in --set chillers.count=5,6,7.")
    axes = {key: _levels(base, key, listed(given)) for key, given in values.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_VARIANTS:
        raise InputError(f"{count:,} variants are over the limit of {MAX_VARIANTS:,}. Give fewer values.")
    return [_variant(base, dict(zip(axes, levels, strict=True))) for levels in itertools.product(*axes.values())]


def _variant(base: Layout, levels: dict[str, Level]) -> Variant:
    try:
        return Variant(levels, base.changed({key: level.given for key, level in levels.items()}))
    except InputError as error:
        return Variant(levels, None, str(error))


def _levels(base: Layout, key: str, items: list[Any]) -> list[Level]:
    if not items:
        raise InputError(f"{key} has no values to sweep. Give at least one.")
    name, _, parameter = key.partition(".")
    members = base.members(name)
    owner = base.components[members[0]] if members else base.settings
    field = attrs.fields_dict(type(owner)).get(parameter if members else key)
    levels: dict[str, Level] = {}
    for number, given in enumerate(items, 1):
        level = _level(given, field, number)
        if levels.setdefault(level.label, level) is not level:
            raise InputError(f"{key} has the value {level.label} twice. Give each value once.")
    return list(levels.values())


def _level(given: Any, field: attrs.Attribute | None, number: int) -> Level:
    label, value = str(given), given
    if isinstance(given, Component):
        label = f"{type_name(type(given))} #{number}"
    elif isinstance(given, bool):
        label = label.lower()
    elif field and isinstance(given, int | float) and (unit := schema_of(field).unit) != "1":
        label = f"{label.removesuffix('.0')} {unit}"
    if field:
        with contextlib.suppress(InputError):  # its variants report it
            value = coerce(field, given)
    return Level(given, label, value if isinstance(value, int | float) else label)
