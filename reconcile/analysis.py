"""What a set of instruments can tell."""

import numpy as np
import pandas as pd
from scipy import sparse

from reconcile.estimation.fitting import Fit
from reconcile.problem import Problem
from reconcile.structure import pinned

CLASSES = ["redundant", "non-redundant", "observable", "unobservable"]


def classify(problem: Problem, fit: Fit, sensors: pd.DataFrame) -> pd.DataFrame:
    """Each reading, and each variable that no sensor reads directly. Flows that are always zero are left out."""
    subject, setting, instruments = problem.subject, fit.linear.setting, problem.instruments
    read = sensors["measured"].notna().to_numpy() & ~sensors["status"].str.contains("closed").to_numpy()
    rows = [
        (tag, subject.work_centre_of(name) if isinstance(name, str) else "", CLASSES[not redundant])
        for tag, name, redundant in zip(
            sensors.index[read],
            np.array(instruments.given, dtype=object)[read],
            sensors["redundant"][read],
            strict=True,
        )
    ]
    unread = setting.free & ~pinned(setting)
    unread[
        [
            problem.system.position(q.numerator)
            for q, seen in zip(instruments.quantities, read, strict=False)
            if seen and q.is_variable
        ]
    ] = False
    unread[[problem.system.position(s.variable) for s in subject.specifications.values() if s.equation is not None]] = (
        False
    )
    columns = np.flatnonzero(unread)
    _, observable = fit.linear.gains(sparse.eye_array(len(unread), format="csr")[columns])
    names = subject.names_of([problem.equations.variables[column] for column in columns])
    rows += [
        (name, subject.work_centre_of(name), CLASSES[3 - int(seen)])
        for name, seen in zip(names, observable, strict=True)
        if name
    ]
    return pd.DataFrame(rows, columns=["name", "work_centre", "class"]).set_index("name")
