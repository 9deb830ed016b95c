"""What a set of instruments can tell."""

import numpy as np
import pandas as pd

from reconcile.estimation.fit import Fit
from reconcile.estimation.problem import Problem
from reconcile.estimation.propagation import observable_variables

CLASSES = ["redundant", "non-redundant", "observable", "unobservable"]


def classify(problem: Problem, fit: Fit, sensors: pd.DataFrame) -> pd.DataFrame:
    """Each reading, and each variable that no sensor reads directly. Flows that are always zero are left out."""
    plant, instruments, position = problem.plant, problem.instruments, problem.system.position
    read = np.flatnonzero(fit.observations.present[: len(sensors)])
    rows = [
        (instruments.tags[at], plant.work_centre_of(instruments.given[at] or ""), CLASSES[0 if redundant else 1])
        for at, redundant in zip(read, sensors["redundant"].iloc[read], strict=True)
    ]
    unread = fit.instance.free & ~fit.instance.degenerate_bounds
    unread[[position(q.numerator) for at in read if (q := instruments.quantities[at]).is_variable]] = False
    unread[[position(s.variable) for s in plant.specifications.values() if s.equation is not None]] = False
    columns = np.flatnonzero(unread)
    names = plant.names_of([problem.equations.variables[column] for column in columns])
    rows += [
        (name, plant.work_centre_of(name), CLASSES[2 if observable else 3])
        for name, observable in zip(names, observable_variables(fit, columns), strict=True)
        if name
    ]
    return pd.DataFrame(rows, columns=["name", "work_centre", "class"]).set_index("name")
