"""Learns from many periods at once: each sensor's own limit, and the faults that last."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.support.errors import InputError, SolveError
from reconcile.faults.expectation import Expectation
from reconcile.faults.lasting import Lasting, is_settled, lasting_faults
from reconcile.faults.limits import single_limit
from reconcile.faults.maintenance import maintenance_list
from reconcile.faults.tolerances import FEWEST_FOR_TOLERANCES, learn_tolerances, no_tolerances
from reconcile.reconciler import Reconciler
from reconcile.result import Result, fit_of, observation_table, testimony_from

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


@dataclass(frozen=True)
class HistoryDiagnosis:
    """What `diagnose_history` found.

    `faults` has every lasting fault, of a sensor or of the model, with its form, course and dates. `maintenance` has
    the sensors to see to, worst first. `tolerances` has each sensor's scatter and standing offset beside its stated
    sigma, given eight periods or more. `results` has each period's result, with the lasting faults allowed for.
    """

    faults: pd.DataFrame
    maintenance: pd.DataFrame
    tolerances: pd.DataFrame
    results: dict[Hashable, Result]


def diagnose_history(reconciler: Reconciler, readings: pd.DataFrame, **options: Any) -> HistoryDiagnosis:
    """Diagnose many periods at once, which can tell a gain from an offset or a leak, and date a fault.

    Args:
        reconciler: The model and its sensors.
        readings: A row for each period, in order of time, and a column for each tag. An index of times is sorted.
        options: For `Reconciler.diagnose`.

    Returns:
        The lasting `faults`, the `maintenance` list, the learnt `tolerances` and each period's `results`.

    Raises:
        InputError: Two rows have the same label, or the index has several levels.
        SolveError: A period cannot be solved. The message names it.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.flow = pyo.Var()
        >>> reconciler = Reconciler(m, [Measurement(tag, m.flow, sigma=1) for tag in "ABC"])
        >>> rates = np.tile([80, 100, 140], 3)
        >>> faults = diagnose_history(reconciler, pd.DataFrame({"A": rates, "B": rates, "C": 1.1 * rates})).faults
        >>> faults[["form", "course", "gain"]].round(2).to_numpy().tolist()
        [['gain', 'throughout', 0.1]]
    """
    if isinstance(readings.index, pd.MultiIndex):
        raise InputError("Give each period one label, such as its start, and not an index of several levels.")
    if isinstance(readings.index, pd.DatetimeIndex):
        readings = readings.sort_index()
    if not readings.index.is_unique:
        raise InputError(
            f"Two periods are labelled {readings.index[readings.index.duplicated()][0]}. Give each its own."
        )
    rows, order = dict(readings.iterrows()), list(readings.index)

    def diagnosed(period: Hashable, lasting: Expectation | None) -> Result:
        try:
            return reconciler.diagnose(rows[period], lasting=lasting, **options)
        except SolveError as error:
            raise SolveError(f"Period {period}: {error}") from None

    results = {period: diagnosed(period, None) for period in order}
    testimonies = {period: given for period, result in results.items() if (given := testimony_from(result))}
    starts = readings.index.to_series() if isinstance(readings.index, pd.DatetimeIndex) else None
    lasting = lasting_faults(testimonies, starts)
    for period in order if lasting.expected else ():
        if not is_settled(testimonies.get(period), expected := lasting.expected_in(period, order)):
            results[period] = diagnosed(period, expected)
    reliable = {period: result for period, result in results.items() if result.reliable}
    tolerances = _tolerances(reconciler, reliable, lasting)
    return HistoryDiagnosis(lasting.table, maintenance_list(reliable, lasting), tolerances, results)


def _tolerances(reconciler: Reconciler, results: Mapping[Hashable, Result], lasting: Lasting) -> pd.DataFrame:
    if len(results) < FEWEST_FOR_TOLERANCES:
        return no_tolerances()
    fullest = max(results.values(), key=lambda result: result.sensors["measured"].count()).sensors
    reference = fit_of(reconciler.run(fullest["reconciled"].where(fullest["measured"].notna())))
    tables = {period: observation_table(result) for period, result in results.items()}
    return learn_tolerances(tables, lasting, reference, len(fullest))


def track_biases(
    reconciler: Reconciler, readings: pd.DataFrame, **options: Any
) -> tuple[pd.DataFrame, dict[Hashable, Result]]:
    """Find the sensors to see to. This is `diagnose_history`, for those who want only its list and its results.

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

    found = diagnose_history(reconciler, readings, **options)
    return found.maintenance, found.results
