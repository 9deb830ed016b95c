"""The same flowsheet through time."""
