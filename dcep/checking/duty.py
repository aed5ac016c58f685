"""Whether a plant's pumps can reach their duty, found by one step at design load."""

from collections.abc import Iterator

from dcep_assembly.description.faults import Fault, component_fault, listing, owner
from dcep_assembly.equations.hydraulics.circuits import SHORT, UNSETTLED
from dcep_assembly.equations.hydraulics.links import Link
from dcep_assembly.plant import Plant
from dcep_components.chillers.chiller import installed_capacity
from dcep_components.distribution.coil import Coil

_REMEDIES = {
    "min_pressure": "Raise its pressure, or check the heights.",
    "max_pressure": "Lower its pressure, or check the heights.",
    "closed": "A set flow has no other way: open it, or give the pump control of speed or pressure.",
    SHORT: "Feed it by a centrifugal_pump, under control of speed or pressure.",
    f"flow_{UNSETTLED}": "Look for a set flow that has nowhere to go.",
}


def duty_doubts(plant: Plant) -> list[str]:
    """Warnings for `dcep check`. Inputs are at their defaults, and the load is the buildings' or the chillers' most."""
    circuits = plant.system.hydraulics.circuits
    if not circuits:
        return []
    passages = plant.system.network.passages
    coils = {name: coil for name, coil in plant.components.items() if isinstance(coil, Coil)}
    load = sum(coil.rated_flow * passages[f"{name}.flow"].cp * coil.design_delta_t for name, coil in coils.items())
    load = min(load, installed_capacity(plant.components) or load)
    inputs = {name: item.start for name, item in plant.inputs.items()}
    situation = plant.initial_state(), inputs, {"load_kW": load, "wet_bulb_C": 20.0}
    outputs, violated = plant.advance(*situation)[1], plant.violated(*situation)
    faults = [fault for circuit in circuits for fault in _doubts(plant, circuit, outputs, violated, load)]
    return list(map(plant.layout.source.describe, plant.layout.source.summarise(faults)))


def _doubts(
    plant: Plant, circuit: list[Link], out: dict[str, float], violated: list[str], load: float
) -> Iterator[Fault]:
    driven = [link for mesh in plant.system.hydraulics.meshes for link in mesh.links if link in circuit and link.valve]
    across = {owner(link.name): out.get(f"{owner(link.name)}.differential_pressure", 0.0) for link in driven}
    starved = sorted((name for name in across if out.get(f"{name}.starved")), key=across.__getitem__)
    for link in circuit:
        name, hold = owner(link.name), link.water.pressure.hold
        at_duty = f"cannot reach its duty: at {load:,.0f} kW it"
        if link.water.pressure.is_pump and f"{name}.head" in out:
            flow = out.get(link.name, plant.inputs[link.name].start if link.name in plant.inputs else 0.0)
            point = f"{out[f'{name}.head']:.0f} kPa at {flow:.4g} kg/s"
            remedy = "Choose a larger pump or more of them, or wider pipes."
            if f"{name}.too_little_head" in violated:
                yield component_fault(name, f"{at_duty} needs {point}, which is above its curve. {remedy}")
            elif link.drives and starved and (not hold or out.get(f"{name}.at_full_speed")):
                yield component_fault(name, f"{at_duty} gives {point}, which starves {listing(starved)}. {remedy}")
            elif out.get(f"{name}.at_full_speed"):
                yield component_fault(name, f"{at_duty} gives {point}, which falls short of its setpoint. {remedy}")
            elif hold and starved:
                cause = f"at {load:,.0f} kW it holds its setpoint, which starves {listing(starved)}."
                yield component_fault(name, f"{cause} Raise dp_setpoint, or hold it at the worst building.")
        for limit, remedy in _REMEDIES.items():
            if f"{name}.{limit}" in violated:
                yield component_fault(name, f"at {load:,.0f} kW, {name}.{limit} is violated. {remedy}")
