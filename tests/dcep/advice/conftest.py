import attrs
import numpy as np
import pytest

import dcep

NOW = "2024-07-10T06:00"


@pytest.fixture(scope="session")
def plant():
    return dcep.load_plant("paper")


@pytest.fixture(scope="session")
def days():
    """Nine days and a bit that end at NOW, then two more. Power is dear from noon to 18:00."""
    clock = np.datetime64("2024-07-01T00:00") + np.arange((9 * 24 + 6 + 48) * 6) * np.timedelta64(10, "m")
    hour = np.arange(len(clock)) / 6 % 24
    swing = np.sin((hour - 9) * np.pi / 12)
    columns = {
        "load_kW": 2200 + 700 * swing,
        "wet_bulb_C": 23 + swing,
        "price_per_kWh": np.where((hour >= 12) & (hour < 18), 0.2, 0.05),
    }
    return dcep.Scenario(clock, 600, columns)


@pytest.fixture(scope="session")
def past(days):
    return days[:-288]


@pytest.fixture(scope="session")
def tomorrow(days):
    return days[-288:-144]


@pytest.fixture(scope="session")
def ran(plant, past):
    return dcep.simulate(plant, past, "schedule", train=past)


@pytest.fixture(scope="session")
def advice(plant, ran, tomorrow):
    return dcep.advise(plant, ran, forecast=attrs.evolve(tomorrow, name="tomorrow"), now=NOW)
