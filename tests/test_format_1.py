"""What users stored in format 1 opens whole, and gives what it gave."""

import json
from pathlib import Path

import pytest

import dcep

STORED = Path(__file__).parent / "fixtures" / "format_1"
SUMMARY = json.loads((STORED / "summary.json").read_text())
ADDED = STORED.with_name("format_1_additions")
ADDED_SUMMARY = json.loads((ADDED / "summary.json").read_text())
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


def test_a_network_on_a_site_gives_the_stored_scores():
    files = ADDED / "town.toml", ADDED / "scenario.csv"
    stored = ADDED_SUMMARY["town"]
    replayed = dcep.simulate(*files, inputs=ADDED / "commands.csv", tariff=ADDED / "account.json").summary
    for key in (
        *("bill", "settled_cost", "energy_kWh", "peak_kW", "starts", "limit_violations", "repaired_commands"),
        *("max_delivered_temp", "time_outside", "site_peak_kW", "carbon_kg", "cap_misses", "reserve_misses"),
    ):
        assert replayed[key] == pytest.approx(stored[key], rel=1e-4), key
    assert replayed["itemised_bill"]["items"] == pytest.approx(stored["itemised_bill"]["items"], rel=1e-4)
    assert set(replayed["itemised_bill"]["months"][0]) >= set(stored["itemised_bill"]["months"][0])

    results = dcep.compare(*files, ["baseline", "schedule"], tariff=ADDED / "account.json")
    assert set(results.summary["schedule"]) >= {*stored, "saving_outside"}
    assert results.summary["schedule"]["settled_cost"] == pytest.approx(stored["settled_cost"], rel=0.01)
    flow = results["schedule"]["tank.flow"]
    assert flow[:12].min() >= 0 and flow[:12].max() > 0 and flow[24] < 0  # as its [schedule] table says


@pytest.mark.parametrize("name", ["tuned", "lspi", "value"])
def test_policies_of_the_planner_keep_their_saving(name):
    """A better search for each command may lower a cost, but never raise it."""
    scores = dcep.simulate(STORED / "plant.toml", STORED / "scenario.csv", ADDED / f"{name}.json").summary
    assert 0.97 < scores["settled_cost"] / ADDED_SUMMARY[name]["settled_cost"] < 1.005
    assert (scores["limit_violations"], scores["repaired_commands"]) == (0, 0) and scores["unmet_fraction"] < 1e-6
