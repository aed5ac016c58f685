"""Reads a plant file into a layout, gathering every fault on the way."""

import os
import re
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from dcep_assembly.description.components import read_components
from dcep_assembly.description.connections import read_connections
from dcep_assembly.description.covered import read_covered
from dcep_assembly.description.faults import Fault, Key, PlantError, Source
from dcep_assembly.description.layout import FORMAT, Layout, Settings, build
from dcep_assembly.description.toml_lines import line_error, locate
from dcep_components.base.errors import InputError, suggest
from dcep_components.base.files import read_text

MAX_BYTES = 5_000_000
_TOP_KEYS = ("format", "connections", "components", "baseline", "schedule", "covered")


def bundled_plants() -> dict[str, Path]:
    """The files of the bundled layouts, by name."""
    in_wheel = Path(__file__).parents[1] / "plants"
    folder = in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "plants"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def plant_path(plant: str | Path) -> Path:
    """The file that a path or a bundled name stands for."""
    path, bundled = Path(plant), bundled_plants()
    if os.path.isfile(path):
        return path
    if str(plant) not in bundled:
        raise InputError(f"{plant}: neither a file nor a bundled plant. {suggest(str(plant), bundled)}")
    return bundled[str(plant)]


def read_layout(plant: str | Path) -> tuple[Layout, list[Fault]]:
    """The layout in a file and its faults. Where there are faults, the layout serves only to find more."""
    path = plant_path(plant)
    document, lines = _parse(path)
    originals: dict[str, str] = {}
    source = Source(str(path), lines, originals)
    faults = _format_faults(document, source)
    settings = build(Settings, {key: document[key] for key in document if key not in _TOP_KEYS}, (), faults, _TOP_KEYS)
    components, groups, nodes = read_components(document, path.parent, source, originals, faults)
    baseline, schedule = (_rule_table(document, heading, faults) for heading in ("baseline", "schedule"))
    layout = Layout(components, [], settings, baseline, groups, path.stem, source, read_covered(document, faults))
    connections = read_connections(document.get("connections"), layout, nodes, lines, faults)
    return attrs.evolve(layout, connections=connections, schedule=schedule), faults


def _rule_table(document: dict[str, Any], heading: str, faults: list[Fault]) -> dict[str, Any]:
    if isinstance(table := document.get(heading, {}), dict):
        return table
    faults.append(Fault((heading,), f"is not a table. Write [{heading}], with its settings below."))
    return {}


def _parse(path: Path) -> tuple[dict[str, Any], dict[Key, int]]:
    text = read_text(path, MAX_BYTES)
    lines = locate(text, str(path))
    try:
        return tomllib.loads(text), lines
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        rows = text.rstrip().split("\n")
        number = min(int(found[1]), len(rows)) if (found := re.match(r"line (\d+)", place)) else len(rows)
        remedy = "Mend that line or the one before: text and units go in quotes, and commas between items."
        if "\\" in rows[number - 1]:
            remedy = "Write a Windows path in 'single quotes', or with / for each backslash."
        elif odd := re.search("[\u00a0\u200b\ufeff‘’“”–−]", rows[number - 1].partition("#")[0]):
            remedy = f"Retype {odd[0]!r}, which a word processor leaves, as a plain space, quote or minus."
        raise line_error(str(path), number, f"not valid TOML ({cause}). {remedy}") from None


def _format_faults(document: Mapping[str, Any], source: Source) -> list[Fault]:
    given = document.get("format")
    if type(given) is int and given > FORMAT:  # nothing else in such a file can be judged
        message = f"{given} is newer than the format that this version reads ({FORMAT}). Upgrade dcep."
        raise PlantError(source, [Fault(("format",), message)])
    cause = "is missing" if given is None else f"{reprlib.repr(given)} is not a format"
    fault = Fault(("format",), f"{cause}. Put `format = {FORMAT}` on the first line.")
    return [] if type(given) is int and given == FORMAT else [fault]
