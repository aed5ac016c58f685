"""District cooling plants: assemble them from TOML, and run them at the least electricity cost."""

import importlib
from typing import TYPE_CHECKING, Any

from dcep.gym_registration import register_environment as _register_environment

if TYPE_CHECKING:
    from dcep import components
    from dcep.advice import advise
    from dcep.calibration import calibrate, read_log
    from dcep.fmu import export
    from dcep.readers import build_scenario, read_scenario
    from dcep.readers.tariffs.urdb import read_tariff
    from dcep.results import Results
    from dcep.studies import compare, simulate, train
    from dcep.sweeps import sweep
    from dcep_assembly.description.faults import PlantError
    from dcep_assembly.evaluation.kernel import SolverError
    from dcep_assembly.plant import Plant, load_plant
    from dcep_components.base.component import Component
    from dcep_components.base.declaration import Declaration
    from dcep_components.base.errors import InputError
    from dcep_components.base.parameters import parameter
    from dcep_control.registry import load_policy
    from dcep_control.running.controller import Context, Controller, Observation
    from dcep_control.running.run import Run
    from dcep_control.site.scenario import Scenario
    from dcep_control.site.synthetic import synthetic_scenario

__all__ = [
    "Component",
    "Context",
    "Controller",
    "Declaration",
    "InputError",
    "Observation",
    "Plant",
    "PlantError",
    "Results",
    "Run",
    "Scenario",
    "SolverError",
    "advise",
    "build_scenario",
    "calibrate",
    "compare",
    "components",
    "export",
    "load_plant",
    "load_policy",
    "parameter",
    "read_log",
    "read_scenario",
    "read_tariff",
    "simulate",
    "sweep",
    "synthetic_scenario",
    "train",
]

# Names load on first use, so that `dcep --help` does not wait for CasADi and pandas.
_HOMES = {
    "dcep.advice": ("advise",),
    "dcep.calibration": ("calibrate", "read_log"),
    "dcep.fmu": ("export",),
    "dcep.readers": ("build_scenario", "read_scenario"),
    "dcep.readers.tariffs.urdb": ("read_tariff",),
    "dcep.results": ("Results",),
    "dcep.studies": ("compare", "simulate", "train"),
    "dcep.sweeps": ("sweep",),
    "dcep_assembly.description.faults": ("PlantError",),
    "dcep_assembly.evaluation.kernel": ("SolverError",),
    "dcep_assembly.plant": ("Plant", "load_plant"),
    "dcep_components.base.component": ("Component",),
    "dcep_components.base.declaration": ("Declaration",),
    "dcep_components.base.errors": ("InputError",),
    "dcep_components.base.parameters": ("parameter",),
    "dcep_control.running.controller": ("Context", "Controller", "Observation"),
    "dcep_control.registry": ("load_policy",),
    "dcep_control.running.run": ("Run",),
    "dcep_control.site.scenario": ("Scenario",),
    "dcep_control.site.synthetic": ("synthetic_scenario",),
}


def __getattr__(name: str) -> Any:
    if name in ("components", "testing", "gym"):
        return importlib.import_module(f"dcep.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dcep")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'dcep' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


_register_environment()
