import math

import attrs
import casadi as ca
import numpy as np
import pytest
from scipy.optimize import brentq

import dcep
from dcep.components import Pipe
from dcep.testing import rig

MAIN = Pipe(length=1000, diameter=0.3, roughness="0.1 mm", minor_loss=4)


def drop(flow):
    return MAIN.pressure_drop(flow, 1000, 0.0013)


@pytest.mark.parametrize("speed", [0.1, 1, 3])
def test_turbulent_flow_follows_colebrook(speed):
    reynolds = speed * 0.3 / 1.3e-6
    factor = brentq(lambda f: f**-0.5 + 2 * math.log10(1e-4 / 0.3 / 3.7 + 2.51 / reynolds / f**0.5), 1e-3, 1)
    assert float(drop(1000 * speed * math.pi * 0.15**2)) == pytest.approx((factor / 3e-4 + 4) * speed**2 / 2, rel=0.01)


def test_laminar_flow_follows_poiseuille():
    assert float(drop(0.01)) == pytest.approx(128 * 0.0013 * 1000 * 1e-5 / (math.pi * 0.3**4) / 1000, rel=1e-3)


def test_the_loss_is_odd_and_its_slope_is_positive_and_unbroken():
    flow, flows = ca.SX.sym("flow"), np.linspace(-2, 2, 4001)  # through zero, laminar flow and the transition
    law = ca.Function("law", [flow], [drop(flow), ca.jacobian(drop(flow), flow)])
    values, slopes = (item.full().ravel() for item in law(flows[None]))
    assert values == pytest.approx(-values[::-1])
    assert slopes.min() > 0
    assert np.abs(np.diff(np.log(slopes))).max() < 0.03


def arrival(pipe, flow, steps, step=60):
    """The share of a fall from 10 to 5 degC that has reached the far end, in each step."""
    plant = rig(attrs.evolve(pipe, start_temp=10), step=step)
    (sets_flow,), state, shares = plant.inputs, plant.initial_state({"rig_inlet.temp": 5, "rig_outlet.temp": 5}), []
    for _ in range(steps):
        state, outputs = plant.advance(state, {sets_flow: flow}, {})
        heat = outputs["rig_inlet.rig"] + outputs["rig_outlet.rig"]
        shares.append(1 + heat / (4.186 * abs(flow) * 5))
    return np.array(shares)


@pytest.mark.parametrize("flow", [20, -20, 70])
@pytest.mark.parametrize("step", [60, 600, 3600])
def test_a_change_arrives_on_average_after_the_pipes_volume_has_passed(flow, step):
    transit = 1000 * math.pi * 0.15**2 * 1000 / abs(flow)
    shares = arrival(MAIN, flow, int(6 * transit / step) + 3, step)
    assert (1 - shares).sum() * step == pytest.approx(transit, rel=1e-4)
    assert shares[: int(0.5 * transit / step)].max(initial=0) < 0.04
    assert shares[math.ceil(1.6 * transit / step)] > 0.9


def test_more_cells_keep_a_front_sharper():
    shares = arrival(Pipe(length=1000, diameter=0.3, cells=50), 20, 70)  # it takes 59 minutes
    assert shares[50] < 0.01 < 0.95 < shares[66]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"length": 100}, "Give both a length and a diameter"),
        ({"minor_loss": 3}, "no effect on a pipe of no size"),
        ({"length": 100, "diameter": 300}, "diameter"),
        ({"length": 100, "diameter": 0.05, "roughness": 0.01}, "If mm, write"),
    ],
)
def test_sizes_are_checked(keys, words):
    with pytest.raises(dcep.InputError, match=words):
        Pipe(**keys)
