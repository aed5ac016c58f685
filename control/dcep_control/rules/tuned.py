"""The baseline with its constants fitted on training data."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from dcep_assembly.equations.ledger import stored_heat
from dcep_assembly.equations.step import LIMIT_TOLERANCE
from dcep_control.rules.baseline import MovingAverage, baseline_kernel, moving_average, tank_direction, window_rows
from dcep_control.rules.margins import cautious, judge, knob_ranges
from dcep_control.rules.operation import Rules
from dcep_control.rules.price_rule import stage
from dcep_control.rules.rule_based import RuleBased
from dcep_control.running.controller import Context, Observation
from dcep_control.running.policy import Policy
from dcep_control.running.scoring.summary import stock_cost, usual_price
from dcep_control.running.switching import BREACH, Switching, price_scale
from dcep_control.site.clock import DAY
from dcep_control.site.columns import LOAD, PRICE
from dcep_control.site.scenario import Scenario

_POPULATION, _ELITE, _GENERATIONS = 24, 6, 10
_STRETCHES, _STRETCH_DAYS = 8, 3.5  # of the training data, evenly spaced and run side by side
_RETURN_MARGIN = 1.0  # K; the rules do not sense the supply temperature, so they need room for it to rise
_WARMEST = 1.0  # K above the setpoint


class Tuned(RuleBased, Policy):
    """Fits the constants by the cross-entropy method, among those that serve the load as well as the baseline does."""

    kind = "tuned"

    def learn(self, context: Context, scenario: Scenario) -> dict[str, Any]:
        trial = _Trial(context, scenario, self)
        ranges = knob_ranges(trial.rules, _RETURN_MARGIN)
        if trial.rules.roles.towers:
            ranges["tower_temp"] = 12.0, 36.0
        if trial.rules.roles.tanks or trial.rules.roles.ice:
            ranges |= {"price_window": (3600.0, 1.0 * DAY), "price_band": (0.0, 0.6), "tank_rate": (0.2, 1.0)}
        lower, upper = np.array(list(ranges.values())).reshape(-1, 2).T
        usual = [getattr(trial.rules.settings.constants, name) for name in ranges]
        mean = np.array([trial.rules.design_delta_t if value is None else value for value in usual])
        (reference,), (tolerated,) = trial.run([{}])
        best, least, spread, random = {}, reference, (upper - lower) / 4, np.random.default_rng(context.seed)
        for generation in range(_GENERATIONS):
            context.progress("Training tuned", generation / _GENERATIONS)
            points = np.clip(mean + spread * random.standard_normal((_POPULATION, len(mean))), lower, upper)
            candidates = [dict(zip(ranges, point.tolist(), strict=True)) | {"recovery": 1.0} for point in points]
            costs, faults = trial.run(candidates)
            excess = np.maximum(faults - tolerated, 0).sum(axis=1)
            order = np.lexsort((costs, excess))
            if not excess[order[0]] and costs[order[0]] < least:
                best, least = candidates[order[0]], costs[order[0]]
            elite = points[order[:_ELITE]]
            mean, spread = elite.mean(axis=0), 0.5 * spread + 0.5 * elite.std(axis=0)
            self.learning_curve += [float(least / reference)] if reference > 0 else []
        return {"constants": best}

    def prepare(self, context: Context, learned: Mapping[str, Any]) -> None:
        rules = Rules(context.plant, learned["constants"], narrowed=True)
        self._constants, self._knobs = rules.settings.constants, rules.knob_values()
        self._average = MovingAverage(window_rows(self._constants.price_window, context.plant.step))
        self._switching = Switching(self.settings, context.plant, rules.roles.chillers, bool(rules.roles.tanks))
        self._running = _running_inputs(rules)
        direction, kept = ca.SX.sym("direction"), ca.SX.sym("kept", len(self._running))
        running, tank_flow, duty = stage(rules, direction)
        running = {name: ca.fmax(count, kept[number]) for number, (name, count) in enumerate(running.items())}
        self._kernel = rules.kernel("tuned", [direction, kept], [rules.operate(running, tank_flow, duty)])
        self.take_charge(context.plant)

    def command(self, observation: Observation, ranges: np.ndarray) -> np.ndarray:
        price, constants, switching = observation.price, self._constants, self._switching
        wanted = constants.tank_rate * tank_direction(price, self._average(price), constants.price_band)
        kept = 0.0 if switching.running is None else switching.running * (switching.until_stop > 0)
        for direction in (wanted, min(wanted, 0.0), -1.0, min(wanted, 0.0)):  # the tanks may stand in for a start
            (inputs,) = self._kernel(
                observation.state_vector, observation.disturbance_vector, direction, kept, self._knobs, ranges
            )
            if switching.allowed(inputs[self._running]):
                break
        if not switching.record(inputs[self._running]):
            self.events[BREACH] += 1
        return inputs


def _running_inputs(rules: Rules) -> list[int]:
    return [list(rules.plant.inputs).index(f"{name}.running") for name in rules.roles.chillers]


class _Trial:
    """Runs many sets of constants over stretches of the training data, all at once."""

    def __init__(self, context: Context, scenario: Scenario, policy: Policy) -> None:
        self.rules, self.scenario = Rules(context.plant), scenario
        self.plant = cautious(self.rules)
        self.decide, self.judge = baseline_kernel(self.rules), judge(self.rules, self.plant)
        self.switching = Switching(
            policy.settings, context.plant, self.rules.roles.chillers, bool(self.rules.roles.tanks)
        )
        length = min(round(_STRETCH_DAYS * DAY / scenario.step), len(scenario))
        firsts = np.linspace(0, len(scenario) - length, min(_STRETCHES, -(-len(scenario) // length))).astype(int)
        self.rows = firsts + np.arange(length)[:, None]  # by step and stretch
        self.weather = self.plant.disturbance_values(
            {key: column[self.rows] for key, column in scenario.columns.items()}
        )

    def run(self, candidates: list[dict[str, float]]) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's settled cost with its starts, and its (unmet share, violating steps, excess warmth)."""
        prices, step, stretches = self.scenario.columns[PRICE], self.scenario.step, self.rows.shape[1]
        directions = np.concatenate([self._directions(candidate) for candidate in candidates], axis=1)
        knobs = np.repeat([self.rules.knob_values(**candidate) for candidate in candidates], stretches, axis=0)
        state = start = np.tile(list(self.plant.initial_state().values()), (len(knobs), 1))
        bill, energy, starts, unmet, violations, warmth = np.zeros((6, len(knobs)))
        running, columns, scale = None, _running_inputs(self.rules), price_scale(prices)
        for rows, weather, direction in zip(self.rows, self.weather, directions, strict=True):
            weather = np.tile(weather, (len(candidates), 1))
            (inputs,) = self.decide.batch(state, weather, direction[:, None], knobs)
            state, outputs = self.plant.kernel().batch(state, inputs, weather)
            power, short, violation, warm = self.judge.batch(state, weather, inputs, outputs, knobs)[0].T
            bill += power * np.tile(prices[rows], len(candidates)) * step / 3600
            energy += power
            starts, running = starts + self.switching.costs(running, inputs[:, columns], scale), inputs[:, columns]
            unmet, violations, warmth = (
                unmet + short,
                violations + (violation > LIMIT_TOLERANCE),
                np.maximum(warmth, warm),
            )
        gain = (stored_heat(self.plant, state) - stored_heat(self.plant, start)).sum(axis=1) / 3600
        totals = (
            column.reshape(len(candidates), -1).sum(axis=1)
            for column in (bill, energy, starts, unmet, violations, gain)
        )
        bill, energy, starts, unmet, violations, gain = totals
        demand = self.scenario.columns[LOAD][self.rows].sum() or 1.0
        warmth = np.maximum(warmth.reshape(len(candidates), -1).max(axis=1) - _WARMEST, 0)
        faults = np.column_stack([np.round(unmet / demand, 7) * 1e4, violations / 10, warmth])
        return bill + stock_cost(gain, energy, demand, usual_price(prices)) + starts, faults

    def _directions(self, candidate: Mapping[str, float]) -> np.ndarray:
        usual, prices = self.rules.settings.constants, self.scenario.columns[PRICE]
        window, band, rate = (
            candidate.get(key, getattr(usual, key)) for key in ("price_window", "price_band", "tank_rate")
        )
        average = moving_average(prices, window_rows(window, self.scenario.step))
        return rate * tank_direction(prices, average, band)[self.rows]
