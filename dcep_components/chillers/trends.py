"""Whether a chiller's power moves the way that a real machine's does. An optimiser exploits one that does not."""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

_ENTERING = (18.0, 32.0)  # degC of condenser water that towers usually make
_DRY_BULB = (18.0, 40.0)
_LOADS = (0.2, 1.0)
_TOLERATED_FALL = 0.02  # curves fitted to real machines wobble by this much
_LEAST_RISE = 1e-6

Span = tuple[float, float]


def wrong_trends(
    chiller: Any, loads: Span = _LOADS, supplies: Span = (-np.inf, np.inf), condensers: Span = (-np.inf, np.inf)
) -> Iterator[tuple[str, str]]:
    """("load", "lift" or "flow", message) for each that fails to raise its power, where it is likely to run.

    The spans say where its model holds: loads over capacity, and supply and entering condenser temperatures.
    """
    settable = (chiller.min_supply_temp, chiller.max_supply_temp) if chiller.settable_setpoint else None
    least_flow = max(chiller.min_condenser_flow_ratio, 0.2) if chiller.water_cooled else 1.0
    axes = (
        chiller.capacity * _points(_LOADS, loads, 9),
        (_points(settable, supplies, 4) if settable else np.array([chiller.setpoint]))[::-1],
        _points(_ENTERING if chiller.water_cooled else _DRY_BULB, condensers, 8),
        np.unique(np.linspace(least_flow, 1, 4))[::-1],
    )
    grid = np.meshgrid(*axes, indexing="ij")
    power = _reachable_power(chiller, grid)
    at_design_flow = power[..., :1]
    checks = (
        ("load", 0, at_design_flow, "the load rises from {:.0f} to {:.0f} kW"),
        ("lift", 1, at_design_flow, "supply water cools from {:.3g} to {:.3g} degC"),
        ("lift", 2, at_design_flow, "its condenser's inlet warms from {:.3g} to {:.3g} degC"),
        ("flow", 3, power, "condenser flow falls from {:.0%} to {:.0%} of design"),
    )
    for trend, axis, values, change in checks:
        if found := _worst(np.moveaxis(values, axis, -1)):
            rise, *rest, first, last = found
            others = [number for number in range(4) if number != axis]
            held = ("{:.0f} kW", "{:.3g} degC supply", "{:.3g} degC into its condenser")
            place = ", ".join(held[n].format(axes[n][at]) for n, at in zip(others, rest, strict=True) if n < 3)
            moves = f"falls by {-rise:.0%}" if rise < -_TOLERATED_FALL else "does not rise"
            yield (
                trend,
                (
                    f"power {moves} as {change.format(axes[axis][first], axes[axis][last])} (at {place}). "
                    "A real machine's rises, so distrust savings that come from there."
                ),
            )


def _points(usual: Span, valid: Span, count: int) -> np.ndarray:
    return np.unique(np.clip(np.linspace(*usual, count), *valid))


def _reachable_power(chiller: Any, grid: Sequence[np.ndarray]) -> np.ndarray:
    """Steady power on the grid; NaN where the machine's capacity or limits keep it away."""
    point = ca.SX.sym("point", 4)
    cooling, supply, entering, flow_ratio = ca.vertsplit(point)
    power = chiller.steady_power(cooling, supply, entering, flow_ratio)
    reachable = cooling <= chiller.steady_cooling(supply, entering) * (1 + 1e-9)
    if chiller.water_cooled:
        leaving = entering + chiller.condenser_rise(cooling + chiller.motor_heat_fraction * power, flow_ratio)
        reachable *= (leaving <= chiller.max_condenser_temp) * (leaving - supply >= chiller.min_lift)
    values = ca.Function("power", [point], [ca.vertcat(power, reachable)])(np.reshape(grid, (4, -1))).full()
    return np.where(values[1] * (values[0] > 0), values[0], np.nan).reshape(grid[0].shape)


def _worst(lines: np.ndarray) -> tuple[Any, ...] | None:
    """(relative rise, the line's indices, from, to) of the deepest fall, or of a typical line if most are flat."""
    size = lines.shape[-1]
    rises = np.where(np.triu(np.ones((size, size), bool), 1), lines[..., None, :] / lines[..., :, None] - 1, np.nan)
    seen = np.isfinite(rises)
    if not seen.any():
        return None
    if np.nanmin(rises) < -_TOLERATED_FALL:
        at = np.unravel_index(np.nanargmin(rises), rises.shape)
        return rises[at], *at
    reach = np.where(seen, np.arange(size) - np.arange(size)[:, None], 0)
    end_to_end = seen & (reach == reach.max(axis=(-2, -1), keepdims=True))
    flat = end_to_end & (rises < _LEAST_RISE)
    if 2 * flat.sum() < end_to_end.sum():
        return None
    at = np.unravel_index(np.argmax(flat * reach), rises.shape)
    return rises[at], *at
