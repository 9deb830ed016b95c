"""How far the instruments can be trusted: their real tolerances, and the errors that no test would catch."""

import numpy as np
import pandas as pd

from cases.folder.model import CaseModel
from cases.folder.tags import Tags
from cases.jobs.steps.omissions import Omissions
from cases.jobs.steps.periods import without_faults
from cases.jobs.steps.steady import SteadyResults
from costing.file import CostFile
from reconcile.faults.tolerances import learn_tolerances, no_tolerances
from reconcile.result import Result, fit_of

MOST_BLIND_SPOTS = 20
MOST_TIGHTENED = 0.5  # of the stated sigma, since an error that all the meters on a line share cannot be seen
BLIND_SPOTS = ["fault", "kind", "size", "unit", "effect", "product"]


def trust_tables(
    model: CaseModel, steady: SteadyResults, typical: Result | None, omissions: Omissions
) -> dict[str, pd.DataFrame]:
    found = {"tolerances": no_tolerances().reset_index(), "blind_spots": pd.DataFrame(columns=BLIND_SPOTS)}
    if typical:
        with omissions.making("the tolerances that the history shows"):
            found["tolerances"] = _tolerances(model, steady, typical).reset_index()
    if typical and model.cost_file:
        with omissions.making("the errors that could go unseen"):
            found["blind_spots"] = _blind_spots(model.cost_file, typical)
    return found


def _tolerances(model: CaseModel, steady: SteadyResults, typical: Result) -> pd.DataFrame:
    """From the periods in the typical one's mode, since other lines are checked in other modes."""
    job = steady.jobs[steady.typical_period]
    tables = {period: each.observations for period, each in steady.good.items() if steady.jobs[period].mode == job.mode}
    return learn_tolerances(
        tables, steady.lasting_faults, fit_of(without_faults(model, job, typical)), len(typical.sensors)
    )


def _blind_spots(file: CostFile, typical: Result) -> pd.DataFrame:
    """For the first product's cost per tonne, in the typical period."""
    product = next(iter(file.products))
    found = typical.blind_spots(f"{product}.cost_per_tonne", f"{file.currency}/t")
    return found.head(MOST_BLIND_SPOTS).reset_index().assign(product=product)[BLIND_SPOTS]


def learnt_tag_list(tags: Tags, tolerances: pd.DataFrame) -> pd.DataFrame:
    """A tag list with each sigma scaled to what the history shows. Where it shows nothing, the sigma stays."""
    ratios = tolerances.set_index("tag")["ratio"].dropna().clip(lower=MOST_TIGHTENED)
    rows = []
    for tag in tags.values():
        row: dict[str, object] = {"tag": tag.name, "quantity": tag.quantity, "unit": tag.unit}
        if sensor := tag.measurement:
            absolute, relative = np.multiply(sensor.accuracy(), ratios.get(tag.name, 1.0))
            row["sigma"] = f"{100 * relative:.3g} % of reading" if relative else float(f"{absolute:.3g}")
            row |= {
                "span": None if isinstance(sensor.span, tuple) else sensor.span,
                "largest_bias": sensor.largest_bias,
            }
        row["low"], row["high"] = tag.limits or (None, None)
        rows.append(row | {"key": "yes" if tag.key else None, "lag": tag.lag or None, "sampling": tag.sampling or None})
    table = pd.DataFrame(rows)
    return table.loc[:, table.notna().any()]
