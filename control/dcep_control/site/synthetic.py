"""Made-up load, weather and prices, for trying a plant without any data.

The numbers are rounded fits to the benchmark's training weeks: a commercial building in the tropics, and a summer of
real-time wholesale prices.
"""

import math

import numpy as np

from dcep_components.base.errors import InputError
from dcep_control.site.clock import DAY, HOUR, check_step, step_seconds
from dcep_control.site.columns import LOAD, PRICE, WET_BULB
from dcep_control.site.resampling import regrid
from dcep_control.site.scenario import Scenario

_NIGHT_KW = 1445.0
_FINE = 600  # drawn at one step and then resampled, so that a seed means the same weeks at any step


def synthetic_scenario(
    days: float, seed: int = 0, *, peak_kW: float | None = None, step: float | str = 600, start: str = "2024-06-03"
) -> Scenario:
    """A scenario labelled as synthetic. The default `start` is a Monday.

    The highest load is `peak_kW`. Without it, the load has the benchmark's size: about 2,200 kW on a working afternoon,
    and 3,000 kW at the peak of a season.
    """
    if not (0 < days < math.inf and (peak_kW is None or 0 < peak_kW < math.inf) and seed >= 0):
        raise InputError("A synthetic scenario needs days and peak_kW above zero, and a seed of zero or more.")
    step = step_seconds(step)
    check_step(step, days * DAY)
    check_step(_FINE, days * DAY)
    try:
        first = int(np.datetime64(start, "s").astype(np.int64))
    except ValueError:
        raise InputError(f"The start '{start}' is not a time. Write it like 2024-06-03.") from None
    starts = first + np.arange(math.ceil(days * DAY / step)) * int(step)
    hours = np.arange(first // HOUR, (starts[-1] + int(step)) // HOUR + 2) * HOUR
    edges = np.arange(hours[0], hours[-1] + 1, _FINE)
    load_random, weather_random, price_random = np.random.default_rng(seed).spawn(3)

    wet_bulb, mugginess = _wet_bulb(edges[:-1], weather_random)
    load = regrid(edges, _load(edges[:-1], mugginess, load_random), starts, step, held=False)
    columns = {
        LOAD: load * _NIGHT_KW if peak_kW is None else load / load.max() * peak_kW,
        WET_BULB: regrid(edges, wet_bulb, starts, step, held=False),
        PRICE: regrid(hours, _price(hours[:-1], price_random), starts, step, held=True),
    }
    return Scenario(starts, step, columns, name="synthetic", synthetic=True)


def _load(times: np.ndarray, mugginess: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Relative to the load at night."""
    hour, working = _calendar(times)
    occupied = _plateau(hour, 7.0, 19.0, edge=0.35)
    shape = 1 + np.where(working, 0.27, 0.08) * occupied + 0.20 * _bump(hour, 16.0, width=5.5)
    noise = 0.052 * _drift(times, 48, random) + 0.055 * _drift(times, 2.5, random)
    # Now and then a working day starts with a pull-down, which is what sets a plant's peak.
    day = times // DAY - times[0] // DAY
    pull_down = (random.random(day[-1] + 1) < 0.15) * random.uniform(0.1, 0.5, day[-1] + 1)
    return shape * np.exp(noise + 0.04 * mugginess) * (1 + working * pull_down[day] * _bump(hour, 8.0, width=0.6))


def _wet_bulb(times: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The wet bulb, and its departure from a usual day."""
    departure = 0.42 * _drift(times, 48, random) + 0.43 * _drift(times, 2, random)
    return 24.3 + 0.95 * _bump(_calendar(times)[0], 13.5, width=4.2) + departure, departure


def _price(times: np.ndarray, random: np.random.Generator) -> np.ndarray:
    hour, working = _calendar(times)
    afternoon = _bump(hour, 16.5, width=4.5)
    level = np.where(working, 0.78, 0.58) * afternoon + 0.19 * _drift(times, 72, random)
    level += (0.10 + 0.12 * afternoon) * _drift(times, 2, random)
    spikes = (random.random(len(times)) < 0.01 + 0.07 * afternoon) * random.uniform(0.4, 1.7, len(times))
    return 0.0238 * np.exp(level + spikes)


def _calendar(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hour of the day, and whether it is a working day."""
    return times % DAY / HOUR, np.is_busday((times // DAY).astype("datetime64[D]"))


def _bump(hour: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)


def _plateau(hour: np.ndarray, rise: float, fall: float, edge: float) -> np.ndarray:
    return (np.tanh((hour - rise) / edge) - np.tanh((hour - fall) / edge)) / 2


def _drift(times: np.ndarray, memory_hours: float, random: np.random.Generator) -> np.ndarray:
    """Noise of unit variance that forgets itself over `memory_hours`, drawn hourly and interpolated."""
    hours = (times - times[0]) / HOUR
    kept = math.exp(-1 / memory_hours)
    noise = random.standard_normal(int(hours[-1]) + 2)
    for hour in range(1, len(noise)):
        noise[hour] = kept * noise[hour - 1] + math.sqrt(1 - kept**2) * noise[hour]
    return np.interp(hours, np.arange(len(noise)), noise)
