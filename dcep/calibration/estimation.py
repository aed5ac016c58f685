"""Robust least squares on those parameters that the data identifies."""

import math
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np
from scipy.optimize import least_squares

from dcep_components.base.errors import InputError

Values = Mapping[str, float]
Model = Callable[[Values], np.ndarray]

_CAUCHY_WIDTH = 3.0  # in standard deviations: wide enough to lose little on clean data
_LEAST_SCATTER = 1e-3  # of the mean: no sensor is better
_LARGEST_ERROR = 0.3  # standard error of an identified parameter, over its size


@attrs.frozen
class Free:
    """A number to fit. `size` is its usual magnitude; `obstacle` says why no fit should try it."""

    name: str
    prior: float
    size: float
    lower: float = -math.inf
    upper: float = math.inf
    obstacle: str = ""


@attrs.frozen
class Estimate:
    values: dict[str, float]
    unidentified: dict[str, str]  # and why
    at_limit: list[str]
    constrained: bool


def scatter(errors: np.ndarray) -> float:
    """The standard deviation of errors around zero, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(errors)))


def estimate(free: Sequence[Free], predict: Model, measured: np.ndarray, margins: Model) -> Estimate:
    """Fits `predict` to `measured` while keeping `margins` above zero. Of rival parameters, the earliest is fitted."""
    level = float(np.median(np.abs(measured)))

    def errors(values: Values) -> np.ndarray:
        return np.nan_to_num((predict(values) - measured) / level, nan=1e6, posinf=1e6, neginf=-1e6)

    values = {each.name: each.prior for each in free}
    candidates = [each for each in free if not each.obstacle]
    fitted: list[Free] = []
    more = candidates[:1]
    while more:
        fitted += more
        values = _solve(fitted, values, errors, margins)
        more = _identifiable(fitted, [each for each in candidates if each not in fitted], values, errors)
    reason = "the log cannot tell it from the other parameters, or from noise"
    return Estimate(
        values,
        {each.name: each.obstacle or reason for each in free if each not in fitted},
        [e.name for e in fitted if min(values[e.name] - e.lower, e.upper - values[e.name]) < 1e-5 * e.size],
        bool((margins(values) < 0).any()),
    )


def _width(errors: np.ndarray) -> float:
    return _CAUCHY_WIDTH * max(scatter(errors), _LEAST_SCATTER)


def _solve(free: Sequence[Free], values: dict[str, float], errors: Model, margins: Model) -> dict[str, float]:
    """Minimises Cauchy's loss, narrowing it as the errors shrink."""
    names = [each.name for each in free]
    size, lower, upper = np.array([(each.size, each.lower, each.upper) for each in free]).T

    def residuals(point: np.ndarray, width: float) -> np.ndarray:
        trial = values | dict(zip(names, (point * size).tolist(), strict=True))
        error = errors(trial) / width
        robust = np.sign(error) * np.sqrt(np.log1p(error**2) / len(error))
        return np.concatenate([robust, 10 / width * np.minimum(margins(trial), 0)])

    width = _width(errors(values))
    for _ in range(12):
        start = np.clip([values[name] for name in names], lower, upper) / size
        bounds = lower / size, upper / size
        result = least_squares(residuals, start, bounds=bounds, args=(width,), ftol=1e-7, max_nfev=2000)
        if not result.success:
            raise InputError(f"the fit of {', '.join(names)} did not converge. Check the columns and their units.")
        values = values | dict(zip(names, (result.x * size).tolist(), strict=True))
        width, before = _width(errors(values)), width
        if width > 0.8 * before:
            break
    return values


def _identifiable(fitted: Sequence[Free], others: Sequence[Free], values: Values, errors: Model) -> list[Free]:
    """Those of `others` with an effect that the earlier parameters cannot mimic and that stands out from the noise."""
    if not others:
        return []
    error = errors(values)
    weight = 1 / (1 + (error / _width(error)) ** 2)

    def effect(free: Free) -> np.ndarray:
        up, down = (errors({**values, free.name: values[free.name] + step * free.size}) for step in (1e-5, -1e-5))
        return weight * (up - down) / (2e-5 * free.size)

    def unexplained(target: np.ndarray, by: Sequence[Free]) -> np.ndarray:
        basis = np.column_stack([effects[each] * each.size for each in by])
        return target - basis @ np.linalg.lstsq(basis, target, rcond=1e-8)[0]

    effects = {each: effect(each) for each in (*fitted, *others)}
    noise = unexplained(weight * error, list(effects))
    # Errors that last for hours carry less information than their number of rows suggests.
    lasting = float(np.clip(noise[1:] @ noise[:-1] / max(noise @ noise, 1e-300), 0, 0.99))
    deviation = max(scatter(noise), _LEAST_SCATTER) * math.sqrt((1 + lasting) / (1 - lasting))
    found: list[Free] = []
    for each in others:
        own = unexplained(effects[each], [*fitted, *found])
        length = float(np.linalg.norm(own))
        if length > 1e-6 * np.linalg.norm(effects[each]):
            likely = np.clip(values[each.name] - own @ (weight * error) / length**2, each.lower, each.upper)
            if deviation / length < _LARGEST_ERROR * max(each.size, abs(likely - values[each.name])):
                found.append(each)
    return found
