"""The three-way valve."""

import attrs
import casadi as ca

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter
from dcep_components.base.pressure import square_law

_SHUT = 1e-4  # of a port's full opening


@attrs.frozen
class Valve(Component):
    """Splits a flow: the share `position` leaves by `branch`, and the rest by `outlet`.

    With a `pressure_drop`, those shares are its two ports' openings instead, and the flow splits by resistance.
    """

    position: float = parameter("1", default=0.5, lower=0, upper=1, doc="Its position where nothing moves it")
    controlled: bool = parameter("1", default=True, doc="Whether `position` is an input")
    pressure_drop: float | None = parameter(
        "kPa", default=None, above=0, upper=5000, doc="Pressure that a fully open port loses at `design_flow`"
    )
    design_flow: float | None = parameter("kg/s", default=None, above=0, upper=1e6, doc="Goes with `pressure_drop`")

    def declare(self, model: Declaration) -> None:
        through = model.passage("inlet", "outlet")
        branch = model.passage("inlet", "branch", name="branch_flow")
        position = self.position
        if self.controlled:
            position = model.input("position", "1", lower=0, upper=1, default=self.position)
        if self.pressure_drop is None:
            model.equation("split", branch.flow, position * (through.flow + branch.flow))
            return
        for water, opening in ((through, 1 - position), (branch, position)):
            rated = self.design_flow * ca.fmax(opening, _SHUT)
            drop = square_law(water.flow, rated, self.pressure_drop)
            water.pressure.falls_by(drop, typical_flow=rated, shut=opening < _SHUT)

    def faults(self) -> list[tuple[str, str]]:
        if (self.pressure_drop is None) != (self.design_flow is None):
            key = "design_flow" if self.pressure_drop else "pressure_drop"
            return [(key, "is missing. Give both a pressure_drop and its design_flow.")]
        return []
