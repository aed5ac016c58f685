"""Lets every public function take an object, or the file or name that the command line would."""

from pathlib import Path

from dcep_assembly.plant import Plant, load_plant
from dcep_components.base.errors import InputError
from dcep_components.chillers.chiller import installed_capacity
from dcep_components.distribution.coil import Coil
from dcep_control.site.scenario import Scenario
from dcep_control.site.synthetic import synthetic_scenario
from dcep_control.site.tariffs.tariff import Tariff

PlantLike = Plant | str | Path
ScenarioLike = Scenario | str | Path
TariffLike = Tariff | str | Path | None

_DEMO_TRAINING_DAYS, _DEMO_TEST_DAYS, _DEMO_PEAK = 28, 7, 0.45


def as_plant(plant: PlantLike) -> Plant:
    return plant if isinstance(plant, Plant) else load_plant(plant)


def as_scenario(scenario: ScenarioLike, plant: Plant) -> Scenario:
    """The scenario at the plant's step."""
    if isinstance(scenario, Scenario):
        return scenario.resample(plant.step)
    if not isinstance(scenario, str | Path):
        raise InputError("A scenario is a file or a dcep.Scenario. For a table, use dcep.Scenario.from_frame.")
    from dcep.readers import read_scenario

    return read_scenario(scenario, step=plant.step)


def as_tariff(tariff: TariffLike) -> Tariff | None:
    if tariff is None or isinstance(tariff, Tariff):
        return tariff
    from dcep.readers.tariffs.urdb import read_tariff

    return read_tariff(tariff)


def demo_scenarios(plant: Plant, seed: int) -> tuple[Scenario, Scenario]:
    """Synthetic weeks to train on, and the week after them, with a load that suits the plant."""
    coils = [coil for coil in plant.components.values() if isinstance(coil, Coil)]
    capacity = installed_capacity(plant.components) or sum(coil.capacity or 0 for coil in coils)
    days = _DEMO_TRAINING_DAYS + _DEMO_TEST_DAYS
    whole = synthetic_scenario(days, seed, peak_kW=_DEMO_PEAK * capacity or None, step=plant.step)
    split = len(whole) * _DEMO_TRAINING_DAYS // days
    return whole[:split], whole[split:]
