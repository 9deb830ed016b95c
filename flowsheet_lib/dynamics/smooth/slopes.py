"""A model's slopes at its start, with the algebraic unknowns eliminated."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from flowsheet_lib.dynamics.model.dae import Dae
from flowsheet_lib.solver.newton import SMALL_BLOCKS
from flowsheet_lib.solver.system import Compiled, column_of, jacobian


class Slopes(NamedTuple):
    """dx/dt = a x + b u + drift and y = c x + d u, in the scaled states' and inputs' departures from the start."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    drift: np.ndarray


def slopes_of(dae: Dae, outputs: Sequence[SX]) -> Slopes:
    rows = casadi.vertcat(dae.rates, dae.anchored_rows(dae.start[dae.z]), column_of(list(outputs)))
    system = Compiled(dae.symbols, len(dae.variables), rows)
    whole, count = jacobian(system, dae.start), dae.x.stop
    given, kept = np.r_[dae.x, dae.u], np.r_[dae.x, dae.z.stop : rows.numel()]
    found = whole[kept][:, given].toarray()
    if dae.unknowns:
        algebra = splu(whole[dae.z, dae.z].tocsc(), **SMALL_BLOCKS)
        found -= whole[kept][:, dae.z] @ algebra.solve(whole[dae.z][:, given].toarray())
    (a, b), (c, d) = (np.split(part, [count], axis=1) for part in np.split(found, [count]))
    return Slopes(a, b, c, d, system.values(dae.start)[dae.x])


def held_for(a: np.ndarray, b: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The two matrices of one step of this length, with the inputs held through it."""
    count, both = len(a), np.zeros((sum(b.shape),) * 2)
    both[:count] = np.c_[a, b]
    stepped = expm(both * length)[:count]
    return stepped[:, :count], stepped[:, count:]
