"""Runs within a site: further columns, outages, caps, reserves, the meter, and what the scores make of them."""

import attrs
import numpy as np
import pytest

import dcep
import dcep.gym
from dcep_control.running.repair import Repair
from own_parts import Battery, Latent, with_latent_store

PAPER = dcep.load_plant("paper")
HOURS = dcep.synthetic_scenario(1)[:12].with_columns(load_kW=1500, wet_bulb_C=24, price_per_kWh=0.1)
STEADY = {
    "chillers.running": 2,
    "secondary_pump.flow": 72,
    "tank.flow": 0,
    "condenser_pump.flow": 90,
    "tower.air_flow": 90,
}
LATE = np.arange(12) >= 8


def replay(scenario=HOURS, plant=PAPER, base=STEADY, tariff=None, **changes):
    inputs = {name: np.broadcast_to(value, len(scenario)) for name, value in (base | changes).items()}
    return dcep.simulate(plant, scenario, inputs=inputs, tariff=tariff)


def with_part(part):
    return dcep.Plant({**PAPER.components, "own": part}, PAPER.layout.connections, outlets="delay")


def said(run):
    return " ".join(run.summary["warnings"])


def test_a_price_spike_does_not_change_what_leftover_cold_is_worth():
    calm = replay(**{"tank.flow": -20})
    spiked = replay(HOURS.with_columns(price_per_kWh=np.where(np.arange(12) == 3, 9, 0.1)), **{"tank.flow": -20})
    settlements = [run.summary["settled_cost"] - run.summary["bill"] for run in (calm, spiked)]
    assert settlements[0] > 1 and settlements[1] == pytest.approx(settlements[0])


@pytest.mark.parametrize("usual", [0.1, -0.1])
def test_unmet_load_costs_the_greater_of_its_price_and_the_usual_one(usual):
    prices = np.array([usual] * 8 + [5, 5, -1, -1])
    run = replay(HOURS.with_columns(price_per_kWh=prices, load_kW=np.where(LATE, 6000, 1500)))
    unmet, floor = (run["load_kW"] - run["cooling"]) / 6, max(usual, 0)
    stock = -sum(run.ledger["stored"].values()) * run["power"].sum() / run["cooling"].sum() * floor
    assert unmet[8:].min() > 100
    expected = run.summary["bill"] + stock + 5 * unmet[8:10].sum() + floor * unmet[10:].sum()
    assert run.summary["settled_cost"] == pytest.approx(expected)


def test_a_users_latent_store_is_settled():
    plant = with_latent_store(Latent())
    command = {name: item.start for name, item in plant.inputs.items()} | {"valve.position": 0.5}
    run = replay(plant=plant, base=command)
    melted = 6000 * (0.5 - run.states[-1, list(plant.states).index("store.frozen")])
    water = -sum(heat for name, heat in run.ledger["stored"].items() if name != "store")
    water += 100 * 150 * 4.186 * (run.states[-1, list(plant.states).index("store.outlet_temp")] - 6) / 3600
    worth = (melted + water) * run["power"].sum() / run["cooling"].sum() * 0.1
    assert melted > 300 and run.summary["settled_cost"] - run.summary["bill"] == pytest.approx(worth)


def test_a_battery_earns_nothing_by_exporting_and_its_lost_charge_is_named():
    run = replay(plant=with_part(Battery(size=5000, rate=900)), **{"own.charging": -900})
    assert run["power"].max() < 0 and run.summary["bill"] == 0
    assert "exported in 12 of 12 steps, which earned nothing" in said(run) and "own went from 50% to 14%" in said(run)


@attrs.frozen
class Machines(dcep.Component):
    def declare(self, model):
        model.draws(5 * model.input("on", "1", lower=0, upper=3, integer=True), to_water=0)


def test_a_users_machines_count_in_starts_and_can_be_out():
    plant, on = with_part(Machines()), {"own.on": np.arange(12) % 4}
    assert replay(plant=plant, **on).summary["starts"] == 9
    assert replay(HOURS.with_columns(**{"own.available": 1}), plant, **on).summary["starts"] == 3


def test_a_controller_sees_the_other_columns_and_the_last_outputs_and_unread_columns_are_named():
    seen = []

    class Reader(dcep.Controller):
        def decide(self, observation):
            seen.append((observation.columns["occupancy"], observation.last_outputs.get("chillers.cooling")))
            return STEADY

    scenario = HOURS.with_columns(occupancy=np.arange(12), humidity=0.5, max_power=300, coincident_peak=0)
    run = dcep.simulate(PAPER, scenario, Reader())
    assert seen[:3] == [(0, None), (1, run["chillers.cooling"][0]), (2, run["chillers.cooling"][1])]
    assert "scenario: humidity, max_power (did you mean max_power_kW?), coincident_peak." in said(run)
    assert "Nothing in this run uses" not in said(replay())


def test_a_repair_names_its_cause():
    run = replay(**{"secondary_pump.flow": np.where(LATE, 200, 72)})
    assert list(run.repair_causes) == [8, 9, 10, 11]
    (cause,) = run.repair_causes[8]
    assert cause == "bypass.flow_reversed"
    assert f"They broke {cause} (4)" in said(run) and run.to_frame()["repair_causes"][8] == cause


def test_an_outage_binds_any_controller_and_the_repair_starts_no_machine_that_is_out():
    run = replay(HOURS.with_columns(**{"chillers.available": np.where(LATE, 1, 7)}))
    assert run["chillers.running"].tolist() == [2] * 8 + [1] * 4
    assert run.repair_causes == {row: ["chillers.available"] for row in range(8, 12)}
    assert "Machines were out (chillers.available) in 4 of 12 steps" in said(run)


@pytest.mark.parametrize(("left", "words"), [(1, "does not show that the load can be met"), (3, "The load was met")])
def test_an_outage_is_not_called_safe_on_the_strength_of_a_violated_limit(left, words):
    plant = dcep.load_plant("campus").replace({"bypass.reversible": False})
    assert words in said(dcep.simulate(plant, HOURS.with_columns(load_kW=3500, **{"chillers.available": left})))


def test_the_repairs_search_keeps_within_an_outage():
    plant = dcep.Plant({**PAPER.components, "own": Needy()}, PAPER.layout.connections, outlets="delay")
    names, repair = list(plant.inputs), Repair(plant)
    state, weather = np.array(list(plant.initial_state().values())), plant.disturbance_values(HOURS.columns)[0]
    command = np.array([(STEADY | {"own.running": 0, "own.spare": 0})[name] for name in names], float)
    upper = np.tile(repair.upper, (2, 1))
    upper[[0, 1], [names.index("own.running"), names.index("own.spare")]] = 0
    repaired = repair.batch(np.tile(state, (2, 1)), command, weather, upper)
    assert repaired[:, [names.index("own.running"), names.index("own.spare")]].tolist() == [[0, 1], [1, 0]]


@attrs.frozen
class Needy(dcep.Component):
    def declare(self, model):
        running, spare = (model.input(name, "1", lower=0, upper=1, integer=True) for name in ("running", "spare"))
        model.require("one_runs", running + spare >= 1)


def test_each_miss_of_a_cap_or_a_reserve_is_reported(tmp_path):
    limits = {"max_power_kW": np.where(LATE, 100, np.nan), "tank.min_level": 0.4}
    run = replay(HOURS.with_columns(**limits), **{"tank.flow": -20})
    low = np.flatnonzero(run["tank.cold_mass"] / PAPER.components["tank"].size < 0.4).tolist()
    assert 0 < len(low) < 12 and (run.summary["cap_misses"], run.summary["reserve_misses"]) == (4, len(low))
    assert [row for row, names in run.misses.items() if "tank.min_level" in names] == low
    assert run.to_frame()["missed_limits"][11] == "max_power_kW tank.min_level"
    assert "max_power_kW was exceeded in 4 of its 4 steps, first at 2024-06-03T01:20" in said(run)
    dcep.Results([run]).save(tmp_path)
    assert "over cap" in (tmp_path / "report.html").read_text()


def test_carbon_is_that_of_what_the_plant_adds_to_imports_and_is_not_billed():
    alone, green = replay(), replay(HOURS.with_columns(carbon_kg_per_kWh=0.4, site_kW=np.where(LATE, -5000, 100)))
    bought = alone["power"][:8].sum() / 6
    assert "carbon_kg" not in alone.summary
    assert (green.summary["carbon_kg"], green.summary["bill"]) == pytest.approx((0.4 * bought, 0.1 * bought))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"chiller.available": 1}, "names no component of paper. Did you mean 'chillers'"),
        ({"tank.available": 1}, "has no machines"),
        ({"chillers.available": -1}, "row 1 .* negative or not a whole number"),
        ({"chillers.available": 1.5}, "not a whole number"),
        ({"tank.min_level": 30}, "outside 0 to 1"),
        ({"tank.min_level": 1}, "the fullest that tank can be"),
        ({"chillers.min_level": 0.5}, "is not a store. Choose from: tank"),
        ({"max_power_kW": -1}, "negative"),
        ({"carbon_kg_per_kWh": 400}, "not g"),
        ({"site_kw": 400}, "Did you mean 'site_kW'"),
    ],
)
def test_an_impossible_column_is_refused(columns, words):
    with pytest.raises(dcep.InputError, match=words):
        dcep.simulate(PAPER, HOURS.with_columns(**columns))


def test_limits_are_held_between_rows_and_the_strictest_holds_within_a_step():
    limits = {"max_power_kW": [np.nan, 300, 200, np.nan], "a.available": [2, 0, 2, 2], "b.min_level": [0, 0.5, 0, 0]}
    scenario = HOURS[:4].with_columns(**limits, site_kW=[0, 10, 20, 40])
    coarse, fine = scenario.resample(1200).columns, scenario.resample(300).columns
    assert [coarse[name].tolist() for name in (*limits, "site_kW")] == [[300, 200], [0, 2], [0.5, 0], [5, 30]]
    assert all(fine[name].tolist() == np.repeat(scenario.columns[name], 2).tolist() for name in (*limits, "site_kW"))
    again = dcep.Scenario.from_frame(scenario.to_frame().assign(remark="text"))
    assert again.columns.keys() == scenario.columns.keys() and "left out remark" in again.notes[0]


def test_an_outage_binds_the_plants_own_step_and_the_environment():
    conditions = {"load_kW": 500, "wet_bulb_C": 24}
    one, out = (
        PAPER.advance(PAPER.initial_state(), STEADY | {"chillers.running": running}, conditions | more)
        for running, more in ((1, {}), (2, {"chillers.available": 1}))
    )
    assert one == out
    env = dcep.gym.PlantEnv(PAPER, HOURS.with_columns(**{"chillers.available": 1}))
    env.reset(seed=0)
    info = env.step(env.action_space.high)[-1]
    assert info["inputs"][env.action_names.index("chillers.running")] == 1
