"""What all chilled water tanks share."""

from collections.abc import Mapping

import attrs

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.passage import Passage
from dcep_components.base.water import Expr

_SHORT_TURNOVER = 300  # seconds


@attrs.frozen
class Tank(Component):
    """What all tanks share. A positive flow charges: it enters by the port `cold` and leaves by `warm`."""

    size: float = parameter("kg", above=0, upper=1e10, doc="All the water that it holds")
    max_flow: float = parameter("kg/s", above=0, upper=1e6, doc="Most flow, either way")
    controlled: bool = parameter("1", default=True, doc="Whether `flow` is an input; if not, it floats on the line")
    cold_temp: float = parameter("degC", default=7.0, lower=-10, upper=60, doc="Its cold water, by design and at first")
    warm_temp: float = parameter("degC", default=12.0, lower=-10, upper=60, doc="Its warm water, likewise")
    start_level: float = parameter("1", default=0.5, lower=0, upper=1, doc="Share of the water that is cold at first")
    mixing: float = parameter(
        "1", default=0.0, lower=0, upper=5, doc="Water stirred across its thermocline, as a share of its flow"
    )

    @property
    def usable_mass(self) -> float:
        """The cold water between empty and full."""
        raise NotImplementedError

    def stock_and_room(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        """The kg of cold water that can be drawn, and that can be added."""
        raise NotImplementedError

    def end_temps(self, state: Mapping[str, Expr]) -> tuple[Expr, Expr]:
        """The temperatures of the water at its cold and its warm port."""
        raise NotImplementedError

    def connect(self, model: Declaration) -> Passage:
        """Declares the reversible passage and its flow."""
        water = model.passage("cold", "warm", max_flow=self.max_flow, reversible=True)
        if self.controlled:
            flow = model.input("flow", "kg/s", lower=-self.max_flow, upper=self.max_flow, default=0)
            model.equation("flow", water.flow, flow)
        return water

    def faults(self) -> list[tuple[str, str]]:
        if self.warm_temp <= self.cold_temp:
            return [("warm_temp", f"{self.warm_temp:g} is not above cold_temp ({self.cold_temp:g}). Raise it.")]
        return []

    def warnings(self) -> list[tuple[str, str]]:
        if (seconds := self.size / self.max_flow) < _SHORT_TURNOVER:
            return [("size", f"its most flow replaces its {self.size:g} kg in {seconds:.3g} s. If m3, write that.")]
        return []


def stir(one: Expr, one_mass: Expr, other: Expr, other_mass: Expr, traded: Expr) -> tuple[Expr, Expr]:
    """The temperatures of two bodies of water that trade `traded` kg. Being implicit, they never cross."""
    heat = (other - one) * traded / (1 + traded / one_mass + traded / other_mass)
    return one + heat / one_mass, other - heat / other_mass
