"""A plant file with some values changed, and all else as its author wrote it."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from dcep.calibration.equipment.towers import fan_power
from dcep_assembly.description.component_table import KEYS
from dcep_assembly.description.layout import Layout
from dcep_assembly.description.plant_file import MAX_BYTES
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_text

# TOML has no null, so a copy that keeps a default needs it written out.
_DEFAULTS: dict[str, Callable[[Any], Any]] = {
    "eir_curve": lambda chiller: chiller.eir_coefficients,
    "fan_power": fan_power,
    "design_flow": lambda chiller: chiller.rated_flow,
    "max_flow": lambda pump: getattr(pump, "most_flow", 1e6),
}


def rewritten(
    layout: Layout, fitted: Layout, changes: Mapping[str, Mapping[str, Any]], remarks: Mapping[str, str], folder: Path
) -> str:
    """The text of a plant file for `folder`, with `changes` and their `remarks` by component.

    A plant that was made or changed in Python has no comments to keep.
    """
    source, groups = Path(layout.source.name), layout.groups if layout.source.lines else {}
    text = read_text(source, MAX_BYTES) if layout.source.lines else tomlkit.dumps(layout.to_dict())
    document: Any = tomlkit.parse(text)
    tables = document["components"]
    for name, values in changes.items():
        owner = next((group for group, copies in groups.items() if name in copies), name)
        for each in [owner] if owner in tables else layout.members(name):
            _detach_followers(tables, each)
            for key, value in values.items():
                if owner == name and not (owner in groups and "csv" in tables[each]):  # a CSV's cell would win
                    tables[each].get("each", {}).pop(key, None)
                    _put(tables[each], key, value, remarks[name])
                else:
                    _put_each(tables[each], key, [_current(fitted, copy, key) for copy in groups[owner]])
    if fitted.covered != layout.covered:
        document.pop("covered", None)
        document["covered"] = {name: list(ends) for name, ends in fitted.covered.items()}
        document["covered"].comment("by the log; kW and kg/s are for each running machine")
    if source.parent.resolve() != folder.resolve():
        for table in tables.values():
            for key in ("idf", "csv"):
                if isinstance(table.get(key), str):
                    table[key] = _moved(table[key], source.parent, folder)
            if "idf" in table.get("each", {}):
                table["each"]["idf"] = [_moved(path, source.parent, folder) for path in table["each"]["idf"]]
    return tomlkit.dumps(document)


def _assign(table: Any, key: str, value: Any) -> None:
    """Sets a key. A new one goes before the comments that end a table, which are about the next table."""
    ending: list[Any] = []
    body = table.value.body if isinstance(table, tomlkit.items.Table) else []
    while body and body[-1][0] is None:
        ending.insert(0, body.pop())
    table[key] = value
    body += ending


def _put(table: Any, key: str, value: Any, remark: str) -> None:
    _assign(table, key, value)
    item = table[key]
    inline = isinstance(table, tomlkit.items.InlineTable)
    if hasattr(item, "trivia") and not inline and item.trivia.comment.partition(";")[0] in ("", "# calibrated"):
        item.comment(remark)
        item.trivia.comment_ws = "  "


def _put_each(table: Any, key: str, values: list[Any]) -> None:
    if "each" not in table:
        _assign(table, "each", tomlkit.inline_table())
    table["each"][key] = values


def _current(layout: Layout, copy: str, key: str) -> Any:
    component = layout.components[copy]
    if getattr(component, key) is None and key not in _DEFAULTS:
        raise InputError(f"{layout.source.name}: '{copy}' has no {key}, so no other copy can. Give all of them one.")
    return _DEFAULTS[key](component) if getattr(component, key) is None else getattr(component, key)


def _detach_followers(tables: Any, name: str) -> None:
    """Components that are `like` this one get its present keys, so that they stay as they are."""
    model = {key: value for key, value in tables[name].unwrap().items() if key not in ("copies", "each", *KEYS)}
    for table in [table for table in tables.values() if table.get("like") == name]:
        comment = table["like"].trivia.comment
        del table["like"]
        for key in [key for key in model if key not in table]:
            _assign(table, key, model[key])
        if not isinstance(table, tomlkit.items.InlineTable):
            table["like" if "like" in table else "type"].comment(f"as {name} before calibration {comment}".strip())


def _moved(path: str, old: Path, new: Path) -> str:
    """A path that was relative to the folder `old`, for use from `new`."""
    given = Path(path.replace("\\", "/"))
    if given.is_absolute():
        return path
    try:
        return Path(os.path.relpath((old / given).resolve(), new.resolve())).as_posix()
    except ValueError:  # on another drive
        return (old / given).resolve().as_posix()
