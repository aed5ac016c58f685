"""Readers of users' files. Every table goes through `read_table`."""

from dcep.readers.sources.inputs import read_inputs
from dcep.readers.sources.join import build_scenario
from dcep.readers.sources.scenario import read_scenario
from dcep.readers.tables.table import Table, read_table
from dcep.readers.times.timeline import read_times

__all__ = ["Table", "build_scenario", "read_inputs", "read_scenario", "read_table", "read_times"]
