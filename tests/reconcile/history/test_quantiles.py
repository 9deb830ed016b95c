import numpy as np
import pytest
from scipy import ndimage

from reconcile.history import quantiles
from reconcile.history.quantiles import quantile


@pytest.mark.parametrize("count", [1, 2, 3, 10, 1001])
def test_quantiles_are_numpys(count):
    values, shares = np.random.default_rng(count).normal(size=count).round(1), [0, 0.25, 0.5, 0.95, 1]
    assert [quantile(values, share) for share in shares] == pytest.approx(np.quantile(values, shares), abs=1e-14)


@pytest.mark.parametrize(("count", "width"), [(1, 3), (4, 15), (99, 3), (100, 5), (101, 15), (1000, 15)])
def test_running_medians_are_scipys(monkeypatch, count, width):
    monkeypatch.setattr(quantiles, "AT_A_TIME", 100)
    values = np.random.default_rng(count).normal(size=count).round(1)
    expected = ndimage.median_filter(values[:, None], (width, 1), mode="nearest")[:, 0]
    assert np.array_equal(quantiles.running_median(values, width), expected)
