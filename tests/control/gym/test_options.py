"""The few actions, the further observations, and the whole bill in the reward."""

import copy
import json

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import dcep
from dcep.gym import AgentController, PlantEnv, PlantVectorEnv
from dcep_control.gym.agent import OVERRULED

DAYS = dcep.synthetic_scenario(2, start="2024-06-30")
HOURS = np.arange(len(DAYS)) / 6
AT_A_SITE = DAYS.with_columns(
    site_kW=600 * np.sin(HOURS) - 100, dry_bulb_C=30 + np.sin(HOURS / 4), export_price_per_kWh=0.01
)


@pytest.fixture(scope="module")
def paper():
    return dcep.load_plant("paper")


def rollout(env, policy, start=0):
    observations, rewards, infos, truncated = [env.reset(options={"start": start})[0]], [], [], False
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy(observations[-1]))
        observations.append(observation), rewards.append(reward), infos.append(info)
    return np.array(observations), np.array(rewards), {key: np.array([i[key] for i in infos]) for key in infos[0]}


def wild(observation):
    return np.sin(np.arange(1, 3) * 100 * observation.sum(dtype=float))


@pytest.mark.filterwarnings("error")
def test_the_rates_pass_the_checker_and_survive_a_copy(paper):
    env = gymnasium.make("dcep/Plant-v0", plant=paper, scenario=DAYS, actions="rates").unwrapped
    check_env(env)
    assert env.action_names == ("machines", "tank.rate")
    assert env.observation_names == (*PlantEnv(paper, DAYS).observation_names, "tank.level")
    assert data_equivalence(copy.deepcopy(env).step([0.2, 1]), env.step([0.2, 1]), exact=True)


def test_the_machines_and_the_rate_are_obeyed_where_the_load_allows(paper):
    # A rate is in kW and the level is by mass, so they agree only with the tank as warm as the water that returns.
    initial, steady = {"tank.warm_temp": 14.8}, DAYS.with_columns(load_kW=1500)
    envs = PlantVectorEnv(5, paper, steady, actions="rates", episode_steps=6, initial=initial)
    before = envs.reset(options={"start": 0})[0][:, -1]
    for _ in range(6):
        observations, _, _, _, info = envs.step([[0.1, -1], [0.1, -0.5], [0.1, 0], [0.1, 0.5], [0.1, 1]])
        assert info["inputs"][:, 0].tolist() == [4] * 5
        assert not info["overruled"].any()
    gains = observations[:, -1] - before
    assert gains / gains[-1] == pytest.approx([-1, -0.5, 0, 0.5, 1], abs=0.15)
    assert gains[-1] > 0.1


def test_the_load_comes_before_the_action(paper):
    observations, _, info = rollout(PlantEnv(paper, DAYS, actions="rates", episode_steps=90), lambda _: [-1, -1])
    assert info["unmet_kWh"].sum() < 1e-6
    assert not (info["violated"] | info["repaired"]).any()
    assert info["inputs"][-1, 0] > 0 and observations[-1, -1] < -0.8


def test_more_machines_start_where_the_rate_needs_them(paper):
    envs = PlantVectorEnv(3, paper, DAYS.with_columns(load_kW=2000), actions="rates", episode_steps=6)
    envs.reset(options={"start": 0})
    infos = [envs.step([[-1, -1], [-1, 0], [-1, 1]])[4] for _ in range(6)]
    assert (np.diff(infos[-1]["inputs"][:, 0]) > 0).all()
    assert sum(info["starts"].sum() for info in infos) == 0


@pytest.mark.parametrize("name", ["campus", "ice"])
def test_random_rates_meet_the_load_with_no_repair(name):
    envs = PlantVectorEnv(4, name, actions="rates")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(12):
        info = envs.step(envs.action_space.sample())[4]
        assert info["unmet_kWh"].max() < 1e-3
        assert not (info["violated"] | info["repaired"]).any()


def test_outages_bind_the_rates(paper):
    env = PlantEnv(paper, DAYS.with_columns(**{"chillers.available": 4}), actions="rates", episode_steps=3)
    info = rollout(env, lambda _: [1, 0])[2]
    assert info["inputs"][:, 0].tolist() == [4] * 3
    assert info["overruled"].all() and not info["repaired"].any()


def test_an_agent_sees_and_does_the_same_as_a_controller(paper):
    options, seen = {"actions": "rates", "observe": ["dry_bulb", "site", "peak"]}, []
    scenario = AT_A_SITE[120:170]  # a month ends in it
    env = PlantEnv(paper, scenario, episode_steps=50, **options)
    observations, _, info = rollout(env, lambda now: 1.1 * wild(now))
    agent = AgentController(lambda now: seen.append(now) or 1.1 * wild(now), **options)
    run = dcep.simulate(paper, scenario, agent)
    assert data_equivalence(np.array(seen), observations[:-1], exact=True)
    assert np.array_equal(run.inputs, info["inputs"])
    assert run.events[OVERRULED] == info["overruled"].sum() > 0
    assert info["cost"].sum() == pytest.approx(run.summary["bill"])

    named = dict(zip(env.observation_names, observations[:-1].T, strict=True))
    full_power = 0.2 * 7 * paper.components["chillers"].capacity
    assert 25 + 10 * named["dry_bulb"] == pytest.approx(run["dry_bulb_C"])
    peaks, metered = (named["peak"] + named["site"]) * full_power, run["power"] + run["site_kW"]
    assert peaks[[0, 23, 24, 49]] == pytest.approx([0, metered[:23].max(), 0, metered[24:49].max()], abs=1e-3)


def test_copies_with_rates_do_not_affect_each_other(paper):
    many, one = PlantVectorEnv(3, paper, DAYS, actions="rates"), PlantEnv(paper, DAYS, actions="rates")
    many.reset(seed=0), one.reset(seed=1)
    for actions in np.random.default_rng(0).uniform(-1, 1, (10, 3, 2)):
        assert many.step(actions)[4]["inputs"][1] == pytest.approx(one.step(actions[1])[4]["inputs"])


def test_what_else_a_plant_buys_is_in_the_cost():
    env = PlantEnv("heat_recovery", episode_steps=6)
    scenario = env.scenario[:6].with_columns(heating_kW=500)
    env, action = PlantEnv(env.plant, scenario, episode_steps=6), np.full(len(env.action_names), -0.9)
    run = dcep.simulate(env.plant, scenario, AgentController(lambda _: action))
    assert run["other_cost"].any()
    assert rollout(env, lambda _: action)[2]["cost"].sum() == pytest.approx(run.summary["bill"])


@pytest.mark.parametrize("further", [{}, {"demandwindow": 15}, {"lookbackpercent": 0.99, "lookbackrange": 11}])
@pytest.mark.parametrize("scenario", [DAYS, AT_A_SITE])
def test_an_episode_pays_the_demand_charges_of_its_bill(paper, tmp_path, scenario, further):
    afternoons = [[0] * 12 + [1] * 6 + [0] * 6] * 12
    tariff = {
        "energyratestructure": [[{"rate": 0.1}]],
        "flatdemandstructure": [[{"rate": 10, "max": 300}, {"rate": 20}]],
        "flatdemandmonths": [0] * 12,
        "demandratestructure": [[{"rate": 0}], [{"rate": 7}]],
        "demandweekdayschedule": afternoons,
        "demandweekendschedule": afternoons,
    }
    (path := tmp_path / "tariff.json").write_text(json.dumps(tariff | further))

    def policy(observation):
        return [0.1, -0.2, 0, *wild(observation)]

    plain, charged = (
        rollout(PlantEnv(paper, scenario, tariff=path, episode_steps=150, demand_charges=is_on), policy, start=79)
        for is_on in (False, True)
    )
    info, rows = charged[2], scenario[79:229]
    bill = dcep.read_tariff(path).bill(rows.clock, rows.step, info["power"], rows.columns)
    assert info["demand_cost"].sum() == pytest.approx(bill.items["flat_demand"] + bill.items["time_of_use_demand"])
    assert info["cost"].sum() + info["demand_cost"].sum() == pytest.approx(bill.total)
    assert plain[1] - charged[1] == pytest.approx(info["demand_cost"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"actions": "rate"}, "rates"),
        ({"observe": ["level"]}, "levels"),
        ({"observe": 3}, "cannot hold 3"),
        ({"observe": ["dry_bulb"]}, "no column dry_bulb_C"),
        ({"demand_charges": True}, "needs a tariff"),
        ({"demand_charges": "no"}, "True or False"),
    ],
)
def test_bad_options_are_refused(paper, settings, message):
    with pytest.raises(dcep.InputError, match=message):
        PlantEnv(paper, DAYS, **settings)
