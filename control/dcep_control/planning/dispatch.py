"""Turns a value of stored cold into a command, and checks that command on the plant's real step."""

from collections import Counter
from collections.abc import Iterator, Mapping

import casadi as ca
import numpy as np

from dcep_assembly.equations.step import INPUT_TOLERANCE, LIMIT_TOLERANCE
from dcep_assembly.evaluation.kernel import Kernel, SolverError
from dcep_assembly.plant import Plant
from dcep_components.base.water import CP
from dcep_control.planning.programme import Outlook, Programme
from dcep_control.planning.table import Table
from dcep_control.rules.baseline import baseline_kernel
from dcep_control.rules.margins import judge, operator
from dcep_control.rules.operation import Rules
from dcep_control.running.controller import Observation
from dcep_control.running.repair import Repair
from dcep_control.running.switching import BREACH, Switching, SwitchingSettings

FALLBACK = "fell back to the baseline's rules"
STRAINED = "found no command that met the load within every limit"
_WARM, _TOO_WARM = 0.35, 1.3  # K above the setpoint: to be avoided, and to be avoided even at a breach
_WAYS_PER_MODE, _MOST_TRIED = 4, 24


class Dispatcher:
    """Ranks modes and tank flows by cost now plus value after, and takes the best that the real step bears out."""

    def __init__(
        self, plant: Plant, table: Table, settings: SwitchingSettings, levels: int, events: Counter[str]
    ) -> None:
        self.plant, self.table, self.events = plant, table, events
        self.rules = rules = Rules(plant, planned=True)
        kept = (table.modes <= [unit.count for unit in rules.roles.chillers.values()]).all(axis=1)
        self._absent = np.where(kept, 0, np.inf)  # a policy may have been trained with more chillers than are here
        self.switching = Switching(settings, rules.roles.chillers, plant.step, bool(rules.roles.tanks))
        self.programme = Programme(table, self.switching, levels)
        self._operate, self._judge, self._survey = operator(rules), judge(rules, plant), self._surveyor()
        self._running_inputs = [list(plant.inputs).index(f"{name}.running") for name in rules.roles.chillers]
        self._usable_mass = sum(tank.usable_mass for tank in rules.roles.tanks.values())
        self._knobs = table.generous_knobs
        self._safety: tuple[Kernel, np.ndarray, Repair] | None = None
        self.mode: int | None = None

    def level(self, observation: Observation) -> float:
        """How full the tanks are, from 0 to 1."""
        return float(self._look(observation)[0])

    def choose(
        self, observation: Observation, values: np.ndarray, mean_price: float, cap: tuple[float, float] | None = None
    ) -> Mapping[str, float]:
        """The command, given the values after this period and any (cap on power, price of exceeding it)."""
        if not np.isfinite(values).all():
            return self.fall_back(observation)
        best: tuple[tuple[float, ...], np.ndarray, np.ndarray] | None = None
        for planned_cost, planned_power, running, flow, duty, knobs in self._candidates(
            observation, values, mean_price, cap
        ):
            if best and not any(best[0][:-1]) and best[0][-1] <= planned_cost + 1e-12:
                break
            (inputs,) = self._operate(
                observation.state_vector, observation.disturbance_vector, running, flow, duty, knobs
            )
            power, *faults = self._faults(observation, inputs, knobs)
            surprise = cap[1] * max(power - max(cap[0], planned_power), 0) if cap else 0
            if not best or (*faults, planned_cost + surprise) < best[0]:
                best = (*faults, planned_cost + surprise), inputs.copy(), knobs
            if not any(faults) and not surprise:
                break
        assert best is not None
        rank, inputs, self._knobs = best
        if any(rank[:3]):
            safe = self._safe_inputs(observation)
            safe_faults = tuple(self._faults(observation, safe, self.table.generous_knobs)[1:4])
            if safe_faults < rank[:3]:
                return self.fall_back(observation)
            self.events[STRAINED] += 1
        return self._issue(inputs)

    def fall_back(self, observation: Observation) -> Mapping[str, float]:
        """A command that needs no plan."""
        self.events[FALLBACK] += 1
        return self._issue(self._safe_inputs(observation))

    def _candidates(
        self, observation: Observation, values: np.ndarray, mean_price: float, cap: tuple[float, float] | None
    ) -> Iterator[tuple[float, float, np.ndarray, float, float, np.ndarray]]:
        """(cost, power, chillers running, tank flow, duty, knobs), cheapest first."""
        table, programme = self.table, self.programme
        level, pull_down, most_out, most_in, out_per_kg, in_per_kg = self._look(observation).tolist()
        present = [observation.load + pull_down, observation.wet_bulb, observation.price, *(cap or ())]
        outlook = Outlook(*np.array(present)[:, None])
        options = table.options(outlook.load, outlook.wet_bulb, most_out * out_per_kg, most_in * in_per_kg, outlook.cap)
        stored = options.stored[0]
        flows = stored / np.where(stored > 0, in_per_kg, out_per_kg)
        place = (level + flows * programme.hours * 3600 / (self._usable_mass or 1)) * (programme.levels - 1)
        below = np.clip(place.astype(int), 0, programme.levels - 2)
        modes, lock, switch_costs = np.arange(len(flows)), programme.present_lock(), self._absent
        if self.mode is not None:
            switch_costs = switch_costs + programme.switch_costs(mean_price)[lock, self.mode]
        after = values[lock if self.mode is None else programme.next_lock[lock, self.mode], modes]
        lower, upper = after[modes[:, None], below], after[modes[:, None], below + 1]
        costs = programme.costs(outlook, options, mean_price)[0] + lower + (place - below) * (upper - lower)
        costs += switch_costs[:, None]
        tried: dict[int, set[float]] = {}
        for flat in np.argsort(costs, axis=None, kind="stable").tolist():
            mode, way = divmod(flat, costs.shape[1])
            seen = tried.setdefault(mode, set())
            if flows[mode, way] in seen or len(seen) == _WAYS_PER_MODE:
                continue
            seen.add(flows[mode, way])
            found = costs[mode, way], options.power[0, mode, way], table.modes[mode], flows[mode, way]
            duty = outlook.load[0] + stored[mode, way]
            yield *found, duty, table.knobs_at(mode, observation.wet_bulb, options.loading[0, mode, way])
            yield *found, duty, table.generous_knobs
            if sum(map(len, tried.values())) == _MOST_TRIED:
                return

    def _faults(self, observation: Observation, inputs: np.ndarray, knobs: np.ndarray) -> list[float]:
        """The step's power, then what is wrong with it, the worst first. All are zero if nothing is."""
        weather = observation.disturbance_vector
        try:
            following, outputs = self.plant.kernel()(observation.state_vector, inputs, weather)
        except SolverError:
            return [0.0, *[np.inf] * 5]
        power, unmet, violation, warmth = self._judge(following, weather, inputs, outputs, knobs)[0].tolist()
        state = observation.state_vector
        if violation > INPUT_TOLERANCE and self.plant.inadmissibility(state, inputs, weather)[0][0] > INPUT_TOLERANCE:
            unmet = np.inf  # the loop would apply another command
        breach = not self.switching.allowed(inputs[self._running_inputs])
        # Rounded, so that faults which no command can help are ties, and cost decides.
        unmet, violation = round(unmet, 4), round(violation + 0.005, 2) * (violation > LIMIT_TOLERANCE)
        return [
            power,
            max(unmet, 0),
            violation,
            round(max(warmth - _TOO_WARM, 0), 3),
            breach,
            round(max(warmth - _WARM, 0), 3),
        ]

    def _safe_inputs(self, observation: Observation) -> np.ndarray:
        if self._safety is None:
            rules = Rules(self.plant, {"recovery": 1.0})
            self._safety = baseline_kernel(rules), rules.knob_values(), Repair(self.plant)
        kernel, knobs, repair = self._safety
        state, weather = observation.state_vector, observation.disturbance_vector
        return repair(state, kernel(state, weather, 0.0, knobs)[0], weather)

    def _issue(self, inputs: np.ndarray) -> Mapping[str, float]:
        running = inputs[self._running_inputs]
        if not self.switching.record(running):
            self.events[BREACH] += 1
        self.mode = int(np.abs(self.table.modes - running).sum(axis=1).argmin())
        return dict(zip(self.plant.inputs, inputs.tolist(), strict=True))

    def _look(self, observation: Observation) -> np.ndarray:
        running = 0.0 if self.switching.running is None else self.switching.running
        return self._survey(observation.state_vector, observation.disturbance_vector, running, self._knobs)[0]

    def _surveyor(self) -> Kernel:
        """-> level; kW to regain the setpoint; the most kg/s out of and into the tanks; the kJ in each of those kg."""
        rules, tanks = self.rules, self.rules.roles.tanks
        running = ca.SX.sym("running", len(rules.roles.chillers))
        counts = dict(zip(rules.roles.chillers, ca.vertsplit(running), strict=False))
        pull_down = sum(
            supplies * counts[name] * rules.roles.chillers[name].rated_flow * CP * ca.fmax(rules.warmth(name), 0)
            for name, supplies in rules.supplying(counts).items()
        )
        states, period = rules.tank_states(), self.programme.hours * 3600
        room = sum(tank.stock_and_room(states[name])[1] for name, tank in tanks.items())
        level = ca.fmax(1 - room / (sum(tank.usable_mass for tank in tanks.values()) or 1), 0)
        (outs, ins), load_flow = rules.tank_limits(period), rules.load_flow
        ends = [tank.end_temps(states[name]) for name, tank in tanks.items()]
        cold = sum(flow * end[0] for flow, end in zip(outs, ends, strict=True)) / ca.fmax(sum(outs), 1e-9)
        warm = sum(flow * end[1] for flow, end in zip(ins, ends, strict=True)) / ca.fmax(sum(ins), 1e-9)
        back = rules.supply_temp + rules.load / (CP * ca.fmax(load_flow, 1e-9))
        per_kg = [CP * ca.fmax(difference, 0.1) for difference in (back - cold, warm - rules.supply_temp)]
        found = ca.vertcat(level, pull_down, sum(outs), sum(ins), *per_kg)
        return Kernel(ca.Function("survey", [rules.state, rules.disturbance, running, rules.knobs], [ca.SX(found)]))
