"""Any plant and scenario as a Gymnasium environment, and a trained agent as a controller."""

from typing import Any

try:
    import gymnasium  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "gymnasium":
        raise
    raise ModuleNotFoundError("dcep.gym needs Gymnasium. Run: pip install gymnasium", name="gymnasium") from None

from dcep.arguments import PlantLike, ScenarioLike, TariffLike, as_plant, as_scenario, as_tariff, demo_scenarios
from dcep_assembly.plant import Plant
from dcep_control.gym.agent import AgentController
from dcep_control.gym.environment import Environment
from dcep_control.gym.vector import VectorEnvironment
from dcep_control.site.scenario import Scenario

__all__ = ["AgentController", "PlantEnv", "PlantVectorEnv"]


class PlantEnv(Environment):
    """`gymnasium.make("dcep/Plant-v0")`. Without a scenario, it runs the synthetic weeks that `compare` trains on.

    `settings` are `actions`, `observe`, `episode_steps`, `initial`, `demand_charges`, `unmet_penalty`, `start_cost`
    and `violation_cost`.
    """

    def __init__(
        self,
        plant: PlantLike = "paper",
        scenario: ScenarioLike | None = None,
        *,
        tariff: TariffLike = None,
        **settings: Any,
    ) -> None:
        super().__init__(*_loaded(plant, scenario), tariff=as_tariff(tariff), **settings)


class PlantVectorEnv(VectorEnvironment):
    """`gymnasium.make_vec("dcep/Plant-v0", num_envs)`. It takes the arguments of PlantEnv, and `autoreset_mode`."""

    def __init__(
        self,
        num_envs: int = 1,
        plant: PlantLike = "paper",
        scenario: ScenarioLike | None = None,
        *,
        tariff: TariffLike = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, *_loaded(plant, scenario), tariff=as_tariff(tariff), **settings)


def _loaded(plant: PlantLike, scenario: ScenarioLike | None) -> tuple[Plant, Scenario]:
    plant = as_plant(plant)
    return plant, demo_scenarios(plant, 0)[0] if scenario is None else as_scenario(scenario, plant)
