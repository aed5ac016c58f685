"""The columns that mean something in a scenario, and what each may hold."""

import math

import attrs

LOAD, WET_BULB, PRICE, DRY_BULB = "load_kW", "wet_bulb_C", "price_per_kWh", "dry_bulb_C"
SITE, EXPORT_PRICE, CARBON = "site_kW", "export_price_per_kWh", "carbon_kg_per_kWh"
MAX_POWER, COINCIDENT = "max_power_kW", "coincident_peak"
AVAILABLE, MIN_LEVEL = ".available", ".min_level"  # each follows a component's name
REQUIRED = (LOAD, WET_BULB, PRICE)


@attrs.frozen
class Kind:
    """What a column may hold, and how it moves to another step."""

    low: float = -math.inf
    high: float = math.inf
    fault: str = ""  # what is wrong with a value outside that range
    remedy: str = "Check the value and its unit"
    whole: bool = False
    held: bool = True  # if not, it is interpolated between rows
    combined: str = "mean"  # over the rows within a step. A limit takes the strictest: "min" or "max"


_LOAD = Kind(0, fault="is negative", held=False)
KINDS = {
    LOAD: _LOAD,
    WET_BULB: Kind(-70, 40, "is outside -70 to 40 °C", held=False),
    DRY_BULB: Kind(-70, 60, "is outside -70 to 60 °C", held=False),
    PRICE: Kind(),
    SITE: Kind(),
    EXPORT_PRICE: Kind(),
    CARBON: Kind(0, 3, "is outside 0 to 3", "Give kg for each kWh, not g"),
    MAX_POWER: Kind(0, fault="is negative", remedy="Give a cap in kW, or leave it empty for none", combined="min"),
    COINCIDENT: Kind(0, 1, "is not 0 or 1", "Give 1 during the grid's peaks, else 0", whole=True, combined="max"),
}
_BY_SUFFIX = {
    f".{LOAD}": _LOAD,
    AVAILABLE: Kind(
        0,
        fault="is negative or not a whole number",
        remedy="Give how many machines may run",
        whole=True,
        combined="min",
    ),
    MIN_LEVEL: Kind(0, 1, "is outside 0 to 1", "Give a share of the store, such as 0.3 for 30%", combined="max"),
}
_OTHER = Kind()


def kind_of(name: str) -> Kind:
    return KINDS.get(name) or _BY_SUFFIX.get(name[name.rfind(".") :], _OTHER)


def is_known(name: str) -> bool:
    """Whether dcep gives the column a meaning of its own, whatever the plant."""
    return kind_of(name) is not _OTHER
