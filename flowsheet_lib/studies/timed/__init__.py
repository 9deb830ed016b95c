"""Optimisation and predictive control through time."""
