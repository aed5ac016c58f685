"""Chillers, and the EnergyPlus records that describe them."""
