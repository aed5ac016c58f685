"""The report: one page that needs no network."""

from dcep.report.diagram.drawing import schematic
from dcep.report.document import render

__all__ = ["render", "schematic"]
