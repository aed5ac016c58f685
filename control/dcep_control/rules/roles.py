"""What each part of a plant is for, found from the components' types and the graph."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.description.faults import owner
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.chillers.chiller import Chiller
from dcep_components.distribution.coil import Coil
from dcep_components.distribution.heat_exchanger import HeatExchanger
from dcep_components.distribution.valve import Valve
from dcep_components.storage.tank import Tank
from dcep_components.towers.tower import Tower


class UnsuitablePlantError(InputError):
    """A controller cannot run this plant; the message says why."""


class Roles:
    """The plant's equipment by kind, and which passages each flow input moves."""

    def __init__(self, plant: Plant, order: Sequence[str] = ()) -> None:
        self.plant, self.network = plant, plant.system.network
        chillers = self._of(Chiller)
        first = [member for name in order for member in plant.layout.members(name)]
        self.chillers: dict[str, Chiller] = {name: chillers[name] for name in dict.fromkeys([*first, *chillers])}
        self.water_cooled = {n: x for n, x in self.chillers.items() if f"{n}.condenser_flow" in self.network.passages}
        self.coils: dict[str, Coil] = self._of(Coil)
        self.towers: dict[str, Tower] = self._of(Tower)
        self.tanks: dict[str, Tank] = {name: tank for name, tank in self._of(Tank).items() if tank.controlled}
        if not self.coils or not (self.chillers or self.towers):
            raise UnsuitablePlantError(
                f"The built-in controllers cannot run '{plant.name}': they need a Coil, and a Chiller or a Tower. "
                "Derive your component from one of those classes, or write a controller."
            )
        tower_circuits = {self.circuit(f"{name}.flow") for name in self.towers}
        exchangers: dict[str, HeatExchanger] = self._of(HeatExchanger)
        self.economisers = {n: x for n, x in exchangers.items() if self.circuit(f"{n}.cold_flow") in tower_circuits}
        self.isolators = {name: unit for name, unit in exchangers.items() if name not in self.economisers}
        trains = [[owner(water) for water in train if water.endswith(".flow")] for train in plant.system.flows.trains]
        self.trains = [train for train in trains if train and train[0] in self.chillers]

        passages = self.network.passages
        self.flows = plant.system.function("flows", [ca.vertcat(*(water.flow for water in passages.values()))])
        self._moves = self._sensitivities()
        self.valves = [f"{name}.position" for name, valve in self._of(Valve).items() if valve.controlled]
        others = {*self.valves, *(f"{name}.flow" for name in self.tanks)}
        self.pumps = [n for n, item in plant.inputs.items() if not item.integer and n not in others and self.moved(n)]

    def circuit(self, passage: str) -> int:
        return self.network.circuit_of[passage]

    def moved(self, input_name: str, sign: int = 1) -> list[str]:
        """The passages whose flow rises (or with `sign` -1, falls) with an input."""
        slopes = self._moves[:, list(self.plant.inputs).index(input_name)]
        return [name for name, slope in zip(self.network.passages, slopes, strict=True) if sign * slope > 1e-9]

    def load_side(self) -> list[str]:
        """The components on the coils' circuits whose flow neither the chillers nor the tanks affect."""
        upstream = [f"{name}.running" for name in self.chillers] + [f"{name}.flow" for name in self.tanks]
        upstream += [pump for pump in self.pumps if any(owner(water) in self.chillers for water in self.moved(pump))]
        tied = {owner(water) for name in upstream for sign in (1, -1) for water in self.moved(name, sign)}
        circuits = {self.circuit(f"{name}.flow") for name in self.coils}
        on_circuits = {owner(water): None for water in self.network.passages if self.circuit(water) in circuits}
        return [name for name in on_circuits if name not in tied and name not in self.chillers]

    def _of(self, kind: type) -> dict[str, Any]:
        return {name: component for name, component in self.plant.components.items() if isinstance(component, kind)}

    def _sensitivities(self) -> np.ndarray:
        """Each flow's slope in each input, with everything running and some load."""
        plant, symbols = self.plant, self.plant.system.symbols
        slopes = ca.Function("slopes", symbols, [ca.jacobian(self.flows(*symbols), symbols[1])])
        inputs = [item.upper if item.integer else (item.lower + item.upper) / 2 for item in plant.inputs.values()]
        conditions = plant.disturbance_values({"load_kW": 1.0, "wet_bulb_C": 20.0})
        return slopes(list(plant.initial_state().values()), inputs, conditions).full()
