"""`place_sensors`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from flowsheet_lib.model.plant import Plant, plant_of
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.support.errors import InputError, choose, listing
from reconcile.estimation.measurement import Measurement
from reconcile.estimation.problem import Problem
from reconcile.estimation.structure import NullSpace
from reconcile.placement.design import Design
from reconcile.placement.search import MOST_EXACT, cheapest_exactly, cheapest_found, frontier


@dataclass(frozen=True, eq=False)
class Candidate(Measurement):
    """A sensor that could be bought, or a sample that could be taken: a `Measurement` with a `cost`, in any currency."""

    cost: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.cost < np.inf:
            raise InputError(f"{self.tag}: The cost must be zero or more, not {self.cost}.")


@dataclass
class Plan:
    """`exact` says whether no better set exists; if not, this is the best that a heuristic found.

    `targets` has each one's limit, and its sigma before and after, NaN where unobservable. `curve` has precision
    against spending, as the root mean square of sigma over limit.
    """

    tags: list[str]
    cost: float
    exact: bool
    targets: pd.DataFrame = field(repr=False)
    curve: pd.DataFrame = field(repr=False)


class OutOfReach(InputError):
    """Not even every candidate together meets the targets."""


def place_sensors(
    model: Plant | BlockData,
    installed: Sequence[Measurement] = (),
    candidates: Sequence[Candidate] = (),
    targets: Iterable[tuple[QuantityLike, float | str]] = (),
    *,
    observable: Iterable[QuantityLike] = (),
    redundant: Iterable[str] = (),
    survive_loss: bool = False,
    budget: float | None = None,
    seed: int = 0,
    rounds: int = 300,
) -> Plan:
    """Choose the cheapest candidates that meet some targets, or the best within a budget.

    Args:
        model: A flowsheet, judged at its design point, or a Pyomo model at its current values.
        installed: The sensors that there are.
        candidates: Those that could be added.
        targets: Each a quantity and its largest sigma: a number in the model's units, or text such as "2 t/h" or
            "5 % of value".
        observable: Quantities that need only become observable.
        redundant: Installed tags that must become checkable.
        survive_loss: Whether the targets must hold when any one sensor fails.
        budget: The most to spend, in the candidates' currency.
        seed: Of the search that is used for more than 16 candidates.
        rounds: Of that search.

    Returns:
        The `tags` to add, their `cost`, whether that is `exact`, and the `targets` before and after.

    Raises:
        InputError: A target cannot be met. The message has the best that can be reached.

    Example:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.flow = pyo.Var(initialize=100)
        >>> offers = [Candidate("cheap", m.flow, 3, cost=1), Candidate("good", m.flow, 1, cost=5)]
        >>> place_sensors(m, [], offers, [(m.flow, 2)]).tags
        ['good']
    """
    design, names, sizes = linearised(
        model, installed, candidates, list(targets), list(observable), list(redundant), survive_loss
    )
    none, everything, exact = (
        np.zeros(len(candidates), dtype=bool),
        np.ones(len(candidates), dtype=bool),
        len(candidates) <= MOST_EXACT,
    )
    if budget is not None:
        if not budget >= 0:
            raise InputError("The budget must be zero or more.")
        steps = frontier(design, budget)
    elif not design.meets(everything):
        best = design.sigmas(everything)
        short = [
            f"{names[at]} {'stays unobservable' if np.isinf(best[at]) else f'reaches a sigma of {best[at] * sizes[at]:.4g}, not {design.limits[at] * sizes[at]:.4g}'}"
            for at in np.flatnonzero(np.isinf(best) | (best > design.limits))
        ]
        raise OutOfReach(f"The targets cannot be met. With every candidate installed, {listing(short)}.")
    else:
        found = none if design.meets(none) else cheapest_found(design, seed, 10 if exact else rounds)
        steps = [none, cheapest_exactly(design, found) if exact else found]
        exact = exact or not found.any()
    tags, spreads = (
        np.array([c.tag for c in candidates], dtype=object),
        {"limit": design.limits, "before": design.sigmas(none), "after": design.sigmas(steps[-1])},
    )
    table = pd.DataFrame(spreads, pd.Index(names, name="target")).mul(sizes, axis=0).replace(np.inf, np.nan)
    curve = pd.DataFrame(
        [(design.costs[each].sum(), design.precision(each), ", ".join(tags[each])) for each in steps],
        columns=["cost", "precision", "tags"],
    )
    return Plan(list(tags[steps[-1]]), float(design.costs[steps[-1]].sum()), exact, table, curve)


def linearised(
    model: Plant | BlockData,
    installed: Sequence[Measurement],
    candidates: Sequence[Candidate],
    targets: list[tuple[QuantityLike, float | str]],
    observable: list[QuantityLike],
    redundant: list[str],
    survive_loss: bool,
) -> tuple[Design, list[str], np.ndarray]:
    """The design, the targets' names, and each target's size in the unit it is reported in."""
    plant, have = plant_of(model), [m.tag for m in installed]
    without = [have.index(choose("installed tag", tag, have)) for tag in redundant]
    wanted: list[tuple[QuantityLike, float | str | None]] = [
        *targets,
        *((quantity, None) for quantity in observable),
        *((installed[at].quantity, None) for at in without),
    ]
    if not wanted:
        raise InputError("Give at least one target.")
    names = [str(quantity) for quantity, _ in wanted[: len(wanted) - len(without)]] + [
        f"{tag}, from other sensors" for tag in redundant
    ]
    units = [
        plant.quantity(quantity).unit if not isinstance(limit, int | float) else None for quantity, limit in wanted
    ]
    aims = [
        Measurement(f"The target on {names[at]} ({at + 1})", quantity, 1.0 if limit is None else limit, unit=units[at])
        for at, (quantity, limit) in enumerate(wanted)
    ]
    problem = Problem(plant, [*installed, *candidates, *aims], {})
    instruments, instance = problem.instruments, problem.instance({})
    count, sigmas = len(instruments.tags), problem.exact_readings(instance.point).sigmas
    null_space = NullSpace(instance, instance.point)
    sizes, slopes = null_space.row_scales[problem.sensor_rows], null_space.reduced_jacobian
    rows, first = slopes * (sizes / sigmas)[:, None], len(installed) + len(candidates)
    limits = np.where([limit is None for _, limit in wanted], np.inf, (sigmas / sizes)[first:count])
    design = Design(
        np.vstack([rows[: len(installed)], rows[count:]]),
        rows[len(installed) : first],
        np.array([c.cost for c in candidates], dtype=float),
        slopes[first:count],
        limits,
        np.r_[np.full(len(wanted) - len(without), -1), without].astype(int),
        len(installed),
        survive_loss,
        instance.design is not None,
    )
    return design, names, (sizes / instruments.factors)[first:count]
