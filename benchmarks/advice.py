"""Follows a day's sheet by the letter on each bundled layout, under the load that really comes.

    python benchmarks/advice.py [LAYOUT ...]

The history is a synthetic fortnight under `schedule`, with power three times as dear from 12:00 to 20:00. The load and
the weather are forecast from it.
"""

import sys
import time

import numpy as np
from common import QUICK, print_table

import dcep
from dcep.arguments import demo_scenarios
from dcep_assembly.description.plant_file import bundled_plants

HEADER = "Layout", "Moves", "Expected saving", "Saving on the day", "`foresight`", "Repairs", "Unmet", "CPU s"


def priced(scenario: dcep.Scenario) -> dcep.Scenario:
    hour = scenario.clock.astype(np.int64) // 3600 % 24
    return scenario.with_columns(price_per_kWh=np.where((hour >= 12) & (hour < 20), 0.18, 0.06))


def row(name: str) -> list[str]:
    plant = dcep.load_plant(name)
    steps = round(86_400 / plant.step)
    past, future = map(priced, demo_scenarios(plant, 0))
    past, day = past[-14 * steps :], future[:steps]
    history = dcep.simulate(plant, past, "schedule", train=past)
    started = time.process_time()
    advice = dcep.advise(plant, history, now=day.stamps()[0])
    seconds = time.process_time() - started
    commands = {key: advice.run[key] for key in plant.inputs}
    followed = dcep.simulate(plant, day, inputs=commands, initial=advice.initial).summary
    others = dcep.compare(plant, day, ["schedule", "foresight"], train=past, initial=advice.initial).summary
    ruled, expected = others["schedule"]["settled_cost"], advice.summary
    savings = expected["saving"], *(1 - each["settled_cost"] / ruled for each in (followed, others["foresight"]))
    return [
        f"`{name}`",
        str(len(expected["moves"])),
        *(f"{saving:.1%}" for saving in savings),
        f"{expected['repaired_commands']}, {followed['repaired_commands']}",
        f"{expected['unmet_fraction']:.2%}, {followed['unmet_fraction']:.2%}",
        f"{seconds:.1f}",
    ]


if __name__ == "__main__":
    layouts = sys.argv[1:] or (["paper"] if QUICK else bundled_plants())
    print_table("Against `schedule`. Pairs are on the forecast, then on the day.", HEADER, map(row, layouts))
