"""The variants of a plant that a sweep runs."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from dcep.arguments import as_plant
from dcep_assembly.description.faults import owner
from dcep_assembly.description.layout import Layout
from dcep_assembly.plant import assembled
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError, suggest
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
    title: str = ""  # of a reference that is no combination of the swept values

    @property
    def label(self) -> str:
        return self.title or ", ".join(f"{key}={level.label}" for key, level in self.levels.items())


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
    _, field = _field(base, key)
    levels: dict[str, Level] = {}
    for number, given in enumerate(items, 1):
        level = _level(given, field, number)
        if levels.setdefault(level.label, level) is not level:
            raise InputError(f"{key} has the value {level.label} twice. Give each value once.")
    return list(levels.values())


def _field(layout: Layout, key: str) -> tuple[Any, attrs.Attribute | None]:
    """The component or the settings that a key belongs to, and its field there."""
    name, _, parameter = key.partition(".")
    members = layout.members(name)
    holder = layout.components[members[0]] if members else layout.settings
    return holder, attrs.fields_dict(type(holder)).get(parameter if members else key)


def unit_of(layout: Layout, key: str) -> str | None:
    """The documented unit of a key that names a parameter."""
    _, field = _field(layout, key)
    return schema_of(field).unit if field else None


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


def reference_variant(base: Layout, grid: list[Variant], reference: Any) -> Variant:
    """The design that others are measured against: one of `grid` if that is the same plant.

    `reference` is another plant, or changes to `base`, in which None leaves a component out.
    """
    if reference is None or isinstance(reference, Mapping):
        changes = dict(reference or {})
        removed = [name for name, value in changes.items() if value is None and "." not in name]
        kept = {key: value for key, value in changes.items() if key not in removed}
        parts = [*(f"no {name}" for name in removed), *(f"{key}={value}" for key, value in kept.items())]
        title = ", ".join(parts) or f"{base.name} as it is"
        try:
            layout = assembled(_without(base.changed(kept), removed)).layout
        except InputError as error:
            remedy = "Change it, or give the reference as a plant file of its own."
            raise InputError(f"The reference ({title}) is no sound plant. {remedy}\n{error}") from None
    else:
        layout = as_plant(reference).layout
        title = layout.name
    for variant in grid:
        if variant.layout and _content(variant.layout) == _content(layout):
            return variant
    return Variant({key: _level_in(layout, key, grid) for key in grid[0].levels}, layout, title=title)


def _content(layout: Layout) -> tuple[Any, ...]:
    return layout.components, layout.connections, layout.settings, layout.baseline


def _without(layout: Layout, names: list[str]) -> Layout:
    if strays := [name for name in names if not layout.members(name)]:
        raise InputError(f"'{strays[0]}' is no component. {suggest(strays[0], [*layout.groups, *layout.components])}")
    gone = {*names, *(member for name in names for member in layout.members(name))}
    junctions = [[port for port in junction if owner(port) not in gone] for junction in layout.connections]
    return attrs.evolve(
        layout,
        components={name: part for name, part in layout.components.items() if name not in gone},
        connections=[junction for junction in junctions if junction],
        groups={name: left for name, copies in layout.groups.items() if (left := [c for c in copies if c not in gone])},
    )


def _level_in(layout: Layout, key: str, grid: list[Variant]) -> Level:
    """A swept key's value in another plant; zero where that lacks the component."""
    (holder, field), name = _field(layout, key), owner(key)
    if name not in ("baseline", key) and not layout.members(name):
        return Level(None, "none", 0)
    value = getattr(holder, field.name) if field else None
    if not isinstance(value, int | float | str):
        return Level(None, "its own", "its own")
    alike = (variant.levels[key] for variant in grid if variant.levels[key].value == value)
    return next(alike, None) or _level(float(f"{value:.12g}") if type(value) is float else value, field, 0)
