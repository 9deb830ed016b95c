"""Optimisations and sweeps of a flowsheet."""
