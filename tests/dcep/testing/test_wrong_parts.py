"""Parts whose energy balances, or seems to, and that the conformance check must still catch."""

import attrs
import casadi as ca
import pytest

import dcep
from dcep.components import Chiller
from dcep.testing import ConformanceError, check, rig

FULL = 3.6e6  # kJ


@attrs.frozen
class Ice(dcep.Component):
    booked: float = 1.0
    runs_out: bool = True
    freezes_below: float = 0.0
    start: float = 0.5
    full_level: float = 1.0

    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=100)
        ice = model.state("ice", "1", start=self.start, lower=0, upper=1)
        heat = 0.8 * water.cp * water.flow * (self.freezes_below - water.inlet_temp)
        heat = ca.fmin(heat, (1 - ice) * FULL / model.substep / self.booked)
        if self.runs_out:
            heat = ca.fmax(heat, -ice * FULL / model.substep)
        water.heated_by(heat, state="outlet_temp", start=6)
        model.advance(ice, ice + ca.if_else(heat > 0, self.booked, 1) * heat * model.substep / FULL)
        model.holds(-ice * FULL, at=0)
        model.output("level", "1", self.full_level * ice)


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
        (Ice(start=50), r"^Ice\.ice starts out of range, at 50"),
        (Ice(full_level=100), r"^Ice\.level is .* above 1"),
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


def test_a_store_that_overruns_is_caught_without_luck():
    with pytest.raises(ConformanceError, match="below its lower bound"):
        check(Ice(runs_out=False), examples=1, ipopt=False)


def test_a_plant_warns_of_a_start_out_of_range():
    assert "Ice.ice starts out of range, at 50. Give it 0 to 1." in " ".join(rig(Ice(start=50)).warnings)
    assert "out of range" not in " ".join(rig(Ice()).warnings)


def test_the_rig_explains_a_slip_as_a_plant_does():
    with pytest.raises(dcep.InputError, match=r"^Cooler: its declare method tests a symbol"):
        check(Cooler(lambda model: max(model.ambient(5), 5)))
