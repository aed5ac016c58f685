"""What the plant's power costs at a meter that it may share with the rest of a site.

`columns` are a scenario's, a forecast's or an observation's. Power may be a number, an array or a CasADi expression.
"""

from collections.abc import Mapping
from typing import Any

from dcep_control.site.columns import CARBON, EXPORT_PRICE, PRICE, SITE


def metered(power: Any, columns: Mapping[str, Any]) -> Any:
    """The kW through the meter, on which demand charges fall; negative while the site exports."""
    return power + columns.get(SITE, 0.0)


def added_import(power: Any, columns: Mapping[str, Any]) -> Any:
    """The kW that the plant adds to what the site buys. The rest of its power comes out of exports."""
    site = columns.get(SITE, 0.0)
    total = power + site
    return total * (total > 0) - site * (site > 0)


def power_prices(columns: Mapping[str, Any], carbon_price: float = 0.0) -> tuple[Any, Any]:
    """What one more kWh costs while the site imports, and while it exports."""
    carbon = carbon_price * columns.get(CARBON, 0.0) if carbon_price else 0.0
    return columns[PRICE] + carbon, columns.get(EXPORT_PRICE, 0.0)


def power_cost(power: Any, columns: Mapping[str, Any], carbon_price: float = 0.0) -> Any:
    """The money an hour that the plant's power adds to the site's energy charge, and to its carbon at a price."""
    buying, selling = power_prices(columns, carbon_price)
    bought = added_import(power, columns)
    return buying * bought + selling * (power - bought)
