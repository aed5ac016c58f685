"""From the record of a run to its scores and warnings."""
