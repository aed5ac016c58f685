"""A pump's head and power at any speed, from the points of its data sheet."""

from collections.abc import Sequence

import attrs
import casadi as ca
import numpy as np
from numpy.polynomial import polynomial

from dcep_components.base.water import DENSITY, Expr

_LEAST_POWER = 0.3  # of the least on the data sheet, where the fit is extrapolated to low flows


@attrs.frozen
class PumpCurves:
    """One pump on water, by the affinity laws. Flows are in kg/s, heads in kPa and speeds from 0 to 1."""

    shutoff: float
    linear: float  # the head falls by this times the flow,
    square: float  # and by this times its square
    powers: tuple[float, ...]  # a polynomial in the flow: shaft kW at full speed
    least_power: float
    last_flow: float
    best_flow: float
    best_efficiency: float

    @classmethod
    def fitted(cls, flows: Sequence[float], heads: Sequence[float], efficiencies: Sequence[float]) -> "PumpCurves":
        """By least squares. One point stands for a pump with a third more head at no flow, as in EPANET."""
        flow, head = np.array(flows), np.array(heads)
        shutoff, linear, square = (
            _falling(flow, head) if len(flow) > 1 else (head[0] * 4 / 3, 0, head[0] / 3 / flow[0] ** 2)
        )
        if len(efficiencies) == 1:  # it is the best, at the middle point, and falls off as a parabola
            flow = flow[flow > 0][[(np.count_nonzero(flow) - 1) // 2]]
        efficiency, flow = np.array(efficiencies)[flow > 0], flow[flow > 0]
        power = flow / DENSITY * (shutoff - linear * flow - square * flow**2) / efficiency
        if len(flow) == 1:
            powers, last = np.array([2 / 3, 1 / 3 / flow[0]]) * power[0], 2 * flow[0]
        else:
            powers, last = polynomial.polyfit(flow, power, min(len(flow) - 1, 2)), flow[-1]
        best = flow[efficiency.argmax()], efficiency.max()
        limits = map(float, (_LEAST_POWER * power.min(), last, *best))
        return cls(float(shutoff), float(linear), float(square), tuple(powers.tolist()), *limits)

    def head(self, flow: Expr, speed: Expr) -> Expr:
        return self.shutoff * speed**2 - self.linear * speed * flow - self.square * flow * ca.fabs(flow)

    def speed(self, flow: Expr, head: Expr) -> Expr:
        """The speed at which it gives a head at a flow."""
        half = self.linear * flow / 2
        return (half + ca.sqrt(half**2 + self.shutoff * (self.square * flow**2 + head) + 1e-12)) / self.shutoff

    def shaft_power(self, flow: Expr, speed: Expr) -> Expr:
        like = ca.fmin(flow / ca.fmax(speed, 1e-6), self.last_flow)  # the flow at the like point at full speed
        fit = ca.fmax(sum(factor * like**order for order, factor in enumerate(self.powers)), self.least_power)
        return ca.fmax(speed**3 * fit, flow / DENSITY * self.head(flow, speed) / self.best_efficiency)


def _falling(flow: np.ndarray, head: np.ndarray) -> np.ndarray:
    """The best parabola that never rises: a pump with a hump would have two flows for one head."""
    terms = np.stack([np.ones_like(flow), -flow / flow[-1], -((flow / flow[-1]) ** 2)], axis=1)
    fits: list[tuple[float, int, np.ndarray]] = []
    for kept in ([0, 1, 2], [0, 2], [0, 1])[len(flow) < 3 :]:
        factors = np.zeros(3)
        factors[kept] = np.linalg.lstsq(terms[:, kept], head, rcond=None)[0]
        if factors.min() >= 0:
            fits.append((round(float(np.linalg.norm(terms @ factors - head) / head[0]), 7), len(fits), factors))
    return min(fits)[-1] / flow[-1] ** np.arange(3)
