"""The demand caps that a learner trains under, and then keeps."""

from typing import Any

import attrs
import numpy as np

from dcep_control.planning.demand import Demand
from dcep_control.planning.outlook import METER, Outlook
from dcep_control.planning.planner import Planner
from dcep_control.planning.programme import cold_worth
from dcep_control.running.controller import Context
from dcep_control.running.switching import price_scale
from dcep_control.site.columns import LOAD, PRICE, SITE
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.peaks import Peaks

_CAP_PRICE = 20  # kWh for a kWh above a cap: dear, but not so dear as to swamp a regression
_CAP_LEVELS, _CAP_SECONDS, _CAP_MARGIN = 25, 3600, 0.03


def under_caps(
    context: Context, planner: Planner, scenario: Scenario, outlook: Outlook, firsts: np.ndarray
) -> tuple[Outlook, list[list[Any]]]:
    """The outlook under the demand caps that would have been best, and for each charge the lowest month's cap.

    A run starts each month at that cap, and raises it only when the meter has passed it.
    """
    charges = Peaks(context.tariff, scenario.step, scenario.clock[-1]).charges(scenario.clock, scenario.columns)
    caps: dict[Any, float] = {}
    if charges:
        columns = {name: scenario.columns[name] for name in planner.columns}
        columns[LOAD], site = columns[LOAD] * (1 + _CAP_MARGIN), columns.get(SITE, np.zeros(len(scenario)))
        hours = np.arange(0, len(scenario), max(round(_CAP_SECONDS / scenario.step), 1))
        coarse, programme = (
            planner.outlook(columns, hours, price_scale(columns[PRICE])),
            planner.with_levels(_CAP_LEVELS),
        )
        options, weights = planner.options(coarse), {charge.key: charge.share for charge in charges}
        known = weights, np.full(programme.shape[0], 0.5), cold_worth(coarse, options, price_scale(columns[PRICE]))
        caps = Demand(charges, site, hours).choose(programme, coarse, options, *known)
        outlook = Demand(charges, site, firsts).capped(outlook, caps)
    mild = np.minimum(outlook.cap_prices, _CAP_PRICE * (outlook.usual_price * outlook.hours)[:, None])
    mild[:, METER] = outlook.cap_prices[:, METER]
    longest = max((charge.share for charge in charges), default=0)
    whole = {charge.key for charge in charges if charge.share >= longest / 2}  # a few days say little of a month
    lowest = {key[1:]: cap for key, cap in sorted(caps.items(), key=lambda entry: (entry[0] in whole, -entry[1]))}
    return attrs.evolve(outlook, cap_prices=mild), [[*key, cap] for key, cap in lowest.items()]
