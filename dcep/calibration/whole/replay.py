"""A plant run on its log's own load, weather and commands, and its power against the meter's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dcep.calibration.operation.plant_log import PlantLog
from dcep_assembly.description.faults import owner
from dcep_assembly.equations.step import POWER
from dcep_assembly.plant import Plant
from dcep_control.running.controller import Context
from dcep_control.running.loop import run_loop
from dcep_control.running.replay import Replay
from dcep_control.running.run import Run
from dcep_control.site.tariffs.tariff import Tariff

GUIDELINE_14 = (0.30, 0.10)  # the most CV(RMSE) and NMBE of a calibrated simulation, by hour


def replayed(
    plant: Plant,
    log: PlantLog,
    tariff: Tariff | None = None,
    initial: Mapping[str, Any] | None = None,
    solver: str = "auto",
) -> Run:
    """The run of a plant under a log's commands, by default from the states that the log shows."""
    controller = Replay(log.commands, list(plant.inputs), len(log.scenario))
    return run_loop(
        plant, log.scenario, controller, Context(plant, tariff), initial=initial or log.initial(), solver=solver
    )


def drawn(run: Run, components: tuple[str, ...]) -> np.ndarray:
    """The power of some components in each step of a run."""
    ledgers = (model.ledger for model in run.plant.system.network.declarations.values())
    meters = {name for ledger in ledgers for term, name, _ in ledger if term == "electricity"}
    return run[POWER] - sum(run[name] for name in meters if owner(name) not in components)


def hourly(clock: np.ndarray, usable: np.ndarray, columns: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    """The hours whose steps are all usable, and each column's means over them."""
    hours = clock.astype("datetime64[h]")
    firsts = np.flatnonzero(np.append(True, hours[1:] != hours[:-1]))
    steps = np.diff(firsts, append=len(clock))
    whole = np.add.reduceat(usable * 1, firsts) == steps
    means = {name: (np.add.reduceat(values * 1.0, firsts) / steps)[whole] for name, values in columns.items()}
    return hours[firsts][whole].astype("datetime64[s]"), means
