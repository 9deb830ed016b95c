from types import SimpleNamespace

import numpy as np
import pandas as pd

from cases.jobs.steps.regime_names import regime_words
from reconcile import find_regimes

TAGS = {
    "F": SimpleNamespace(quantity="paper.mass_flow", unit="t/h"),
    "J": SimpleNamespace(quantity="refiner.motor_load", unit="MW"),
}


def words(rates, loads, group="48.8"):
    noise = np.random.default_rng(0).normal(1, 0.001, (4 * len(rates), 2))
    values = pd.DataFrame({"F": np.repeat(rates, 4), "J": np.repeat(loads, 4)}) * noise
    regimes = find_regimes(values, groups=pd.Series(group, values.index), clusters=len(rates))
    found = regime_words(regimes, TAGS, regimes.centres["F"])
    return found.loc[regimes.labels[::4]]


def test_regimes_are_named_by_their_rate_first():
    assert words([28, 24, 26], [20, 20, 30])["name"].tolist() == [
        "48.8, high rate",
        "48.8, low rate",
        "48.8, medium rate",
    ]


def test_regimes_at_one_rate_are_named_by_what_else_differs():
    found = words([24, 28, 28], [20, 20, 32], group="")
    assert found["name"].tolist() == [
        "low rate",
        "high rate, low refiner motor load",
        "high rate, high refiner motor load",
    ]
    assert found["description"].iloc[2].startswith("refiner motor load 32.0 MW (+8.0)")


def test_a_single_regime_has_its_grades_name():
    assert words([24], [20])["name"].tolist() == ["48.8"] and words([24], [20], "")["name"].tolist() == [
        "normal running"
    ]
