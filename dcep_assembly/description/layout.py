"""A plant as data: its components, their connections and its settings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from dcep_assembly.description.faults import MOST_SHOWN, Fault, Key, PlantError, Source
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError, nearest, suggest
from dcep_components.base.parameters import ParameterError, Parameters, coerce, kind_of, parameter
from dcep_components.catalogue import type_name

FORMAT = 1
MAX_COMPONENTS = 10_000
NAME = re.compile(r"[^\W\d][\w -]{0,99}(?<! )")


@attrs.frozen
class Settings(Parameters):
    """The keys at the top of a plant file."""

    step: float = parameter("s", default=600.0, lower=60, upper=3600, doc="Time for which each input holds")
    outlets: str = parameter(
        "1",
        default="volume",
        choices=("volume", "delay"),
        doc="Outlets are volumes, which conserve energy, or the paper's one-step delays, which do not",
    )
    residence_time: float = parameter(
        "s", default=150.0, lower=5, upper=7200, doc="An outlet volume holds this much of its design flow"
    )

    def faults(self) -> list[tuple[str, str]]:
        whole = abs(self.step - round(self.step)) < 1e-9
        return [] if whole else [("step", f"{self.step:g} s is not a whole number of seconds. Round it.")]


@attrs.frozen
class Layout:
    """Everything that a plant file says, with its copies written out."""

    components: Mapping[str, Component]
    connections: Sequence[Sequence[str]]
    settings: Settings = attrs.Factory(Settings)
    baseline: Mapping[str, Any] = attrs.Factory(dict)
    groups: Mapping[str, Sequence[str]] = attrs.Factory(dict)  # the names of each copied component's copies
    name: str = "plant"
    source: Source = attrs.Factory(Source)
    covered: Mapping[str, tuple[float, float]] = attrs.Factory(dict)  # by the log that it was fitted to, by column
    schedule: Mapping[str, Any] = attrs.Factory(dict)

    def members(self, name: str) -> Sequence[str]:
        """The components that a name stands for: its copies, itself, or none."""
        return self.groups.get(name) or ([name] if name in self.components else [])

    def changed(self, changes: Mapping[str, Any]) -> "Layout":
        """A copy with components swapped (`"tank"`), or with parameters (`"tank.size"`) or settings changed."""
        components, tables = dict(self.components), {"baseline": dict(self.baseline), "schedule": dict(self.schedule)}
        settings: dict[str, Any] = {}
        edits: dict[str, dict[str, Any]] = {}
        faults: list[Fault] = []
        for key, value in changes.items():
            name, _, field = key.partition(".")
            if name in tables and field and not self.members(name):
                tables[name][field] = value
            elif not self.members(name) and not field and not isinstance(value, Component):
                settings[key] = value
            elif not self.members(name):
                faults.append(Fault((key,), f"no such component. {suggest(name, [*self.groups, *components])}"))
            elif field:
                for member in self.members(name):
                    edits.setdefault(member, {})[field] = value
            else:
                components |= dict.fromkeys(self.members(name), value)
        for name, values in edits.items():
            if isinstance(components[name], Component):  # assembly reports one that is not
                components[name] = rebuild(components[name], values, ("components", name), faults)
        changed_settings = rebuild(self.settings, settings, (), faults)
        # The file's lines no longer say what these components are.
        source = Source(self.source.name, originals=self.source.originals)
        if faults:
            raise PlantError(source, faults)
        changed: dict[str, Any] = {"components": components, "settings": changed_settings, "source": source, **tables}
        return attrs.evolve(self, **changed)

    def to_dict(self) -> dict[str, Any]:
        """The plant as plain data, in the form of a plant file."""
        components = {
            name: {"type": type_name(type(component))} | given_values(component)
            for name, component in self.components.items()
        }
        connections = [list(junction) for junction in self.connections]
        tables = {"connections": connections, "components": components, "baseline": dict(self.baseline)}
        tables |= {"covered": {name: list(ends) for name, ends in self.covered.items()}} if self.covered else {}
        tables |= {"schedule": dict(self.schedule)} if self.schedule else {}
        return {"format": FORMAT} | given_values(self.settings) | tables


def given_values(parameters: Parameters) -> dict[str, Any]:
    """The parameters that have a value."""
    return attrs.asdict(parameters, recurse=False, filter=lambda field, value: field.init and value is not None)


def rebuild(parameters: Any, values: Mapping[str, Any], place: Key, faults: list[Fault]) -> Any:
    """`parameters` with some values changed; a stand-in, with `faults` extended, if those are wrong."""
    return build(type(parameters), given_values(parameters) | dict(values), place, faults)


def build(kind: Any, values: Mapping[str, Any], place: Key, faults: list[Fault], also: Sequence[str] = ()) -> Any:
    """`kind(**values)`, adding all that is wrong to `faults`.

    It then returns a stand-in made of the sound values and of what the others most likely mean, so that the rest of a
    plant can still be checked.
    """
    fields = {key: field for key, field in attrs.fields_dict(kind).items() if field.init}
    sound, doubtful, count = {}, set(), len(faults)
    for key, value in values.items():
        meant = key
        if key not in fields and len(faults) - count <= MOST_SHOWN:
            faults.append(Fault((*place, key), f"unknown key. {suggest(key, [*fields, *also])}"))
            meant = nearest(key, [*fields, *also]) or key
            doubtful.add(meant)
        if meant not in fields or (meant != key and meant in values):
            continue
        try:
            sound[meant] = coerce(fields[meant], value)
        except InputError as error:
            faults += [Fault((*place, key), str(error))] if meant == key else []
            doubtful.add(meant)
            if kind_of(fields[meant]) == "bool":  # these decide who sets a flow
                sound[meant] = str(value).strip().lower() in ("true", "yes", "on", "1")
    missing = [key for key, field in fields.items() if field.default is attrs.NOTHING and key not in sound]
    faults += [Fault((*place, key), "is missing. Add this key.") for key in missing if key not in doubtful]
    try:
        return kind(**sound, **dict.fromkeys(missing, 1.0))
    except ParameterError as error:
        # Leave out those that may come from the stand-in's own values.
        faults += [
            Fault((*place, key), message)
            for key, message in error.faults
            if len(faults) == count or (key in sound and not missing and not any(d in key + message for d in doubtful))
        ]
    except Exception as error:  # users' components may raise anything
        cause = str(error) if isinstance(error, InputError) else f"making it raised {error!r}. Mend its class."
        faults += [] if missing else [Fault(place, cause)]
    stand_in = object.__new__(kind)
    for key, field in fields.items():
        object.__setattr__(stand_in, key, sound.get(key, 1.0 if key in missing else field.default))
    return stand_in
