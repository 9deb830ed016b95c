"""Faults, and what could not be checked, in sentences."""

import pandas as pd

from cases.jobs.run import RunResults
from flowsheet_lib.support.errors import listing
from flowsheet_lib.support.rounding import range_of, rounded
from reconcile.estimation.model_faults import HEAT, INFLOW, LEAK
from reconcile.faults.courses import DRIFT, REPAIRED, STEP
from reconcile.faults.lasting import FOLLOWS_LOAD
from reconcile.faults.pooling import GAIN

MOST_RIVALS = 4
OFF_TOLERANCE = 2  # times the stated sigma, or that much less


def describe_fault(row: pd.Series) -> str:
    """A row of the maintenance list."""
    return f"{row['tag']} ({row['quantity']}) {what_it_reads(row)}"


def what_it_reads(row: pd.Series) -> str:
    return f"reads {_amount(row)} {'high' if _size(row) > 0 else 'low'}{_when(row)}{_range(row)}.{_rivals(row)}"


def describe_model_fault(row: pd.Series) -> str:
    """A lasting fault that is no sensor's."""
    if row["kind"] in (LEAK, INFLOW):
        share = " of its flow" * (row["form"] == GAIN)
        what = f"There is {'a' if row['kind'] == LEAK else 'an'} {row['fault']} of {_amount(row)}{share}"
    elif row["kind"] == HEAT:
        what = f"There is a {'gain' if _size(row) > 0 else 'loss'} of {row['fault']} of {_amount(row)}"
    else:
        what = f"The {row['fault']} is {_amount(row)} too {'high' if _size(row) > 0 else 'low'}"
    hint = " A stream may be missing or reversed there." if row["kind"] in (LEAK, INFLOW) else ""
    return f"{what}{_when(row)}{_range(row)}.{hint}{_rivals(row)}"


def _size(row: pd.Series) -> float:
    return row["offset"] if pd.isna(row["gain"]) else row["gain"]


def _as_shown(row: pd.Series) -> tuple[float, float, str]:
    """The size without its sign, its sigma and its unit."""
    if pd.notna(row["gain"]):
        return 100 * abs(row["gain"]), 100 * row["size_sigma"], "%"
    return abs(row["offset"]), row["size_sigma"], "points" if row["unit"] == "%" else row["unit"]


def _amount(row: pd.Series) -> str:
    size, sigma, unit = _as_shown(row)
    return f"{rounded(size, sigma)} {unit}".strip()


def _range(row: pd.Series) -> str:
    size, sigma, unit = _as_shown(row)
    return f" ({f'{doubt} {unit}'.strip()})" if (doubt := range_of(size, sigma)) else ""


def _when(row: pd.Series) -> str:
    since = f"{row['since']:%d %b}"
    if row["course"] == REPAIRED:
        return f" from {since}, until it was put right by {row['until']:%d %b}"
    if row["course"] == DRIFT:
        return f" lately, and has drifted since {since}"
    if not row["course"]:
        return f" in {row['periods']} {row['found_in'][:-1]}{'s' * (row['periods'] > 1)} from {since}"
    dated = f" since {since}" if row["course"] == STEP else " throughout"
    return f" on average{dated}, and the gap follows the load" if row["form"] == FOLLOWS_LOAD else dated


def _rivals(row: pd.Series) -> str:
    if not row["alternatives"]:
        return ""
    rivals = row["alternatives"].split("; ")
    is_opening = any(name.startswith((f"{LEAK} at", f"{INFLOW} at")) for name in rivals[:MOST_RIVALS])
    return (
        f" It could instead be: {listing(rivals, MOST_RIVALS)}."
        + " A leak or an inflow is a stream that the model lacks." * is_opening
    )


def trust_sentences(study: RunResults) -> list[str]:
    """Where the sigmas were widened, where the stated tolerances are off, and the worst error that no test would catch."""
    sentences, tables = [], study.tables
    widening = study.periods.loc[list(study.good), "widening"].astype(float)
    if (widened := widening[widening > 1]).size:
        sentences.append(
            f"In {len(widened)} of {len(widening)} periods the readings scatter more than their tolerances allow, so "
            f"their error bars are {widened.median():.1f} times wider."
        )
    ratios = tables["tolerances"]["ratio"].dropna()
    worse, better = int((ratios > OFF_TOLERANCE).sum()), int((ratios < 1 / OFF_TOLERANCE).sum())
    if worse or better:
        sentences.append(
            f"Of {len(ratios)} sensors whose errors show, {worse or 'none'} {'is' if worse < 2 else 'are'} over twice as bad as stated, "
            f"and {better or 'none'} over twice as good. tags_learnt.csv has what the history shows."
        )
    for spot in tables["blind_spots"].head(1).itertuples():
        size = f"{rounded(spot.size, spot.size)} {'points' if spot.unit == '%' else spot.unit}".strip()
        cause = (
            f"{'a' if spot.kind == LEAK else 'an'} {spot.fault}"
            if spot.kind in (LEAK, INFLOW)
            else f"an error in {spot.fault}"
        )
        sentences.append(
            f"The worst that could pass unseen is {cause} of {size}, which would move the cost by "
            f"{rounded(spot.effect, spot.effect)} {study.case.currency}/t. The error bars do not cover that."
        )
    return sentences
