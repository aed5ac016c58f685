"""From a name, a policy file or `module:Class` to a controller."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from dcep_components.base.errors import InputError, suggest
from dcep_components.catalogue import import_subclass
from dcep_control.learning.policy_files import read_policy
from dcep_control.rules.completed import Completed
from dcep_control.running.controller import Controller
from dcep_control.running.policy import Optimiser, Policy
from dcep_control.running.switching import BY_MACHINE

_BUILT_IN = {
    "baseline": "rules.baseline.Baseline",
    "schedule": "rules.sequences.schedule.Schedule",
    "guideline36": "rules.sequences.guideline36.Guideline36",
    "tuned": "rules.tuned.Tuned",
    "lspi": "learning.lspi.LSPI",
    "value": "learning.value.ValueLearner",
    "mpc": "planning.mpc.MPC",
    "mpc-perfect": "planning.mpc.PerfectMPC",
    "foresight": "planning.foresight.Foresight",
}
NAMES = tuple(_BUILT_IN)
LEARNERS = ("tuned", "lspi", "value")
_FOR_PLANNERS, _TABLED = ("carbon_price", "bands"), (*BY_MACHINE, "bands")


def _built_in(name: str) -> Any:
    module, _, kind = _BUILT_IN[name].rpartition(".")
    return getattr(importlib.import_module(f"dcep_control.{module}"), kind)


def load_policy(path: str | Path, **settings: Any) -> Policy:
    """The trained controller in a JSON file, named by the file's stem."""
    return read_policy(path, _learners(), settings)


def _learners() -> dict[str, type[Policy]]:
    return {name: _built_in(name) for name in LEARNERS}


def _head(key: str) -> str:
    return key.partition(".")[0]


def _taken(kind: type[Optimiser], common: Mapping[str, Any]) -> dict[str, Any]:
    """The common settings, less those for planners where the controller is none."""
    fields = attrs.fields_dict(kind.Settings)
    return {key: value for key, value in common.items() if _head(key) in fields or _head(key) not in _FOR_PLANNERS}


def make_controller(wanted: str | Path | Controller, settings: Mapping[str, Any] | None = None) -> Controller:
    """The controller that `wanted` names.

    `settings` holds those for all the optimising controllers that take them, such as `min_on`, and `<name>.<setting>`.
    """
    controller = _named(wanted, settings or {})
    if (rest := controller.other_inputs_from) is None:
        return controller
    if rest not in NAMES:
        place = f"{controller.name}.other_inputs_from is {rest!r}"
        raise InputError(f"{place}, which is not a built-in controller. {suggest(str(rest), NAMES)}")
    return Completed(controller, _named(rest, settings or {}))


def _named(wanted: str | Path | Controller, settings: Mapping[str, Any]) -> Controller:
    if isinstance(wanted, Controller):
        return wanted
    if not isinstance(wanted, str | Path):
        raise InputError(f"{wanted!r} is not a controller. Give a name, a file or an instance of dcep.Controller.")
    wanted = str(wanted)
    is_file = wanted not in _BUILT_IN and (wanted.lower().endswith(".json") or Path(wanted).is_file())
    name = Path(wanted).stem if is_file else wanted.rpartition(":")[2]
    own = {key.removeprefix(f"{name}."): value for key, value in settings.items() if key.startswith(f"{name}.")}
    common = {key: value for key, value in settings.items() if "." not in key or _head(key) in _TABLED}
    if wanted in _BUILT_IN:
        kind = _built_in(wanted)
        return kind(**_taken(kind, common) | own) if issubclass(kind, Optimiser) else kind(**own)
    if is_file:
        return read_policy(wanted, _learners(), own, lambda kind: _taken(kind, common))
    if ":" not in wanted:
        raise InputError(
            f"'{wanted}' is not a controller's name, a policy file or module:Class. {suggest(wanted, NAMES)}"
        )
    try:
        return import_subclass(wanted, Controller)(**own)
    except TypeError as error:
        raise InputError(f"'{wanted}' cannot be made ({error}). Check its settings and defaults.") from None


def check_settings(settings: Mapping[str, Any], controllers: Sequence[Controller]) -> None:
    """Refuses a setting that none of the controllers would take."""
    controllers = [*controllers, *(each.rest for each in controllers if isinstance(each, Completed))]
    common, names = (*BY_MACHINE, *_FOR_PLANNERS), [controller.name for controller in controllers]
    taken = {key for each in controllers if isinstance(each, Optimiser) for key in attrs.fields_dict(each.Settings)}
    for key in settings:
        is_common = key in common or _head(key) in _TABLED
        if is_common and _head(key) not in taken:
            takers = "planning" if _head(key) in _FOR_PLANNERS else "optimising"
            remedy = f"Leave it out, or pass it to your own controller as NAME.{key}."
            raise InputError(f"The setting '{key}' is for the built-in {takers} controllers, and none runs. {remedy}")
        if not is_common and not any(key.startswith(f"{name}.") for name in names):
            remedy = f"Write {', '.join(common)}, or NAME.SETTING with NAME one of {', '.join(names)}."
            raise InputError(f"The setting '{key}' belongs to no controller here. {remedy}")
