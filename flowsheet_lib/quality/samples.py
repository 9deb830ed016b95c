"""Alonso's filters, and his division of a grade's rows into those that train a model and those that judge it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

ABNORMAL = 3.0  # sigmas
MOST_ABNORMAL = 0.02  # of a column's rows. More than this beyond those sigmas are a way of running, such as a dose that is seldom on
VALIDATING = 0.25  # of the earlier rows are drawn for validation, as in the paper
LATER, UNSEEN = 0.7, 0.85  # of the rows come before each, unless the user gives dates
KEPT = "kept"
REASONS = ("not running", "no grade", "incomplete", "off specification", "abnormal")
UNUSUAL = REASONS[-2:]
PARTS = ("training", "validation", "later", "unseen")


def filtered(
    numbers: pd.DataFrame, output: str, running: np.ndarray, grades: pd.Series, specification: Sequence[float]
) -> np.ndarray:
    """For each row, the first of the `REASONS` to leave it out, or `KEPT`."""
    low, high = specification
    faults = [~running, grades.isna(), ~np.isfinite(numbers).all(axis=1), ~numbers[output].between(low, high)]
    sound = ~np.any(faults, axis=0)
    by_grade = numbers.where(pd.Series(sound, numbers.index), axis=0).groupby(grades.fillna("").to_numpy())
    far = (numbers - by_grade.transform("mean")).abs() > ABNORMAL * by_grade.transform("std")
    are_few = (far & sound[:, None]).groupby(grades.fillna("").to_numpy()).transform("mean") <= MOST_ABNORMAL
    abnormal = (far & are_few).any(axis=1)
    return np.select([*faults, abnormal], REASONS, KEPT)


def divided(times: pd.DatetimeIndex, later: pd.Timestamp | None, unseen: pd.Timestamp | None, seed: int) -> np.ndarray:
    """For each row, in order of time, which of the `PARTS` it is in."""
    if later is None:
        before = times if unseen is None else times[times < unseen]
        share = LATER if unseen is None else LATER / UNSEEN
        later, unseen = before[int(share * len(before))], unseen or times[int(UNSEEN * len(times))]
    earlier = np.flatnonzero(times < later)
    parts = np.where(times < later, "training", "later").astype(object)
    parts[np.random.default_rng(seed).permutation(earlier)[: round(VALIDATING * len(earlier))]] = "validation"
    if unseen is not None:
        parts[times >= unseen] = "unseen"
    return parts
