"""A plant that holds one component and feeds each of its ports."""

import itertools
from typing import Any

import attrs
import casadi as ca

from dcep_assembly.description.faults import PlantError
from dcep_assembly.plant import Plant
from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.declaring import declare
from dcep_components.base.errors import InputError
from dcep_components.base.fluids import fluid_named

_FLOW = 100.0  # kg/s, for a passage that has no size
_MOST_TRIED = 300


@attrs.frozen
class Terminal(Component):
    """Leads from a port to the rig's hub, or back. Whichever way water leaves it, it does so at `temp`."""

    most_flow: float
    reversible: bool
    sets_flow: bool
    coldest: float
    fluid: str | None = None

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", reversible=self.reversible)
        if self.fluid is not None:
            model.fills(water, self.fluid)
        temp = model.state("temp", "degC", start=15, lower=self.coldest, upper=40)
        model.advance(temp, temp)
        water.leaves_at(temp, backflow=temp)
        forward, back = ca.fmax(water.flow, 0), ca.fmax(-water.flow, 0)
        model.gains("rig", water.cp * (forward * (temp - water.inlet_temp) + back * (temp - water.backflow_temp)))
        if self.sets_flow:
            least = -self.most_flow if self.reversible else 0
            model.equation("flow", water.flow, model.input("flow", "kg/s", lower=least, upper=self.most_flow))


def rig(component: Component, *, fluid: str | None = None, **settings: Any) -> Plant:
    """A plant in which `component`, named after its class, gets water from a terminal at each port.

    The state `rig_<port>.temp` is that water's temperature. Where the component does not set a flow, the input
    `rig_<port>.flow` does. `fluid` fills the rig, and `settings` are a plant's, such as `step`.
    """
    if not isinstance(component, Component):
        raise InputError(f"{component!r} is not a Component. Give an instance of one, not its class.")
    name = type(component).__name__
    model = Declaration(name, 600.0, ca.SX.sym("substep"))
    try:
        declare(component, model)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    if not model.passages:
        raise InputError(f"{name} has no passage, so no water reaches it. Declare one with model.passage.")
    # Brine, and whatever feeds a latent store, must go below 0 degC, or freezing would never be tried.
    is_brine = model.fillings or (fluid is not None and fluid_named(fluid).freezing_point < 0)
    coldest = -12.0 if is_brine or model.has_latent_heat else 2.0
    inlets = {water.inlet for water in model.passages}
    # Inlets come first, so that flows are set there where there is a choice.
    ports = sorted((f"{name}.{port}" for port in model.port_temps), key=lambda port: port not in inlets)
    terminals = {port: port.replace(f"{name}.", "rig_", 1) for port in ports}
    connections = [[port, f"{terminals[port]}.{'outlet' if port in inlets else 'inlet'}"] for port in ports]
    connections.append([f"{terminals[port]}.{'inlet' if port in inlets else 'outlet'}" for port in ports])

    def terminal(port: str, sets_flow: bool) -> Terminal:
        passages = [water for water in model.passages if port in (water.inlet, water.outlet)]
        most = max(water.max_flow or _FLOW for water in passages)
        return Terminal(most, any(water.reversible for water in passages), sets_flow, coldest, fluid)

    errors = []
    choices = (chosen for count in range(len(ports)) for chosen in itertools.combinations(ports, count))
    for chosen in itertools.islice(choices, _MOST_TRIED):
        components = {name: component} | {terminals[port]: terminal(port, port in chosen) for port in ports}
        try:
            return Plant(components, connections, name="rig", **settings)
        except PlantError as error:
            errors.append(error)
    raise min(errors, key=lambda error: (len(error.faults), "rig_" in str(error)))
