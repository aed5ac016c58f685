"""What a component may declare, with its parameters, units and errors."""
