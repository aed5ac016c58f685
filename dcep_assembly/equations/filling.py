"""Which fluid each circuit holds."""

from dcep_assembly.description.faults import Fault, owner
from dcep_assembly.equations.network import Network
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
