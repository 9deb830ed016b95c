"""Tests a calibration on periods that it has not seen (Alonso)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet_lib.errors import InputError
from reconcile.calibration.parameters import Periods, calibrate
from reconcile.reconciler import Reconciler


@dataclass
class Validation:
    """`predictions` has each held-out reading beside what the model and the other sensors make of it. `errors` has
    the root mean square of their differences in sigmas, by split and model."""

    errors: pd.DataFrame
    predictions: pd.DataFrame


def validate(
    reconciler: Reconciler,
    readings: pd.DataFrame,
    parameters: Sequence[Any],
    *,
    held_out: float = 0.3,
    seed: int = 0,
    **options: Any,
) -> Validation:
    """Hold out the latest rows, then random ones. Drift shows as a larger error on the latest.

    The tags predicted are those that weigh most on the parameters. `options` go to `calibrate`.
    """
    count, periods, rows = round(held_out * len(readings)), Periods(reconciler, parameters), []
    if not 0 < count < len(readings):
        raise InputError(f"{len(readings)} periods are too few to hold some out.")
    splits = {
        "random": np.sort(np.random.default_rng(seed).choice(len(readings), count, replace=False)),
        "later": np.arange(len(readings) - count, len(readings)),
    }
    noise, regimes = options.get("noise"), options.get("regimes")
    for split, kept_back in splits.items():
        fitted = calibrate(reconciler, readings.drop(readings.index[kept_back]), parameters, **options)
        weights = fitted.leverage.reindex(readings.columns).div(fitted.leverage.sum() + 1e-300)
        tags = list(
            dict.fromkeys(
                tag for name in weights for tag in weights[name].nlargest(3).loc[lambda shares: shares > 0.02].index
            )
        )
        known = dict(zip(fitted.parameters.index, fitted.values, strict=True))
        for label, row in readings.iloc[kept_back].iterrows():
            values = [
                known.get(name, known.get(f"{name} in {'' if regimes is None else regimes[label]}", np.nan))
                for name in periods.names
            ]
            for model, held in (
                (("assumed", None), ("calibrated", np.array(values))) if np.isfinite(values).all() else ()
            ):
                table = (
                    periods.reconcile(row, None if noise is None else noise.loc[label], held)
                    .sensors.loc[tags]
                    .query("redundant")
                )
                # Leaving a reading out moves its estimate away by the adjustment over the adjustment's share of variance.
                gap = (table["measured"] - table["reconciled"]) / (
                    1 - (table["reconciled_sigma"] / table["sigma"]) ** 2
                )
                rows.append(
                    table[["measured", "sigma", "unit"]].assign(
                        split=split,
                        model=model,
                        period=label,
                        predicted=table["measured"] - gap,
                        error=gap / table["sigma"],
                    )
                )
    predictions = pd.concat(rows).reset_index() if rows else pd.DataFrame(columns=["tag", "split", "model", "error"])
    errors = (
        predictions.assign(square=predictions["error"] ** 2).pivot_table("square", "split", "model", sort=False) ** 0.5
    )
    return Validation(errors, predictions)
