"""Which fluid each circuit holds."""

import inspect
from collections.abc import Iterator, Mapping

from dcep_assembly.description.faults import Fault, owner
from dcep_assembly.equations.network import Network
from dcep_components.base.component import Component
from dcep_components.base.fluids import WATER, Fluid


def passage_fluids(network: Network, faults: list[Fault]) -> dict[str, Fluid]:
    """The fluid of each passage that holds another than water. One component fills its whole circuit."""
    filled: dict[int, tuple[str, Fluid]] = {}
    for model in network.declarations.values():
        for name, fluid in model.fillings.items():
            first, chosen = filled.setdefault(network.circuit_of[name], (owner(name), fluid))
            if chosen != fluid:
                message = f"fills its circuit with {fluid.name}, but {first} with {chosen.name}. Give one fluid."
                faults.append(Fault(("components", owner(name), "fluid"), message))
    fluids = {circuit: fluid for circuit, (_, fluid) in filled.items() if fluid != WATER}
    return {name: fluids[circuit] for name, circuit in network.circuit_of.items() if circuit in fluids}


def fluid_doubts(network: Network, components: Mapping[str, Component]) -> Iterator[Fault]:
    """Components that do not suit the fluid of their circuit."""
    for name, model in network.declarations.items():
        fluids, place = [water.fluid for water in model.passages], ("components", name, "type")
        if (other := next((fluid for fluid in fluids if fluid != WATER), None)) and _assumes_water(components[name]):
            yield Fault(place, f"it seems to use CP, which is water's, on {other.name}. Use its passage's cp.")
        for temp in (temp for _, temp in model.latent if isinstance(temp, int | float)):
            if fluids and all(fluid.freezing_point >= temp for fluid in fluids):
                remedy = 'Give a pump of that circuit a `fluid`, such as "30% ethylene glycol".'
                yield Fault(place, f"it cannot be charged, as {fluids[0].name} would freeze first. {remedy}")


def _assumes_water(component: Component) -> bool:
    """Whether a user's `declare` has CP at hand, and never asks a passage for its own."""
    declare = inspect.unwrap(type(component).declare)
    if not inspect.isfunction(declare) or declare.__module__.startswith("dcep_components."):
        return False
    names = set(declare.__code__.co_names)
    return ("CP" in names or "CP" in declare.__globals__) and names.isdisjoint(("cp", "heat_rate"))
