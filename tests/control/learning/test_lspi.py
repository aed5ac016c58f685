"""The learner as a user meets it."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import dcep
from dcep.arguments import demo_scenarios
from dcep_assembly.plant import Plant, load_plant
from dcep_components.base.errors import InputError
from dcep_control.learning.lspi import LSPI
from dcep_control.learning.lspi.over_actions import iteration
from dcep_control.learning.lspi.over_inputs.basis import derived_terms
from dcep_control.learning.lspi.over_inputs.learner import NO_BETTER, WORSE
from dcep_control.registry import load_policy
from dcep_control.rules.operation import Rules
from dcep_control.rules.roles import UnsuitablePlantError
from dcep_control.running.switching import BREACH
from dcep_control.site.synthetic import synthetic_scenario

STORED = Path(__file__).parents[2] / "fixtures" / "format_1"
QUICK = {"lspi.iterations": 7, "lspi.restarts": 1}
LEAST = {"lspi.iterations": 1, "lspi.restarts": 1}


@pytest.fixture(scope="module")
def plant():
    return load_plant("paper")


@pytest.fixture(scope="module")
def days():
    return synthetic_scenario(9, 0, peak_kW=3000)


@pytest.fixture(scope="module")
def unseen(days):
    return days[7 * 144 :]


@pytest.fixture(scope="module")
def saved(plant, days, tmp_path_factory):
    policy, path = (
        dcep.train(plant, days[: 7 * 144], "lspi", settings=QUICK),
        tmp_path_factory.mktemp("lspi") / "p.json",
    )
    policy.save(path)
    return policy, path


@pytest.fixture(scope="module")
def run(plant, unseen, saved):
    return dcep.simulate(plant, unseen, saved[0])


@pytest.fixture(scope="module")
def basis(plant):
    return {"lspi.basis": derived_terms(Rules(plant), constant=True)}


def mirrored(plant):
    layout = plant.layout
    other = Plant(
        dict(reversed(layout.components.items())), layout.connections, **attrs.asdict(layout.settings, recurse=False)
    )
    assert list(other.inputs) != list(plant.inputs)
    return other


def assert_serves(run):
    summary = run.summary
    assert summary["unmet_fraction"] < 1e-6
    assert summary["limit_violations"] == summary["repaired_commands"] == 0
    assert summary["max_supply_temp"] < 8.5
    assert not summary["events"]


def scaled(scenario, column, factor):
    return scenario.with_columns(**{column: factor * scenario.columns[column]})


def test_it_beats_the_baseline_on_days_that_it_has_not_seen(plant, unseen, saved, run):
    assert_serves(run)
    assert run.summary["settled_cost"] < 0.95 * dcep.simulate(plant, unseen).summary["settled_cost"]
    assert len(saved[0].learning_curve) == 7


def test_the_benchmark_is_met(plant, shared):
    folder = shared / "benchmark"
    baseline, learned = dcep.compare(plant, folder / "test.csv", "baseline,lspi", train=folder / "train.csv").values()
    assert_serves(learned)
    assert learned.summary["settled_cost"] < 0.86 * baseline.summary["settled_cost"]
    assert learned.summary["starts"] <= 2 * baseline.summary["starts"]
    assert learned.summary["imbalance_fraction"] < 0.005


def test_a_reloaded_policy_decides_identically(plant, unseen, saved, run):
    assert np.array_equal(dcep.simulate(plant, unseen, saved[1]).inputs, run.inputs)


def test_a_policy_follows_names_rather_than_order(plant, unseen, saved, run):
    other = dcep.simulate(
        mirrored(plant), unseen[:36], saved[1]
    )  # the search for each command draws its moves in order
    assert np.array_equal(other["chillers.running"], run["chillers.running"][:36])
    assert other["power"].sum() == pytest.approx(run["power"][:36].sum(), rel=0.01)


def test_a_policy_over_inputs_follows_names_rather_than_order():
    plant = load_plant(STORED / "plant.toml")
    run, other = (
        dcep.simulate(each, STORED / "scenario.csv", STORED / "lspi.json") for each in (plant, mirrored(plant))
    )
    for name, item in plant.inputs.items():
        assert other[name] == pytest.approx(run[name], abs=5e-3 * (item.upper - item.lower))


def test_a_policy_over_inputs_beats_the_baseline(plant, days, unseen, basis):
    run = dcep.simulate(plant, unseen, "lspi", train=days[: 7 * 144], settings=QUICK | basis)
    assert_serves(run)
    assert run.summary["settled_cost"] < 0.95 * dcep.simulate(plant, unseen).summary["settled_cost"]


def test_the_seed_decides_what_is_learned(plant, days):
    first, again, other = (dcep.train(plant, days[:48], "lspi", settings=LEAST, seed=n).learned for n in (1, 1, 2))
    assert first == again
    assert first["stores"] != other["stores"]


def test_the_size_of_prices_changes_no_decision(plant, unseen, saved, run):
    dearer = dcep.simulate(plant, scaled(unseen, "price_per_kWh", 128), saved[1])
    assert dearer.inputs == pytest.approx(run.inputs)


@pytest.mark.parametrize(
    ("column", "factor"), [("price_per_kWh", -1), ("price_per_kWh", 0), ("load_kW", 1.2), ("load_kW", 0.3)]
)
def test_the_load_is_met_in_other_conditions(plant, unseen, saved, column, factor):
    assert_serves(dcep.simulate(plant, scaled(unseen, column, factor), saved[1]))


def test_the_load_is_met_by_chillers_weaker_than_the_model(plant, unseen, saved):
    weak = plant.replace({"chillers.capacity": 0.9 * plant.components["chillers"].capacity})
    assert_serves(dcep.simulate(weak, unseen, saved[1], model=plant))


def test_starts_have_a_cost_and_minimum_times(plant, unseen, saved):
    free, dear = (dcep.simulate(plant, unseen, load_policy(saved[1], start_cost=cost)) for cost in (0, 50))
    assert dear.summary["starts"] < free.summary["starts"]

    def early_stops(run):
        changes = np.diff(run["chillers.running"])
        return sum((changes[start + 1 : start + 24] < 0).sum() for start in np.flatnonzero(changes > 0))

    held = dcep.simulate(plant, unseen, load_policy(saved[1], start_cost=0, min_on="4 h"))
    assert early_stops(free) > 0
    assert early_stops(held) == held.events.get(BREACH, 0) == 0


def test_it_does_not_stop_machines_that_it_would_need_within_their_minimum_time(plant, unseen, saved):
    assert_serves(dcep.simulate(plant, unseen, load_policy(saved[1], start_cost=0, min_off="3 h")))


def test_it_keeps_under_a_demand_cap(plant, days, unseen, saved, run, tmp_path):
    flat = {"flatdemandstructure": [[{"rate": 20}]], "flatdemandmonths": [0] * 12}
    (tariff := tmp_path / "tariff.json").write_text(json.dumps(flat | {"energyratestructure": [[{"rate": 0.03}]]}))
    tariff = attrs.evolve(dcep.read_tariff(tariff), market_energy=True)
    scores = dcep.compare(plant, unseen, "baseline,lspi", train=days[:1008], tariff=tariff, settings=QUICK).summary
    assert scores["lspi"]["peak_kW"] < 0.9 * min(scores["baseline"]["peak_kW"], run.summary["peak_kW"])
    assert scores["lspi"]["bill"] < tariff.bill(unseen.clock, unseen.step, run["power"], unseen.columns).total
    assert scores["lspi"]["unmet_fraction"] < 1e-6
    assert not any("only the tariff" in warning for warning in scores["lspi"]["warnings"])


@pytest.mark.parametrize("name", ["variable_primary", "campus"])
def test_it_gets_most_of_what_foresight_saves(name):
    plant = load_plant(name)  # as bundled, so that its operating points are those that other tests find
    train, test = demo_scenarios(plant, 0)
    scores = dcep.compare(plant, test[:144], "baseline,lspi,foresight", train=train[:1008], settings=QUICK).summary
    assert scores["lspi"]["saving"] > 0.6 * scores["foresight"]["saving"] > 0
    assert scores["lspi"]["unmet_fraction"] < 1e-6
    assert scores["lspi"]["limit_violations"] == 0


def test_it_trains_on_negative_prices(plant, days):
    negative = scaled(days[:288], "price_per_kWh", -1)
    baseline, learned = dcep.compare(plant, negative, "baseline,lspi", train=negative, settings=QUICK).values()
    assert_serves(learned)
    assert learned.summary["settled_cost"] < baseline.summary["settled_cost"] < 0


def test_a_run_says_when_training_found_nothing_better(plant, days, basis):
    free, scenario = scaled(days[:48], "price_per_kWh", 0), days[:24]
    run = dcep.simulate(plant, scenario, dcep.train(plant, free, "lspi", settings=LEAST | basis))
    assert run.events == {NO_BETTER: 24}
    assert any("nothing better" in warning for warning in run.summary["warnings"])
    assert np.array_equal(run.inputs, dcep.simulate(plant, scenario).inputs)


def test_it_trains_on_one_row_at_a_site_that_exports(plant, days):
    sunny = days[:6].with_columns(site_kW=-300)
    assert_serves(dcep.simulate(plant, sunny, "lspi", train=sunny[:1], settings=LEAST))


def test_failed_evaluations_are_counted(plant, days, monkeypatch, caplog):
    monkeypatch.setattr(iteration, "evaluate", lambda *arguments: None)
    assert dcep.train(plant, days[:48], "lspi", settings=LEAST).learned["failed_evaluations"] == 1
    assert "1 of 1 policy evaluations" in caplog.text


def test_the_printed_preset_keeps_its_policy_however_poor(plant, days):
    policy = dcep.train(plant, days[:144], "lspi", settings=LEAST | {"lspi.preset": "paper"})
    run = dcep.simulate(plant, days[:24], policy)
    assert "1" not in policy.learned["scaling"]
    assert run.events == {WORSE: 24}
    assert not run.repairs


def test_the_basis_can_be_given(plant, days):
    policy = dcep.train(plant, days[:48], "lspi", settings=LEAST | {"lspi.basis": "price*tank.flow, tank.stock"})
    assert set(policy.learned["theta"]) == {
        *("price*tank.flow", "1*tank.stock"),
        *("1*1", "price*price", "tank.stock*tank.stock", "tank.flow*tank.flow"),
    }


@pytest.mark.parametrize(
    ("basis", "message"),
    [(["prise*load"], "'prise' is not a variable"), ("load*load*load", "two factors"), (3, "list")],
)
def test_a_bad_basis_is_refused(plant, days, basis, message):
    with pytest.raises(InputError, match=message):
        dcep.train(plant, days[:48], "lspi", settings={"lspi.basis": basis})


@pytest.mark.parametrize(
    "damage",
    [{"stores": {"tank": {"1*level": "a"}}}, {"stores": []}, {"scaling": {"price": [0, 0]}}, {"usual_price": 0}],
)
def test_a_damaged_policy_is_refused(plant, days, saved, tmp_path, damage):
    assert_damaged(plant, days, saved[1], damage, tmp_path)


@pytest.mark.parametrize("damage", [{"theta": {"1*1": "a"}}, {"scaling": {}}, {"energy": 0}, {"theta": []}])
def test_a_damaged_policy_over_inputs_is_refused(days, tmp_path, damage):
    assert_damaged(STORED / "plant.toml", days, STORED / "lspi.json", damage, tmp_path)


def assert_damaged(plant, days, path, damage, folder):
    document = json.loads(path.read_text())
    document["learned"] |= damage
    (folder / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        dcep.simulate(plant, days[:6], folder / "bad.json")


def test_a_policy_over_inputs_says_which_settings_it_ignores(days):
    run = dcep.simulate(STORED / "plant.toml", days[:12], STORED / "lspi.json", settings={"carbon_price": 0.1})
    assert any("ignores carbon_price" in warning for warning in run.summary["warnings"])


def test_a_policy_keeps_its_preset(plant, days, saved):
    with pytest.raises(InputError, match="trained with the preset default"):
        dcep.simulate(plant, days[:2], load_policy(saved[1], preset="paper"))


def test_the_printed_preset_refuses_a_plant_with_too_many_choices(plant, days):
    with pytest.raises(UnsuitablePlantError, match="combinations of running chillers, and the plant has 41"):
        dcep.simulate(plant.replace({"chillers.count": 40}), days[:2], LSPI(preset="paper"), train=days[:2])
