"""Sizes for variables and equations, taken from a point."""

import numpy as np

from flowsheet_lib.solver.system import Functions

NEGLIGIBLE = 1e-9  # in SI: less than any real flow, and more than a solver's round-off
TINY = 1e-300  # added to a divisor that may be zero


def variable_scales(values: np.ndarray, negligible: float = NEGLIGIBLE) -> np.ndarray:
    """Each value's own size. A value near zero says nothing about size, and gets 1."""
    size = np.abs(values)
    return np.where(size > negligible, size, 1.0)


def row_scales(system: Functions, point: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The size of each row's largest term, or 1 where it has none. Give constants a scale of zero."""
    rows, columns = system.jacobian_pattern
    terms = np.abs(np.nan_to_num(system.jacobian_values(point), posinf=0, neginf=0)) * scales[columns]
    largest = np.zeros(system.shape[0])
    np.maximum.at(largest, rows, terms)
    return np.where(largest > 0, largest, 1.0)
