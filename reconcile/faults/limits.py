"""The limits of the statistical tests."""

import numpy as np
from scipy import special

UPPER = 0.975  # the quantile at which a 95 % interval ends
STATED_DOF = 2  # assumed: what the stated tolerances are worth, beside the readings' own scatter


def single_limit(alpha: float, tests: int) -> float:
    """The limit on |z| at which `tests` tests together raise a false alarm with chance `alpha` (Šidák)."""
    return float(special.ndtri(1 - (1 - (1 - alpha) ** (1 / max(tests, 1))) / 2))


def global_limit(alpha: float, dof: float) -> float:
    """The objective that healthy readings exceed with chance `alpha`."""
    return float(special.chdtri(max(dof, 1), alpha))


def widening_for(objective: float, dof: float, alpha: float) -> float:
    """Readings that fail the global test are worse than their sigmas say, by Birge's ratio.

    That ratio is itself uncertain, so Student's t stands in for the normal curve.
    """
    if not dof or objective <= global_limit(alpha, dof):
        return 1.0
    return float(np.sqrt(objective / dof) * special.stdtrit(dof + STATED_DOF, UPPER) / special.ndtri(UPPER))
