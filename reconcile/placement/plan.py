"""`place_sensors`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError, choose, listing
from flowsheet_lib.subject import subject_of
from reconcile.measurement import Measurement
from reconcile.placement.design import Design
from reconcile.placement.search import MOST_EXACT, cheapest_exactly, cheapest_found, frontier
from reconcile.problem import Problem
from reconcile.structure import Freedom


@dataclass(frozen=True, eq=False)
class Candidate(Measurement):
    """A sensor that could be bought, or a sample that could be taken."""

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
    model: Any,
    installed: Sequence[Measurement] = (),
    candidates: Sequence[Candidate] = (),
    targets: Iterable[tuple[Any, float | str]] = (),
    *,
    observable: Iterable[Any] = (),
    redundant: Iterable[str] = (),
    survive_loss: bool = False,
    budget: float | None = None,
    seed: int = 0,
    rounds: int = 300,
) -> Plan:
    """The cheapest candidates that meet the targets at the model's current values, or the best within a `budget`.

    A target is a quantity and its largest sigma: a number in the model's units, or text such as "2 t/h" or "5 % of
    value". `redundant` lists installed tags that must become checkable. With `survive_loss`, the targets must hold
    when any one sensor fails. A target that cannot be met raises InputError, with the best that can be reached.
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
    model: Any,
    installed: Sequence[Measurement],
    candidates: Sequence[Candidate],
    targets: list[Any],
    observable: list[Any],
    redundant: list[str],
    survive_loss: bool,
) -> tuple[Design, list[str], np.ndarray]:
    """The design, the targets' names, and each target's size in the unit it is reported in."""
    subject, have = subject_of(model), [m.tag for m in installed]
    without = [have.index(choose("installed tag", tag, have)) for tag in redundant]
    wanted = [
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
        subject.quantity(quantity).unit if not isinstance(limit, int | float) else None for quantity, limit in wanted
    ]
    aims = [
        Measurement(f"The target on {names[at]} ({at + 1})", quantity, 1.0 if limit is None else limit, unit=units[at])
        for at, (quantity, limit) in enumerate(wanted)
    ]
    problem = Problem(subject, [*installed, *candidates, *aims], {})
    instruments, setting = problem.instruments, problem.setting({})
    values = problem.system.values(setting.point)[problem.sensor_rows]
    count = len(instruments.tags)
    sigmas = instruments.observe(
        np.nan_to_num((values - instruments.offsets) / instruments.factors)[:count], None, values, subject
    ).sigmas
    freedom = Freedom(setting, setting.point)
    sizes, reach = freedom.sizes[problem.sensor_rows], freedom.dense_reach()
    rows, first = reach * (sizes / sigmas)[:, None], len(installed) + len(candidates)
    limits = np.where([limit is None for _, limit in wanted], np.inf, (sigmas / sizes)[first:count])
    design = Design(
        np.vstack([rows[: len(installed)], rows[count:]]),
        rows[len(installed) : first],
        np.array([c.cost for c in candidates], dtype=float),
        reach[first:count],
        limits,
        np.r_[np.full(len(wanted) - len(without), -1), without].astype(int),
        len(installed),
        survive_loss,
        setting.memory.sigmas is not None,
    )
    return design, names, (sizes / instruments.factors)[first:count]
