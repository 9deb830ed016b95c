"""Substitution with a sparse triangle. It is quicker than SuperLU's, most of all for many right sides at once."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular


class SparseRows(NamedTuple):
    """The three arrays of a CSR matrix. The first two have the same type."""

    starts: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    def flipped(self) -> "SparseRows":
        """With the last row and column first, which makes an upper triangle a lower one."""
        size = len(self.starts) - 1
        return SparseRows(self.starts[-1] - self.starts[::-1], size - 1 - self.columns[::-1], self.entries[::-1].copy())


# To each row of the work from the first to the stop, in turn: adds its row of the matrix times the work as it then stands.
Sweep = Callable[[SparseRows, np.ndarray, int, int], None]


def _sweep_by_solving(matrix: SparseRows, work: np.ndarray, first: int, stop: int) -> None:
    """Among themselves the rows are a strict lower triangle, so this is the same. It is several times slower."""
    rows = sparse.csr_array((matrix.entries, matrix.columns, matrix.starts), (len(work),) * 2)[first:stop]
    own = rows[:, first:stop]
    right = work[first:stop] + rows[:, :first] @ work[:first] + rows[:, stop:] @ work[stop:]
    work[first:stop] = spsolve_triangular(sparse.eye_array(stop - first, format="csr") - own, right)


def _sweep_in_scipy(matrix: SparseRows, work: np.ndarray, first: int, stop: int) -> None:
    """The loop behind SciPy's sparse product does just this, if it is given the work as both input and output."""
    from scipy.sparse._sparsetools import csr_matvec, csr_matvecs

    assert work.flags.c_contiguous  # or it would work on a copy
    starts = matrix.starts[first : stop + 1]
    arrays = starts, matrix.columns, matrix.entries, work, work[first:stop]
    if work.size == len(work):
        csr_matvec(stop - first, len(work), *arrays)
    else:
        csr_matvecs(stop - first, *work.shape, *arrays)


def _quickest_sweep() -> Sweep:
    """SciPy does not promise that loop, so it is tried on a chain of three rows first."""
    chain = SparseRows(np.array([0, 0, 1, 2], np.int32), np.array([0, 1], np.int32), np.array([2, 3], float))
    trials = [np.ones(3), np.ones((3, 1)), np.ones((3, 2))]
    with suppress(ImportError, TypeError, ValueError):
        for work in trials:
            _sweep_in_scipy(chain, work, 1, 3)
    return _sweep_in_scipy if all((work.T == [1, 3, 10]).all() for work in trials) else _sweep_by_solving


sweep = _quickest_sweep()
