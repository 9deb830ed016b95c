"""IDAS, the variable-order integrator of SUNDIALS, over one stretch in which the inputs move in straight lines."""

import contextlib
import io
from functools import cached_property

import casadi
import numpy as np
from casadi import SX

from flowsheet_lib.dynamics.model.dae import Dae
from flowsheet_lib.solver.newton import SOLVED, newton
from flowsheet_lib.solver.program import Program
from flowsheet_lib.solver.system import Compiled

TOLERANCE = 1e-8  # of each scaled variable, both relative and absolute
MOST_STEPS = 20_000  # between two outputs
SHORTEST_STRIDE = 1e-4  # of a jump, as it is taken a part at a time
NEWTON_ITERATIONS = 15
WORST_ROWS = 3


class Unsettled(Exception):
    """The algebraic equations have no solution. `values` is the last point that had one, and `rows` were met worst."""

    def __init__(self, values: np.ndarray, rows: np.ndarray) -> None:
        self.values, self.rows = values, rows


class Integrator:
    def __init__(self, dae: Dae) -> None:
        self.dae, self._made = dae, {}  # type: ignore[var-annotated]
        self._anchors = SX.sym("a", len(dae.unknowns))
        self._rows = dae.anchored_rows(self._anchors)

    @cached_property
    def _problem(self) -> casadi.Function:
        """Over a stretch whose time runs from 0 to 1."""
        dae, count = self.dae, len(self.dae.inputs)
        time, length, first, last = SX.sym("t"), SX.sym("h"), SX.sym("u", count), SX.sym("u", count)
        rates, rows = casadi.substitute([dae.rates, self._rows], [dae.part(dae.u)], [first + time * (last - first)])
        given = [time, dae.part(dae.x), dae.part(dae.z), casadi.vertcat(length, first, last, self._anchors), SX(0, 1)]
        found = [casadi.densify(length * rates), casadi.densify(rows), SX(0, 1), SX(0, 1)]
        return casadi.Function("dae", given, found, casadi.dyn_in(), casadi.dyn_out())

    def _idas(self, outputs: int, interpolates: bool) -> casadi.Function:
        if (outputs, interpolates) not in self._made:
            options = {
                "abstol": TOLERANCE,
                "reltol": TOLERANCE,
                "max_num_steps": MOST_STEPS,
                "suppress_algebraic": not interpolates,
                "linear_solver": "csparse",  # QR, the default, fills in under the rows that add up the whole mill
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            grid = np.linspace(0, 1, outputs + 1).tolist()
            self._made[outputs, interpolates] = casadi.integrator("idas", "idas", self._problem, 0.0, grid, options)
        return self._made[outputs, interpolates]

    def advance(self, values: np.ndarray, inputs: np.ndarray, length: float, outputs: int = 1) -> np.ndarray | None:
        """The values at the start and at so many equal steps, as the inputs move to `inputs`. None if it fails.

        Outputs on the way are interpolated, so the unknowns' errors are then controlled as well as the states'.
        """
        dae = self.dae
        given = np.r_[length, values[dae.u], inputs, values[dae.z]]
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                found = self._idas(outputs, outputs > 1)(x0=values[dae.x], z0=values[dae.z], p=given)
        except RuntimeError:
            return None
        rows = np.c_[found["xf"].full().T, found["zf"].full().T, np.linspace(values[dae.u], inputs, outputs + 1)]
        return rows if np.isfinite(rows).all() else None

    @cached_property
    def _algebra(self) -> Compiled:
        dae = self.dae
        point = casadi.vertcat(dae.part(dae.z), dae.part(dae.x), dae.part(dae.u), self._anchors)
        return Compiled(point, len(dae.unknowns), self._rows)

    def settle(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """`after`, with the unknowns that go with its states and inputs. A large jump from `before` is taken in parts."""
        dae, values, done, stride = self.dae, before, 0.0, 1.0
        while done < 1:
            trial = before + min(done + stride, 1.0) * (after - before)
            trial[dae.z] = values[dae.z]
            solved, residuals = self._solved(trial)
            if solved is not None:
                values, done, stride = solved, done + stride, 2 * stride
            elif (stride := stride / 4) < SHORTEST_STRIDE:
                raise Unsettled(values, np.argsort(-np.abs(np.nan_to_num(residuals, nan=np.inf)))[:WORST_ROWS])
        values[dae.x], values[dae.u] = after[dae.x], after[dae.u]
        return values

    def _solved(self, values: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        dae, count = self.dae, len(self.dae.unknowns)
        start = np.r_[values[dae.z], values[dae.x], values[dae.u], values[dae.z]]
        unbounded, zeros = np.full(count, np.inf), np.zeros(count)
        free = np.ones(count, dtype=bool)
        program = Program(self._algebra, start, free, -unbounded, unbounded, np.arange(count), zeros, zeros)
        with np.errstate(all="ignore"):
            point, error = newton(program, NEWTON_ITERATIONS, negligible=1.0)
        solved = values.copy()
        solved[dae.z] = point[:count]
        return solved if error < SOLVED else None, self._algebra.values(point)
