"""How money that a centre spends reaches the products."""

import numpy as np

from costing.plan import Plan, without_exit
from flowsheet_lib.support.errors import InputError, listing

HOUR, TONNE = 3600.0, 1000.0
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
