"""Simulate, train and compare: the command line's work, from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from dcep.arguments import PlantLike, ScenarioLike, TariffLike, as_plant, as_scenario, as_tariff, demo_scenarios
from dcep.leaks import forecast_leak, training_doubts
from dcep.results import Results
from dcep_assembly.plant import Plant
from dcep_components.base.errors import InputError
from dcep_components.base.units import parse_quantity
from dcep_control.registry import LEARNERS, NAMES, check_settings, make_controller
from dcep_control.rules.completed import Completed
from dcep_control.rules.diagnosis import layout_doubts
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.conditions import check_columns
from dcep_control.running.controller import Context, Controller, Forecast, Progress, quietly
from dcep_control.running.loop import check_fit, prepared, run_loop
from dcep_control.running.policy import Policy
from dcep_control.running.replay import Replay
from dcep_control.running.run import Run
from dcep_control.site.clock import DAY
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

if TYPE_CHECKING:
    from dcep.calibration import PlantLog

ControllerLike = Controller | str | Path
Settings = Mapping[str, Any] | None

_LEAST_LAG = 60  # seconds; a smaller number was surely meant as hours or minutes


def simulate(
    plant: PlantLike,
    scenario: ScenarioLike,
    controller: ControllerLike | None = None,
    *,
    inputs: Any = None,
    train: ScenarioLike | None = None,
    model: PlantLike | None = None,
    tariff: TariffLike = None,
    forecast: Forecast | str | Path | None = None,
    initial: Mapping[str, Any] | None = None,
    settings: Settings = None,
    solver: str = "auto",
    seed: int = 0,
    progress: Progress = quietly,
    price_lag: float | str = 0,
) -> Run:
    """Runs one controller (by default the baseline), or replays `inputs`: a file, or columns by name.

    The other arguments are those of `compare`.
    """
    plant = as_plant(plant)
    scenario = as_scenario(scenario, plant)
    if inputs is not None:
        if controller is not None:
            raise InputError("Both a controller and inputs to replay were given. Give one of them.")
        if isinstance(inputs, str | Path):
            from dcep.readers import read_inputs

            inputs = read_inputs(inputs, {name: variable.unit for name, variable in plant.inputs.items()})
        controller = Replay(inputs, list(plant.inputs), len(scenario))
    (run,) = compare(
        plant,
        scenario,
        [controller or "baseline"],
        train=train,
        model=model,
        tariff=tariff,
        forecast=forecast,
        initial=initial,
        settings=settings,
        solver=solver,
        seed=seed,
        progress=progress,
        price_lag=price_lag,
    ).values()
    return run


def train(
    plant: PlantLike,
    scenario: ScenarioLike,
    controller: str,
    *,
    tariff: TariffLike = None,
    settings: Settings = None,
    seed: int = 0,
    progress: Progress = quietly,
) -> Policy:
    """Trains `tuned`, `lspi` or `value`. The result is a controller, and `save(path)` writes it."""
    policy = make_controller(controller, settings) if controller in LEARNERS else None
    if not isinstance(policy, Policy):
        raise InputError(f"'{controller}' is not a controller that learns a policy. Choose from {', '.join(LEARNERS)}.")
    check_settings(settings or {}, [policy])
    plant = as_plant(plant)
    policy.train(Context(plant, as_tariff(tariff), None, checked_seed(seed), progress), as_scenario(scenario, plant))
    return policy


def compare(
    plant: PlantLike = "paper",
    scenario: ScenarioLike | None = None,
    controllers: Sequence[ControllerLike] | str | None = None,
    *,
    train: ScenarioLike | None = None,
    model: PlantLike | None = None,
    tariff: TariffLike = None,
    forecast: Forecast | str | Path | None = None,
    initial: Mapping[str, Any] | None = None,
    settings: Settings = None,
    solver: str = "auto",
    seed: int = 0,
    progress: Progress = quietly,
    as_run: "PlantLog | str | Path | None" = None,
    uncertainty: bool = False,
    price_lag: float | str = 0,
) -> Results:
    """Trains controllers on `train`, and runs each over `scenario`.

    By default it runs every built-in controller that suits the plant, on synthetic weeks. Controllers are given
    `model` in place of the plant, and `forecast` if there is one. `initial` changes start states. `settings` holds
    `start_cost`, `min_on`, `min_off` and `<controller>.<setting>`. `progress(task, share_done)` is called as it works.
    `as_run` is the plant's own log, whose replay becomes the yardstick. Without a scenario, it gives that too.
    With `uncertainty`, all are also run on perturbed plants. Controllers see prices `price_lag` late, as in "1 h".
    """
    plant = as_plant(plant)
    model = plant if model is None else as_plant(model)
    check_fit(f"The model '{model.name}'", model.inputs, model.states, plant)
    plant.initial_state(initial)  # before any long work
    tariff = as_tariff(tariff)
    lag, runs = _checked_lag(price_lag, tariff), []
    if as_run is not None:
        from dcep.calibration.whole.as_run import replay_as_run

        given = None if scenario is None else as_scenario(scenario, plant)
        replay, scenario, initial = replay_as_run(plant, as_run, given, tariff, initial, solver)
        runs.append(replay)
    training, scenario = _scenarios(plant, train, scenario, checked_seed(seed))
    plant.disturbance_values(scenario.columns)
    check_columns(plant, scenario)
    forecast = as_scenario(forecast, plant) if isinstance(forecast, str | Path) else forecast
    context = Context(model, tariff, forecast, seed, progress, price_lag=lag)
    wanted = [name.strip() for name in controllers.split(",")] if isinstance(controllers, str) else controllers
    chosen = named_controllers(NAMES if wanted is None else wanted, settings or {})
    notes, trials = [], None
    if uncertainty:
        from dcep.savings.trials import Trials

        trials = Trials(plant, scenario, context, initial=initial, solver=solver)
        for replay in runs:
            trials.add(replay.name, Replay(replay.columns, list(plant.inputs), len(scenario)))
    for controller in chosen:
        is_untrained = isinstance(controller, Policy) and controller.learned is None
        if is_untrained and training is None:
            message = f"{controller.name} needs training data. Give it with --train, or name a policy file."
            if wanted is not None:
                raise InputError(message)
            notes.append(message)
        elif isinstance(controller, Policy) and not is_untrained:
            controller.reset(context)  # a policy that does not fit is refused before any long work
    unsuited: dict[str, Exception] = {}
    for controller in chosen:
        is_trained = isinstance(controller, Policy) and controller.learned is not None
        try:
            if training is not None and not is_trained:
                seen = prepared(training, model, context.tariff)
                controller.train(attrs.evolve(context, forecast=None), seen)
            elif isinstance(controller, Policy) and not is_trained:
                continue
            if trials:
                trials.add(controller.name, controller)
            run = run_loop(plant, scenario, controller, context, initial=initial, solver=solver)
            caveats = layout_doubts(plant, _left_to_rules(controller, plant))
            caveats += _caveats(controller, model, scenario, None if is_trained else training)
            leak = {} if run.provenance.get("ignored_forecast") else forecast_leak(controller, forecast, scenario)
            caveats += leak.get("caveats", [])
            runs.append(attrs.evolve(run, provenance={**run.provenance, **leak, "caveats": caveats}))
        except UnsuitablePlantError as error:
            if wanted is not None and not controller.is_rule_based:
                raise
            unsuited[controller.name] = error
    if unsuited and len(runs) == (as_run is not None):
        raise next(iter(unsuited.values()))
    if trials:
        found = trials.run([run.name for run in runs])
        runs = [attrs.evolve(run, provenance={**run.provenance, "perturbed": found[run.name]}) for run in runs]
    return Results(runs, notes + _left_out(unsuited, as_run is None))


def _left_to_rules(controller: Controller, plant: Plant) -> set[str]:
    """The inputs that rules alone set in the controller's run."""
    if isinstance(controller, Completed) and controller.rest.is_rule_based:
        return plant.inputs.keys() - controller.given
    return set(plant.inputs) if controller.is_rule_based else set()


def _left_out(unsuited: Mapping[str, Exception], needs_baseline: bool) -> list[str]:
    causes: dict[str, list[str]] = {}
    for name, error in unsuited.items():
        causes.setdefault(str(error), []).append(name)
    notes = [f"{', '.join(names)} {'were' if names[1:] else 'was'} left out: {why}" for why, names in causes.items()]
    if "baseline" in unsuited and needs_baseline:
        notes.append("This plant has no rule-based baseline, so there is no saving. Compare the settled costs.")
    return notes


def _checked_lag(lag: float | str, tariff: Tariff | None) -> float:
    try:
        seconds = parse_quantity(str(lag), "s")
    except InputError as error:
        raise InputError(f"The price lag: {error}") from None
    if not (seconds == 0 or _LEAST_LAG <= seconds <= DAY):
        raise InputError(f"A price lag of {seconds:g} s cannot be used. Give 0, or from 1min to 24h, as in 1h.")
    if seconds and tariff and not tariff.market_energy:
        raise InputError("A tariff's prices are published in advance, so they have no lag. Leave the price lag out.")
    return seconds


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed {seed!r} cannot be used. Give a whole number, 0 or more.")
    return int(seed)


def _scenarios(
    plant: Plant, training: ScenarioLike | None, scenario: ScenarioLike | None, seed: int
) -> tuple[Scenario | None, Scenario]:
    if scenario is None and training is not None:
        raise InputError("There is training data but no scenario to score on. Give one with --scenario.")
    if scenario is None:
        return demo_scenarios(plant, seed)
    return None if training is None else as_scenario(training, plant), as_scenario(scenario, plant)


def named_controllers(wanted: Sequence[ControllerLike], settings: Mapping[str, Any]) -> list[Controller]:
    chosen = [make_controller(item, settings) for item in wanted]
    names = [controller.name for controller in chosen]
    if not names:
        raise InputError(f"No controller was named. Choose from {', '.join(NAMES)}.")
    for item, name in zip(wanted, names, strict=True):
        if [other.casefold() for other in names].count(name.casefold()) > 1:
            raise InputError(f"Two controllers are named '{name}', so their results would clash. Rename or drop one.")
        if name in ("baseline", "foresight") and item != name:
            raise InputError(f"Savings are measured against '{name}', so no other controller may take that name.")
    check_settings(settings, chosen)
    return chosen


def _caveats(controller: Controller, model: Plant, scenario: Scenario, training: Scenario | None) -> list[str]:
    """What its training leaves in doubt. `training` is None for a policy that came trained."""
    if training is None:
        return list(controller.caveats(model, scenario)) if isinstance(controller, Policy) else []
    return training_doubts(controller, training, scenario)
