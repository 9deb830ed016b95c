"""How money that a centre spends reaches the products."""

from typing import NamedTuple

import numpy as np

from costing.plan import Plan, without_exit
from flowsheet_lib.support.errors import InputError, listing

HOUR, TONNE = 3600.0, 1000.0
MADE = 3  # sigmas. Fewer tonnes than this have no cost per tonne
NOTHING = 1e-8  # a base or a production below this is zero


def check_bases(plan: Plan, bases: np.ndarray) -> None:
    """An unknown base passes: the costs that depend on it say so."""
    carrying = [link for link, base in zip(plan.links, bases, strict=True) if link.weight > 0 and not base <= NOTHING]
    for name in plan.centres:
        if not any(link.centre == name for link in carrying):
            drivers = listing(dict.fromkeys(link.driver for link in plan.outputs(name)))
            nothing_made = any(link.receiver in plan.file.products for link in plan.outputs(name))
            cause = "production is zero" if nothing_made else "its base is zero"
            raise InputError(
                f"{plan.file.place()}: The cost of {name} cannot be passed on, because {cause} ({drivers}), or too near it to tell."
            )
    if trapped := without_exit(plan, carrying):
        raise InputError(
            f"{plan.file.place()}: Cost circles among {listing(trapped)}: every way out has a base of zero."
        )


def reach(plan: Plan, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What one unit of money spent in each centre adds to each centre's rate, and the share of it each sink gets."""
    position = {name: at for at, name in enumerate([*plan.centres, *plan.sinks])}
    count = len(plan.centres)
    passed = np.zeros((count, len(position)))
    for link, base in zip(plan.links, bases, strict=True):
        passed[position[link.centre], position[link.receiver]] += base
    try:
        rates = np.linalg.inv(np.diag(passed.sum(axis=1)) - passed[:, :count])
    except np.linalg.LinAlgError:
        raise InputError(
            f"{plan.file.place()}: The internal prices have no solution: a centre buys all that it sells."
        ) from None
    return rates, rates @ passed[:, count:]


class Allocated(NamedTuple):
    """Each centre's rate, each link's charge, and what each sink receives."""

    rates: np.ndarray
    charges: np.ndarray
    received: np.ndarray


def allocate(plan: Plan, money: np.ndarray, bases: np.ndarray) -> Allocated:
    """Passes each line's `money` on. Each column is a case of its own, such as one with an error in it."""
    count, width, routes = len(plan.centres), money.shape[1], plan.routes
    spent = routes.spending @ money
    matrices = (routes.balances @ bases).T.reshape(width, count, count)
    rates = np.linalg.solve(matrices, spent.T[:, :, None])[:, :, 0].T
    charges = rates[routes.senders] * bases
    # A lone sink gets everything, even if some base is unknown.
    received = spent.sum(axis=0, keepdims=True) if len(plan.sinks) == 1 else routes.arrivals @ charges
    return Allocated(rates, charges, received)


def bypassing_stock(plan: Plan, bases: np.ndarray) -> np.ndarray:
    """The bases if tanks neither took up cost nor gave any back. Every other way stays open, however little it carries."""
    stocked = np.array([link.receiver in plan.file.inventories for link in plan.links], dtype=bool)
    forward = np.array([link.weight > 0 for link in plan.links], dtype=bool)
    found = np.where(forward, np.maximum(bases.T, NOTHING), bases.T)
    return np.where(stocked, NOTHING**2, found).T
