"""Solves by substitution, against dense ones."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from reconcile.estimation import block_solves, substitution


@pytest.mark.parametrize("sweep", [substitution._sweep_in_scipy, substitution._sweep_by_solving])
@pytest.mark.parametrize("seed", range(3))
def test_solving_by_blocks_matches_a_dense_solve(monkeypatch, sweep, seed):
    random = np.random.default_rng(seed)
    matrix = (
        sparse.random_array((300, 300), density=0.02, rng=random)
        + sparse.eye_array(300).tocsr()[random.permutation(300)]
    )
    monkeypatch.setattr(block_solves, "sweep", sweep)
    solver, dense = block_solves.BlockSolver(splu(matrix.T.tocsc())), matrix.toarray()
    right = np.asfortranarray(random.standard_normal((300, block_solves.BLOCK + 1)))
    assert solver.solve(right) == pytest.approx(np.linalg.solve(dense, right), rel=1e-7, abs=1e-8)
    assert "_triangles" in vars(solver)
    assert solver.solve(right[:, 0]) == pytest.approx(np.linalg.solve(dense, right[:, 0]), rel=1e-7, abs=1e-8)
    left, few = sparse.random_array((40, 300), density=0.05, rng=random).tocsr(), right * (right > 2)
    for sides in (few, few[:, :2]):
        expected = left @ np.linalg.solve(dense, sides)
        assert solver.solve_between(left, sparse.csc_array(sides)) == pytest.approx(expected, rel=1e-7, abs=1e-8)
    assert solver.solve_transposed(right) == pytest.approx(np.linalg.solve(dense.T, right), rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("sweep", [substitution._sweep_in_scipy, substitution._sweep_by_solving])
@pytest.mark.parametrize("shape", [(200,), (200, 1), (200, 3)])
def test_a_factor_laid_out_for_repeated_use_matches_a_dense_solve(monkeypatch, sweep, shape):
    random = np.random.default_rng(0)
    matrix = sparse.random_array((200, 200), density=0.02, rng=random) + sparse.diags_array(random.uniform(2, 9, 200))
    monkeypatch.setattr(block_solves, "sweep", sweep)
    lu = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    right = random.standard_normal(shape)
    expected = np.linalg.solve(matrix.toarray(), right)
    assert block_solves.RepeatedSolver(lu).solve(right) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_a_scipy_whose_loop_is_gone_or_works_otherwise_is_done_without(monkeypatch):
    def gone(*arguments):
        raise ImportError

    def on_a_copy(matrix, work, first, stop):
        work += sparse.csr_array(matrix[::-1], (3, 3)) @ work

    assert substitution._quickest_sweep() is substitution._sweep_in_scipy
    for changed in (gone, on_a_copy):
        monkeypatch.setattr(substitution, "_sweep_in_scipy", changed)
        assert substitution._quickest_sweep() is substitution._sweep_by_solving
