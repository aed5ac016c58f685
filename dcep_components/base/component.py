"""The base class of all equipment."""

from collections.abc import Mapping

import attrs

from dcep_components.base.declaration import Declaration
from dcep_components.base.parameters import Parameters


@attrs.frozen
class Component(Parameters):
    """A piece of equipment: its fields are its parameters, and `declare` states its physics."""

    def declare(self, model: Declaration) -> None:
        """Declares passages, variables, equations and limits on `model`."""
        raise NotImplementedError(f"{type(self).__name__} has no declare method")

    def warnings(self) -> list[tuple[str, str]]:
        """(key, message) for values that are allowed but doubtful."""
        return []

    def implied_states(self, given: Mapping[str, float]) -> dict[str, float]:
        """Start values of this component's states that follow from those `given`."""
        return {}
