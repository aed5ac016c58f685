import copy
import os
import subprocess
import sys

import attrs
import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import dcep
from dcep.gym import AgentController, PlantEnv, PlantVectorEnv

ID = "dcep/Plant-v0"
PLANTS = ["paper", "paper_conserving", "campus", "district", "economiser", "series_counterflow", "variable_primary"]
DAYS = dcep.synthetic_scenario(2)


@pytest.fixture(scope="module")
def paper():
    return dcep.load_plant("paper")


def rollout(env, policy, **reset):
    """The observations, rewards and infos of one episode."""
    observations, rewards, infos, truncated = [env.reset(**reset)[0]], [], [], False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(policy(observations[-1]))
        assert terminated is False
        observations.append(observation), rewards.append(reward), infos.append(info)
    return np.array(observations), np.array(rewards), {key: np.array([i[key] for i in infos]) for key in infos[0]}


def wild(size):
    """A policy in which any difference of observation shows."""
    return lambda observation: np.sin(np.arange(1, size + 1) * 100 * observation.sum(dtype=float))


def steady(observation):
    return np.array([-0.1, -0.2, 0, 0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PLANTS)
def test_passes_the_checker_without_warnings(name):
    check_env(gymnasium.make(ID, plant=name).unwrapped)


def run_python(code, folder=None):
    environment = os.environ | {"PYTHONPATH": str(folder)} if folder else None
    return subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize(
    ("imports", "name"),
    [
        ("import gymnasium, dcep", ID),
        ("import dcep, importlib.util; importlib.util.find_spec('gymnasium'); import gymnasium", ID),
        ("import gymnasium", f"dcep:{ID}"),
    ],
)
def test_is_registered_in_any_order_and_labels_synthetic_data(imports, name):
    done = run_python(f"{imports}; print(gymnasium.make('{name}').reset(seed=0)[1]['synthetic'])")
    assert done.stdout == "True\n", done.stderr


def test_dcep_stays_light_and_explains_a_missing_gymnasium():
    code = (
        "import sys, dcep; print({'gymnasium', 'numpy'} & set(sys.modules)); sys.modules['gymnasium'] = None; dcep.gym"
    )
    done = run_python(code)
    assert done.stdout == "set()\n"
    assert "pip install gymnasium" in done.stderr


def test_takes_files(tmp_path):
    attrs.evolve(DAYS, synthetic=False).save(tmp_path / "days.csv")
    (tmp_path / "flat.json").write_text('{"energyratestructure": [[{"rate": 0.25}]]}')
    env = gymnasium.make(ID, plant="paper", scenario=str(tmp_path / "days.csv"), tariff=tmp_path / "flat.json")
    assert env.reset(options={"start": 3})[1] == {"row": 3, "synthetic": False}
    info = env.step(steady(None))[4]
    assert info["cost"] == pytest.approx(info["power"] * 0.25 / 6)


def test_starts_are_seeded_and_cover_every_row_that_leaves_a_whole_episode(paper):
    env = PlantEnv(paper, DAYS[:10])
    starts = [[env.reset(seed=None if n else seed)[1]["row"] for n in range(60)] for seed in (1, 1, 2)]
    assert starts[0] == starts[1] != starts[2]
    assert set(starts[0]) == set(range(6))


def test_episodes_and_data_end_in_truncation(paper):
    env = PlantEnv(paper, DAYS, episode_steps=20)
    with pytest.raises(ResetNeeded):
        env.step(steady(None))
    assert len(rollout(env, steady, seed=0)[1]) == 20
    observations, _, info = rollout(env, steady, options={"start": len(DAYS) - 3})
    assert info["row"].tolist() == [286, 287, 288]
    assert observations[-1] in env.observation_space
    with pytest.raises(ResetNeeded):
        env.step(steady(None))


def test_actions_span_the_ranges_and_whole_numbers_have_equal_bins(paper):
    envs = PlantVectorEnv(82, paper, DAYS)
    envs.reset(seed=0)
    actions = np.tile([0.0, -1, -2 / 3, 0, 0], (82, 1))  # the tank alone can feed the pump
    actions[:, 0] = actions[:, 3] = [-1, *np.arange(-79, 80, 2) / 80, 1]
    info = envs.step(actions)[4]
    assert np.bincount(info["inputs"][:, 0].astype(int)).tolist() == [11, 10, 10, 10, 10, 10, 10, 11]
    assert info["inputs"][:, 3] == pytest.approx(160 + 140 * actions[:, 3])
    assert not info["repaired"].any()


def test_repairs_are_reported(paper):
    env = PlantEnv(paper, DAYS)
    env.reset(seed=0)
    info = env.step([-0.6, 1, 0, 0, 7])[4]
    assert info["repaired"] is True
    assert info["repaired_inputs"].tolist() == [False, True, True, False, True]
    assert (info["inputs"][1] + info["inputs"][2], info["inputs"][4]) == pytest.approx((50, 350))


@pytest.mark.parametrize(
    ("action", "message"),
    [([0, 0, np.nan, 0, 0], "tank.flow"), ([np.inf, 0, 0, 0, 0], "running"), ([0], "shape"), ({}, "is a dict")],
)
def test_a_bad_action_is_an_error_and_changes_nothing(paper, action, message):
    env = PlantEnv(paper, DAYS)
    env.reset(options={"start": 0})
    with pytest.raises(dcep.InputError, match=message):
        env.step(action)
    assert env.step(steady(None))[4]["row"] == 1
    with pytest.raises(dcep.InputError, match=f"'mine', at step 0.*{message}"):
        dcep.simulate(paper, DAYS, AgentController(lambda observation: action, "mine"))


@pytest.mark.parametrize(
    "settings",
    [{"episode_steps": 289}, {"episode_steps": 2.5}, {"unmet_penalty": -1}, {"start_cost": np.nan}, {"steps": 3}],
)
def test_bad_settings_are_refused(paper, settings):
    with pytest.raises(dcep.InputError, match=next(iter(settings))):
        PlantEnv(paper, DAYS, **settings)


@pytest.mark.parametrize("options", [{"start": 288}, {"start": -1}, {"strat": 0}])
def test_bad_options_are_refused(paper, options):
    with pytest.raises(dcep.InputError, match="start"):
        PlantEnv(paper, DAYS).reset(options=options)


def test_observations_do_not_depend_on_the_future(paper):
    later = np.arange(len(DAYS)) > 50
    changed = DAYS.with_columns(**{name: values * (1 + 0.3 * later) for name, values in DAYS.columns.items()})
    one, other = (rollout(PlantEnv(paper, days), wild(5), options={"start": 0})[0] for days in (DAYS, changed))
    assert np.array_equal(one[:51], other[:51])
    assert (one[51, 4:9] != other[51, 4:9]).all()


@pytest.mark.parametrize("price", [0.0, -0.05, 2000.0])
def test_odd_prices_and_no_load_stay_finite(paper, price):
    observations, rewards, _ = rollout(
        PlantEnv(paper, DAYS.with_columns(price_per_kWh=price, load_kW=0)), wild(5), seed=0
    )
    assert np.isfinite(rewards).all()
    assert np.abs(observations).max() < 100


@pytest.mark.parametrize(
    "prices", [0.0, -0.05, np.where(np.arange(288) % 36, 0.03, 9.0), DAYS.columns["price_per_kWh"]]
)
def test_shedding_load_does_not_pay(paper, prices):
    env = PlantEnv(paper, DAYS.with_columns(price_per_kWh=prices), violation_cost=0)
    _, served, info = rollout(env, steady, options={"start": 0})
    assert info["unmet_kWh"].sum() < 1e-6
    for shedding in ([-1, -1, -1, -1, -1], [-0.6, -0.8, 0, -0.5, -0.5]):
        _, rewards, info = rollout(env, lambda observation, action=shedding: action, options={"start": 0})
        shed = info["unmet_kWh"] > 0
        assert shed.mean() > 0.9
        assert (rewards[shed] < served[shed]).all()
        assert rewards.sum() < served.sum()


@pytest.mark.parametrize("name", PLANTS)
def test_an_agent_sees_and_scores_the_same_as_a_controller(name):
    plant, seen = dcep.load_plant(name), []
    scenario, policy = PlantEnv(plant).scenario[:160], wild(len(plant.inputs))
    env = PlantEnv(plant, scenario, episode_steps=160, unmet_penalty=3, start_cost=7, violation_cost=11)
    observations, rewards, info = rollout(env, policy)
    agent = AgentController(lambda observation: seen.append(observation) or policy(observation))
    dcep.simulate(plant, scenario[:5], agent)  # must leave no trace
    run = dcep.simulate(plant, scenario, agent)
    assert data_equivalence(np.array(seen[5:]), observations[:-1], exact=True)
    assert observations.shape[1] == len(env.observation_names)
    assert np.array_equal(run.inputs, info["inputs"])
    assert list(run.repairs) == np.flatnonzero(info["repaired"]).tolist() != []
    assert list(run.violations) == np.flatnonzero(info["violated"]).tolist()

    summary, price = run.summary, run["price_per_kWh"]
    unmet = (run["load_kW"] - run["cooling"]) * plant.step / 3600
    assert (info["cost"].sum(), info["starts"].sum()) == pytest.approx((summary["bill"], summary["starts"]))
    penalties = 3 * unmet @ np.maximum(price, price.mean()) + 7 * summary["starts"] + 11 * summary["limit_violations"]
    stored = -sum(run.ledger["stored"].values()) * 0.2 * price.mean()
    assert -rewards.sum() == pytest.approx(summary["bill"] + penalties + stored)


def test_an_agent_is_named_as_module_and_class(tmp_path, monkeypatch):
    (tmp_path / "my_agent.py").write_text(
        "from dcep.gym import AgentController\n"
        "class Steady(AgentController):\n    def act(self, observation): return [-0.1, -0.2, 0, 0, 0]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    summary = dcep.compare("paper", DAYS, ["baseline", "my_agent:Steady", AgentController(steady, "mine")]).summary
    assert summary["Steady"]["saving"] == summary["mine"]["saving"] != 0
    with pytest.raises(dcep.InputError, match="needs a function"):
        AgentController()


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("name", ["paper", "campus"])
def test_the_vector_environment_equals_gymnasiums_own_over_single_ones(name, mode):
    settings = {"plant": name, "scenario": DAYS, "episode_steps": 9, "max_episode_steps": 6}
    native = gymnasium.make_vec(ID, 3, autoreset_mode=mode, **settings)
    looped = gymnasium.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    assert isinstance(native, PlantVectorEnv)
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)

    def same(call):
        ours, theirs = call(native), call(looped)
        assert data_equivalence(ours, theirs, exact=True)
        return ours

    same(lambda envs: envs.reset(seed=5))
    native.action_space.seed(0)
    ended = 0
    for step in range(30):
        actions = native.action_space.sample()
        truncated = same(lambda envs, actions=actions: envs.step(actions))[3]
        ended += truncated.sum()
        # One copy falls out of step, so that resets and steps share a call.
        mask = (truncated & (mode is AutoresetMode.DISABLED)) | [step == 15, False, False]
        if mask.any():
            same(lambda envs, mask=mask: envs.reset(options={"reset_mask": mask}))
    assert ended >= 10


def test_the_vector_environment_refuses_misuse(paper):
    envs, actions = PlantVectorEnv(2, paper, DAYS, episode_steps=1, autoreset_mode="Disabled"), np.zeros((2, 5))
    with pytest.raises(ResetNeeded):
        envs.step(actions)
    with pytest.raises(dcep.InputError, match="2 copies"):
        envs.reset(seed=[1, 2, 3])
    envs.reset()
    for wrong in (actions[0], np.add(actions, [[0], [np.nan]])):
        with pytest.raises(dcep.InputError, match="The action"):
            envs.step(wrong)
    assert envs.step(actions)[3].all()
    with pytest.raises(ResetNeeded):
        envs.step(actions)


def test_a_copy_carries_on_alike(paper):
    env = PlantEnv(paper, DAYS)
    env.reset(seed=0)
    env.step(steady(None))
    assert data_equivalence(copy.deepcopy(env).step(np.ones(5)), env.step(np.ones(5)), exact=True)
