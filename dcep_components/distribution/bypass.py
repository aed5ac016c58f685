"""The bypass, or decoupler."""

import attrs

from dcep_components.base.component import Component
from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import parameter


@attrs.frozen
class Bypass(Component):
    """Takes whatever flow the rest of the circuit leaves over."""

    reversible: bool = parameter("1", default=False, doc="Whether it is an open decoupler, with no check valve")

    def declare(self, model: Declaration) -> None:
        model.passage("inlet", "outlet", reversible=self.reversible)
