"""Trains Stable-Baselines3's PPO on a plant, and scores it against the baseline on data that it has not seen.

    pip install stable-baselines3
    python examples/train_ppo.py --train train.csv --scenario test.csv --out ppo

The agent chooses the machines that run and each store's rate, and the planner's table fills in the rest. With
--actions inputs it sets every input itself.

Without --train and --scenario it uses synthetic weeks. Afterwards, from the folder that holds ppo/agent.zip:

    PYTHONPATH=examples dcep compare paper --scenario test.csv --controllers baseline,train_ppo:TrainedPPO
"""

import argparse
import json
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import dcep
from dcep.gym import AgentController

COPIES = 64
CLIP = 10.0  # spreads from the mean, beyond which an observation is cut


class TrainedPPO(AgentController):
    """A saved agent as a controller. Loading one unpickles it, so load only your own."""

    def __init__(self, path="ppo/agent.zip"):
        self.model = PPO.load(path, device="cpu")
        super().__init__(actions=getattr(self.model, "plant_actions", "inputs"))
        self.centre, self.spread = np.array(getattr(self.model, "observation_scaling", (0.0, 1.0)))

    def act(self, observation):
        return self.model.predict(np.clip((observation - self.centre) / self.spread, -CLIP, CLIP), deterministic=True)[
            0
        ]


class Batched(VecEnv):
    """The vector environment in the form that Stable-Baselines3 takes. PPO also takes a single one as it is."""

    def __init__(self, **arguments):
        self.envs = gymnasium.make_vec("dcep/Plant-v0", COPIES, autoreset_mode="SameStep", **arguments)
        super().__init__(COPIES, self.envs.single_observation_space, self.envs.single_action_space)
        # Most of a step's cost follows from the load and the price. No action changes that part, and it would drown
        # the rest, so it is taken out of the reward.
        plant, scenario = self.envs.unwrapped.plant, self.envs.unwrapped.scenario
        load, price = scenario.columns["load_kW"], scenario.columns["price_per_kWh"]
        self.usual_cost = dcep.simulate(plant, scenario)["power"].sum() / load.sum() * load * price * plant.step / 3600

    def reset(self):
        observations, info = self.envs.reset(seed=self._seeds)
        self.rows = info["row"]
        self._reset_seeds()
        return observations

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        observations, rewards, _, truncated, info = self.envs.step(self.actions)
        rewards, self.rows = rewards + self.usual_cost[self.rows], info["row"]
        infos = [{} for _ in range(COPIES)]
        for copy in np.flatnonzero(truncated):
            infos[copy] = {"terminal_observation": info["final_obs"][copy], "TimeLimit.truncated": True}
        return observations, rewards, truncated, infos

    def close(self):
        self.envs.close()

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name, value, indices=None):
        raise NotImplementedError("The copies share one environment")

    def env_method(self, method_name, *args, indices=None, **kwargs):
        raise NotImplementedError("The copies share one environment")

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False for _ in self._get_indices(indices)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plant", default="paper")
    parser.add_argument("--train", help="scenario to learn on")
    parser.add_argument("--scenario", help="scenario to score on")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--actions", choices=["rates", "inputs"], default="rates")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("ppo"))
    options = parser.parse_args()
    if (options.train is None) != (options.scenario is None):
        parser.error("give both --train and --scenario, or neither")

    torch.set_num_threads(1)
    envs = VecNormalize(Batched(plant=options.plant, scenario=options.train, actions=options.actions), clip_obs=CLIP)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=48,
        batch_size=256,
        n_epochs=5,
        gae_lambda=0.9,
        learning_rate=lambda remaining: 1e-3 * remaining,
        policy_kwargs={"log_std_init": -1.0},
        seed=options.seed,
        device="cpu",
    )
    options.out.mkdir(parents=True, exist_ok=True)
    model.learn(options.steps)
    model.plant_actions = options.actions  # these two are saved with it
    model.observation_scaling = [envs.obs_rms.mean.tolist(), np.sqrt(envs.obs_rms.var + envs.epsilon).tolist()]
    model.save(options.out / "agent.zip")

    results = dcep.compare(options.plant, options.scenario, ["baseline", TrainedPPO(options.out / "agent.zip")])
    print(json.dumps(results.summary, indent=2))
    results.save(options.out)


if __name__ == "__main__":
    main()
