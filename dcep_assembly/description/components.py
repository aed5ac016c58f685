"""Builds the components that a plant file lists: copies, those like another, CSV rows and IDF records."""

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from dcep_assembly.description import component_table
from dcep_assembly.description.connections import Nodes
from dcep_assembly.description.faults import MOST_SHOWN, Fault, Key, PlantError, Source
from dcep_assembly.description.layout import MAX_COMPONENTS, build
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError, nearest, suggest
from dcep_components.catalogue import component_type
from dcep_components.chillers.curve_chiller import CurveChiller

_LONGEST_LIKE_CHAIN = 50
_COMPONENT_KEYS = ("type", "like", "copies", "each")
_IDF_KEYS = ("idf", "record")


def read_components(
    document: Mapping[str, Any], folder: Path, source: Source, originals: dict[str, str], faults: list[Fault]
) -> tuple[dict[str, Any], dict[str, tuple[str, ...]], Nodes]:
    """The components, the copies of each table that has any, and the CSV rows' nodes. Fills in `originals`."""
    tables = _component_tables(document, source, faults)
    components: dict[str, Any] = {}
    groups = {}
    nodes: Nodes = {}
    for name in tables:
        copies = _read_component(name, tables, folder, nodes, faults)
        if len(components) + len(copies) > MAX_COMPONENTS:
            message = f"takes the plant over the limit of {MAX_COMPONENTS:,} components. Merge or remove some."
            raise PlantError(source, [*faults, Fault(("components", name), message)])
        if name not in copies:
            groups[name] = tuple(copies)
            originals |= dict.fromkeys(copies, name)
            message = f"a copy of '{name}' has this name too. Rename one."
            faults += [Fault(("components", copy), message) for copy in copies if copy in tables or copy in components]
        components |= copies
        if len(faults) > 10 * MOST_SHOWN:
            raise PlantError(source, _without_echoes(faults, tables))
    faults[:] = _without_echoes(faults, tables)
    return components, groups, nodes


def _component_tables(document: Mapping[str, Any], source: Source, faults: list[Fault]) -> dict[str, Any]:
    tables = document.get("components")
    if not (isinstance(tables, dict) and tables):
        fault = Fault(("components",), "the plant needs a [components.NAME] table for each component.")
        raise PlantError(source, [*faults, fault])
    if (count := sum(_copies(table) or 1 for table in tables.values())) > MAX_COMPONENTS:
        largest = max(tables, key=lambda name: _copies(tables[name]))
        key = ("components", largest, "copies") if _copies(tables[largest]) else ("components",)
        message = f"{count:,} components are over the limit of {MAX_COMPONENTS:,}. Merge or remove some."
        raise PlantError(source, [*faults, Fault(key, message)])
    return tables


def _copies(table: Any) -> int:
    copies = table.get("copies") if isinstance(table, dict) else None
    return copies if type(copies) is int and copies > 0 else 0


def _read_component(
    name: str, tables: dict[str, Any], folder: Path, nodes: Nodes, faults: list[Fault]
) -> dict[str, Any]:
    """The component, or each of its copies, by name. One that cannot be built is None."""
    place, table = ("components", name), tables[name]
    if not isinstance(table, dict):
        faults.append(Fault(place, f"is not a table. Write [components.{name}], with its keys below."))
        return {name: None}
    names = [f"{name}_{number + 1}" for number in range(_copies(table))] or [name]
    inherited = _inherit(name, tables, faults)
    kind = None if inherited is None else _kind(inherited, place, faults)
    if "csv" in table and (kind is None or "csv" not in attrs.fields_dict(kind)):
        return _read_rows(name, table, inherited or {}, kind, folder, nodes, faults)
    each = _each(table, _copies(table), place, faults)
    if each is None or inherited is None or kind is None:
        return dict.fromkeys(names)
    built: dict[str, Any] = {}  # copies with the same values are one object
    components, found = {}, dict[Fault, None]()
    for index, copy in enumerate(names):
        own = {key: items[index % len(items)] for key, items in each.items()}
        if (signature := repr(own)) not in built and len(found) <= MOST_SHOWN:
            new: list[Fault] = []
            built[signature] = _build(kind, _without(inherited, _COMPONENT_KEYS) | own, folder, place, new)
            found |= dict.fromkeys(new)
        components[copy] = built.get(signature)
    faults += [Fault((*place, "each", f.key[-1]), f.message) if f.key[2:] and f.key[2] in each else f for f in found]
    return components


def _read_rows(
    name: str,
    table: dict[str, Any],
    inherited: dict[str, Any],
    kind: Any,
    folder: Path,
    nodes: Nodes,
    faults: list[Fault],
) -> dict[str, Any]:
    """A component for each row of a CSV file. Adds their ports to `nodes`."""
    place, shared = ("components", name), _without(inherited, _COMPONENT_KEYS + component_table.KEYS)
    try:
        rows = component_table.read_rows(name, table, attrs.fields_dict(kind), folder) if kind else []
    except InputError as error:
        faults.append(Fault((*place, "csv"), str(error)))
        rows = []
    if not rows:
        nodes[""] = []  # its nodes are not known
        return {name: None}
    each = _each(table, len(rows), place, faults) or {}
    components, found = {}, dict[Fault, None]()
    for index, row in enumerate(rows):
        own = {key: items[index % len(items)] for key, items in each.items()}
        new = [Fault(place, f"two rows are named '{row.name}'. Rename one.")] if row.name in components else []
        if row.name == name:
            new.append(Fault(place, "the row has the name of its whole table. Rename one."))
        components[row.name] = _build(kind, shared | dict(row.values) | own, folder, place, new)
        for fault in new if len(found) <= MOST_SHOWN else ():
            is_shared = fault.key[-1] in shared and fault.key[-1] not in row.values
            found[fault if is_shared else Fault(fault.key, f"{row.place}: {fault.message}")] = None
        for node, port in ((row.inlet, "inlet"), (row.outlet, "outlet")):
            nodes.setdefault(node, []).append((f"{row.name}.{port}", row.place))
    faults += found
    return components


def _each(table: Mapping[str, Any], copies: int, place: Key, faults: list[Fault]) -> dict[str, list[Any]] | None:
    """The values that differ between copies; None if they, or the number of copies, cannot be understood."""
    each = table.get("each", {})
    if "copies" in table and not copies:
        message = f"{reprlib.repr(table['copies'])} is not a count. Give a whole number above 0."
        faults.append(Fault((*place, "copies"), message))
        return None
    if not (isinstance(each, dict) and all(isinstance(items, list) and items for items in each.values())):
        faults.append(Fault((*place, "each"), "must hold a list for each key, as in `each.capacity = [900, 400]`."))
        return None
    for key in [key for key, items in each.items() if (copies or 1) % len(items)]:
        message = f"{len(each[key])} values do not divide among {copies or 1} copies. Give one for each, or set copies."
        faults.append(Fault((*place, "each", key), message))
    return each


def _inherit(name: str, tables: dict[str, Any], faults: list[Fault]) -> dict[str, Any] | None:
    """The table with the keys of those that it is like. A broken link is a fault of the table that holds it only."""
    table, chain = tables[name], [name]
    while "like" in tables[chain[-1]]:
        model, message = str(tables[chain[-1]]["like"]), ""
        if model == name or len(chain) > _LONGEST_LIKE_CHAIN:
            message = f"leads back to itself, or through over {_LONGEST_LIKE_CHAIN} others. Name one that has a type."
        elif model not in tables and len(chain) == 1:
            message = f"'{model}' is not a table in this file. {suggest(model, tables.keys() - {name})}"
        if message or model in chain or not isinstance(tables.get(model), dict):
            faults += [Fault(("components", name, "like"), message)] if message else []
            return None
        table = tables[model] | table
        chain.append(model)
    return table


def _kind(table: Mapping[str, Any], place: Key, faults: list[Fault]) -> type[Component] | None:
    key = "type" if "type" in table else nearest("type", table) or nearest("like", table) or "type"
    try:
        if key != "type":
            raise InputError(f"unknown key, and the component has no type. {suggest(key, ('type', 'like'))}")
        if not isinstance(table.get(key), str):
            raise InputError(f'is {"not text" if key in table else "missing"}. Write one like `type = "pump"`.')
        return component_type(table[key])
    except InputError as error:
        faults.append(Fault((*place, key), str(error)))
        return None


def _build(kind: type[Component], values: dict[str, Any], folder: Path, place: Key, faults: list[Fault]) -> Any:
    if not issubclass(kind, CurveChiller):
        return build(kind, values, place, faults, _COMPONENT_KEYS)
    record: dict[str, Any] = {}
    if given := [key for key in _IDF_KEYS if key in values]:
        key = given[0]
        try:
            if not all(isinstance(values.get(part), str) and "\0" not in values[part] for part in _IDF_KEYS):
                raise InputError("a chiller from a file needs both `idf`, its path, and `record`, its name in it.")
            path = folder / values["idf"].replace("\\", "/")
            key = "record" if os.path.isfile(path) else "idf"
            record = kind.idf_parameters(path, values["record"], values)
        except InputError as error:
            faults.append(Fault((*place, key), str(error)))
            record = {"capacity": 1000.0, "cop": 5.0}  # a stand-in, so that its other keys are still checked
    return build(kind, record | _without(values, _IDF_KEYS), place, faults, _COMPONENT_KEYS + _IDF_KEYS)


def _without_echoes(faults: list[Fault], tables: dict[str, Any]) -> list[Fault]:
    """Leaves out the faults that a component only inherits by `like`."""
    known = set(faults)

    def is_echo(fault: Fault) -> bool:
        table = tables[fault.key[1]] if fault.key[0] == "components" and fault.key[2:] else {}
        if "like" not in table or fault.key[2] in table:
            return False
        return Fault(("components", str(table["like"]), *fault.key[2:]), fault.message) in known

    return [fault for fault in faults if not is_echo(fault)]


def _without(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}
