"""A plant checked and described for `dcep check`."""

from pathlib import Path

from dcep.checking.duty import duty_doubts
from dcep_assembly.description.faults import PlantError, listing, owner
from dcep_assembly.description.plant_file import read_layout
from dcep_assembly.equations.hydraulics.meshes import Mesh
from dcep_assembly.equations.loads import column_defaults
from dcep_assembly.plant import Plant, assembled
from dcep_components.base.fluids import WATER
from dcep_components.chillers.chiller import Chiller
from dcep_control.rules.diagnosis import layout_doubts
from dcep_control.rules.roles import Roles, UnsuitablePlantError
from dcep_control.rules.sequences.settings import schedule_faults, sequence_settings
from dcep_control.rules.settings import rule_settings, table_faults


def checked_plant(source: str | Path) -> tuple[Plant, list[str]]:
    """The plant and its warnings, or a PlantError with every fault, those of its rules' tables included."""
    layout, faults = read_layout(source)
    try:
        plant = assembled(layout, faults)
    except PlantError as error:
        tables = [*table_faults(layout, layout.baseline)[1], *schedule_faults(layout, layout.schedule)[1]]
        raise PlantError(layout.source, [*error.faults, *tables]) from None
    sequence_settings(layout)
    try:
        Roles(plant, rule_settings(plant).order)
    except UnsuitablePlantError as error:
        return plant, [*plant.warnings, *duty_doubts(plant), str(error)]
    return plant, [*plant.warnings, *duty_doubts(plant), *layout_doubts(plant)]


def describe(plant: Plant) -> dict[str, list[tuple[str, ...]]]:
    """Rows of text under each heading."""
    system, methods = plant.system, plant.system.methods()
    chillers = {name: unit for name, unit in plant.components.items() if isinstance(unit, Chiller)}
    outlets = "one-step delays, which do not conserve energy" if plant.layout.settings.outlets == "delay" else "volumes"
    freedoms: dict[str, list[str]] = {}
    for block in (block for block in system.blocks if block.freedoms):
        freedoms.setdefault(system.method(block), []).extend(freedom.name for freedom in block.freedoms)
    implicit = sum(1 for block in system.blocks if not block.freedoms and system.method(block) == "ipopt")
    return {
        f"Plant {plant.name}": [
            (f"{len(plant.components)} components, with {sum(unit.count for unit in chillers.values())} chillers",),
            (f"a step of {plant.step:g} s in {system.substeps} sub-step(s); outlets are {outlets}",),
        ],
        **({"Chillers": [_rating(plant, name, unit) for name, unit in chillers.items()]} if chillers else {}),
        "Inputs": [
            (name, f"{item.lower:g} to {item.upper:g}", "whole" if item.integer else _unit(item.unit))
            for name, item in plant.inputs.items()
        ],
        "States": _states(plant),
        "Circuits": _circuits(plant),
        **({"Further columns that it reads": signals} if (signals := _signals(plant)) else {}),
        "How the step is solved": [
            ("flows and temperatures", f"{methods['formula']} formulas, {methods['linear']} linear blocks"),
            *(("flows by Newton's method", _loops(mesh)) for mesh in system.hydraulics.meshes),
            *([("implicit equations", f"{implicit} blocks by IPOPT")] if implicit else []),
            *((f"projection by {method}", listing(names)) for method, names in freedoms.items()),
        ],
    }


def _states(plant: Plant) -> list[tuple[str, ...]]:
    """Those of the mains are too many to list."""
    mains = {owner(name) for name, water in plant.system.network.passages.items() if water.pressure.is_main}
    listed = {name: item for name, item in plant.states.items() if owner(name) not in mains}
    rows: list[tuple[str, ...]] = [(name, f"starts at {x.start:g} {_unit(x.unit)}") for name, x in listed.items()]
    if cells := len(plant.states) - len(listed):
        rows.append((f"{cells:,} more", f"the water along {len(mains):,} pipe(s)"))
    return rows


def _circuits(plant: Plant) -> list[tuple[str, ...]]:
    network = plant.system.network
    fluids = {network.circuit_of[name]: water.fluid for name, water in network.passages.items() if water.fluid != WATER}
    return [
        (f"{number + 1}", listing(names, 30) + (f"; on {fluids[number].name}" if number in fluids else ""))
        for number, names in enumerate(network.circuits())
    ]


def _loops(mesh: Mesh) -> str:
    valves = sum(1 for link in mesh.links if link.valve)
    return f"{len(mesh.chords()) - valves} loop(s) and {valves} valve(s), among {len(mesh.links)} passages"


def _signals(plant: Plant) -> list[tuple[str, ...]]:
    return [
        (column, f"or else {value:g}" + (f" for {listing(names)}" if len(defaults) > 1 else ""))
        for column, defaults in column_defaults(plant.system.disturbances).items()
        for value, names in defaults.items()
    ]


def _rating(plant: Plant, name: str, unit: Chiller) -> tuple[str, ...]:
    passages = plant.system.network.declarations[name].passages
    cp = passages[0].cp if passages else WATER.cp
    condenser = f"condenser {unit.rated_condenser_flow:.4g} kg/s" if len(passages) > 1 else "cooled by air"
    chilled = f"each cools {unit.rated_flow:.4g} kg/s by {unit.capacity / (cp * unit.rated_flow):.3g} K"
    return name, f"{unit.count} x {unit.capacity:g} kW", chilled, condenser


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit
