"""From a table's dates and zones to series in time."""
