import itertools
import json

import attrs
import numpy as np
import pytest

import dcep
from dcep_control.planning.points.table import table_of
from dcep_control.planning.programme import Programme
from dcep_control.running.switching import Switching, SwitchingSettings
from dcep_control.site.forecasting import Forecaster

PAPER = dcep.load_plant("paper")
WEEKS = dcep.synthetic_scenario(9, seed=3)
TRAIN, TEST = WEEKS[:1008], WEEKS[1008:]
ALL = ("tuned", "value", "mpc", "foresight")


@pytest.fixture(scope="module")
def trained():
    return {name: dcep.train(PAPER, TRAIN, name) for name in ("tuned", "value")}


def run_of(name, trained, scenario=TEST, plant=PAPER, **options):
    return dcep.simulate(plant, scenario, trained.get(name, name), train=TRAIN, **options)


def assert_sound(scores):
    assert scores["unmet_fraction"] < 1e-4
    assert (scores["limit_violations"], scores["repaired_commands"]) == (0, 0)


def test_knowing_more_saves_more(trained):
    results = dcep.compare(PAPER, TEST, ["baseline", *trained.values(), "mpc", "mpc-perfect", "foresight"], train=TRAIN)
    saving = {name: scores["saving"] for name, scores in results.summary.items()}
    assert 0 < saving["tuned"] < min(saving["value"], saving["mpc"])
    assert max(saving["value"], saving["mpc"]) < min(saving["mpc-perfect"], saving["foresight"])
    for name, scores in results.summary.items():
        assert_sound(scores)
        assert any("true future" in line for line in scores["warnings"]) == (name in ("mpc-perfect", "foresight"))


@pytest.mark.parametrize("name", ["baseline", "tuned", "value", "mpc", "foresight"])
def test_only_foresight_is_moved_by_the_future(name, trained):
    day, later = TEST[:144], np.arange(144) > 40
    other = day.with_columns(
        **{key: np.where(later, values[::-1] * 0.6, values) for key, values in day.columns.items()}
    )
    first, second = (run_of(name, trained, scenario).inputs for scenario in (day, other))
    assert np.array_equal(first[:41], second[:41]) == (name != "foresight")
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("name", ["tuned", "value"])
def test_a_policy_repeats_from_its_seed_reloads_exactly_and_refuses_another_plant(name, trained, tmp_path):
    trained[name].save(tmp_path / "first.json")
    dcep.train(dcep.load_plant("paper"), TRAIN, name).save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_text() == (tmp_path / "second.json").read_text()
    reloaded = dcep.simulate(PAPER, TEST, tmp_path / "first.json")
    assert reloaded.name == "first" and reloaded.learning_curve[-1] < 1
    np.testing.assert_array_equal(reloaded.inputs, run_of(name, trained).inputs)
    with pytest.raises(dcep.InputError, match=r"lacks the inputs.*tower.air_flow.*also has the inputs"):
        dcep.simulate("campus", TEST, tmp_path / "first.json")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda policy: policy.update(format=2), "Upgrade dcep"),
        (lambda policy: policy.update(controller="valeu"), "Did you mean 'value'"),
        (lambda policy: policy.pop("learned"), "not a policy"),
        (lambda policy: policy["learned"].pop("modes"), "damaged"),
        (lambda policy: policy["learned"].update(weights=[[1, None]]), "damaged"),
        (lambda policy: policy["settings"].update(min_on=-1), "out of range"),
    ],
)
def test_a_damaged_policy_is_an_input_error(damage, words, trained, tmp_path):
    trained["value"].save(tmp_path / "policy.json")
    policy = json.loads((tmp_path / "policy.json").read_text())
    damage(policy)
    (tmp_path / "policy.json").write_text(json.dumps(policy))
    with pytest.raises(dcep.InputError, match=words):
        dcep.simulate(PAPER, TEST[:3], tmp_path / "policy.json")


@attrs.frozen
class Worn(dcep.components.ChillerBank):
    def power(self, cooling, supply_temp, condenser_temp):
        return 1.1 * super().power(cooling, supply_temp, condenser_temp)


@pytest.mark.parametrize("name", ALL)
def test_the_load_is_met_away_from_the_training_conditions(name, trained):
    day, bank = TEST[:144], PAPER.components["chillers"]
    load, price = day.columns["load_kW"], day.columns["price_per_kWh"]
    worn = PAPER.replace({"chillers": Worn(**attrs.asdict(bank) | {"capacity": 0.9 * bank.capacity})})
    assert_sound(run_of(name, trained, day, worn, model=PAPER).summary)
    for change in ({"load_kW": 1.2 * load}, *({"price_per_kWh": factor * price} for factor in (-1, 0, 100))):
        assert_sound(run_of(name, trained, day.with_columns(**change)).summary)


@pytest.mark.parametrize("name", ALL)
def test_minimum_times_hold_or_the_breach_is_counted(name):
    free, run = (
        run_of(name, {}, settings={"start_cost": 0} | times) for times in ({}, {"min_on": "2 h", "min_off": "1 h"})
    )

    def breaches(run):
        changes = np.diff(run["chillers.running"])
        return sum(
            (changes[max(step - wait + 1, 0) : step] * change < 0).any()
            for step, change in enumerate(changes)
            for wait in [12 if change < 0 else 6]
        )

    assert_sound(run.summary)
    assert breaches(run) == sum(run.events.values()) <= 1
    assert name == "tuned" or breaches(free) > 1


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_a_cost_per_start_cuts_starts(name):
    cheap, dear = (run_of(name, {}, settings={"start_cost": cost}).summary["starts"] for cost in (0, 30))
    assert dear < cheap / 2


def test_mpc_takes_a_callers_forecast_and_falls_back_when_it_cannot_plan():
    day = TEST[:144]
    perfect = dcep.simulate(PAPER, day, "mpc-perfect")
    np.testing.assert_array_equal(dcep.simulate(PAPER, day, "mpc", forecast=WEEKS[:1152]).inputs, perfect.inputs)
    short = dcep.simulate(PAPER, day, "mpc", forecast=day[:100])
    assert sum(short.events.values()) == 44

    def failing(observation, steps):
        return {"load_kW": np.nan if observation.index < 6 else 1500, "wet_bulb_C": 24, "price_per_kWh": 0.04}

    run = dcep.simulate(PAPER, day[:12], "mpc", forecast=failing)
    assert run.events == {"fell back to the baseline's rules": 6}
    assert_sound(run.summary)
    with pytest.raises(dcep.InputError, match="covers the run"):
        dcep.simulate(PAPER, day, "mpc", forecast=TRAIN)


def test_demand_charges_are_optimised(shared):
    days, tariff = dcep.read_scenario(shared / "benchmark" / "test.csv")[:432], shared / "data/tariffs/large_power.json"
    scores = dcep.compare(PAPER, days, "baseline,mpc,foresight", tariff=tariff).summary
    blind = dcep.simulate(PAPER, days.with_columns(price_per_kWh=0.05), "foresight").summary
    for name in ("mpc", "foresight"):
        assert_sound(scores[name])
        assert scores[name]["bill"] < scores["baseline"]["bill"]
        assert scores[name]["peak_kW"] < scores["baseline"]["peak_kW"]
        assert sum(scores[name]["itemised_bill"]["items"].values()) == pytest.approx(scores[name]["bill"])
    assert scores["foresight"]["peak_kW"] < blind["peak_kW"]
    assert [name for name, own in scores.items() if any("only the tariff" in line for line in own["warnings"])] == [
        "baseline"
    ]


@pytest.mark.parametrize(("name", "step"), [("campus", "1 h"), ("paper_conserving", "2 min"), ("economiser", "15 min")])
def test_other_layouts_and_steps(name, step):
    plant = dcep.load_plant(name).replace({"step": step})
    weeks = dcep.synthetic_scenario(4, peak_kW=2400)
    scores = dcep.compare(plant, weeks[432:], "baseline,value,mpc", train=weeks[:432]).summary
    for own in (scores["value"], scores["mpc"]):
        assert_sound(own)
        assert own["saving"] > 0


def test_the_programme_agrees_with_trying_every_sequence():
    table = table_of(PAPER, TEST.columns, {}, 0.05)
    switching = Switching(SwitchingSettings(min_on="30 min"), PAPER, table.bench.machines)
    programme, random = Programme(table, switching, 5), np.random.default_rng(0)
    # Each move is then one level, which the store can always make.
    programme.sizes, programme._fading = np.array([4.0]), np.ones((1, 5))
    programme._most_in = programme._most_out = np.full((1, 5), 100.0)
    costs, moves = random.uniform(0, 5, (3, 8, 2)), random.integers(-1, 2, (3, 8, 2)).astype(float)
    moves[..., 0] = 0
    end, switches = random.uniform(0, 5, (8, 5)), programme.switch_costs(0.05)
    values = np.broadcast_to(end, (1, *programme.shape))
    for period in (2, 1, 0):
        values = programme.back_up(values, costs[[period]], moves[[period]], programme.hours, switches)

    def total(plan):
        mode, level, cost, started = 4, 1, 0.0, -9
        for period, (chosen, way) in enumerate(plan):
            level += int(moves[period, chosen, way])
            if not 0 <= level < 5 or (chosen < mode and period - started < 3):
                return np.inf
            cost += costs[period, chosen, way] + max(chosen - mode, 0) * switches[0, 0, 1]
            mode, started = chosen, period if chosen > mode else started
        return cost + end[mode, level]

    plans = itertools.product(itertools.product(range(8), range(2)), repeat=3)
    assert values[0, 0, 0, 4, 1] == pytest.approx(min(map(total, plans)))


def test_the_forecast_beats_holding_the_present_value():
    forecaster, rows = (
        Forecaster(600),
        np.column_stack([WEEKS.columns[k] for k in ("load_kW", "wet_bulb_C", "price_per_kWh")]),
    )
    own, held = [], []
    for step, row in enumerate(rows[:-144]):
        forecaster.observe(step * 600, tuple(row))
        if step > 576 and step % 30 == 0:
            predicted = np.column_stack(list(forecaster.predict(step * 600, 144).values()))
            np.testing.assert_allclose(predicted[0], row)
            own.append(predicted - rows[step : step + 144])
            held.append(row - rows[step : step + 144])
    assert (np.abs(own).mean(axis=(0, 1)) < np.abs(held).mean(axis=(0, 1)))[[0, 2]].all()


@pytest.mark.parametrize("name", ["mpc", "foresight"])
def test_a_plant_that_falls_short_of_its_model_is_allowed_for(name):
    run = run_of(name, {}, TEST[:72], PAPER.replace({"coil.max_return_temp": 13.8}), model=PAPER)
    assert 0 < run.summary["unmet_fraction"] < 0.005
    assert any("fallen short of its model" in line for line in run.summary["warnings"])


def test_an_idle_towers_water_is_kept_clear_of_a_rising_wet_bulb():
    days = dcep.synthetic_scenario(9, 0, peak_kW=900)[1008:]
    run = dcep.simulate(PAPER, days, "mpc-perfect")
    assert_sound(run.summary)
    assert not run["chillers.running"].all()


def test_a_supply_that_has_drifted_warm_is_brought_back():
    plant, day = dcep.load_plant("variable_primary"), TEST[:36].with_columns(price_per_kWh=0.1, wet_bulb_C=26)
    light_first = day.with_columns(load_kW=np.interp(np.arange(36), [6, 24], [1200, 2600]))
    drifted, steady = (dcep.simulate(plant, x, "foresight") for x in (light_first, day.with_columns(load_kW=2600)))
    assert drifted["power"][-6:].mean() < 1.01 * steady["power"][-6:].mean()
