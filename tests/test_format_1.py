"""What users stored in format 1 opens whole, and gives what it gave."""

import json
from pathlib import Path

import pytest

import dcep

STORED = Path(__file__).parent / "fixtures" / "format_1"
SUMMARY = json.loads((STORED / "summary.json").read_text())
# The stored figures come from the simpler models that docs/physics.md lists.
SIMPLER_MODELS = {
    "baseline.paper_fans": True,
    "chillers.condenser_flow_penalty": 0,
    "office.flow_growth": 0,
    "office.max_flow_ratio": 1,
    "tower.heat_transfer": "ample_air",
    "tower.air_exponent": 0.6,
    "tower.natural_draught": 0.02,
    "tower.min_fan_speed": 0,
    "tower.fan_curve": [0, 0, 0, 1],
}


@pytest.fixture(scope="module")
def plant():
    return dcep.load_plant(STORED / "plant.toml").replace(SIMPLER_MODELS)


def scores_of(plant, name):
    run = dcep.simulate(plant, STORED / "scenario.csv", name if name == "baseline" else STORED / f"{name}.json")
    # The stored settled cost priced leftover cold at the bill per kWh of cooling, which still pins the final stock.
    gain = -sum(run.ledger["stored"].values()) / (run["cooling"].sum() * plant.step / 3600)
    return run.summary | {"settled_cost": run.summary["bill"] * (1 + gain)}


@pytest.mark.parametrize("name", ["baseline", "tuned", "lspi"])
def test_the_plant_and_its_policies_give_the_stored_scores(plant, name):
    scores = scores_of(plant, name)
    for key in ("bill", "settled_cost", "peak_kW", "starts", "limit_violations", "repaired_commands"):
        assert scores[key] == pytest.approx(SUMMARY[name][key], rel=1e-4), key


def test_a_value_policy_keeps_what_it_learned_and_costs_no_more_on_the_new_operating_points(plant):
    scores, stored = scores_of(plant, "value"), SUMMARY["value"]
    assert 0.95 * stored["settled_cost"] < scores["settled_cost"] <= stored["settled_cost"]
    assert (scores["limit_violations"], scores["repaired_commands"]) == (0, 0) and scores["unmet_fraction"] < 1e-6


def test_a_stored_run_is_its_own_scenario_and_inputs(plant):
    run = dcep.simulate(plant, STORED / "baseline.csv", inputs=STORED / "baseline.csv")
    assert run.summary["bill"] == pytest.approx(SUMMARY["baseline"]["bill"])


@pytest.mark.parametrize("name", ["tuned", "lspi", "value"])
def test_the_policies_meet_the_load_with_the_default_models(name):
    run = dcep.simulate(STORED / "plant.toml", STORED / "scenario.csv", STORED / f"{name}.json")
    assert run.summary["unmet_fraction"] < 1e-3
    assert run.summary["bill"] == pytest.approx(SUMMARY[name]["bill"], rel=0.15)
