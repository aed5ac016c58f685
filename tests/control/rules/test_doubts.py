"""What a run must say about a plant or a policy that is not what its user takes it for."""

from pathlib import Path

import attrs
import casadi as ca
import pytest

import dcep
import dcep.testing
from dcep.checking.description import checked_plant
from dcep.components import CP
from dcep.report.doubts import doubts
from dcep.report.verdict import verdict
from dcep.score_table import score_rows
from dcep_assembly.description.plant_file import bundled_plants

STORED = Path(__file__).parents[2] / "fixtures" / "format_1"
DAY = dcep.synthetic_scenario(1, peak_kW=1300, step=3600, start="2025-06-02")


@attrs.frozen
class Ice(dcep.Component):
    def declare(self, model):
        water = model.passage("inlet", "outlet", design_flow=100)
        charge = model.state("charge", "kWh", start=500, lower=0, upper=1000)
        share = model.input("share", "1", lower=0, upper=1, default=0.3)
        melting = ca.fmin(share * CP * water.flow * ca.fmax(water.inlet_temp - 4, 0), charge * 3600 / model.substep)
        water.heated_by(-melting, state="temp", start=7)
        model.advance(charge, charge - melting * model.substep / 3600)
        model.holds(-3600 * charge)


class Off(dcep.Controller):
    def reset(self, context):
        self.names = list(context.plant.inputs)

    def decide(self, observation):
        return dict.fromkeys(self.names, 0)


@pytest.fixture(scope="module")
def plant():
    return dcep.load_plant(STORED / "plant.toml")


def warnings_of(plant, controller="baseline", scenario=DAY, **options):
    return " ".join(dcep.simulate(plant, scenario, controller, **options).summary["warnings"])


@pytest.mark.parametrize("name", bundled_plants())
def test_bundled_plants_raise_no_doubt(name):
    assert checked_plant(name)[1] == []


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"primary_pump.design_flow": 20}, "chillers cannot run without breaking primary_pump.flow_too_high"),
        ({"tank.size": 900}, "replaces its 900 kg in 45 s"),
        ({"chillers.cop": 0.6}, "in kW/ton, write 5.86"),
    ],
)
def test_a_slip_in_a_size_is_named(plant, changes, doubt):
    assert doubt in warnings_of(plant.replace(changes))


def test_a_tank_with_crossed_ports_is_named(plant):
    swap = {"tank.cold": "tank.warm", "tank.warm": "tank.cold"}
    crossed = [[swap.get(port, port) for port in junction] for junction in plant.layout.connections]
    assert "tank.cold is joined to warmer water" in warnings_of(dcep.Plant(plant.components, crossed))


def test_melted_ice_is_settled_and_its_idle_input_is_named(plant):
    dcep.testing.check(Ice(), examples=10)
    run = dcep.simulate(plant.replace({"riser_1": Ice()}), DAY)
    assert run.ledger["stored"]["riser_1"] == pytest.approx(-500, abs=15)
    assert run.summary["imbalance_fraction"] < 1e-9
    assert "leave riser_1.share at 0.3" in " ".join(run.summary["warnings"])


def test_a_policy_says_when_its_plant_has_changed_or_its_dates_recur(plant):
    policy, seen = STORED / "tuned.json", dcep.synthetic_scenario(1, peak_kW=1300)
    as_trained = plant.replace({"tower.air_exponent": 0.6, "tower.natural_draught": 0.02})
    assert "trained on" not in warnings_of(as_trained, policy)
    assert "tank.size was 900000" in warnings_of(plant.replace({"tank.size": "500 m3"}), policy)
    assert "same dates" in warnings_of(plant, policy, seen)
    assert "overlaps the scenario" in warnings_of(plant, "tuned", train=DAY)
    assert "overlaps" not in warnings_of(plant, "baseline", train=DAY)


def test_shedding_the_load_wins_nothing(plant):
    results = dcep.compare(plant, DAY, ["baseline", Off()])
    assert results.summary["Off"]["bill"] < 0.75 * results.summary["baseline"]["bill"]
    assert results.summary["Off"]["saving"] < 0
    assert [row[1] for row in score_rows(results.summary)] == ["load", "met", "NOT MET"]
    assert "baseline had the lowest settled cost of the controllers that meet the load" in str(verdict(results))


def test_a_setting_that_nothing_takes_is_refused(plant):
    with pytest.raises(dcep.InputError, match="'min_on' is for the built-in optimising controllers"):
        dcep.simulate(plant, DAY, Off(), settings={"min_on": "1 h"})


def test_a_large_settlement_is_pointed_out(plant):
    assert "compare the bills too" in warnings_of(plant, scenario=DAY[:4])
    assert "compare the bills too" not in warnings_of(plant.replace({"baseline.tank_rate": 0}))


def test_a_floating_tank_that_the_chillers_steer_raises_no_doubt(plant):
    components = {name: unit for name, unit in plant.components.items() if name != "bypass"}
    components["tank"] = attrs.evolve(components["tank"], controlled=False, max_flow=100)
    junctions = [[port for port in junction if "bypass" not in port] for junction in plant.layout.connections]
    assert "cannot steer" not in warnings_of(dcep.Plant(components, junctions))


def test_a_yardstick_that_is_beaten_is_noted(plant):
    run = dcep.simulate(plant, DAY)
    dearer = dcep.simulate(plant, DAY.with_columns(price_per_kWh=2 * DAY.columns["price_per_kWh"]))
    for yardstick, is_beaten in ((run, False), (dearer, True)):
        notes = doubts(dcep.Results([run, attrs.evolve(yardstick, name="foresight")]))
        assert any("cost less than foresight" in note for note in notes) == is_beaten


def test_plans_issue_only_admissible_commands_at_overload(plant):
    overload = DAY.with_columns(load_kW=2.2 * DAY.columns["load_kW"])
    summary = dcep.simulate(plant.replace({"primary_pump.max_flow": 90}), overload, "mpc").summary
    assert summary["unmet_fraction"] > 0.01
    assert summary["repaired_commands"] == 0
