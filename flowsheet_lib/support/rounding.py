"""Shows a number with only the digits that its sigma supports."""

import math


def decimals(sigma: float) -> int:
    """Two digits of a sigma that starts with 1 or 2, one digit otherwise."""
    power = math.floor(math.log10(sigma))
    return -power + (sigma / 10**power < 3)


def rounded(value: float, sigma: float = math.nan) -> str:
    if not math.isfinite(value):
        return "unknown"
    places = decimals(sigma if sigma > 1e-9 * abs(value) and sigma > 0 else abs(value) / 2500 or 5)
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def with_sigma(value: float, sigma: float) -> str:
    if not math.isfinite(value):
        return "unobservable"
    return f"{rounded(value, sigma)} ± {rounded(sigma, sigma)}" if sigma > 1e-9 * abs(value) else rounded(value)
