"""Estimators that give way to a bad reading. Their constants give about 95 % efficiency (Özyurt and Pike, 2004)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from flowsheet_lib.solver.program import Options, Separable, Slacks
from reconcile.estimation.fit import NO_FAULTS, Fit
from reconcile.estimation.instance import Instance
from reconcile.estimation.instruments import Observations
from reconcile.estimation.kkt import linearise
from reconcile.estimation.nlp import Loss, by_ipopt, holding_weak

Shape = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]  # value, slope and curvature of each term


def _squares(e: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return e**2, 2 * e, np.full(len(e), 2.0)


def _fair(e: np.ndarray, c: float = 1.3998) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = np.abs(e) / c
    return 2 * c**2 * (size - np.log1p(size)), 2 * e / (1 + size), 2 / (1 + size) ** 2


def _contaminated(
    e: np.ndarray, chance: float = 0.235, ratio: float = 10.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    good, bad = np.log(1 - chance) - e**2 / 2, np.log(chance / ratio) - (e / ratio) ** 2 / 2
    total = np.logaddexp(good, bad)
    belief, gap = np.exp(good - total), 1 - ratio**-2
    weight = ratio**-2 + gap * belief
    return (
        2 * (np.log(1 - chance + chance / ratio) - total),
        2 * weight * e,
        2 * (weight - (gap * e) ** 2 * belief * (1 - belief)),
    )


def _hampel(
    e: np.ndarray, a: float = 1.35, b: float = 2.7, c: float = 5.4
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, top = np.abs(e), a * (b + c - a)
    pieces = [size <= a, size <= b, size <= c]
    values = np.select(pieces, [size**2, a * (2 * size - a), top - a * (c - size) ** 2 / (c - b)], top)
    slopes = np.select(pieces, [2 * size, np.full(len(e), 2 * a), 2 * a * (c - size) / (c - b)], 0.0)
    return values, np.sign(e) * slopes, np.select(pieces, [2.0, 0.0, -2 * a / (c - b)], 0.0)


SHAPES: dict[str, Shape] = {
    "least-squares": _squares,
    "fair": _fair,
    "contaminated-normal": _contaminated,
    "hampel": _hampel,
}
ESTIMATORS = ("lad", *SHAPES)
NOT_CONVEX = ("contaminated-normal", "hampel")
COLD_BARRIER: Options = {"mu_init": 0.1}  # IPOPT's own default. Absolute deviations start on their bounds


def _loss(name: str, largest: float) -> tuple[Loss, Separable]:
    def cost(slacks: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, slopes, bends = (
            (slacks, np.ones(len(slacks)), np.zeros(len(slacks))) if name == "lad" else SHAPES[name](slacks)
        )
        return float(values.sum()), slopes, bends

    def loss(matrix: sparse.sparray, start: np.ndarray) -> Slacks:
        if name == "lad":  # each error is the difference of two positive parts
            matrix, start = sparse.hstack([matrix, -matrix]), np.maximum(np.r_[start, -start], 0)
        upper = np.full(len(start), largest)
        return Slacks(
            matrix, np.clip(start, -upper, upper), np.zeros(len(start)) if name == "lad" else -upper, upper, cost
        )

    return loss, cost


def robust_fit(instance: Instance, observations: Observations, name: str, largest: float = np.inf) -> tuple[Fit, float]:
    """The fit and its loss. `largest` bounds each adjustment, in sigmas."""
    point, held = instance.start(), holding_weak(instance, observations)
    if name == "lad":
        held = replace(held, options=COLD_BARRIER | held.options)
    # A loss that is not convex starts from Fair's answer. Each is solved twice, to shed the pull of the start.
    stages = ["fair", name, name] if name in NOT_CONVEX else [name, name]
    for stage in stages:
        loss, cost = _loss(stage, largest)
        point, slacks = by_ipopt(held, observations, NO_FAULTS, point, loss)
    kkt = linearise(instance, instance.structure_at(point, observations.present), observations, (), point)
    return Fit(instance, observations, NO_FAULTS, point, np.zeros(0), kkt, "ipopt"), cost(slacks)[0]
