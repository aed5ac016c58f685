"""Fitting one component to the quantities that its log has."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from dcep.calibration.equipment.chillers import chiller_power
from dcep.calibration.equipment.coils import coil_flow
from dcep.calibration.equipment.pumps import centrifugal_power, pump_power
from dcep.calibration.equipment.towers import tower_heat, tower_power
from dcep.calibration.estimation import estimate, scatter
from dcep.calibration.fit import Fit
from dcep.calibration.logs.conversion import Missing
from dcep.calibration.logs.log import Log
from dcep.calibration.problem import Problem, altered, evaluator
from dcep.calibration.screening import FEWEST_ROWS, usable_rows
from dcep.readers.tables import vocabulary
from dcep_assembly.plant import Plant
from dcep_components.base.component import Component
from dcep_components.base.errors import InputError
from dcep_components.base.parameters import ParameterError
from dcep_components.chillers.chiller import Chiller
from dcep_components.distribution.centrifugal_pump import CentrifugalPump
from dcep_components.distribution.coil import Coil
from dcep_components.distribution.curve_pump import CurvePump
from dcep_components.distribution.pump import Pump
from dcep_components.towers.cooling_tower import CoolingTower
from dcep_components.towers.curve_tower import CurveTower

_FITTABLE = (Chiller, Pump, CurvePump, CoolingTower, CurveTower, Coil)
TRAINING_SHARE = 0.8
_MOST_ROWS = 20_000  # more add time, but no precision that a plant model could use
_OUTLIER = 5.0  # standard deviations
_SUSPECT_RATIO = 10
_POOR_CV_RMSE, _POOR_NMBE = 0.15, 0.05


def is_fittable(component: Component) -> bool:
    """A coil without a valve takes the flow that it is sent, which tells nothing of it."""
    return isinstance(component, _FITTABLE) and (not isinstance(component, Coil) or component.valve)


def quantities_of(component: Component) -> dict[str, vocabulary.Quantity]:
    """What the log of a chiller, a pump, a tower or a coil may hold."""
    if isinstance(component, Chiller):
        return vocabulary.CHILLER
    if isinstance(component, Coil):
        return vocabulary.COIL
    return vocabulary.PUMP if isinstance(component, Pump | CurvePump) else vocabulary.TOWER


def fit_component(
    prior: Component, log: Log, plant: Plant, known: set[str]
) -> tuple[Component, list[Fit], dict[str, InputError]]:
    """The fitted component, a fit for each equation that the log allows, and why it does not allow the others."""
    fitted, fits, missing = prior, [], dict[str, InputError]()
    for target, recipe in _recipes(prior, plant, known).items():
        try:
            with np.errstate(divide="ignore", invalid="ignore"):  # idle rows, which are counted and left out
                problem = recipe(log)
        except Missing as error:
            missing[target] = error
            continue
        try:
            fitted, fit = _fit(problem, log, fitted, known)
        except InputError as error:
            missing[target] = error
            continue
        fits.append(fit)
    return fitted, fits, missing


def _recipes(component: Any, plant: Plant, known: set[str]) -> dict[str, Callable[[Log], Problem]]:
    if isinstance(component, Chiller):
        return {"power": partial(chiller_power, component, plant=plant, known=known)}
    if isinstance(component, CentrifugalPump):
        return {"power": partial(centrifugal_power, component)}
    if isinstance(component, Coil):
        return {"flow": partial(coil_flow, component)}
    if isinstance(component, Pump | CurvePump):
        return {"power": partial(pump_power, component)}
    return {"power": partial(tower_power, component), "heat_rejected": partial(tower_heat, component)}


def _fit(problem: Problem, log: Log, prior: Component, known: set[str]) -> tuple[Component, Fit]:
    rows = usable_rows(problem, log)
    split = int(TRAINING_SHARE * len(rows) if log.held_out is None else np.searchsorted(rows, log.held_out))
    if split < TRAINING_SHARE * FEWEST_ROWS:
        raise InputError(f"only {split} usable rows come before the held-out days. Give a longer log.")
    training = rows[:split]
    if split > _MOST_ROWS:
        training = training[np.linspace(0, split - 1, _MOST_ROWS).astype(int)]
        log.notes.append(f"{problem.target}: the fit uses {_MOST_ROWS:,} of the {split:,} rows, evenly spread.")
    inputs = {name: values[training] for name, values in problem.inputs.items()}
    plan, predict = problem.plan(inputs, problem.measured[training]), evaluator(problem.equation, inputs)
    free = [each for each in plan.free if each.name.partition("[")[0] not in known]
    priors = {each.name: each.prior for each in plan.free}

    def changes(values: Mapping[str, float]) -> dict[str, Any]:
        return {key: value for key, value in plan.changes(priors | dict(values)).items() if key not in known}

    found = estimate(
        free,
        lambda values: predict(altered(prior, changes(values))),
        problem.measured[training],
        lambda values: plan.margins(altered(prior, changes(values))),
    )
    moved = {key: value for key, value in changes(found.values).items() if value != getattr(prior, key)}
    try:
        fitted = attrs.evolve(prior, **{key: _rounded(value) for key, value in moved.items()})
    except ParameterError as error:
        raise InputError(f"no physical parameters fit the log ({error}) Check the columns and units.") from None
    evaluate = evaluator(problem.equation, {name: values[rows] for name, values in problem.inputs.items()})
    measured, predicted = problem.measured[rows], evaluate(fitted)
    # Errors grow with the reading, so an outlier must stand out both in kW and in proportion.
    errors, outliers = predicted - measured, np.ones(len(rows), bool)
    for share in (errors / np.median(measured[:split]), errors / np.maximum(np.abs(predicted), 1e-9)):
        outliers &= np.abs(share) > _OUTLIER * max(scatter(share[:split]), 0.01)
    fit = Fit(
        quantity=problem.target,
        columns={name: source for name, source in log.sources.items() if name in problem.sensors},
        fitted=tuple(each.name for each in free if each.name not in found.unidentified),
        unidentified=found.unidentified,
        times=rows + 1 if log.clock is None else log.clock[rows],
        measured=measured,
        predicted=predicted,
        prior=evaluate(prior),
        outliers=outliers,
        training_rows=split,
    )
    if found.at_limit or found.constrained:
        what = ", ".join(found.at_limit) or "the curve"
        log.notes.append(f"{problem.target}: {what} stopped at a physical limit, which the log alone would pass.")
    if (ratio := np.median(fit.prior / measured)) > _SUSPECT_RATIO or 0 < ratio < 1 / _SUSPECT_RATIO:
        log.notes.append(f"{problem.target}: the plant file gave {ratio:.3g} times the log. Check the log's units.")
    if fit.cv_rmse > _POOR_CV_RMSE or abs(fit.nmbe) > _POOR_NMBE:
        log.notes.append(f"{problem.target}: the held-out rows are fitted poorly. See the plot before you rely on it.")
    return fitted, fit


def _rounded(value: Any) -> Any:
    return tuple(map(_rounded, value)) if isinstance(value, tuple) else float(f"{value:.7g}")
