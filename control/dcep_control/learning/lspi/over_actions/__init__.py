"""Q over actions that any plant has: the machines that run, and the rate of each store. This is the default."""
