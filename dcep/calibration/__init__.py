"""Fits components' declared equations to a log, and reads what a plant's log says was done."""

from dcep.calibration.fit import Fit
from dcep.calibration.result import Calibration
from dcep.calibration.steps import calibrate
from dcep.calibration.whole.operation import PlantLog, read_log

__all__ = ["Calibration", "Fit", "PlantLog", "calibrate", "read_log"]
