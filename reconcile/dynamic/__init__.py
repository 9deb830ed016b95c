"""Readings against a flowsheet through time."""
