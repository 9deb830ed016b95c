"""Solves a flowsheet at its specifications, from cold if need be."""

import warnings
from dataclasses import replace

import numpy as np

from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.probe import Probes
from flowsheet_lib.simulation.failure import NotPhysical, explain
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.simulation.specifications import check_solution, check_specifications
from flowsheet_lib.simulation.start import USUAL_PASSES, passes
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.ipopt import minimise
from flowsheet_lib.solver.newton import SOLVED, newton
from flowsheet_lib.solver.program import Program
from flowsheet_lib.support.errors import FlowsheetWarning, SolveError, listing

# Passes through the units, and damping. Passes can spoil the start of units that run against each other, so some tries have few.
COLD_STARTS = [(USUAL_PASSES, 0.0), (1, 0.0), (0, 0.0), (USUAL_PASSES, 1e-3), (12, 0.0), (12, 0.1)]
MOST_ITERATIONS = 300  # of IPOPT, which has the last word
UNSTARTED = 1e-5  # in SI. The passes leave a flash's steam this small while its feed is still cold
INEQUALITY_SLACK = 1e-8  # of its value

Solved = tuple[Equations, np.ndarray]  # a flowsheet's translation, and its solution


class Simulator:
    """Keeps a flowsheet's translation between solves."""

    def __init__(self, mill: Mill, started: bool = False) -> None:
        self.mill, self.started = mill, started
        self.equations: Equations | None = None
        self._revision = -1
        self._checked: set[bytes] = set()

    def __reduce__(self) -> tuple[type, tuple[Mill, bool]]:
        """A copy translates its own flowsheet."""
        return Simulator, (self.mill, self.started)

    def run(self) -> Simulation:
        simulation = Simulation(self.mill, *self.solve(), self._probes)
        for warning in simulation.warnings:
            warnings.warn(warning, FlowsheetWarning, stacklevel=3)
        return simulation

    def solve(self) -> Solved:
        mill = self.mill
        if self.equations is None or self._revision != mill.revision or self.equations.outdated():
            self.equations, self._revision, self._checked = mill.translate(), mill.revision, set()
            self._probes = Probes(self.equations, mill.quantity)
        equations = self.equations
        low, high = equations.limits()
        rows = np.flatnonzero(equations.running(mill.idle) & (low == high))
        free = equations.free() & equations.used()
        program = Program(equations.system, equations.point(), free, *equations.bounds(), rows, low[rows], high[rows])
        fresh = free.tobytes() not in self._checked
        doubt = check_specifications(mill, equations, program) if fresh and not mill.held else None
        try:
            point = self._search(equations, program)
        except SolveError as error:
            raise doubt if doubt and not isinstance(error, NotPhysical) else error from None
        if fresh:
            check_solution(mill, equations, program, point)
        values = equations.system.values(point)[: len(low)]
        slack = INEQUALITY_SLACK * np.maximum(1, np.abs(values))
        if broken := list(np.flatnonzero((low < high) & ((values < low - slack) | (values > high + slack)))):
            raise SolveError(f"The solution breaks {listing(mill.describe(equations.constraints[r]) for r in broken)}.")
        equations.store(point)
        self._checked.add(free.tobytes())
        self.started = True
        return equations, point

    def _search(self, equations: Equations, program: Program) -> np.ndarray:
        """Newton's method settles most flowsheets, and its answer is checked against every equation and bound."""
        best = (program.start, np.inf)
        for count, damping in [(0, 0.0)] * self.started + COLD_STARTS:
            start = passes(self.mill, equations, program, count) if count else program.start
            found = newton(replace(program, start=start), damping=damping, negligible=UNSTARTED)
            if found[1] < SOLVED:
                return found[0]
            best = min(best, found, key=lambda pair: pair[1])
        solution = minimise(replace(program, start=best[0], options={"max_iter": MOST_ITERATIONS}))
        if not solution.converged:
            raise explain(self.mill, equations, program, solution)
        point, error = newton(replace(program, start=solution.point))
        return point if error < SOLVED else solution.point
