"""The ways in which a real plant differs from its model, and the plants that have those errors."""

import itertools
from collections.abc import Mapping
from typing import Any

import attrs

from dcep_assembly.description.layout import Layout
from dcep_components.base.component import Component
from dcep_components.chillers.chiller import Chiller
from dcep_components.chillers.curve_chiller import CurveChiller
from dcep_components.distribution.coil import Coil
from dcep_components.storage.stratified_tank import StratifiedTank
from dcep_components.storage.two_tank import TwoTank
from dcep_components.towers.cooling_tower import CoolingTower
from dcep_components.towers.curve_tower import CurveTower

Errors = Mapping[str, float]


@attrs.frozen
class Error:
    """How far one property may be from the model's, as a share of it, and the components that have it."""

    title: str
    worse: float
    better: float
    kinds: tuple[type, ...]


ERRORS = {
    "efficiency": Error("chiller efficiency", -0.10, 0.05, (Chiller,)),
    "capacity": Error("chiller capacity", -0.10, 0.05, (Chiller,)),
    "tower_approach": Error("tower approach", 0.30, -0.15, (CoolingTower, CurveTower)),
    "tank_mixing": Error("tank mixing", 0.50, 0.0, (StratifiedTank, TwoTank)),
    "delta_t": Error("buildings' delta-T", -0.15, 0.05, (Coil,)),
}
_LAYERS_OWN_MIXING = 0.5  # of the flow: well-mixed layers smear a front as much as stirring that across each would
_USUAL_MIXING = 0.05  # of the flow, between two bodies: a real tank loses about a tenth of its cold in a cycle
_APPROACH_SHARE = 0.4  # of the K by which a tower's entering water is above the wet bulb


def perturbations(layout: Layout) -> list[dict[str, float]]:
    """Up to eight sets of errors. The first has each at its worse end; any two errors meet in all four ways."""
    units = layout.components.values()
    present = [key for key, error in ERRORS.items() if any(isinstance(unit, error.kinds) for unit in units)]
    found = []
    for a, b, c in itertools.product((1, -1), repeat=3):
        signs = dict(zip(ERRORS, (a, b, c, a * c, b * c), strict=True))
        errors = {key: ERRORS[key].worse if signs[key] > 0 else ERRORS[key].better for key in present}
        if errors and errors not in found:
            found.append(errors)
    return found


def stated(errors: Errors) -> str:
    """The ranges of the errors that a plant was given."""
    ends = {ERRORS[key].title: sorted((ERRORS[key].worse, ERRORS[key].better)) for key in errors}
    return ", ".join(f"{title} {low:+.0%} to {high:+.0%}".replace("+0%", "0") for title, (low, high) in ends.items())


def perturbed(layout: Layout, errors: Errors) -> Layout:
    """The layout with those errors. Its inputs, states and design flows stay as they are."""
    factors = {key: 1 + errors.get(key, 0.0) for key in ERRORS}
    return attrs.evolve(layout, components={name: _changed(unit, factors) for name, unit in layout.components.items()})


def _changed(unit: Component, factors: Mapping[str, float]) -> Component:
    approach, mixing, delta_t = factors["tower_approach"], factors["tank_mixing"] - 1, factors["delta_t"]
    if isinstance(unit, Chiller):
        resized = attrs.evolve(unit, capacity=unit.capacity * factors["capacity"], design_flow=unit.rated_flow)
        return _more_efficient(resized, factors["efficiency"])
    if isinstance(unit, CoolingTower):
        return attrs.evolve(unit, design_approach=unit.design_approach * approach)
    if isinstance(unit, CurveTower):
        return attrs.evolve(unit, c1=unit.c1 / (1 + _APPROACH_SHARE * (approach - 1)))
    if isinstance(unit, StratifiedTank):
        return attrs.evolve(unit, mixing=unit.mixing + mixing * (unit.mixing + _LAYERS_OWN_MIXING))
    if isinstance(unit, TwoTank):
        return attrs.evolve(unit, mixing=unit.mixing + mixing * max(unit.mixing, _USUAL_MIXING))
    if isinstance(unit, Coil):
        supply = unit.design_supply_temp
        widest = unit.max_return_temp - supply
        # Where no valve sets the flow, the warmest return is what limits the delta-T.
        warmest = supply + widest * (1 if unit.valve else delta_t)
        rise = min(unit.design_delta_t * delta_t, warmest - supply - 1e-9)
        return attrs.evolve(unit, design_delta_t=rise, max_return_temp=warmest, design_flow=unit.rated_flow)
    return unit


def _more_efficient(unit: Chiller, factor: float) -> Chiller:
    if isinstance(unit, CurveChiller):
        return attrs.evolve(unit, cop=unit.cop * factor)
    kind = type(unit)

    def power(self: Chiller, *arguments: Any) -> Any:
        return kind.power(self, *arguments) / factor

    scaled: Chiller = object.__new__(type(kind.__name__, (kind,), {"power": power, "__module__": kind.__module__}))
    for field in attrs.fields(kind):
        object.__setattr__(scaled, field.name, getattr(unit, field.name))
    return scaled
