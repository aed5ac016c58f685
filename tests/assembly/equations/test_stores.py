import numpy as np
import pytest

import dcep
from own_parts import Battery, Latent, with_latent_store


@pytest.mark.parametrize(
    ("name", "stores"), [("paper", ["tank"]), ("district", ["tank_1", "tank_2"]), ("variable_primary", [])]
)
def test_tanks_are_stores_and_outlets_are_not(name, stores):
    plant = dcep.load_plant(name)
    start = np.array(list(plant.initial_state().values()))
    assert list(plant.stores) == stores
    assert plant.store_levels(start) == pytest.approx([0.5] * len(stores))
    assert plant.store_levels([start] * 3).shape == (3, len(stores))


def test_a_battery_and_a_latent_store_are_found_from_their_equations():
    plant = with_latent_store(Latent(start=0.25), battery=Battery())
    assert {name: store.states for name, store in plant.stores.items()} == {
        "store": ("store.frozen",),
        "battery": ("battery.charge",),
    }
    assert plant.stores["battery"].cold is None
    assert plant.store_levels(list(plant.initial_state().values())) == pytest.approx([0.25, 0.5])
