"""A chiller's power rises with load and lift, and as condenser flow falls; or it says that it does not."""

from typing import ClassVar

import attrs
import pytest

import dcep
from dcep.components import Chiller, EIRChiller, ReformulatedChiller
from dcep.testing import check, rig


@attrs.frozen
class Plain(Chiller):
    def power(self, cooling, supply_temp, condenser_temp):
        return cooling * (condenser_temp - supply_temp) / 120


@attrs.frozen
class Dry(Plain):
    water_cooled: ClassVar[bool] = False


def settled_power(chiller, flow_ratio):
    plant = rig(chiller, step=3600)
    name = type(chiller).__name__
    state = plant.initial_state({"rig_evaporator_in.temp": 10.5, "rig_condenser_in.temp": 24})
    inputs = {f"{name}.running": 2, "rig_condenser_in.flow": 2 * flow_ratio * chiller.rated_condenser_flow}
    for _ in range(2):
        state, outputs = plant.advance(state, inputs, {})
    return outputs["power"] / 2


@pytest.mark.parametrize("kind", [EIRChiller, ReformulatedChiller])
def test_less_condenser_water_costs_what_it_costs_real_machines(kind):
    chiller = kind(capacity=1000, cop=6, count=3)
    design, *starved = (settled_power(chiller, ratio) for ratio in (1, 0.8, 0.6, 0.42))
    assert design == pytest.approx(chiller.steady_power(700, 7, 24), rel=1e-4)
    assert [power / design - 1 for power in starved] == pytest.approx([0.02, 0.05, 0.10], rel=0.25)


def test_the_eir_curves_hold_at_design_flow_and_clamping_frees_no_flow():
    chiller = EIRChiller(capacity=1000, cop=6, eir_curve_range=(4, 10, 15, 24))
    assert chiller.steady_power(700, 7, 30) == chiller.power(700, 7, 30)
    assert chiller.steady_power(700, 7, 30, 0.6) > 1.04 * chiller.power(700, 7, 30)


def test_a_fixed_chilled_water_setpoint_is_clamped_as_in_energyplus():
    narrow = {"capacity_curve_range": (6, 10, 15, 35), "eir_curve_range": (6, 10, 15, 35)}
    fixed, settable = (
        EIRChiller(capacity=1000, cop=6, setpoint=5, settable_setpoint=it, **narrow) for it in (False, True)
    )
    assert fixed.power(700, 5, 28) == fixed.power(700, 6, 28) < settable.power(700, 5, 28)


@pytest.mark.parametrize(
    ("kind", "values", "key", "words"),
    [
        (EIRChiller, {"part_load_curve": (1, 0, 0)}, "part_load_curve", "does not rise as the load rises"),
        (EIRChiller, {"part_load_curve": (1.5, -0.9, 0.4)}, "part_load_curve", "falls by 25% as the load rises"),
        (EIRChiller, {"eir_curve": (1.2532, 0.015, 0, -0.012, 0, 0)}, "eir_curve", "inlet warms"),
        (
            EIRChiller,
            {"eir_curve": (0.3, 0.02, 0, 0.02, 0, 0), "settable_setpoint": True},
            "eir_curve",
            "supply water cools",
        ),
        (EIRChiller, {"condenser_flow_penalty": 0}, "condenser_flow_penalty", "condenser flow falls"),
        (ReformulatedChiller, {"eir_curve": (1.7, 0, 0, -0.02, 0, 0)}, "eir_curve", "condenser flow falls"),
    ],
)
def test_a_wrong_trend_is_named(kind, values, key, words):
    assert any(key == found and words in message for found, message in kind(capacity=1000, cop=6, **values).warnings())


def test_only_the_range_that_it_will_see_counts():
    assert not EIRChiller(capacity=1000, cop=6, condenser_flow_penalty=0, min_condenser_flow_ratio=1).warnings()
    assert not EIRChiller(capacity=1000, cop=6, eir_curve=(0.3, 0.02, 0, 0.02, 0, 0)).warnings()


def test_models_that_are_blind_to_condenser_flow_say_so():
    ((_, warning),) = Plain(capacity=1000).warnings()
    assert "does not rise as condenser flow falls" in warning
    day, paper = dcep.synthetic_scenario(0.2), dcep.load_plant("paper")
    usual, starved = (
        " ".join(dcep.simulate(paper.replace({"baseline.condenser_ratio": ratio}), day).summary["warnings"])
        for ratio in (2.4, 0.7)
    )
    assert "condenser flow was under 70%" in starved
    assert "condenser flow" not in usual


def test_a_chiller_with_no_condenser_sees_the_dry_bulb_and_is_staged():
    chiller = Dry(capacity=1200, count=3)
    assert not chiller.warnings()
    check(chiller, examples=4)
    parts = {"chillers": chiller, "bypass": dcep.components.Bypass(), "coil": dcep.components.Coil(capacity=3600)}
    junctions = [
        ["chillers.evaporator_out", "bypass.inlet", "coil.inlet"],
        ["coil.outlet", "bypass.outlet", "chillers.evaporator_in"],
    ]
    scenario = dcep.synthetic_scenario(0.2).with_columns(load_kW=1500, dry_bulb_C=31)
    run = dcep.simulate(dcep.Plant(parts, junctions), scenario, "baseline")
    assert (run["chillers.running"][-1], run["power"][-1]) == pytest.approx((2, 1500 * 24 / 120))
