"""From a layout to its graph, its sorted equations, its step and its energy ledger."""
