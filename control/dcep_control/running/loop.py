"""The closed loop: a controller decides, its command is repaired if need be, and the plant advances."""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from time import perf_counter
from typing import Any

import attrs
import numpy as np

from dcep_assembly.description.faults import listing
from dcep_assembly.equations.step import INPUT_TOLERANCE, LIMIT_TOLERANCE, POWER
from dcep_assembly.evaluation.kernel import SolverError
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError, suggest
from dcep_control.running.conditions import check_columns, has_outages, unused_columns, upper_bounds
from dcep_control.running.controller import Context, Controller, Observation, Row
from dcep_control.running.law import follow_law
from dcep_control.running.repair import Repair
from dcep_control.running.run import Run
from dcep_control.site.clock import week_seconds
from dcep_control.site.columns import EXPORT_PRICE, LOAD, PRICE, WET_BULB
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

_CHUNK = 512  # rows converted at a time, so that memory grows only by the results


def prepared(scenario: Scenario, plant: Plant, tariff: Tariff | None) -> Scenario:
    """The scenario at the plant's step, with the tariff's prices for energy and for exports."""
    check_columns(plant, scenario)
    scenario = scenario.resample(plant.step)
    if tariff is None:
        return scenario
    prices = {} if tariff.market_energy else {PRICE: tariff.energy_price(scenario.clock, scenario.step)}
    if any(tariff.sell_rates) and EXPORT_PRICE not in scenario.columns:
        prices[EXPORT_PRICE] = tariff.export_price(scenario.clock, scenario.step)
    return scenario.with_columns(**prices)


def check_fit(subject: str, inputs: Collection[str], states: Collection[str], plant: Plant) -> None:
    """Refuses a policy or a model whose inputs or states are not the plant's. It may do without sampled states."""
    differences = []
    for kind, own, plants in (("inputs", inputs, plant.inputs), ("states", states, plant.states)):
        if extra := [name for name in own if name not in plants]:
            differences.append(f"the plant lacks the {kind} {listing(extra)}")
        if missing := [name for name in plants if name not in own and not plants[name].sampled]:
            differences.append(f"the plant also has the {kind} {listing(missing)}")
    if differences:
        raise InputError(f"{subject} does not fit '{plant.name}': {'; '.join(differences)}. Use one made for it.")


def run_loop(
    plant: Plant,
    scenario: Scenario,
    controller: Controller,
    context: Context | None = None,
    *,
    initial: Mapping[str, Any] | None = None,
    solver: str = "auto",
) -> Run:
    """Runs a controller, already trained, over a scenario."""
    context = context or Context(plant)
    scenario, model = prepared(scenario, plant, context.tariff), context.plant
    check_fit(f"The model '{model.name}'", model.inputs, model.states, plant)
    if model.step != plant.step:
        raise InputError(f"The model's step is {model.step:g} s and the plant's {plant.step:g} s. Make them the same.")
    context = attrs.evolve(context, until=scenario.clock[-1])
    if controller.sees_future:
        context = attrs.evolve(context, forecast=scenario, price_lag=0.0)
    elif isinstance(context.forecast, Scenario):
        context = attrs.evolve(context, forecast=prepared(context.forecast, plant, context.tariff))
    watched = _Watched(**{name: getattr(context, name) for name in attrs.fields_dict(Context)})
    run = Run.blank(controller, plant, scenario, context, solver)
    states, inputs, outputs = run.states, run.inputs, run.outputs
    states[0] = list(plant.initial_state(initial).values())
    advance = _Stepper(run, solver).advance
    names, state_names = tuple(plant.inputs), tuple(model.states)
    as_modelled = np.array([list(plant.states).index(name) for name in state_names], int)
    power, power_column = 0.0, list(plant.outputs).index(POWER)
    column_places, output_places = _places(scenario.columns), _places(plant.outputs)
    columns_read: set[str] = set()
    outputs_read: set[str] = set()
    last_outputs: Mapping[str, float] = {}

    controller.events.clear()
    started = perf_counter()
    controller.reset(watched)
    deciding, row = perf_counter() - started, len(scenario) - 1
    rows = _rows(scenario, plant, context, controller.name)
    if follow_law(run, controller, context, solver):
        deciding, rows = perf_counter() - started, iter(())  # its decisions cannot be timed apart from the steps
    for row, (present, disturbance, modelled, upper) in enumerate(rows):
        state, (time, seconds, load, wet_bulb, price, values) = states[row], present
        seen = state[as_modelled], modelled.copy(), state_names, Row(column_places, values, columns_read), last_outputs
        observation = Observation(row, time, seconds, load, wet_bulb, price, power, *seen)
        started = perf_counter()
        command = controller.decide(observation)
        deciding += perf_counter() - started
        inputs[row] = _values(command, names, controller.name, row)
        applied = inputs[row]
        try:
            states[row + 1], result = advance(row, state, applied, disturbance, upper)
        except SolverError as error:
            raise SolverError(f"{controller.name}, step {row} ({time}): {error}.") from None
        outputs[row], power = result, result.item(power_column)
        last_outputs = Row(output_places, outputs[row], outputs_read)
        if result.item(-1) > LIMIT_TOLERANCE:
            run.violations[row] = plant.violated(state, applied, disturbance, solver)
        if not math.isfinite(power):
            break
    _check_finite(run, row + 1)
    inputs += 0.0  # rounding up leaves negative zeros
    context.progress(f"Running {controller.name}", 1.0)
    unused = unused_columns(plant, scenario, context.tariff, columns_read)
    if context.forecast is not None and not watched.looks:
        run = attrs.evolve(run, provenance={**run.provenance, "ignored_forecast": True})
    decision_ms = 1e3 * deciding / len(scenario)
    return attrs.evolve(run, decision_ms=decision_ms, events=dict(controller.events), unused_columns=unused)


@attrs.frozen(eq=False)
class _Watched(Context):
    """Notes whether its forecast was ever looked at. Copying it counts as a look."""

    looks: set[str] = attrs.field(factory=set, init=False, repr=False)

    def __getattribute__(self, name: str) -> Any:
        if name == "forecast":
            self.looks.add(name)
        return object.__getattribute__(self, name)


class _Stepper:
    """Advances a run's plant. A command that needs repair is changed in place, and noted in the run."""

    def __init__(self, run: Run, solver: str) -> None:
        self._run, self._step, self._is_wary = run, run.plant.kernel(solver), solver != "auto"

    @functools.cached_property
    def _repair(self) -> Repair:
        return Repair(self._run.plant)

    def advance(
        self, row: int, state: np.ndarray, command: np.ndarray, disturbance: np.ndarray, upper: np.ndarray | None
    ) -> Sequence[np.ndarray]:
        """(next state, outputs)."""
        run, stepped = self._run, None
        is_out = upper is not None and (command > upper).any()
        # Most commands are admissible, and the step itself says so: that saves a check before it.
        if not (is_out or self._is_wary or row - 1 in run.repairs):
            try:
                stepped = self._step(state, command, disturbance)
                if stepped[1].item(-1) <= INPUT_TOLERANCE:
                    return stepped
            except SolverError:
                self._is_wary = True  # if the command is not to blame, the step below fails again
        if is_out or run.plant.inadmissibility(state, command, disturbance)[0][0] > INPUT_TOLERANCE:
            repaired = self._repair(state, command, disturbance, upper)
            if changed := list(itertools.compress(run.plant.inputs, repaired != command)):
                run.repair_causes[row] = self._repair.causes(state, command, disturbance, upper)
                run.repairs[row], command[:], stepped = changed, repaired, None
        return stepped or self._step(state, command, disturbance)


def _places(names: Collection[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _late_prices(scenario: Scenario, context: Context) -> dict[str, np.ndarray]:
    """The market's prices as controllers see them. Until the first is known, it stands in for those before it."""
    if not context.price_lag:
        return {}
    rows = np.maximum(np.arange(len(scenario)) - math.ceil(context.price_lag / scenario.step), 0)
    market = [PRICE] if context.tariff and any(context.tariff.sell_rates) else [PRICE, EXPORT_PRICE]
    return {name: scenario.columns[name][rows] for name in market if name in scenario.columns}


def _rows(scenario: Scenario, plant: Plant, context: Context, name: str) -> Iterator[tuple[Any, ...]]:
    """For each step: the present, the plant's disturbances, the model's, and any outage's bounds on inputs."""
    late = _late_prices(scenario, context)
    for first in range(0, len(scenario), _CHUNK):
        clock = scenario.clock[first : first + _CHUNK]
        columns = {key: values[first : first + _CHUNK] for key, values in scenario.columns.items()}
        seen = columns | {key: values[first : first + _CHUNK] for key, values in late.items()}
        lists = {key: values.tolist() for key, values in seen.items()}
        main, whole = (lists[key] for key in (LOAD, WET_BULB, PRICE)), zip(*lists.values(), strict=True)
        present = zip(clock, week_seconds(clock).tolist(), *main, whole, strict=True)
        upper = upper_bounds(plant, columns) if has_outages(columns) else [None] * len(clock)
        disturbances = plant.disturbance_values(columns), context.plant.disturbance_values(seen)
        rows = zip(present, *disturbances, upper, strict=True)
        for offset in range(0, len(clock), 32):
            context.progress(f"Running {name}", (first + offset) / len(scenario))
            yield from itertools.islice(rows, 32)


def _values(command: Mapping[str, float], names: tuple[str, ...], controller: str, row: int) -> list[float]:
    try:
        values = [float(command[name]) for name in names]
        if len(command) == len(names) and math.isfinite(sum(values)):
            return values
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    place = f"The controller '{controller}', at step {row},"
    if not isinstance(command, Mapping):
        raise InputError(f"{place} returned a {type(command).__name__}. Return a dict of {listing(names)}.")
    if unknown := [str(name) for name in command if name not in names]:
        raise InputError(f"{place} set '{unknown[0]}', which is not an input. {suggest(unknown[0], names)}")
    if missing := [name for name in names if name not in command]:
        raise InputError(
            f'{place} left out {listing(missing)}. Return every input, or set other_inputs_from = "schedule".'
        )
    wrong = [f"{name} = {command[name]}" for name in names if not _is_finite(command[name])]
    raise InputError(f"{place} gave {listing(wrong) or 'huge values'}. Give each one finite number, never NaN.")


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


def _check_finite(run: Run, rows: int) -> None:
    for table, names in ((run.outputs[:rows], run.plant.outputs), (run.states[1 : rows + 1], run.plant.states)):
        if not np.isfinite(table.sum()):
            row, column = np.argwhere(~np.isfinite(table))[0]
            place = f"{run.name}, step {row} ({run.scenario.clock[row]})"
            raise InputError(f"{place}: {list(names)[column]} is not finite. Check that component's equations.")
