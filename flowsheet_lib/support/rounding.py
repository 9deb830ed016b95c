"""Shows a number with only the digits that its sigma supports."""

import math

SIGMAS_IN_RANGE = 1.96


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


def range_of(value: float, sigma: float) -> str:
    """The 95 % range, labelled. It is empty for an exact value."""
    if not sigma > 1e-9 * abs(value):
        return ""
    low, high = (rounded(value + side * SIGMAS_IN_RANGE * sigma, sigma) for side in (-1, 1))
    return f"95 % range {low} to {high}"


def with_range(value: float, sigma: float, unit: str) -> str:
    if not math.isfinite(value):
        return "unobservable"
    doubt = range_of(value, sigma)
    return f"{rounded(value, sigma)} {unit}".strip() + f" ({doubt})" * bool(doubt)
