"""The expansion vessel."""

import attrs

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter


@attrs.frozen
class ExpansionVessel(Component):
    """The point in a line at which a circuit's pressure is fixed, usually just before the pumps."""

    pressure: float = parameter("kPa", lower=0, upper=1e4, doc="Gauge pressure that it holds")
    min_pressure: float = parameter(
        "kPa", default=0.0, lower=-100, upper=1e4, doc="Less, anywhere in the circuit, is a violated limit"
    )
    max_pressure: float | None = parameter("kPa", default=None, above=0, upper=1e4, doc="More is a violated limit")

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", reversible=True)
        water.pressure.is_fixed_at(self.pressure, least=self.min_pressure, most=self.max_pressure)

    def faults(self) -> list[tuple[str, str]]:
        return self.out_of_order("min_pressure", "pressure", "max_pressure")
