"""Solves a flowsheet: starting values, the check of its specifications, and why a solve failed."""

from flowsheet_lib.simulation.results import Simulation as Simulation
