"""Integrating those equations, from one change or sample to the next."""
