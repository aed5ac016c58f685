"""What a plant's ice stores can do, and the setpoints and flows that make or melt ice."""

from functools import reduce

import casadi as ca

from dcep_components.base.water import NO_FLOW, Expr, clip
from dcep_components.storage.ice_store import IceStore
from dcep_control.rules.equipment.flows import Command
from dcep_control.rules.situation import Situation

# Ice forms and melts ever more slowly towards its ends, so the rules stay between these levels.
_EMPTY, _FULL = 0.1, 0.9
_MELT_MARGIN = 0.9  # of the melt that the curve promises
_LOOP_MARGIN = 1.1  # over the buildings' flow, since their valves open within a step
_MARGIN = 0.5  # K kept from the chillers' highest supply temperature, and the coils' highest return


class Ice:
    """All the ice stores as one. Energy is in kWh, and every figure is 0 in a plant that has none."""

    def __init__(self, rules: Situation, load_flow: Expr) -> None:
        self._rules, self._stores, self._load_flow = rules, rules.roles.ice, load_flow
        self._levels = {name: rules.plant.states[f"{name}.ice"].symbol for name in self._stores}
        self.usable = (_FULL - _EMPTY) * sum(store.capacity for store in self._stores.values())
        self.stock, self.room = (
            sum(store.capacity * ca.fmax(sign * (self._levels[name] - end), 0) for name, store in self._stores.items())
            for sign, end in ((1, _EMPTY), (-1, _FULL))
        )
        # Valves throttle on cold brine, so after making ice the supply may warm only as fast as they open.
        returning = min(coil.max_return_temp for coil in rules.roles.coils.values()) - _MARGIN
        self._warmest = returning - rules.load / (rules.cp * ca.fmax(load_flow, NO_FLOW))
        self.making_setpoints = {name: rules.bounds[f"{name}.setpoint"][0] for name in rules.roles.ice_makers}
        self.can_make = reduce(ca.fmin, self.making_setpoints.values(), 0) < 0
        self.must_make = (
            reduce(ca.fmin, (rules.bounds[f"{name}.setpoint"][1] for name in rules.roles.ice_makers), 0) < 0
        )

    def setpoints(self, is_making: Expr, warmer: Expr = 0) -> dict[str, Expr]:
        """Those of the chillers that make ice, for making it or for leaving `warmer` K to the stores."""
        setpoints = {}
        for name, coldest in self.making_setpoints.items():
            usual, unit = self._rules.setpoints[name], self._rules.roles.chillers[name]
            melting = ca.fmax(ca.fmin(usual + warmer, unit.max_supply_temp - _MARGIN), usual)
            melting = ca.if_else(self._warmest < usual, ca.fmax(self._warmest, coldest), melting)
            setpoints[name] = ca.if_else(is_making, coldest, melting)
        return setpoints

    def is_making(self) -> Expr:
        """Whether the brine that last left the stores was on its way to or from making ice."""
        states = self._rules.plant.states
        return sum(states[f"{n}.supply_temp"].symbol < store.setpoint - 2 for n, store in self._stores.items()) > 0

    def most_melt(self) -> Expr:
        """The kW that can be melted while the buildings' flow leaves at the stores' setpoint."""
        melt: Expr = 0
        for name, store, rate in self._shares(self._load_flow):
            # The more it melts, the warmer the brine that enters: the rate is a line in that temperature.
            at_setpoint, warmer = (store.most_melt(self._levels[name], rate, store.setpoint + rise) for rise in (0, 1))
            melt += _MELT_MARGIN * at_setpoint / ca.fmax(1 - (warmer - at_setpoint) / rate, 0.05)
        return ca.fmin(melt, self.stock * 3600 / self._rules.plant.step) * (self._warmest >= self._rules.supply_temp)

    def most_freeze(self, flow: Expr) -> Expr:
        """The kW that `flow` of the coldest brine can freeze."""
        coldest = reduce(ca.fmin, self.making_setpoints.values(), 0)
        freeze = sum(store.most_freeze(self._levels[name], rate, coldest) for name, store, rate in self._shares(flow))
        return freeze * (self.room > 0)

    def operate(self, command: Command, wanted: Expr, load_flow: Expr, passed: Expr) -> dict[str, Expr]:
        """Sets the setpoints, and returns the flow that each store wants.

        Any `wanted` flow above 0 makes ice. Below 0, that much of `load_flow` is left to the ice to cool.
        """
        rules, is_making = self._rules, wanted > 0
        bypassing = ca.fmax(load_flow - passed, 0)
        rise = rules.load / (rules.cp * ca.fmax(load_flow, NO_FLOW))
        warmer = rise * ca.fmax(-wanted - bypassing, 0) / ca.fmax(load_flow - bypassing, NO_FLOW)
        for name, setpoint in self.setpoints(is_making, warmer).items():
            command.set(f"{name}.setpoint", setpoint)
        for name, store in self._stores.items():
            if store.settable_setpoint:
                is_used = ca.logic_or(wanted < 0, bypassing > 0)
                command.set(f"{name}.setpoint", ca.if_else(is_used, store.setpoint, store.max_setpoint))
        roomy = _LOOP_MARGIN * ca.fmax(load_flow, rules.load / (rules.cp * rules.design_delta_t))
        loop = ca.if_else(
            bypassing > 0, _LOOP_MARGIN * load_flow, ca.if_else(is_making, passed, clip(roomy, 0, passed))
        )
        return {f"{name}.flow": rate / rules.cp for name, _, rate in self._shares(loop)}

    def _shares(self, flow: Expr) -> list[tuple[str, IceStore, Expr]]:
        """Each store with its heat capacity rate, when they share `flow`."""
        total = sum(store.rated_flow for store in self._stores.values())
        rate = self._rules.cp * ca.fmax(flow, NO_FLOW)
        return [(name, store, rate * store.rated_flow / total) for name, store in self._stores.items()]
