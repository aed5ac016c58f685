"""Fits components' declared equations to a log, and reads what a plant's log says was done."""

from dcep.calibration.fit import Fit
from dcep.calibration.operation.plant_log import PlantLog, read_log
from dcep.calibration.result import Calibration
from dcep.calibration.steps import calibrate

__all__ = ["Calibration", "Fit", "PlantLog", "calibrate", "read_log"]
