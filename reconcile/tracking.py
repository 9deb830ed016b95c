"""Learns from many periods at once: each sensor's own limit, and the faults that last."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import SolveError
from reconcile.faults.limits import single_limit
from reconcile.faults.maintenance import known_in, lasting_faults, maintenance_list
from reconcile.reconciler import Reconciler
from reconcile.result import Result

FEWEST_RESULTS = 5  # that a sensor's own limit is learnt from


def sensor_limits(results: Iterable[Result], alpha: float = 0.05) -> dict[str, float]:
    """Learn each sensor's own limit on |z| from normal running (Sánchez).

    Args:
        results: Of `Reconciler.run`. A sensor must be tested in five of them.
        alpha: The chance of a false alarm.

    Returns:
        By tag, for `Reconciler.diagnose(limits=...)`. None is below the usual limit.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.flow = pyo.Var()
        >>> reconciler = Reconciler(m, [Measurement(tag, m.flow, sigma=1) for tag in "AB"])
        >>> round(sensor_limits(reconciler.run({"A": 100 + gap, "B": 100}) for gap in (-4, 4, -4, 4, 0))["A"], 1)
        6.3
    """
    z = pd.DataFrame([result.sensors["z"] for result in results]).dropna(axis=1, thresh=FEWEST_RESULTS)
    usual = single_limit(alpha, z.shape[1])
    return np.maximum(z.mean().abs() + usual * z.std(), usual).to_dict()


def track_biases(
    reconciler: Reconciler, readings: pd.DataFrame, **options: Any
) -> tuple[pd.DataFrame, dict[Hashable, Result]]:
    """Diagnose many periods, then again with the lasting faults taken as known.

    Args:
        reconciler: The model and its sensors.
        readings: A row for each period, in order of time, and a column for each tag.
        options: For `Reconciler.diagnose`.

    Returns:
        The maintenance list, worst first, and each period's result.

    Raises:
        SolveError: A period cannot be solved. The message names it.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.flow = pyo.Var()
        >>> reconciler = Reconciler(m, [Measurement(tag, m.flow, sigma=1) for tag in "ABC"])
        >>> repairs, _ = track_biases(reconciler, pd.DataFrame({"A": 100, "B": 100, "C": [100, 100, 112, 112, 112]}))
        >>> repairs[["pattern", "since", "offset"]].round().to_numpy().tolist()
        [['persistent', 2, 12.0]]
    """

    def diagnosed(lasting: Mapping[str, Hashable]) -> dict[Hashable, Result]:
        results = {}
        for period, row in readings.iterrows():
            try:
                results[period] = reconciler.diagnose(
                    row, known=known_in(period, list(readings.index), lasting), **options
                )
            except SolveError as error:
                raise SolveError(f"Period {period}: {error}") from None
        return results

    lasting = lasting_faults({period: result.sensors for period, result in diagnosed({}).items() if result.reliable})
    results = diagnosed(lasting)
    kept = {period: result for period, result in results.items() if result.reliable or period in lasting.values()}
    return maintenance_list(
        {p: r.sensors for p, r in kept.items()}, {p: r.bias_covariance for p, r in kept.items()}, lasting
    ), results
