"""Planners steer what components declare, whatever it is."""

import ast
from pathlib import Path

import numpy as np
import pytest

import dcep
import dcep_control.planning
from dcep.components import TwoTank
from own_parts import Battery, Latent, with_latent_store
from small_plants import Machine, plant_of, tank

CLOCK = np.arange("2024-07-01", "2024-07-03", 1800, dtype="datetime64[s]")
HOUR = np.arange(len(CLOCK)) / 2 % 24
SHAPE = 0.5 + 0.5 * np.exp(-(((HOUR - 15) / 4) ** 2))
IS_DAY = (HOUR >= 8) & (HOUR < 22)
NIGHT_RATE = np.where(IS_DAY, 0.15, 0.05)


def days(peak, price=NIGHT_RATE, **more):
    columns = {"load_kW": peak * SHAPE, "wet_bulb_C": 24, "price_per_kWh": price} | more
    return dcep.Scenario(CLOCK, 1800, {name: value + 0 * HOUR for name, value in columns.items()})


def planned(plant, scenario, name="mpc-perfect", **options):
    run = dcep.simulate(plant, scenario, name, **options)
    assert (run.summary["limit_violations"], run.summary["repaired_commands"], run.events) == (0, 0, {})
    assert run.summary["unmet_fraction"] < 1e-6
    return run


def cost(run):
    return run.summary["settled_cost"]


@pytest.fixture(scope="module")
def bare():
    return planned(plant_of({"chillers": Machine()}), days(1500))


def test_the_planner_names_no_equipment_and_no_rule_but_its_fallback():
    for path in Path(dcep_control.planning.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.module.startswith("dcep_components.base") or "dcep_components" not in node.module, path
                assert path.name == "fallback.py" or ".rules" not in node.module, path


def test_compare_runs_with_no_baseline_and_says_so():
    results = dcep.compare(plant_of({"chillers": Machine()}), days(1500)[:12], "baseline,mpc")
    assert list(results) == ["mpc"] and "baseline was left out" in " ".join(results.notes)
    assert results["mpc"].summary["unmet_fraction"] < 1e-6


def test_a_users_input_is_set_to_its_best_value(bare):
    run = planned(plant_of({"chillers": Machine(mist_kW=30)}), days(1500))
    work = (100 * run["chillers.running"] + 0.9 * run["chillers.cooling"]) / 4
    assert run["chillers.mist"][4:] == pytest.approx(0.1 * work[4:] / 60, abs=0.12)
    assert cost(run) < 0.99 * cost(bare)


def test_a_step_that_needs_ipopt_is_planned_too(bare):
    plant = plant_of({"chillers": Machine(implicit=True)})
    assert plant.system.methods()["ipopt"]
    assert planned(plant, days(1500)[:36])["power"] == pytest.approx(bare["power"][:36], rel=1e-5)


def test_staging_follows_the_dry_bulb_with_each_banks_own_minimum_times():
    plant = plant_of({"air": Machine(slope=0.04), "wet": Machine()})
    weather = days(900, 0.1, dry_bulb_C=30 + 7 * np.sin(np.pi * HOUR / 3))
    run, air = planned(plant, weather), weather.columns["dry_bulb_C"]
    assert not run["air.running"][air > 36].any() and not run["wet.running"][air < 24].any()
    assert run.summary["starts"] == pytest.approx(15, abs=1)

    held = planned(plant, weather, settings={"min_on.air": "5 h"})
    for name, is_long in (("air", True), ("wet", False)):
        edges = np.flatnonzero(np.diff(held[f"{name}.running"], prepend=0))
        assert (np.diff(edges)[2::2].min() >= 10) == is_long
    assert np.diff(planned(plant, weather, settings={"start_cost.wet": 1000})["wet.running"]).max() == 0


def test_gas_is_in_the_cost():
    plant = plant_of({"electric": Machine(), "absorber": Machine(cop=1.2, burns=True)})
    run = planned(plant, days(900, gas_price_per_kWh=0.03))
    assert (run["absorber.running"] > 0).tolist() == IS_DAY.tolist()
    assert not planned(plant, days(900, gas_price_per_kWh=0.08))["absorber.running"].any()


def test_a_floating_tank_is_planned_through_the_chillers(bare):
    run = planned(plant_of({"chillers": Machine()}, {"tank": tank(1e6, 80, controlled=False)}, True), days(1500))
    assert run["chillers.running"][~IS_DAY].mean() > run["chillers.running"][IS_DAY].mean()
    assert cost(run) < 0.85 * cost(bare)


def test_more_freedom_costs_no_more_and_each_tank_is_planned(bare):
    stores = {"big": tank(1e6, 15), "small": TwoTank(size=2e5, max_flow=20, cold_temp=6, warm_temp=13)}
    plant, price = plant_of({"chillers": Machine()}, stores), NIGHT_RATE * (1 + (HOUR % 6 >= 4))
    both = planned(plant, days(1500, price))
    for name in stores:
        assert cost(both) < cost(planned(plant, days(1500, price), settings={f"bands.{name}.flow": 0}))
    assert cost(planned(plant.replace({"big.max_flow": 30}), days(1500, price))) < 1.005 * cost(both)
    big, small = np.abs(np.diff(plant.store_levels(both.states), axis=0)).sum(axis=0)
    assert small > 2 * big > 2


def test_a_battery_is_cycled_and_exports_nothing_for_free(bare):
    run = planned(plant_of({"chillers": Machine()}, battery=Battery(size=1000, rate=600)), days(1500))
    assert run["battery.charge"][[16, 64]].min() > 0.97 and run["battery.charge"][44] < 0.03
    assert run["power"].min() > -5
    # Two days' worth is sold dear, and it ends half a charge fuller.
    assert bare.summary["bill"] - run.summary["bill"] == pytest.approx(2000 * 0.15 - 2500 * 0.05, rel=0.02)


def test_a_latent_store_is_frozen_by_inputs_that_move_together():
    run = planned(with_latent_store(Latent()).replace({"step": 1800, "residence_time": 900}), days(1400))
    assert run["store.frozen"][16] > 0.8 and run["store.frozen"][44] < 0.2
    assert run["chillers.setpoint"][~IS_DAY].min() < 4


@pytest.fixture(scope="module")
def ice():
    return dcep.load_plant("ice").replace({"step": 1800, "residence_time": 900})


def test_ice_is_made_by_night_and_melted_by_day(ice):
    run = planned(ice, days(3500), "mpc", train=days(3500))
    gains = np.diff(run["ice.level"], append=run["ice.level"][-1])[48:]
    assert gains[~IS_DAY[48:]].sum() > 0.6 and gains[IS_DAY[48:]].sum() < -0.6


def test_at_a_flat_price_only_the_ice_that_the_peak_needs_is_made(ice):
    def made(peak, **more):
        run = planned(ice, days(peak, 0.1, **more), initial={"ice.ice": 0.05})
        return np.maximum(np.diff(run["ice.level"]), 0).sum() * 12_000

    needed = np.maximum(4600 * SHAPE - 3900, 0).sum() / 2
    assert made(3000) < 600
    assert 0.3 * needed < made(4600, **{"chillers.available": 3}) < 1.5 * needed + 1200


@pytest.mark.parametrize("name", ["air_cooled", "ice", "heat_recovery", "ring"])
def test_mpc_is_no_dearer_than_any_rule(name):
    plant = dcep.load_plant(name)
    weeks = dcep.synthetic_scenario(8, peak_kW=3600)
    scores = dcep.compare(plant, weeks[1008:], "baseline,schedule,guideline36,mpc", train=weeks[:1008]).summary
    own = scores.pop("mpc")
    assert (own["limit_violations"], own["repaired_commands"]) == (0, 0) and own["unmet_fraction"] < 1e-6
    assert own["settled_cost"] <= min(other["settled_cost"] for other in scores.values())


@pytest.mark.parametrize("name", ["value", "mpc", "foresight"])
def test_a_plant_with_nothing_to_start_is_planned_through_no_load_and_too_much(name):
    plant, load = plant_of({"chillers": Machine(mist_kW=30, always=2)}), np.resize([0, 0, 900, 900, 3900, 900], 96)
    run = dcep.simulate(plant, days(900).with_columns(load_kW=load)[:12], name, train=days(900))
    assert not run.repairs and run["cooling"][:4] == pytest.approx(load[:4])
    assert run["chillers.mist"][3] > 0.2 and run.events["found no command that met the load within every limit"] >= 2
