"""The smooth model through time, as optimisation, control and estimation need it."""
