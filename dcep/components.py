"""The bundled equipment, and the classes to derive your own from."""

from dcep_components.base.water import CP, Expr
from dcep_components.chillers.air_cooled_chiller import AirCooledChiller
from dcep_components.chillers.chiller import Chiller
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
from dcep_components.storage.tank import Tank
from dcep_components.storage.two_tank import TwoTank
from dcep_components.towers.cooling_tower import CoolingTower
from dcep_components.towers.curve_tower import CurveTower
from dcep_components.towers.tower import Tower

__all__ = [
    "CP",
    "AirCooledChiller",
    "Bypass",
    "CentrifugalPump",
    "Chiller",
    "ChillerBank",
    "Coil",
    "CoolingTower",
    "CurvePump",
    "CurveTower",
    "EIRChiller",
    "ExpansionVessel",
    "Expr",
    "HeatExchanger",
    "HeatingLoad",
    "IceStore",
    "Pipe",
    "Pump",
    "ReformulatedChiller",
    "StratifiedTank",
    "Tank",
    "Tower",
    "TwoTank",
    "Valve",
    "Volume",
]
