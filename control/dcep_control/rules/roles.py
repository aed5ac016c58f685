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
from dcep_components.distribution.heating_load import HeatingLoad
from dcep_components.distribution.valve import Valve
from dcep_components.storage.ice_store import IceStore
from dcep_components.storage.tank import Tank
from dcep_components.towers.tower import Tower


class UnsuitablePlantError(InputError):
    """A controller cannot run this plant; the message says why."""


class Roles:
    """The plant's equipment by kind, and which passages each flow input moves."""

    def __init__(self, plant: Plant, order: Sequence[str] = ()) -> None:
        self.plant, self.network = plant, plant.system.network
        self.towers: dict[str, Tower] = self._of(Tower)
        self.heating: dict[str, HeatingLoad] = self._of(HeatingLoad)
        tower_circuits = {self.circuit(f"{name}.flow") for name in self.towers}
        hot_circuits = {self.circuit(f"{name}.flow") for name in self.heating} - tower_circuits
        # A chiller whose heat has nowhere to go but a heating load is run for that heat, and not counted on to cool.
        self.recoverers: dict[str, Chiller] = {
            name: unit
            for name, unit in self._of(Chiller).items()
            if self.network.circuit_of.get(f"{name}.condenser_flow") in hot_circuits
        }
        chillers = {name: unit for name, unit in self._of(Chiller).items() if name not in self.recoverers}
        first = [member for name in order for member in plant.layout.members(name) if member in chillers]
        self.chillers: dict[str, Chiller] = {name: chillers[name] for name in dict.fromkeys([*first, *chillers])}
        self.water_cooled = {n: x for n, x in self.chillers.items() if f"{n}.condenser_flow" in self.network.passages}
        self.coils: dict[str, Coil] = self._of(Coil)
        self.ice: dict[str, IceStore] = self._of(IceStore)
        brines = {self.circuit(f"{name}.flow") for name in self.ice}
        self.ice_makers = [
            name
            for name, unit in self.chillers.items()
            if unit.settable_setpoint and unit.min_supply_temp < 0 and self.circuit(f"{name}.flow") in brines
        ]
        self.tanks: dict[str, Tank] = {name: tank for name, tank in self._of(Tank).items() if tank.controlled}
        if not self.coils or not (self.chillers or self.towers):
            raise UnsuitablePlantError(
                f"The built-in controllers cannot run '{plant.name}': they need a Coil, and a Chiller or a Tower. "
                "Derive your component from one of those classes, or write a controller."
            )
        exchangers: dict[str, HeatExchanger] = self._of(HeatExchanger)
        self.economisers = {n: x for n, x in exchangers.items() if self.circuit(f"{n}.cold_flow") in tower_circuits}
        self.isolators = {name: unit for name, unit in exchangers.items() if name not in self.economisers}
        trains = [[owner(water) for water in train if water.endswith(".flow")] for train in plant.system.flows.trains]
        self.trains = list(filter(None, ([name for name in train if name in self.chillers] for train in trains)))

        passages = self.network.passages
        self.flows = plant.system.function("flows", [ca.vertcat(*(water.flow for water in passages.values()))])
        self._moves = self._sensitivities()
        self.valves = [f"{name}.position" for name, valve in self._of(Valve).items() if valve.controlled]
        others = {*self.valves, *(f"{name}.flow" for name in self.tanks)}
        self.pumps = [n for n, item in plant.inputs.items() if not item.integer and n not in others and self.moved(n)]
        # A floating tank is steered through the chillers, so it counts only where their flow moves its own.
        pushed = {water for name in self.drivers() for water in self.moved(name)}
        self.floating = {n: tank for n, tank in self._of(Tank).items() if not tank.controlled and f"{n}.flow" in pushed}

    def drivers(self) -> list[str]:
        """The inputs that drive water through the chillers' evaporators."""
        evaporators = {f"{name}.flow" for name in self.chillers}
        pumps = [pump for pump in self.pumps if evaporators & set(self.moved(pump))]
        return [*(f"{name}.running" for name in self.chillers), *pumps]

    def switch(self, pump: str) -> str | None:
        """The whole-number input that stops a pump, if it has one."""
        name = f"{owner(pump)}.running"
        return name if name in self.plant.inputs else None

    def needs(self, chiller: str) -> list[list[str]]:
        """Groups of whole-number inputs, of pumps or of towers, without any one of which a chiller cannot run."""
        waters = [water for water in self.network.passages if owner(water) == chiller]
        groups = [[self.switch(pump) for pump in self.pumps if water in self.moved(pump)] for water in waters]
        circuit = self.network.circuit_of.get(f"{chiller}.condenser_flow")
        groups.append([self.plant.machines.get(n) for n in self.towers if self.circuit(f"{n}.flow") == circuit])
        return [list(filter(None, group)) for group in groups if group and all(group)]

    def pinned(self) -> dict[str, str]:
        """Chillers that must run because a pump that never stops has no other way for its water, with that pump."""
        pinned, passages = {}, self.network.passages
        for pump in (pump for pump in self.pumps if self.plant.inputs[pump].lower > 0):
            ways = [water for water in self.moved(pump) if owner(water) in (*self.chillers, *self.economisers)]
            if ways and not any(ca.SX(passages[water].opening).is_constant() for water in ways):
                pinned[next(name for name in self.chillers if name in map(owner, ways))] = owner(pump)
        return pinned

    def circuit(self, passage: str) -> int:
        return self.network.circuit_of[passage]

    def tower_shares(self, circuit: int) -> dict[str, float]:
        """The towers of a circuit, with each one's share of its design flow."""
        passages = {name: self.network.passages[f"{name}.flow"] for name in self.towers}
        sizes = {n: water.design_flow or 1 for n, water in passages.items() if self.circuit(water.name) == circuit}
        return {name: size / sum(sizes.values()) for name, size in sizes.items()}

    def moved(self, input_name: str, sign: int = 1) -> list[str]:
        """The passages whose flow rises (or with `sign` -1, falls) with an input."""
        return [name for name, slope in self.slopes(input_name).items() if sign * slope > 0]

    def slopes(self, input_name: str) -> dict[str, float]:
        """How much each passage's flow rises with an input, for those that it moves."""
        slopes = self._moves[:, list(self.plant.inputs).index(input_name)].tolist()
        return {name: slope for name, slope in zip(self.network.passages, slopes, strict=True) if abs(slope) > 1e-9}

    def _of(self, kind: type) -> dict[str, Any]:
        return {name: component for name, component in self.plant.components.items() if isinstance(component, kind)}

    def _sensitivities(self) -> np.ndarray:
        """Each flow's slope in each input, with everything running and some load."""
        plant, symbols = self.plant, self.plant.system.symbols
        slopes = ca.Function("slopes", symbols, [ca.jacobian(self.flows(*symbols), symbols[1])])
        inputs = [item.upper if item.integer else (item.lower + item.upper) / 2 for item in plant.inputs.values()]
        conditions = plant.disturbance_values({"load_kW": 1.0, "wet_bulb_C": 20.0})
        return slopes(list(plant.initial_state().values()), inputs, conditions).full()
