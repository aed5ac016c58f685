"""From a plant and a log to a calibration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dcep.calibration.component import fit_component, is_fittable, quantities_of
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.log import Log
from dcep.calibration.result import Calibration
from dcep.calibration.whole.steps import calibrate_plant
from dcep.readers.tables.table import read_table
from dcep_assembly.description.layout import given_values
from dcep_assembly.plant import Plant, load_plant
from dcep_components.base.errors import InputError, suggest


def calibrate(
    plant: Plant | str | Path,
    component: str,
    log: str | Path,
    *,
    known: Mapping[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Fits a chiller, pump, tower or coil to the first 80% of a log's running rows, and scores it on the rest.

    The component "all" fits all that the log can identify, and scores the whole plant on the last fifth of its days.
    `known` holds parameters to set and not to fit, as in `{"capacity": "800 ton"}`. The other keywords are those of
    every table, such as `columns={"cooling": "Load:ton"}`. With "all", a key may begin with a component's name.
    """
    plant = plant if isinstance(plant, Plant) else load_plant(plant)
    if component == "all" and not plant.layout.members(component):
        return calibrate_plant(plant, read_table(log, **options), dict(known or {}))
    member, known = _member(plant, component), dict(known or {})
    original = plant.components[member]
    prior = plant.layout.changed({f"{member}.{key}": value for key, value in known.items()}).components[member]
    readings = Log.of(read_table(log, **options), quantities_of(prior), member)
    readings.fill(plant, member)
    if member != component:
        readings.notes.append(f"The log is taken to be of one copy of '{component}', and the fit applies to all.")
    fitted, fits, errors = fit_component(prior, readings, plant, set(known))
    missing = {
        target: str(error) if isinstance(error, Missing) else f"{log}: {target} of '{component}': {error}"
        for target, error in errors.items()
    }
    if not fits:
        raise InputError("\n".join([*dict.fromkeys(missing.values()), readings.contents()]))
    notes = readings.notes + [f"{target} is not fitted. {why}" for target, why in missing.items()]
    notes += [f"{key}: {message}" for key, message in fitted.warnings()]
    changes = {key: value for key, value in given_values(fitted).items() if value != getattr(original, key)}
    calibrated = plant.replace({component: fitted})
    return Calibration(calibrated, component, changes, tuple(fits), tuple(dict.fromkeys(notes)), plant, Path(log))


def _member(plant: Plant, name: str) -> str:
    """The component that holds the prior values: the one named, or its first copy."""
    members = plant.layout.members(name)
    names = (*plant.layout.groups, *plant.components)
    fittable = [each for each in names if is_fittable(plant.components[plant.layout.members(each)[0]])]
    if name not in fittable:
        cause = "is not a chiller, pump or tower, nor a coil with a valve" if members else "is not a component"
        raise InputError(f"{plant.layout.source.name}: '{name}' {cause}. {suggest(name, fittable)}")
    if any(plant.components[member] != plant.components[members[0]] for member in members):
        raise InputError(f"{plant.layout.source.name}: the copies of '{name}' differ. Name one, such as {members[0]}.")
    return members[0]
