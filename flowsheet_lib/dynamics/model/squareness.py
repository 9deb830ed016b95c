"""Checks that the equations decide every unknown, once the tanks' contents are known."""

from collections.abc import Callable

import numpy as np
from casadi import SX

from flowsheet_lib.dynamics.model.dae import Dae, Draft, row_sizes
from flowsheet_lib.solver.rank import eliminate
from flowsheet_lib.support.errors import InputError, listing

MOST_NAMED = 5


def squared(draft: Draft, describe: Callable[[object], str]) -> tuple[Dae, list[tuple[object, SX]]]:
    """The system without the rows that repeat others, and those rows, scaled, each with its label."""
    slopes = draft.slopes(draft.rows, nudged=True)
    sizes = row_sizes(slopes)
    found = eliminate(slopes / sizes[:, None])
    if len(found.open_columns):
        loose = [draft.unknowns[at] for at in found.undetermined(len(draft.unknowns))]
        named = [describe(each.name) for each in sorted(loose, key=lambda each: each.is_flow)[:MOST_NAMED]]
        raise InputError(
            f"Through time, nothing decides {listing(named)}{' and more' * (len(loose) > MOST_NAMED)}. Check that each "
            "controller, and each pair in `hold`, joins two quantities that affect each other."
        )
    has_slope = np.diff(slopes.indptr) > 0
    repeated = [(draft.labels[at], draft.rows[at] / (sizes[at] if has_slope[at] else 1)) for at in found.dependent_rows]
    kept = np.setdiff1d(np.arange(len(draft.rows)), found.dependent_rows)
    draft.rows, draft.labels = [draft.rows[at] for at in kept], [draft.labels[at] for at in kept]
    return Dae(draft, slopes[kept]), repeated
