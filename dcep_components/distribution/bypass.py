"""The bypass, or decoupler."""

import attrs

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter


@attrs.frozen
class Bypass(Component):
    """Takes whatever flow the rest of the circuit leaves over, unless it has a control valve."""

    reversible: bool = parameter("1", default=False, doc="Whether it is an open decoupler, with no check valve")
    controlled_flow: float | None = parameter(
        "kg/s", default=None, above=0, upper=1e6, doc="Gives it a control valve: the input `flow`, from 0 up to this"
    )

    def declare(self, model: Declaration) -> None:
        water = model.passage("inlet", "outlet", reversible=self.reversible)
        if self.controlled_flow is not None:
            model.equation(
                "flow", water.flow, model.input("flow", "kg/s", lower=0, upper=self.controlled_flow, default=0)
            )
