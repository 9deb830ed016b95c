import numpy as np
import pytest

from reconcile.history.quantiles import quantile


@pytest.mark.parametrize("count", [1, 2, 3, 10, 1001])
def test_quantiles_are_numpys(count):
    values, shares = np.random.default_rng(count).normal(size=count).round(1), [0, 0.25, 0.5, 0.95, 1]
    assert [quantile(values, share) for share in shares] == pytest.approx(np.quantile(values, shares), abs=1e-14)
