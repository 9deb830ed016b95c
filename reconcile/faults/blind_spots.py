"""The errors that would pass every test, and how far each would move a figure."""

import numpy as np
import pandas as pd
from scipy import sparse

from flowsheet_lib.solver.scaling import TINY
from reconcile.estimation.problem import Problem
from reconcile.faults.diagnosis import Diagnosis
from reconcile.faults.evidence import Signatures, model_information, throughputs
from reconcile.faults.limits import single_limit
from reconcile.faults.priors import MODEL_ODDS, model_priors, ordinary_spreads
from reconcile.faults.suspects import Suspects, columns_in_doubt

ROUND_OFF = 1e-9  # of the largest effect
COLUMNS = ["kind", "size", "unit", "effect"]


def blind_spots(problem: Problem, diagnosis: Diagnosis, slopes: sparse.csr_array, alpha: float) -> pd.DataFrame:
    """By fault, largest effect first, for the one figure with these `slopes`. `effect` is in SI.

    A fault's `size` is that at which its test reaches its limit, or its prior's spread if that is less.
    """
    fit, instruments = diagnosis.fit, problem.instruments
    kkt, observations, present = fit.kkt, fit.observations, fit.kkt.pattern.present
    readings = np.flatnonzero(~np.isin(present, fit.faults.biased))
    biased, columns = present[readings], columns_in_doubt(problem, fit.instance.free, MODEL_ODDS)
    of_model = model_priors(problem, fit.instance, columns, kkt.structure.scales, throughputs(kkt, columns))
    ordinary = ordinary_spreads(observations, biased, len(instruments.tags))
    information = np.r_[kkt.variances()[0][readings], model_information(kkt, columns)]
    limit = diagnosis.scale * single_limit(alpha, int(kkt.redundant.sum()))
    sizes = np.minimum(limit / np.sqrt(information + TINY), np.r_[ordinary, of_model.spread])

    suspects = Suspects(
        problem, observations, fit.point, fit.reconciled, kkt.structure.scales, biased, columns, of_model
    )
    table = {
        "kind": suspects.kinds,
        "size": np.abs(sizes * suspects.as_reported[0]),
        "unit": [shown.name for shown in suspects.measures],
        "effect": np.abs(sizes * Signatures(kkt, readings, columns).effects(slopes)),
    }
    found = pd.DataFrame(table, pd.Index(suspects.names, name="fault"), COLUMNS)
    found = found[found["effect"] > ROUND_OFF * found["effect"].max()]
    # Rounded, so that round-off does not order the faults that have the same effect.
    return found.sort_values("effect", ascending=False, kind="stable", key=lambda effects: np.log(effects).round(6))
