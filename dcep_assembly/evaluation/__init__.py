"""Runs any CasADi function quickly on NumPy arrays."""
