"""The stratified tank."""

from collections.abc import Mapping
from itertools import pairwise

import attrs
import casadi as ca

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.water import Expr, blend, clip
from dcep_components.storage.tank import Tank, stir


@attrs.frozen
class StratifiedTank(Tank):
    """A tank of well-mixed layers, numbered from the bottom, that gains heat from the air around it."""

    layers: int = parameter("1", default=10, lower=1, upper=200, doc="More layers keep the thermocline sharper")
    ua: float = parameter("kW/K", default=0.0, lower=0, doc="Conductance of its shell")
    ambient_temp: float = parameter("degC", default=25.0, lower=-60, upper=60, doc="Where there is no dry bulb column")
    reserve: float = parameter(
        "1", default=0.15, lower=0, upper=0.45, doc="Share at each end that controllers leave to the thermocline"
    )

    @property
    def usable_mass(self) -> float:
        return (1 - 2 * self.reserve) * self.size

    def stock_and_room(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        colds = self._coldness([state[f"temp_{layer + 1}"] for layer in range(self.layers)])
        level = sum(colds) / self.layers
        # Water that is more than a third of the way to warm is no use to the buildings, whatever the level.
        stock = ca.if_else(colds[0] > 2 / 3, level - self.reserve, 0)
        return self.size * ca.fmax(stock, 0), self.size * ca.fmax(1 - self.reserve - level, 0)

    def end_temps(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        return state["temp_1"], state[f"temp_{self.layers}"]

    def declare(self, model: Declaration) -> None:
        water, mass = self.connect(model), self.size / self.layers
        colds = [clip(self.start_level * self.layers - layer, 0, 1) for layer in range(self.layers)]
        starts = [self.warm_temp + cold * (self.cold_temp - self.warm_temp) for cold in colds]
        temps = [model.state(f"temp_{layer + 1}", "degC", start=start) for layer, start in enumerate(starts)]
        # The shell's gain acts like so many kg of water at ambient, stirred into each layer as the flow passes.
        ambient, exchanged = model.ambient(self.ambient_temp), self.ua * model.substep / (water.cp * self.layers)
        warmed, held = [blend(temp, mass, ambient, exchanged) for temp in temps], mass + exchanged
        rising = _flush(warmed, held, water.inlet_temp, model.substep * ca.fmax(water.flow, 0))
        sinking = _flush(warmed[::-1], held, water.backflow_temp, model.substep * ca.fmax(-water.flow, 0))[::-1]
        water.leaves_at(rising[-1], backflow=sinking[0])
        following = [up + down - temp for up, down, temp in zip(rising, sinking, warmed, strict=True)]
        model.gains("ambient_gain", self.ua * (ambient - sum(following) / self.layers))
        stirred = self.mixing * model.substep * ca.fabs(water.flow)
        for below, above in pairwise(range(self.layers)):
            if self.mixing:
                following[below], following[above] = stir(following[below], mass, following[above], mass, stirred)
            # Buoyancy mixes a layer that is warmer than the next.
            inversion = ca.fmax(following[below] - following[above], 0) / 2
            following[below], following[above] = following[below] - inversion, following[above] + inversion
        for temp, following_temp in zip(temps, following, strict=True):
            model.advance(temp, following_temp)
            model.stores(mass, temp)
        model.output("level", "1", sum(self._coldness(temps)) / self.layers)

    def _coldness(self, temps: list[Expr]) -> list[Expr]:
        return [clip((self.warm_temp - temp) / (self.warm_temp - self.cold_temp), 0, 1) for temp in temps]


def _flush(temps: list[Expr], mass: Expr, entering_temp: Expr, passed: Expr) -> list[Expr]:
    """Layers after `passed` kg has gone through them. Being implicit, this holds however often they turn over."""
    flushed = []
    for temp in temps:
        entering_temp = blend(temp, mass, entering_temp, passed)
        flushed.append(entering_temp)
    return flushed
