"""Stores of cold."""
