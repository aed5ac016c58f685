"""The three-way valve."""

import attrs

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter


@attrs.frozen
class Valve(Component):
    """Splits a flow: the share `position` leaves by `branch`, and the rest by `outlet`."""

    position: float = parameter("1", default=0.5, lower=0, upper=1, doc="Its position where nothing moves it")
    controlled: bool = parameter("1", default=True, doc="Whether `position` is an input")

    def declare(self, model: Declaration) -> None:
        through = model.passage("inlet", "outlet")
        branch = model.passage("inlet", "branch", name="branch_flow")
        position = self.position
        if self.controlled:
            position = model.input("position", "1", lower=0, upper=1, default=self.position)
        model.equation("split", branch.flow, position * (through.flow + branch.flow))
