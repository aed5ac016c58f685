"""Fits a component's declared equations to a log."""

from dcep.calibration.fit import Fit
from dcep.calibration.result import Calibration
from dcep.calibration.steps import calibrate

__all__ = ["Calibration", "Fit", "calibrate"]
