"""The learner's settings, and the presets that fill in those not given."""

import math
from typing import Any

import attrs

from dcep_components.base.parameters import parameter
from dcep_control.planning.settings import PlannerSettings


@attrs.frozen
class Recipe:
    """The numbers of one way to train."""

    iterations: int
    restarts: int
    trajectories: int  # side by side, in each restart
    steps: int  # of each trajectory, in each iteration
    discount: float
    beta: float  # the proximal term's gain is the iteration's number over this
    kappa: float  # on the square of the unmet load
    averaging: float  # the share of the last theta that the next keeps
    as_printed: bool  # raw prices and kW, no constant, no added limits on the inputs, and the last iterate


PRESETS = {
    "default": Recipe(10, 2, 256, 72, math.nan, 100.0, 0.0, 0.3, as_printed=False),  # its discount depends on the step
    "paper": Recipe(50, 1, 1, 432, 0.97, 100.0, 500.0, 0.0, as_printed=True),
}
_WITH_BASIS = Recipe(12, 2, 56, 32, 0.97, 100.0, 500.0, 0.3, as_printed=False)


@attrs.frozen
class LSPISettings(PlannerSettings):
    """A setting that is not given takes the preset's value."""

    preset: str = parameter("1", default="default", choices=tuple(PRESETS), doc="`paper` for the printed algorithm")
    basis: Any = attrs.field(default=None, kw_only=True)  # terms such as "price*load": a list, or text with commas
    iterations: int | None = parameter("1", default=None, lower=1, upper=500, doc="Policy improvements in a restart")
    restarts: int | None = parameter("1", default=None, lower=1, upper=20, doc="Independent runs of the algorithm")
    discount: float | None = parameter("1", default=None, lower=0, upper=0.9999, doc="Of the cost, for each step")

    def faults(self) -> list[tuple[str, str]]:
        terms = self.basis if isinstance(self.basis, list | tuple) else [self.basis]
        if self.basis is None or (terms and all(isinstance(term, str) for term in terms)):
            return super().faults()
        return [*super().faults(), ("basis", 'is not a list of terms. Write it like ["price*load", "wet_bulb"].')]

    @property
    def is_over_inputs(self) -> bool:
        """A basis names the plant's own states and inputs."""
        return self.preset == "paper" or self.basis is not None

    @property
    def recipe(self) -> Recipe:
        given = {key: getattr(self, key) for key in ("iterations", "restarts", "discount")}
        recipe = _WITH_BASIS if self.basis is not None and self.preset == "default" else PRESETS[self.preset]
        return attrs.evolve(recipe, **{key: value for key, value in given.items() if value is not None})

    @property
    def terms(self) -> list[str] | None:
        return self.basis.split(",") if isinstance(self.basis, str) else self.basis
