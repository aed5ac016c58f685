"""What a circuit is filled with: water, or a mixture of water and glycol."""

import re

import attrs
import numpy as np

from dcep_components.base.errors import InputError
from dcep_components.base.water import CP, DENSITY


@attrs.frozen
class Fluid:
    """A liquid of constant properties."""

    name: str
    cp: float  # kJ/(kg K)
    density: float  # kg/m3
    freezing_point: float  # degC
    viscosity: float  # Pa s


WATER = Fluid("water", CP, DENSITY, 0.0, 1.3e-3)

# Per cent by mass, then the fields of `Fluid` at 0 degC. From NREL's SecondaryCoolantProps (Melinder's correlations).
_GLYCOLS = {
    "ethylene": (
        (10, 4.037, 1014, -3.4, 2.3e-3),
        (15, 3.952, 1021, -5.4, 2.7e-3),
        (20, 3.861, 1029, -7.9, 3.2e-3),
        (25, 3.763, 1037, -11.0, 3.7e-3),
        (30, 3.658, 1045, -14.6, 4.3e-3),
        (35, 3.548, 1053, -18.8, 5.0e-3),
        (40, 3.434, 1060, -23.8, 5.8e-3),
        (45, 3.319, 1068, -29.5, 6.8e-3),
        (50, 3.203, 1075, -36.0, 7.9e-3),
    ),
    "propylene": (
        (10, 4.059, 1009, -2.9, 2.7e-3),
        (15, 3.997, 1015, -4.9, 3.4e-3),
        (20, 3.936, 1020, -7.2, 4.3e-3),
        (25, 3.872, 1026, -9.8, 5.5e-3),
        (30, 3.803, 1032, -12.8, 7.1e-3),
        (35, 3.726, 1037, -16.3, 9.2e-3),
        (40, 3.642, 1042, -20.6, 11.9e-3),
        (45, 3.550, 1047, -25.8, 15.2e-3),
        (50, 3.453, 1051, -32.2, 19.1e-3),
    ),
}
_MIXTURE = re.compile(r"(\d{1,3}(?:\.\d{1,9})?) ?% (ethylene|propylene) glycol")


def fluid_named(name: str) -> Fluid:
    """Water, or a mixture such as "30% ethylene glycol", by mass."""
    words = " ".join(name.lower().replace("_", " ").split())
    if words == WATER.name:
        return WATER
    if not (found := _MIXTURE.fullmatch(words)):
        raise InputError(
            f'{name[:60]!r} is not a fluid. Write "water", "30% ethylene glycol" or "25% propylene glycol".'
        )
    percent, glycol = float(found[1]), found[2]
    percents, *properties = zip(*_GLYCOLS[glycol], strict=True)
    if not percents[0] <= percent <= percents[-1]:
        raise InputError(f"{percent:g}% of glycol is out of range. Give {percents[0]}% to {percents[-1]}%, by mass.")
    return Fluid(f"{percent:g}% {glycol} glycol", *(float(np.interp(percent, percents, row)) for row in properties))


def fluid_faults(name: str | None) -> list[tuple[str, str]]:
    """What is wrong with a component's `fluid`, as `Component.faults` gives it."""
    try:
        fluid_named(WATER.name if name is None else name)
    except InputError as error:
        return [("fluid", str(error))]
    return []
