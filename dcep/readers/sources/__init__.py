"""Loads, prices and weather, from their exports to a scenario."""
