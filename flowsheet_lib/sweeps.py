"""Many solves of one flowsheet. A point that fails gets its reason, and the rest go on."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError, MillflowError, SolveError
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.measures import si_value
from flowsheet_lib.optimisation import Optimiser, Range
from flowsheet_lib.parallel import SERIAL, Shared, Workers


def _solved(build: Callable[[], Flowsheet]) -> Flowsheet:
    mill = build()
    mill.prepare()
    return mill


def _point(report: Sequence[str], mill: Flowsheet, values: dict[str, float]) -> dict[str, Any]:
    row: dict[str, Any] = {name: mill.quantity(name).measure.from_si(value) for name, value in values.items()}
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
    """Simulate every combination of the specifications' `values`. Columns are in the quantities' own units.

    For several workers, give a function that builds the flowsheet.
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
) -> pd.DataFrame:
    """The least of `minimise` at each level of `against`, from where that is best to where it no longer matters."""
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
    for level in np.linspace(best + 1e-4 * (loose - best), loose, points):
        optimiser.ranges[row, side] = level
        try:
            found = optimiser.run()
            rows.append(
                found.limits["value"].iloc[: len(vary)].to_dict()
                | {against: shown.from_si(level), minimise: found.objective, "failure": ""}
            )
        except SolveError as error:
            rows.append({against: shown.from_si(level), "failure": str(error)})
    return pd.DataFrame(rows, columns=list(dict.fromkeys([against, minimise, *vary, "failure"])))
