"""From the `type` in a plant file to a component class."""

import importlib
from operator import attrgetter

from dcep_components.base.component import Component
from dcep_components.base.errors import InputError, suggest
from dcep_components.chillers.air_cooled_chiller import AirCooledChiller
from dcep_components.chillers.chiller_bank import ChillerBank
from dcep_components.chillers.eir_chiller import EIRChiller
from dcep_components.chillers.reformulated_chiller import ReformulatedChiller
from dcep_components.distribution.bypass import Bypass
from dcep_components.distribution.centrifugal_pump import CentrifugalPump
from dcep_components.distribution.coil import Coil
from dcep_components.distribution.curve_pump import CurvePump
from dcep_components.distribution.expansion_vessel import ExpansionVessel
from dcep_components.distribution.heat_exchanger import HeatExchanger
from dcep_components.distribution.heating_load import HeatingLoad
from dcep_components.distribution.pipe import Pipe
from dcep_components.distribution.pump import Pump
from dcep_components.distribution.valve import Valve
from dcep_components.distribution.volume import Volume
from dcep_components.storage.ice_store import IceStore
from dcep_components.storage.stratified_tank import StratifiedTank
from dcep_components.storage.two_tank import TwoTank
from dcep_components.towers.cooling_tower import CoolingTower
from dcep_components.towers.curve_tower import CurveTower

ENTRY_POINT_GROUP = "dcep.components"

BUNDLED: dict[str, type[Component]] = {
    "eir_chiller": EIRChiller,
    "reformulated_chiller": ReformulatedChiller,
    "air_cooled_chiller": AirCooledChiller,
    "chiller_bank": ChillerBank,
    "coil": Coil,
    "heating_load": HeatingLoad,
    "cooling_tower": CoolingTower,
    "curve_tower": CurveTower,
    "pump": Pump,
    "curve_pump": CurvePump,
    "centrifugal_pump": CentrifugalPump,
    "stratified_tank": StratifiedTank,
    "two_tank": TwoTank,
    "ice_store": IceStore,
    "heat_exchanger": HeatExchanger,
    "pipe": Pipe,
    "bypass": Bypass,
    "valve": Valve,
    "volume": Volume,
    "expansion_vessel": ExpansionVessel,
}
PUMPS = Pump, CurvePump, CentrifugalPump  # which share no base class


def component_type(name: str) -> type[Component]:
    """The class for a bundled name, an entry point's name or `module:Class`. The last two import a module."""
    if name in BUNDLED:
        return BUNDLED[name]
    if ":" not in name:
        from importlib.metadata import entry_points

        installed = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in installed:
            raise InputError(f"unknown type '{name}'. {suggest(name, [*BUNDLED, *installed])}")
        name = installed[name]
    return import_subclass(name, Component)


def type_name(kind: type[Component]) -> str:
    """The `type` that names a class in a plant file."""
    bundled = (name for name, known in BUNDLED.items() if known is kind)
    return next(bundled, f"{kind.__module__}:{kind.__qualname__}")


def import_subclass(reference: str, base: type) -> type:
    """The class that `module:Class` names, if it derives from `base`."""
    module, _, name = (part.strip() for part in reference.partition(":"))
    try:
        found = attrgetter(name)(importlib.import_module(module))
    except (Exception, SystemExit) as error:  # the user's module may raise anything
        remedy = "Check the name, and install the module or add its folder to PYTHONPATH."
        raise InputError(f"'{reference}' cannot be imported ({type(error).__name__}: {error}). {remedy}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"'{reference}' is not a subclass of dcep.{base.__name__}. Name one that is.")
    return found
