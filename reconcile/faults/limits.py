"""The limits of the statistical tests."""

from scipy import special


def single_limit(alpha: float, tests: int) -> float:
    """The limit on |z| at which `tests` tests together raise a false alarm with chance `alpha` (Šidák)."""
    return float(special.ndtri(1 - (1 - (1 - alpha) ** (1 / max(tests, 1))) / 2))


def global_limit(alpha: float, dof: float) -> float:
    """The objective that healthy readings exceed with chance `alpha`."""
    return float(special.chdtri(max(dof, 1), alpha))
