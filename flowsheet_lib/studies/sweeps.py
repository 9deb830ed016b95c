"""Many solves of one flowsheet. A point that fails gets its reason, and the rest go on."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.studies.optimisation import Optimiser
from flowsheet_lib.support.errors import InputError, MillflowError, SolveError
from flowsheet_lib.support.measures import Range, si_value
from flowsheet_lib.support.workers import SERIAL, Shared, Workers

INSIDE = 1e-4  # of the curve's span. At its very end the problem has no interior


def _solved(build: Callable[[], Flowsheet]) -> Flowsheet:
    mill = build()
    mill.prepare()
    return mill


def _point(report: Sequence[str], mill: Flowsheet, values: dict[str, float]) -> dict[str, float | str]:
    row: dict[str, float | str] = {name: mill.quantity(name).measure.from_si(value) for name, value in values.items()}
    with mill.unchanged():
        try:
            for name, value in values.items():
                mill.specify(name, value)
            solved = mill.simulate()
            return row | {name: solved.value(name, mill.quantity(name).unit) for name in report} | {"failure": ""}
        except MillflowError as error:
            return row | dict.fromkeys(report, np.nan) | {"failure": str(error)}


def sweep(
    mill: Flowsheet | Callable[[], Flowsheet],
    values: Mapping[str, Sequence[float | str]],
    report: Sequence[str],
    workers: Workers = SERIAL,
) -> pd.DataFrame:
    """Simulate every combination of some specifications' values.

    Args:
        mill: The flowsheet, or for several workers a function that builds it.
        values: By specification, its values as text or in SI.
        report: The quantities to give.
        workers: Where to solve.

    Returns:
        A row for each combination, in the quantities' own units. One that fails has its reason under `failure`.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.product("pulp", mill.feed("pulp_in", mass_flow="100 t/h", consistency="4 %"))
        >>> sweep(mill, {"pulp.consistency": ["3 %", "5 %"]}, ["pulp.dry_flow"])["pulp.dry_flow"].round().tolist()
        [72.0, 120.0]
    """
    if isinstance(mill, Flowsheet) and workers != SERIAL:
        raise InputError("A flowsheet cannot be sent to other processes: give a function that builds it.")
    build = partial(_solved, (lambda: mill) if isinstance(mill, Flowsheet) else mill)  # type: ignore[arg-type,return-value]
    here = build()
    for name in report:
        here.quantity(name)
    axes = [
        [si_value(value, here.specified(name).quantity.measure, name) for value in each]
        for name, each in values.items()
    ]
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*axes)]
    return pd.DataFrame(workers.map(partial(_point, list(report)), Shared(build, here), points))


def trade_off(
    mill: Flowsheet,
    *,
    minimise: str,
    against: str,
    vary: Mapping[str, Range],
    limits: Mapping[str, Range] | None = None,
    points: int = 7,
    more_is_better: bool = False,
    report: Sequence[str] = (),
) -> pd.DataFrame:
    """The least of one quantity at each level of another, from where that is best to where it no longer matters.

    Args:
        mill: The flowsheet.
        minimise: The first quantity.
        against: The second.
        vary: As for `optimise`.
        limits: As for `optimise`.
        points: The number of levels.
        more_is_better: Whether `against` is to be kept up, and not down.
        report: More quantities to give at each level.

    Returns:
        A row for each level, with both quantities and the varied ones in their own units, and any `failure`.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.product("pulp", mill.feed("pulp_in", mass_flow="100 t/h", consistency="4 %"))
        >>> vary = {"pulp.consistency": ("3 %", "5 %")}
        >>> curve = trade_off(mill, minimise="pulp.water", against="pulp.dry_flow", vary=vary, points=3)
        >>> curve["pulp.water"].round(1).tolist()
        [97.0, 96.0, 95.0]
    """
    limits, side = dict(limits or {}), int(not more_is_better)
    best = Optimiser(mill, against, 2 * side - 1, vary, limits).run().simulation.value(against)
    optimiser, shown = (
        Optimiser(mill, minimise, 1, vary, limits | {against: limits.get(against, (None, None))}),
        mill.quantity(against).measure,
    )
    loose, rows, row = (
        optimiser.run().simulation.value(against),
        [],
        len(optimiser.names) - 1 - optimiser.names[::-1].index(against),
    )
    for level in np.linspace(best + INSIDE * (loose - best), loose, points):
        optimiser.ranges[row, side] = level
        try:
            found = optimiser.run()
            rows.append(
                {name: found.simulation.value(name, mill.quantity(name).unit) for name in report}
                | found.limits["value"].iloc[: len(vary)].to_dict()
                | {against: shown.from_si(level), minimise: found.objective, "failure": ""}
            )
        except SolveError as error:
            rows.append({against: shown.from_si(level), "failure": str(error)})
    return pd.DataFrame(rows, columns=list(dict.fromkeys([against, minimise, *vary, "failure", *report])))
