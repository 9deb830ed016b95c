"""Fitting a model to many periods, and judging whether to trust it."""
