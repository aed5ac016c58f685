import attrs
import pytest
from epanet import joined

import dcep
from dcep.components import CentrifugalPump, Coil

SHEET = CentrifugalPump(flows=(0, 35, 70, 95), heads=(450, 430, 360, 285), efficiencies=(0, 0.64, 0.82, 0.76))


def duty(pump, flow, head, **inputs):
    """Its outputs against a resistance that takes `head` at `flow`."""
    coil = Coil(design_flow=flow, pressure_drop=head, valve=False)
    plant = joined({"pump": (pump, 0, 1), "coil": (coil, 1, 0)})
    inputs = {f"pump.{name}": value for name, value in inputs.items()}
    if pump.control == "flow":
        inputs["pump.flow"] = flow
    return plant.advance(plant.initial_state(), inputs, {"load_kW": 0})[1]


@pytest.mark.parametrize("point", [1, 2, 3])
def test_it_passes_through_the_points_of_its_data_sheet(point):
    flow, head, efficiency = SHEET.flows[point], SHEET.heads[point], SHEET.efficiencies[point]
    found = duty(SHEET, flow, head, speed=1)
    assert (found["pump.flow"], found["pump.head"]) == pytest.approx((flow, head), rel=0.01)
    assert found["power"] == pytest.approx(flow * head / 1000 / efficiency / 0.93, rel=0.01)


def test_the_affinity_laws_hold():
    full, half = (duty(SHEET, 70, 360, speed=speed) for speed in (1, 0.5))
    ratios = [half[name] / full[name] for name in ("pump.flow", "pump.head", "power")]
    assert ratios == pytest.approx([1 / 2, 1 / 4, 1 / 8], rel=1e-5)


def test_pumps_in_parallel_share_the_flow_and_stop():
    one, three = duty(SHEET, 70, 360, speed=1), attrs.evolve(SHEET, count=3)
    two = duty(three, 140, 360, speed=1, running=2)
    assert (two["pump.flow"], two["power"]) == pytest.approx((2 * one["pump.flow"], 2 * one["power"]))
    none = duty(three, 140, 360, speed=1, running=0)
    assert (none["pump.flow"], none["power"], none["violation"]) == pytest.approx((0, 0, 0))


def test_as_many_run_as_draw_least_and_too_much_head_is_a_violation():
    bank = attrs.evolve(SHEET, count=3, control="flow")
    assert [duty(bank, flow, 250)["pump.pumps_on"] for flow in (50, 120, 200)] == pytest.approx([1, 2, 3])
    assert duty(bank, 210, 400)["violation"] == pytest.approx(400 - 360, abs=5)


def test_one_point_stands_for_a_whole_curve():
    pump = CentrifugalPump(flows=(70,), heads=(360,))
    assert pump.curves.shutoff == pytest.approx(480)
    assert duty(pump, 70, 360, speed=1)["power"] == pytest.approx(0.07 * 360 / 0.8 / 0.93, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"heads": (450, 430)}, "2 values for 4 flows"),
        ({"heads": (285, 360, 430, 450)}, "must fall"),
        ({"flows": (95, 70, 35, 0)}, "must rise"),
        ({"efficiencies": (0.5, 0.8)}, "one for each"),
        ({"efficiencies": (0, 64, 82, 76)}, "efficiencies"),
        ({"dp_setpoint": 80}, "no effect under this control"),
    ],
)
def test_its_data_are_checked(keys, words):
    with pytest.raises(dcep.InputError, match=words):
        attrs.evolve(SHEET, **keys)


def test_a_poor_fit_is_a_warning():
    assert not SHEET.warnings()
    assert "misses a point" in attrs.evolve(SHEET, heads=(450, 300, 400, 285)).warnings()[0][1]
