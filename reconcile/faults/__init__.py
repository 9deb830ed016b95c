"""Tests, the search for faults, and faults through time."""
