"""A plant as an FMI 2.0 co-simulation FMU: its variables, their XML description, the C source and the archive."""

from dcep.fmu.archive import export

__all__ = ["export"]
