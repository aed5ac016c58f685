"""From a sweep's arguments to its cases and jobs. Whatever would fail every case is refused here."""

import functools
import itertools
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from dcep.arguments import ScenarioLike, as_scenario, demo_scenarios
from dcep.readers import read_scenario
from dcep.studies import ControllerLike, Settings, checked_seed, named_controllers
from dcep.sweeps.grid import Variant, listed
from dcep.sweeps.jobs import Case, Job, Setup
from dcep.workers.parcel import Parcel
from dcep.workers.user_code import installation
from dcep_assembly.description.faults import Source
from dcep_assembly.description.layout import Layout
from dcep_assembly.plant import Plant, assembled
from dcep_components.base.errors import InputError
from dcep_components.chillers.chiller import Chiller
from dcep_control.registry import LEARNERS, NAMES, load_policy
from dcep_control.rules.baseline import Baseline
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.conditions import check_columns
from dcep_control.running.controller import Context, Controller
from dcep_control.running.policy import Policy
from dcep_control.site.columns import AVAILABLE, MIN_LEVEL
from dcep_control.site.resampling import duration_text
from dcep_control.site.scenario import Scenario
from dcep_control.site.tariffs.tariff import Tariff

MAX_CASES = 200_000


@attrs.frozen(eq=False)
class Conditions:
    """What one seed's cases learn from and are scored on."""

    training: Scenario | None
    scenarios: Mapping[str, Scenario]


@attrs.frozen(eq=False)
class Contender:
    """A controller as the client knows it, and as workers get it."""

    controller: Controller
    parcel: Parcel
    learns: bool  # a policy that is trained once for all scenarios
    uses_training: bool


def conditions(base: Plant, scenarios: Any, train: ScenarioLike | None, seeds: Any) -> dict[int, Conditions]:
    """By seed. Without scenarios, every variant gets the synthetic weeks that suit the base plant."""
    seeds = [checked_seed(seed) for seed in listed(seeds)]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"The seeds {seeds} cannot be used. Give at least one, and each once.")
    if scenarios is None and train is not None:
        raise InputError("The sweep has training data but no scenario to score on. Give one with --scenario.")
    if scenarios is None:
        weeks = {seed: demo_scenarios(base, seed) for seed in seeds}
        return {seed: Conditions(training, {test.name: test}) for seed, (training, test) in weeks.items()}
    named: dict[str, Scenario] = {}
    for given in scenarios if isinstance(scenarios, list | tuple) else [scenarios]:
        scenario = _scenario(given, base)
        names = itertools.chain([scenario.name], (f"{scenario.name} ({number})" for number in itertools.count(2)))
        named[next(name for name in names if name not in named)] = scenario
    if not named:
        raise InputError("The list of scenarios is empty. Give at least one, or None for synthetic weeks.")
    return dict.fromkeys(seeds, Conditions(None if train is None else _scenario(train, base), named))


def _scenario(given: ScenarioLike, base: Plant) -> Scenario:
    """At its own step, because variants may differ in theirs."""
    scenario = read_scenario(given) if isinstance(given, str | Path) else given
    base.disturbance_values(as_scenario(scenario, base).columns)
    check_columns(base, scenario)
    return scenario


def contenders(wanted: Any, settings: Mapping[str, Any], has_training: bool) -> dict[str, Contender]:
    """By name."""
    wanted = [name.strip() for name in wanted.split(",")] if isinstance(wanted, str) else listed(wanted)
    found = {}
    for item, controller in zip(wanted, named_controllers(wanted, settings), strict=True):
        name, is_policy = controller.name, isinstance(controller, Policy)
        learns = isinstance(controller, Policy) and controller.learned is None
        if learns and not has_training:
            raise InputError(f"{name} needs training data. Give it with --train, or name a policy file.")
        own = {key: value for key, value in sorted(settings.items()) if key.rpartition(".")[0] in ("", name)}
        uses_training = learns or (not is_policy and type(controller).train is not Controller.train)
        found[name] = Contender(controller, _parcel(item, controller, own), learns, uses_training)
    return found


def _parcel(item: ControllerLike, controller: Controller, settings: Mapping[str, Any]) -> Parcel:
    """The controller with all that it holds, so that whatever it read as it was made travels and counts."""
    subject = f"The controller '{controller.name}'"
    try:
        return Parcel.of((item if item in NAMES else _without_solvers(controller), settings), subject)
    except InputError:
        if not isinstance(item, str) or isinstance(controller, Policy):
            raise
        return Parcel.of((item, settings), subject, (item, settings, type(controller)))  # the worker makes its own


def _without_solvers(controller: Controller) -> Controller:
    if not (isinstance(controller, Policy) and controller.learned is not None and controller.kind in LEARNERS):
        return controller
    with tempfile.TemporaryDirectory() as folder:  # its file leaves out the solvers of its last run
        controller.save(Path(folder, "policy.json"))
        copy = load_policy(Path(folder, "policy.json"))
    copy.name = controller.name
    return copy if type(copy) is type(controller) else controller


def check_some_can_run(grid: Sequence[Variant], chosen: Mapping[str, Contender], tariff: Tariff | None) -> None:
    """Refuses a grid with no sound variant, and rules or policies that fit none of its variants."""
    policies = [c.controller for c in chosen.values() if isinstance(c.controller, Policy) and not c.learns]
    unproven = [chosen["baseline"].controller if "baseline" in chosen else Baseline(), *policies]
    reasons: dict[int, str] = {}
    for layout in (variant.layout for variant in grid if variant.layout):
        try:
            context = Context(assembled(layout), tariff)
        except InputError as error:
            reasons.setdefault(0, str(error))
            continue
        for controller in list(unproven):
            try:
                controller.reset(context)
            except InputError as error:
                # Where the baseline does not run, it is here only to check the [baseline] keys.
                if controller.name in chosen or not isinstance(error, UnsuitablePlantError):
                    reasons.setdefault(id(controller), str(error))
                    continue
            unproven.remove(controller)
        if not unproven:
            return
    reason = reasons.get(id(unproven[0])) or reasons.get(0) or grid[0].error
    raise InputError(f"No variant in the sweep can be run.\n{reason}")


def cases_and_jobs(
    grid: Sequence[Variant],
    chosen: Mapping[str, Contender],
    data: Mapping[int, Conditions],
    tariff: Tariff | None,
    base: Layout,
    chiller_out: bool,
) -> tuple[list[Case], list[Job]]:
    """The table's rows in order, and the jobs that would fill them all."""
    count = len(grid) * len(chosen) * sum(len(each.scenarios) for each in data.values())
    if count > MAX_CASES:
        raise InputError(f"{count:,} cases are over the limit of {MAX_CASES:,}. Give fewer values or seeds.")
    parcel_of = functools.cache(_scenario_parcel)
    prices, code = Parcel.of(tariff, "The tariff"), installation()
    cases, jobs = [], []
    for variant in grid:
        if variant.layout is None:
            rows = ((name, label, seed) for name in chosen for seed, each in data.items() for label in each.scenarios)
            cases += [Case(variant, *row) for row in rows]
            continue
        layout, gone = _plant_parcel(variant.layout), frozenset(base.components.keys() - variant.layout.components)
        outage = _largest_chiller(variant.layout) if chiller_out else None
        for (name, contender), (seed, each) in itertools.product(chosen.items(), data.items()):
            training = parcel_of(each.training if contender.uses_training else None, gone, None)
            setup, keyed = Setup(layout, contender.parcel, training, prices, seed, code), dict[str, Parcel]()
            for label, scenario in each.scenarios.items():
                parcels = [parcel_of(scenario, gone, out) for out in ([None, outage] if outage else [None])]
                keys = [setup.key(parcel) for parcel in parcels]
                keyed |= zip(keys, parcels, strict=True)
                second = (outage[0], keys[1]) if outage else ("", "")
                cases.append(Case(variant, name, label, seed, keys[0], len(scenario) * scenario.step, *second))
            jobs += [Job(setup, keyed)] if contender.learns else [Job(setup, dict([pair])) for pair in keyed.items()]
    return cases, jobs


def _largest_chiller(layout: Layout) -> tuple[str, int]:
    """The component with the largest machine, and how many it has left without one."""
    chillers = {name: unit for name, unit in layout.components.items() if isinstance(unit, Chiller)}
    if not chillers:
        raise InputError(f"{layout.name} has no Chiller to take out. Give a scenario with COMPONENT{AVAILABLE}.")
    name = max(chillers, key=lambda name: chillers[name].capacity)
    return name, chillers[name].count - 1


def _scenario_parcel(scenario: Scenario | None, gone: frozenset[str], outage: tuple[str, int] | None) -> Parcel:
    """Without the limits of the components that are `gone`, and with an outage throughout."""
    if scenario and gone:
        limits = {name + suffix for name in gone for suffix in (AVAILABLE, MIN_LEVEL)}
        scenario = attrs.evolve(scenario, columns={k: v for k, v in scenario.columns.items() if k not in limits})
    if scenario and outage:
        column, left = outage[0] + AVAILABLE, outage[1]
        scenario = scenario.with_columns(**{column: np.minimum(scenario.columns.get(column, left), left)})
    return Parcel.of(scenario, "A scenario")


def _plant_parcel(layout: Layout) -> Parcel:
    return Parcel.of(layout, "The plant", attrs.evolve(layout, source=Source()))  # wherever its file is


def sources(data: Mapping[int, Conditions], tariff: Tariff | None, settings: Settings) -> list[tuple[str, str]]:
    """What the sweep ran on, in words."""

    def described(name: str, scenario: Scenario) -> str:
        label = ", generated and not measured" if scenario.synthetic else ""
        return f"{name}: {duration_text(len(scenario) * scenario.step)} from {scenario[:1].stamps()[0]}{label}"

    first = next(iter(data.values()))
    return [
        *(("Scenario", described(name, scenario)) for name, scenario in first.scenarios.items()),
        *([("Training data", described(first.training.name, first.training))] if first.training else []),
        *([("Tariff", tariff.name)] if tariff else []),
        *(("Setting", f"{key} = {value}") for key, value in (settings or {}).items()),
        ("Seeds", ", ".join(map(str, data))),
    ]
