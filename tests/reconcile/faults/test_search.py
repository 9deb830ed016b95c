import numpy as np
import pytest
from scipy import stats

from reconcile.faults.evidence import Evidence
from reconcile.faults.priors import Priors
from reconcile.faults.search import Search, log_priors


class Dense(Evidence):
    def __init__(self, signatures, residuals):
        self.matrix = signatures.T @ signatures
        super().__init__(residuals @ residuals, signatures.T @ residuals, np.diag(self.matrix))

    def information(self, chosen):
        return self.matrix[:, chosen]


def test_log_odds_are_ratios_of_normal_densities():
    random = np.random.default_rng(0)
    signatures, spreads, far = random.normal(size=(6, 4)), np.array([3.0, 5, 8, 2]), np.full(4, np.inf)
    residuals = random.normal(size=6) + 6 * signatures[:, 1] - 4 * signatures[:, 2]
    priors, limits = Priors(np.zeros(4), spreads, np.zeros(4), -far, far, far, far), np.full(4, 3.0)
    ranked = Search(Dense(signatures, residuals), priors, limits, [], 3).run()
    assert ranked[0].chosen == [1, 2] and len(ranked) > 10
    for each in ranked:
        scaled = (signatures * spreads)[:, each.chosen]
        with_faults = stats.multivariate_normal(cov=np.eye(6) + scaled @ scaled.T).logpdf(residuals)
        expected = with_faults - stats.norm.logpdf(residuals).sum() + log_priors(priors, limits)[each.chosen].sum()
        assert each.log_odds == pytest.approx(expected)
