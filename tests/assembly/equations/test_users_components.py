"""Components that users write: how they are found, how they are solved, and what the conformance check catches."""

import math
import re
import subprocess
import sys

import attrs
import casadi as ca
import pytest

import dcep
from dcep.components import CP, Chiller
from dcep.testing import ConformanceError, check, rig
from dcep_assembly.description.plant_file import plant_path

MODULE = """
import attrs, dcep

@attrs.frozen
class Simple(dcep.components.Chiller):
    cop: float = dcep.parameter("1", above=0, doc="Constant")
    part_load_curve: tuple[float, ...] = dcep.parameter("1", default=(1,), doc="Unused")

    def power(self, cooling, supply_temp, condenser_temp):
        return cooling / self.cop

class Impostor:
    def __init__(self, **values):
        raise SystemExit("it must never be called")
"""


@pytest.fixture
def load_with(tmp_path, monkeypatch):
    """Loads a plant whose chillers have the given type, with a package of ours installed."""
    (tmp_path / "acme_chillers.py").write_text(MODULE)
    (tmp_path / "acme_broken.py").write_text("raise SystemExit(1)")
    (info := tmp_path / "acme-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[dcep.components]\nacme_chiller = acme_chillers:Simple\n")
    monkeypatch.syspath_prepend(tmp_path)

    def load(kind):
        (tmp_path / "plant.toml").write_text(plant_path("variable_primary").read_text().replace("eir_chiller", kind))
        return dcep.load_plant(tmp_path / "plant.toml")

    yield load
    sys.modules.pop("acme_chillers", None)


@pytest.mark.parametrize("kind", ["acme_chillers:Simple", "acme_chiller"])
def test_a_class_is_found_by_its_module_or_its_entry_point(load_with, kind):
    plant = load_with(kind)
    assert type(plant.components["small"]).__name__ == "Simple"
    assert check(plant, examples=5).energy_error < 1e-9


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("acme_chillers:Impostor", "not a subclass of dcep.Component"),
        ("acme_chillers:attrs", "not a subclass"),
        ("acme_chillers:Absent", "cannot be imported"),
        ("acme_broken:Simple", "cannot be imported .SystemExit"),
        ("acme_chiler", "Did you mean 'acme_chiller'"),
    ],
)
def test_anything_else_is_refused_once(load_with, kind, words):
    with pytest.raises(dcep.PlantError, match=rf"plant\.toml:22: large\.type: .*{words}") as caught:
        load_with(kind)
    assert len(caught.value.faults) == 1


@attrs.frozen
class Part(dcep.Component):
    """One passage, with whatever `physics` declares on it."""

    physics: object

    def declare(self, model):
        self.physics(model, model.passage("inlet", "outlet", design_flow=50))


def heats(model, water, heat):
    model.gains("heat", heat)
    return water.heated_by(heat, state="temp")


def outputs_of(physics, solver="auto", **inputs):
    plant = rig(Part(physics), step=60)
    inputs = {"rig_inlet.flow": 40} | {f"Part.{name}": value for name, value in inputs.items()}
    return plant.advance(plant.initial_state(), inputs, {}, solver)[1]


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize(
    ("condition", "expected", "kept"),
    [
        (lambda heat: heat**2 <= 500**2, 500, True),
        (lambda heat: heat**2 <= 10**2, 10, True),
        (lambda heat: (heat / 50) ** 4 <= 1, 50, True),
        (lambda heat: ca.exp(heat / 100) <= 3, 100 * math.log(3), True),
        (lambda heat: ca.sqrt(heat + 1) >= 31, 960, True),
        (lambda heat: (heat - 300) ** 2 <= 100**2, 400, True),
        (lambda heat: (heat + 10) ** 2 <= 1, 0, False),
    ],
)
def test_a_nonlinear_limit_is_met_exactly_or_reported(condition, expected, kept, solver):
    def physics(model, water):
        heat = model.freedom("heat", "kW", lower=0, upper=1000, prefer=900)
        heats(model, water, heat)
        model.limit("bend", condition(heat))

    outputs = outputs_of(physics, solver)
    assert outputs["Part.heat"] == pytest.approx(expected, abs=1e-8 if solver == "auto" else 0.1)
    assert (outputs["violation"] < 1e-6) == kept


def slope(physics, output, at):
    """The derivative of an output by the part's one input."""
    plant, given = rig(Part(physics), step=60), ca.MX.sym("given")
    _, outputs = plant.function()(list(plant.initial_state().values()), ca.vertcat(given, 40), [])
    return float(ca.Function("slope", [given], [ca.jacobian(outputs[list(plant.outputs).index(output)], given)])(at))


def coupled(model, water):
    first, second = (model.freedom(name, "kW", lower=0, upper=100, prefer=80) for name in ("first", "second"))
    model.limit("supply", first + second <= model.input("supply", "kW", lower=0, upper=200))
    heats(model, water, first + second)


def test_two_coupled_freedoms_share_a_limit():
    assert rig(Part(coupled)).system.methods()["ipopt"] == 1
    for supply, each in ((100, 50), (200, 80)):
        outputs = outputs_of(coupled, supply=supply)
        assert (outputs["Part.first"], outputs["Part.second"]) == pytest.approx((each, each), abs=1e-3)
    assert [slope(coupled, "Part.first", supply) for supply in (100, 190)] == pytest.approx([0.5, 0], abs=1e-4)
    assert check(rig(Part(coupled), step=60), examples=8).energy_error < 1e-9


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_an_earlier_limit_wins_over_a_later_one(solver):
    def physics(model, water):
        heat = model.freedom("heat", "kW", lower=0, upper=100, prefer=50)
        heats(model, water, heat)
        model.limit("first", heat <= 20)
        model.limit("second", 1000 * heat >= 70_000)

    assert outputs_of(physics, solver)["Part.heat"] == pytest.approx(20, abs=1e-4)


def implicit(model, water):
    heat = model.unknown("heat", "kW", guess=1)
    model.equation("cubic", heat**3 + heat, model.input("drive", "1", lower=-10, upper=30))
    heats(model, water, heat)


def test_an_implicit_unknown_is_solved_and_differentiated():
    assert outputs_of(implicit, drive=10)["Part.heat"] == pytest.approx(2)
    assert slope(implicit, "Part.heat", 10) == pytest.approx(1 / 13)
    assert check(rig(Part(implicit), step=60), examples=8).energy_error < 1e-9


def test_a_flow_may_follow_from_a_nonlinear_equation():
    def physics(model, water):
        model.equation("friction", water.flow + 0.1 * water.flow**3, model.input("head", "1", lower=0, upper=200))

    plant = rig(Part(physics), step=60)
    assert plant.advance(plant.initial_state(), {"Part.head": 110}, {})[1]["Part.flow"] == pytest.approx(10)
    assert check(plant, examples=5).mass_error < 1e-7


def test_a_failed_solve_raises():
    def physics(model, water):
        heat = model.unknown("heat", "kW", guess=1)
        model.equation("square", heat**2, model.input("drive", "1", lower=-5, upper=5))
        heats(model, water, heat)

    assert outputs_of(physics, drive=4)["Part.heat"] == pytest.approx(2)
    with pytest.raises(dcep.SolverError):
        outputs_of(physics, drive=-4)


@pytest.mark.parametrize(
    ("physics", "words"),
    [
        (lambda model, water: model.state("x", "K", start=0), "Part.x has no next value"),
        (lambda model, water: model.unknown("x", "K"), "nothing sets Part.x. Declare an equation"),
        (lambda model, water: model.limit("x", water.flow == 1), "not an inequality"),
        (lambda model, water: model.output("x", "1", ca.vertcat(1, 2)), "has 2 values"),
        (lambda model, water: model.input("x", "1", lower=1, upper=0), "finite range"),
        (lambda model, water: model.stores(1, water.inlet_temp), "more than its states"),
        (lambda model, water: model.pursue(1, 2, by=water.flow), "only a freedom"),
        (lambda model, water: model.output("x", "1", ca.SX.sym("mine")), "symbol 'mine'"),
        (lambda model, water: 1 / 0, r"its declare method raised ZeroDivisionError.* at test_users_components.py:\d+"),
        (lambda model, water: max(water.flow, 0), r"tests a symbol at test_users_components.py:\d+.* use ca.fmax"),
        (lambda model, water: model.input("x", "1", lower=0, upper=water.flow), "plain numbers"),
        (lambda model, water: model.output("x", "1", ca.fmax(water.flow * math.exp(water.flow), 0)), "hold a NaN"),
        (lambda model, water: model.advance("x", 1), "only a state"),
        (lambda model, water: model.pursue(1, 2, by="x"), "only a freedom"),
    ],
)
def test_a_wrong_declaration_is_a_fault_of_its_component(physics, words):
    connections = [["pump.outlet", "Part.inlet"], ["Part.outlet", "tank.inlet"], ["tank.outlet", "pump.inlet"]]
    others = {"pump": dcep.components.Pump(design_flow=1), "tank": dcep.components.Volume(design_flow=1)}
    with pytest.raises(dcep.PlantError, match=f"^plant: Part: .*{words}"):
        dcep.Plant({"Part": Part(physics)} | others, connections)


def test_a_class_without_its_decorator_is_told_so():
    class Plain(dcep.Component):
        size: float = dcep.parameter("kg", default=1.0, doc="Size")

        def declare(self, model):
            model.output("size", "kg", self.size)

    with pytest.raises(dcep.InputError, match=r"@attrs\.frozen"):
        Plain()
    with pytest.raises(dcep.InputError, match=r"@attrs\.frozen"):
        Plain(size=2)


def leaks(model, water):
    model.gains("heat", 100)
    water.heated_by(97.5, state="temp")


def hoards(model, water):
    mass = model.state("mass", "kg", start=100)
    model.advance(mass, mass + 0.5 * model.substep)
    model.stores(mass, 0)


def pumps_heat(model, water):
    other = model.passage("other_in", "other_out", name="other_flow", design_flow=50)
    water.heated_by(-500, state="temp")
    other.heated_by(500, state="other_temp")


def hides_a_leak_in_a_delay(model, water):
    temp = model.state("temp", "degC", start=12)
    water.leaves_at(temp)
    model.advance(temp, water.inlet_temp - 1)
    model.delayed(water, "temp", CP * water.flow * (temp - water.inlet_temp))


def bends_twice(model, water):
    heat = model.freedom("heat", "kW", lower=0, upper=1000, prefer=1000, nearly_linear=True)
    heats(model, water, heat)
    model.limit("window", (heat - 400) ** 2 <= 100**2)


@pytest.mark.parametrize(
    ("physics", "words"),
    [
        (leaks, "^Part leaks 2.5 kW of heat"),
        (lambda model, water: water.heated_by(0.001, state="temp"), "^Part creates 0.001 kW of heat"),
        (lambda model, water: model.draws(7), "^Part leaks 7 kW"),
        (hoards, "^Part creates 0.5 kg/s"),
        (pumps_heat, "K (colder|warmer) than anything that reaches Part"),
        (hides_a_leak_in_a_delay, "Part leaks"),
        (lambda model, water: model.output("rise", "K", 5 / water.flow), "^Part.rise: not finite"),
        (bends_twice, "^Part.heat is .* by IPOPT"),
        (lambda model, water: model.require("never", water.flow <= -1), "admits no input"),
    ],
)
def test_the_check_says_what_is_wrong_and_by_how_much(physics, words):
    with pytest.raises(ConformanceError, match=re.compile(words, re.M)):
        check(Part(physics), examples=1 if "admits" in words else 30)


def test_the_check_finds_the_one_leaking_part_of_a_plant():
    @attrs.frozen
    class Leaky(dcep.components.Pipe):
        def declare(self, model):
            water = model.passage("inlet", "outlet")
            water.leaves_at(water.inlet_temp - 0.001)

    with pytest.raises(ConformanceError, match=r"^return_main leaks 0\.\d+ kW") as caught:
        check(dcep.load_plant("campus").replace({"return_main": Leaky()}))
    assert str(caught.value).count("leaks") == 1


def test_a_chiller_subclass_without_power_says_so():
    with pytest.raises(dcep.PlantError, match="Chiller has no power method"):
        dcep.load_plant("campus").replace({"chillers": Chiller(capacity=1)})


def test_without_hypothesis_the_error_names_the_extra():
    code = "import sys; sys.modules['hypothesis'] = None; import dcep.testing"
    assert "`testing` extra" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
