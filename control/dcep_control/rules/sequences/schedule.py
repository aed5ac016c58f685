"""What most plants do: stores by the clock, chillers on load with delays, and fixed setpoints."""

from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE
from dcep_control.rules.operation import Rules
from dcep_control.rules.rule_based import RuleBased
from dcep_control.rules.sequences.commissioning import commissioned
from dcep_control.rules.sequences.readings import GAINS, Readings, Sensors
from dcep_control.rules.sequences.settings import sequence_settings
from dcep_control.rules.sequences.staging import Stager, Stages, stages
from dcep_control.rules.sequences.storage import Loads, StoreRule, Wish
from dcep_control.rules.sequences.timetable import (
    CHARGE,
    REST,
    USUAL_CHARGE,
    USUAL_DISCHARGE,
    Sizes,
    Timetable,
    by_hour,
    tariff_prices,
)
from dcep_control.running.controller import Context, Observation
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.scenario import Scenario

GUESSED = (
    f"charged at {USUAL_CHARGE} and discharged at {USUAL_DISCHARGE}, "
    "for want of a tariff, training data or hours in [schedule],"
)
_OVERLOAD = 1.1  # of a stage's capacity: beyond it, a start does not wait
_DOWN_MARGIN, _DOWN_MARGIN_OF_A_STAGE = 0.1, 0.3  # a stop leaves the lesser of these shares spare
_TANK_LOSS, _ICE_LOSS = 0.1, 0.5
_ICE_MODE_CAPACITY, _ICE_HOURS = 0.65, 5.0  # over rated; and the least in which ice is made, or melted
_LEAST_FILL_TIME = 3 * 3600.0
_WARM_SUPPLY = 1.0  # K above its setpoint at which supply water calls for another stage


class Schedule(RuleBased):
    """`settings` override those in the plant's [schedule] table."""

    kind = "schedule"

    def __init__(self, **settings: Any) -> None:
        self.name, self.settings = self.kind, settings
        self._training: Scenario | None = None

    def train(self, context: Context, scenario: Scenario) -> None:
        self._training = scenario

    def reset(self, context: Context) -> None:
        plant, self._tariff = context.plant, context.tariff
        self._settings = sequence_settings(plant.layout, self.tables(context))
        self.rules = rules = self.make_rules(context, self._settings.constants)
        self.stager = Stager(self._settings.sequence, plant.step)
        roles, constants = rules.roles, rules.settings.constants
        self._operate, self._sensors = rules.operator(), Sensors(rules)
        ends = [ca.vertcat(ca.SX(0, 1), *(rules.bounds[f"{n}.running"][end] for n in roles.chillers)) for end in (0, 1)]
        self._counts = ca.Function("counts", [rules.ranges], ends)
        self._tables: dict[bytes, Stages] = {}
        self._supplies = [list(plant.states).index(f"{name}.supply_temp") for name in roles.chillers]

        self.has_stores = bool(roles.tanks or roles.floating or roles.ice)
        loads = Loads(self._training, rules.design_load)
        self._store_rule = StoreRule(loads, plant.step, bool(roles.ice), constants.tank_rate)
        self._timetables: dict[Any, Timetable] = {}
        self._mode, self.setpoint, self.headroom = REST, 0.0, np.inf
        self.take_charge(plant)
        given = {*plant.layout.baseline, *self._settings.constants}
        self.knobs = commissioned(rules, self._operate, self._table(self._ranges), self._ranges, self._training, given)

    def tables(self, context: Context) -> dict[str, Any]:
        """Its settings, over the plant's [schedule] table."""
        return self.settings

    def make_rules(self, context: Context, constants: Any) -> Rules:
        return Rules(context.plant, constants, narrowed=True)

    def command(self, observation: Observation, ranges: np.ndarray) -> np.ndarray:
        now, capacities, icy = self._sensors(observation, self.knobs, ranges)
        table = self._table(ranges)
        wish = self._wish(observation, now, float(table.counts[-1] @ capacities))
        makes_ice = wish.mode == CHARGE and bool(self.rules.roles.ice)
        capacity = table.counts @ (icy if makes_ice else capacities)

        def spare(share: Any) -> np.ndarray:
            """The flow that each stage has left for the stores, at a share of its capacity."""
            by_heat = (share * capacity - now.heat) / now.heat_per_kg
            by_flow = np.where(makes_ice & (table.most_flow >= now.load_flow), np.inf, table.most_flow - now.load_flow)
            return np.maximum(np.minimum(by_heat, by_flow), -now.load_flow) + now.is_free * now.load_flow

        room, least = spare(1.0), 0.0 if makes_ice else max(now.least_stored, -now.load_flow)
        viable = (spare(_OVERLOAD) >= least - 1e-9) & (table.fixed_flow - now.load_flow <= now.most_surplus)
        up, down = self.thresholds(now, table, capacity, wish)
        low, high = (min(max(flow, least), now.most_stored) - 1e-9 for flow in (wish.low, wish.high))
        step_up = np.diff(table.most_flow, append=np.inf)
        margin = np.minimum(_DOWN_MARGIN * table.most_flow, _DOWN_MARGIN_OF_A_STAGE * step_up)
        enough, ample = spare(up) >= low, np.minimum(spare(down), room - margin) >= high
        # A tank that cannot overflow is drawn down, rather than a machine started that would soon fill it.
        enough[:-1] |= (table.fixed_flow[1:] - now.load_flow) * _LEAST_FILL_TIME > now.hard_room
        place = self.stager.place(table)
        if place is not None and self.is_failing(observation, now, table.counts[place], wish):
            enough[: place + 1] = False
        chosen = self.stager.choose(table, viable, enough, ample, wish.mode != self._mode)
        self._mode = wish.mode

        # A stage that breaks a limit on flow gives way to the nearest that does not, as interlocks would see to.
        state, conditions = observation.state_vector, observation.disturbance_vector
        for place in [chosen, *sorted(np.flatnonzero(viable).tolist(), key=lambda other: abs(other - chosen)), chosen]:
            most = wish.most if np.isinf(now.most_surplus) else max(wish.most, table.fixed_flow[place] - now.load_flow)
            stored = min(max(min(most, room[place]), least), now.most_stored) * (1 - now.is_free)
            stored = max(stored, 1e-6) if makes_ice and capacity[place] else stored
            duty = max(now.heat / GAINS + stored * now.heat_per_kg, 0)
            (inputs,) = self._operate(state, conditions, table.counts[place], stored, duty, self.knobs, ranges)
            if self._plant.inadmissibility(state, inputs, conditions)[0][0] <= INPUT_TOLERANCE:
                break
        self.stager.record(table.counts[place])
        self.setpoint = now.setpoint
        self.headroom = table.most_flow[place] / max(now.load_flow, 1e-9) - 1 if capacity[place] else np.inf
        return inputs

    def thresholds(self, now: Readings, table: Stages, capacity: np.ndarray, wish: Wish) -> tuple[Any, Any]:
        """The shares of each stage's capacity above which it is too small, and below which it is large enough."""
        return 1.0, 1.0

    def is_failing(self, observation: Observation, now: Readings, counts: np.ndarray, wish: Wish) -> bool:
        """Whether the running chillers are failing to hold the supply temperature."""
        if self.rules.roles.ice or not counts.any():
            return now.ice_warmth > _WARM_SUPPLY
        coldest = observation.state_vector[self._supplies][counts > 0].min()
        return coldest > now.setpoint + _WARM_SUPPLY

    def _table(self, ranges: np.ndarray) -> Stages:
        if (key := ranges.tobytes()) not in self._tables:
            least, most = (end.full().ravel().round().astype(int) for end in self._counts(ranges))
            if (ends := least.tobytes() + most.tobytes()) not in self._tables:
                self._tables[ends] = stages(self.rules, least, most, self._settings.keeps_order)
            if len(self._tables) > 1000:  # another controller's inputs make every step's ranges differ
                return self._tables[ends]
            self._tables[key] = self._tables[ends]
        return self._tables[key]

    def _wish(self, observation: Observation, now: Readings, installed: float) -> Wish:
        if not self.has_stores:
            return Wish(REST, 0.0, 0.0, 0.0)
        month, seconds = None, observation.week_seconds
        if self._tariff:
            month = observation.time.astype("datetime64[M]")
            if str(observation.time.astype("datetime64[D]")) in self._tariff.holidays:
                seconds = 5 * DAY + seconds % DAY
        if month not in self._timetables:
            self._timetables[month] = Timetable(self._settings.sequence, self._sizes(), *self._prices(month))
        if self._timetables[month].is_guessed and now.least_stored < now.most_stored:
            self.events[GUESSED] += 1
        return self._store_rule(self._timetables[month], seconds, now, installed)

    def _prices(self, month: Any) -> tuple[np.ndarray | None, float]:
        """A usual day's prices if they are known, and the rate on the month's peak."""
        prices = None if self._training is None else by_hour(self._training.clock, self._training.columns[PRICE])
        prices = None if prices is None or np.isnan(prices).any() else prices
        if not self._tariff:
            return prices, 0.0
        energy, timed, peak_rate = tariff_prices(self._tariff, month)
        prices = prices if self._tariff.market_energy else energy
        return (timed if timed.any() else None) if prices is None else prices + timed, peak_rate

    def _sizes(self) -> Sizes:
        rules, roles = self.rules, self.rules.roles
        per_kg, tanks = rules.cp * rules.design_delta_t, (roles.tanks | roles.floating).values()
        energy = per_kg * sum(tank.usable_mass for tank in tanks) / 3600 + rules.ice.usable
        rate = per_kg * sum(tank.max_flow for tank in tanks) + rules.ice.usable / _ICE_HOURS
        rate *= max(rules.settings.constants.tank_rate, 0.01)
        installed = sum(unit.count * unit.capacity for unit in roles.chillers.values())
        load = 0.5 * rules.design_load if self._training is None else float(self._training.columns[LOAD].mean())
        spare = installed * (_ICE_MODE_CAPACITY if roles.ice else 1) - 0.8 * load
        charging, discharging = min(rate, max(spare, 0.1 * rate)), min(rate, max(1.2 * load, 0.01 * rate))
        return Sizes(energy / charging, energy / discharging, _ICE_LOSS if roles.ice else _TANK_LOSS)
