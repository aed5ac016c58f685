"""Cooling towers."""
