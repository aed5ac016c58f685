"""Parts whose energy balances, or seems to, and that the conformance check must still catch."""

import attrs
import casadi as ca
import pytest

import dcep
from dcep.components import Chiller
from dcep.testing import ConformanceError, check

FULL = 3.6e6  # kJ


@attrs.frozen
class Ice(dcep.Component):
    booked: float = 1.0
    runs_out: bool = True
    freezes_below: float = 0.0

    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=100)
        ice = model.state("ice", "1", start=0.5, lower=0, upper=1)
        heat = 0.8 * water.cp * water.flow * (self.freezes_below - water.inlet_temp)
        heat = ca.fmin(heat, (1 - ice) * FULL / model.substep / self.booked)
        if self.runs_out:
            heat = ca.fmax(heat, -ice * FULL / model.substep)
        water.heated_by(heat, state="outlet_temp", start=6)
        model.advance(ice, ice + ca.if_else(heat > 0, self.booked, 1) * heat * model.substep / FULL)
        model.holds(-ice * FULL, at=0)


@attrs.frozen
class Cooler(dcep.Component):
    """Cools water to 5 degC in any weather."""

    sink: object = None
    as_gain: bool = False

    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=100)
        heat = water.cp * water.flow * ca.fmax(water.inlet_temp - (self.sink(model) if self.sink else 5), 0)
        water.heated_by(-heat, state="out")
        if self.as_gain:
            model.gains("heat", -heat)
        else:
            model.loses("heat", heat)


@attrs.frozen
class TooGood(Chiller):
    def power(self, cooling, supply_temp, condenser_temp):
        return cooling / 100


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (Ice(booked=2), "^Ice leaks"),
        (Ice(runs_out=False), r"^Ice\.ice goes .* below its lower bound of 0"),
        (Ice(freezes_below=15), "^Ice breaks the second law"),
        (Cooler(), "^Cooler breaks the second law"),
        (Cooler(as_gain=True), "^Cooler breaks the second law"),
        (TooGood(capacity=1000), "^TooGood breaks the second law"),
    ],
)
def test_a_wrong_part_is_caught(part, words):
    with pytest.raises(ConformanceError, match=words):
        check(part, ipopt=False)


@pytest.mark.parametrize(
    "part",
    [Ice(), Cooler(lambda model: model.ambient(5, fixed=True)), Cooler(lambda model: model.signal("lake_C", 8))],
)
def test_its_sound_twin_passes(part):
    assert check(part, ipopt=False).energy_error < 1e-9
