"""Tests a calibration on periods that it has not seen (Alonso)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.support.errors import InputError
from reconcile.calibration.parameters import Calibration, calibrate
from reconcile.calibration.periods import PeriodProblems
from reconcile.reconciler import Reconciler

TAGS_PER_PARAMETER = 3
LEAST_SHARE = 0.02  # of the information on a parameter, for a tag to be predicted


@dataclass
class Validation:
    """`predictions` has each held-out reading beside what the model and the other sensors make of it. `errors` has
    the root mean square of their differences in sigmas, by split and model."""

    errors: pd.DataFrame
    predictions: pd.DataFrame


def validate(
    reconciler: Reconciler,
    readings: pd.DataFrame,
    parameters: Sequence[QuantityLike],
    *,
    held_out: float = 0.3,
    seed: int = 0,
    **options: Any,
) -> Validation:
    """Test a calibration on the latest periods, and on random ones. Drift shows as a larger error on the latest.

    Args:
        reconciler: As for `calibrate`.
        readings: The same, in order of time.
        parameters: The same.
        held_out: The share of the periods that each fit does not see.
        seed: Of the random choice.
        options: For `calibrate`.

    Returns:
        The `errors` in sigmas, and the `predictions` of the tags that weigh most on the parameters.

    Raises:
        InputError: There are too few periods to hold some out.

    Example:
        >>> import pyomo.environ as pyo
        >>> from reconcile import Measurement, Reconciler
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y, m.gain = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var(initialize=1)
        >>> m.line = pyo.Constraint(expr=m.y == m.gain * m.x)
        >>> reconciler = Reconciler(m, [Measurement("x", m.x, 0.1), Measurement("y", m.y, 0.1)])
        >>> readings = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]})
        >>> m.gain.fix()
        >>> validate(reconciler, readings, [m.gain]).errors.loc["later"].round().to_dict()
        {'assumed': 40.0, 'calibrated': 0.0}
    """
    count, periods, rows = round(held_out * len(readings)), PeriodProblems(reconciler, parameters), []
    if not 0 < count < len(readings):
        raise InputError(f"{len(readings)} periods are too few to hold some out.")
    splits = {
        "random": np.sort(np.random.default_rng(seed).choice(len(readings), count, replace=False)),
        "later": np.arange(len(readings) - count, len(readings)),
    }
    noise, regimes = options.get("noise"), options.get("regimes")
    for split, kept_back in splits.items():
        fitted = calibrate(reconciler, readings.drop(readings.index[kept_back]), parameters, **options)
        tags, known = (
            _telling_tags(fitted, readings.columns),
            dict(zip(fitted.parameters.index, fitted.values, strict=True)),
        )
        for label, row in readings.iloc[kept_back].iterrows():
            regime = "" if regimes is None else regimes[label]
            values = np.array([known.get(name, known.get(f"{name} in {regime}", np.nan)) for name in periods.names])
            if not np.isfinite(values).all():  # its regime was held out altogether
                continue
            for model, held in (("assumed", None), ("calibrated", values)):
                sensors = periods.reconcile(row, None if noise is None else noise.loc[label], held).sensors
                rows.append(_left_out(sensors.loc[tags].query("redundant"), split=split, model=model, period=label))
    predictions = pd.concat(rows).reset_index() if rows else pd.DataFrame(columns=["tag", "split", "model", "error"])
    errors = (
        predictions.assign(square=predictions["error"] ** 2).pivot_table("square", "split", "model", sort=False) ** 0.5
    )
    return Validation(errors, predictions)


def _telling_tags(fitted: Calibration, tags: pd.Index) -> list[str]:
    shares = fitted.leverage.reindex(tags).div(fitted.leverage.sum() + TINY)
    leading = (shares[name].nlargest(TAGS_PER_PARAMETER) for name in shares)
    return list(dict.fromkeys(tag for each in leading for tag in each.index[each > LEAST_SHARE]))


def _left_out(sensors: pd.DataFrame, **labels: Hashable) -> pd.DataFrame:
    """Leaving a reading out moves its estimate away by the adjustment over the adjustment's share of variance."""
    gap = (sensors["measured"] - sensors["reconciled"]) / (1 - (sensors["reconciled_sigma"] / sensors["sigma"]) ** 2)
    return sensors[["measured", "sigma", "unit"]].assign(
        **labels, predicted=sensors["measured"] - gap, error=gap / sensors["sigma"]
    )
