"""What every rule-based controller does with outages, ice, heat recovery and another controller's inputs."""

import numpy as np
import pytest

import dcep
from dcep_control.registry import NAMES, make_controller

RULES = ["baseline", "schedule", "guideline36"]
DAY = dcep.synthetic_scenario(1, peak_kW=3600)
HOURS = np.arange(len(DAY)) / 6


def assert_sound(run):
    assert run.summary["unmet_fraction"] < 1e-4
    assert (run.summary["limit_violations"], run.summary["repaired_commands"]) == (0, 0), run.summary["warnings"]


def test_the_registry_tells_which_controllers_are_rule_based():
    assert {name for name in NAMES if make_controller(name).is_rule_based} == {*RULES, "tuned"}
    assert dcep.simulate("paper", DAY[:2], "schedule").provenance["rule_based"]


@pytest.mark.parametrize("controller", [*RULES, "tuned"])
def test_the_next_machines_start_in_an_outage(controller):
    is_out = (HOURS >= 3) & (HOURS < 6)
    hours = DAY.with_columns(load_kW=1200, **{"large.available": 1 - is_out, "tower.available": 3 - 2 * is_out})[:54]
    plant = dcep.load_plant("variable_primary").replace({"schedule.order": ["large"], "tower.cells": 3})
    run = dcep.simulate(plant, hours, controller, train=DAY[:12] if controller == "tuned" else None)
    assert_sound(run)
    assert not run["large.running"][18:36].any() and run["medium.running"][18:36].all()
    assert run["large.running"][0] == run["large.running"][-1] == 1


@pytest.mark.parametrize("controller", RULES)
def test_in_an_outage_a_tank_gives_what_is_lacking_even_from_its_thermocline(controller):
    plant = dcep.load_plant("campus").replace({"tank.start_level": 0.15})
    run = dcep.simulate(plant, DAY[:9].with_columns(load_kW=3300, **{"chillers.available": 2}), controller)
    assert_sound(run)
    assert (run["chillers.running"] == 2).all() and (run["tank.flow"] < -5).all() and (run["tank.flow"] > -30).all()


@pytest.mark.parametrize("controller", RULES)
def test_air_cooled_chillers_are_staged_on_their_capacity_at_the_dry_bulb(controller):
    plant = dcep.load_plant("air_cooled").replace({"baseline.hold": {"tank.flow": 0}})
    runs = [dcep.simulate(plant, DAY[:6].with_columns(load_kW=2250, dry_bulb_C=air), controller) for air in (25, 48)]
    for run, running in zip(runs, (2, 3), strict=True):
        assert_sound(run)
        assert (run["chillers.running"] == running).all()


@pytest.mark.parametrize("controller", RULES)
def test_ice_is_made_when_power_is_cheap_and_melted_when_it_is_dear(controller):
    day = DAY.with_columns(price_per_kWh=np.where((HOURS >= 1) & (HOURS < 9), 0.05, 0.15))
    run = dcep.simulate("ice", day, controller, train=day)
    assert_sound(run)
    is_cheap = run["price_per_kWh"] < 0.1
    assert run["ice.freezing"][is_cheap].sum() > 0.95 * run["ice.freezing"].sum() > 6 * 2000
    assert run["ice.melting"][~is_cheap].sum() > 0.95 * run["ice.melting"].sum() > 6 * 2000


@pytest.mark.parametrize("controller", RULES)
def test_with_a_flat_price_ice_is_made_only_for_a_peak_beyond_the_chillers(controller):
    days = dcep.synthetic_scenario(2)
    is_peak = np.abs(np.arange(len(days)) / 6 % 24 - 15) < 2
    days = days.with_columns(price_per_kWh=0.1, load_kW=np.where(is_peak, 4300, 1500))
    plant = dcep.load_plant("ice").replace({"ice.start_level": 0.1})
    assert not dcep.simulate(plant, days[:144], controller, train=days)["ice.freezing"].any()
    run = dcep.simulate(plant.replace({"chillers.count": 3}), days, controller, train=days)
    assert_sound(run)
    assert run["ice.melting"][is_peak].mean() > 200


@pytest.mark.parametrize("controller", RULES)
def test_heat_is_recovered_while_there_is_a_heating_load(controller):
    run = dcep.simulate("heat_recovery", DAY[:72].with_columns(heating_kW=600.0 * (HOURS[:72] < 6)), controller)
    assert_sound(run)
    assert run["recovery.running"].tolist() == [1] * 36 + [0] * 36 and not run["hot_pump.flow"][36:].any()
    assert run["heating.heat_recovered"][6:36].min() > 0.95 * 600


class Some(dcep.Controller):
    def __init__(self, rest, decide):
        self.other_inputs_from, self.decide = rest, decide


@pytest.mark.parametrize("rest", RULES)
def test_the_rules_stage_the_chillers_for_a_users_tank_schedule(rest):
    asked = np.where(HOURS < 8, 50, -25)
    run = dcep.simulate("campus", DAY, Some(rest, lambda seen: {"tank.flow": asked[seen.index]}))
    assert_sound(run)
    is_cut = np.abs(run["tank.flow"] - asked) > 1e-6
    assert not is_cut[:12].any() and not is_cut[48:96].any() and (run["tank.flow"] * asked >= 0).all()
    assert run["tank.level"][is_cut & (asked > 0)].min() > 0.8
    assert list(run.summary["events"].values()) == [is_cut.sum()]
    assert run.name == "Some" and not run.provenance["rule_based"]


@pytest.mark.parametrize("rest", RULES)
def test_two_tanks_may_be_asked_for_opposite_flows(rest):
    hours = dcep.synthetic_scenario(0.1, peak_kW=40_000)
    run = dcep.simulate("district", hours, Some(rest, lambda seen: {"tank_1.flow": 100, "tank_2.flow": -40}))
    assert_sound(run)
    assert (run["tank_1.flow"] == 100).all() and (run["tank_2.flow"] == -40).all()


@pytest.mark.parametrize("rest", RULES)
def test_a_users_setpoint_makes_ice(rest):
    run = dcep.simulate("ice", DAY[:18], Some(rest, lambda seen: {"chillers.setpoint": -5}))
    assert_sound(run)
    assert run["ice.freezing"][3:].min() > 500


def test_pumps_and_the_tank_follow_a_users_chillers():
    run = dcep.simulate(
        "campus", DAY[:12].with_columns(load_kW=2000), Some("schedule", lambda _: {"chillers.running": 1})
    )
    assert_sound(run)
    assert (run["chillers.running"] == 1).all() and run["tank.flow"].max() < -10


def test_the_other_controller_takes_its_settings():
    own = Some("baseline", lambda seen: {"tower_1.fan_speed": 0.9})
    run = dcep.simulate("campus", DAY[:36], own, settings={"baseline.tank_rate": 0})
    assert (run["tower_1.fan_speed"] == 0.9).all() and not run["tank.flow"].any()


@pytest.mark.parametrize(
    ("rest", "command", "words"),
    [
        (None, {"tank.flow": 0}, "left out .* other_inputs_from"),
        ("shedule", {}, "not a built-in controller.*'schedule'"),
        ("schedule", {"tank.flwo": 0}, "not an input"),
        ("schedule", {"tank.flow": float("nan")}, "never NaN"),
        ("schedule", None, "returned a NoneType"),
    ],
)
def test_a_wrong_command_is_still_an_error(rest, command, words):
    with pytest.raises(dcep.InputError, match=words):
        dcep.simulate("paper", DAY, Some(rest, lambda seen: command))
