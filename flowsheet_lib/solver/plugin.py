"""`solve` and the Pyomo solver `millflow.ipopt`."""

from dataclasses import dataclass

import numpy as np
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.core import Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.ipopt import FEASIBLE, INFEASIBLE_STATUS, LIMIT_STATUSES, minimise
from flowsheet_lib.solver.program import Options, Program, Solution
from flowsheet_lib.support.errors import InputError, SolveError, listing


@dataclass(frozen=True)
class Solved:
    """`duals` maps each constraint to the objective's slope against its limit; `bound_duals`, each variable."""

    objective: float | None
    duals: ComponentMap
    bound_duals: ComponentMap
    iterations: int
    translated: bool


class _Translation:
    """Lives on the model, so that it goes when the model goes. A clone or a pickle gets an empty one."""

    def __init__(self) -> None:
        self.equations: Equations | None = None
        self.goal: ObjectiveData | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Translation, ()


def solve(model: BlockData, *, tee: bool = False, options: Options | None = None) -> Solved:
    """Solve a smooth Pyomo model with IPOPT, and leave the answer in its variables.

    Args:
        model: It may have one active objective, or none.
        tee: Whether to print IPOPT's log.
        options: IPOPT's own.

    Returns:
        The `objective`, the `duals` by constraint and the `bound_duals` by variable.

    Raises:
        InputError: The model has integers, or an operation that is not smooth.
        SolveError: No solution is found. The model is then unchanged.

    Example:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(3, None))
        >>> m.cost = pyo.Objective(expr=m.x**2)
        >>> round(solve(m).objective, 6)
        9.0
    """
    equations, objective, solution, translated = _run(model, tee, options or {})
    if not solution.converged:
        raise SolveError(_explain(equations, solution))
    return _load(equations, objective, solution, translated)


def _run(model: BlockData, tee: bool, options: Options) -> tuple[Equations, ObjectiveData | None, Solution, bool]:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"The model has several active objectives: {listing(o.name for o in objectives)}.")
    objective = objectives[0] if objectives else None
    cache = model.__dict__.setdefault("_millflow_translation", _Translation())
    translated = cache.equations is None or cache.goal is not objective or cache.equations.outdated()
    if translated:
        cache.equations, cache.goal = Equations(model, objectives), objective
    equations = cache.equations
    equations.refuse_integers()
    rows, weights = np.arange(len(equations.constraints)), np.zeros(equations.system.shape[0])
    weights[len(rows) :] = [int(goal.sense) for goal in objectives]
    free, (lower, upper) = equations.free() & equations.used(), equations.bounds()
    if crossed := [equations.variables[position].name for position in np.flatnonzero(free & (lower > upper))]:
        raise InputError(f"The lower bound lies above the upper bound of {listing(crossed)}.")
    low, high = equations.limits()
    program = Program(equations.system, equations.point(), free, lower, upper, rows, low, high, weights)
    program.options = {"print_level": 5 if tee else 0, **options}
    return equations, objective, minimise(program), translated


def _explain(equations: Equations, solution: Solution) -> str:
    worst = [row for row in np.argsort(-solution.violations)[:5] if solution.violations[row] > FEASIBLE]
    unmet = f" Not met: {listing(equations.constraints[row].name for row in worst)}." if worst else ""
    advice = "" if solution.status == INFEASIBLE_STATUS else " Starting values nearer the answer, or bounds, may help."
    return f"IPOPT found no solution. {solution.message}{unmet}{advice}"


def _load(equations: Equations, objective: ObjectiveData | None, solution: Solution, translated: bool) -> Solved:
    equations.store(solution.point)
    sign = 1 if objective is None else int(objective.sense)
    duals = ComponentMap(zip(equations.constraints, (sign * solution.duals).tolist(), strict=True))
    bound_duals = ComponentMap(zip(equations.variables, (sign * solution.bound_duals).tolist(), strict=True))
    lower = ComponentMap((variable, dual if sign * dual > 0 else 0.0) for variable, dual in bound_duals.items())
    upper = ComponentMap((variable, dual if sign * dual < 0 else 0.0) for variable, dual in bound_duals.items())
    for name, values in (("dual", duals), ("ipopt_zL_out", lower), ("ipopt_zU_out", upper)):
        suffix = equations.model.component(name)
        if isinstance(suffix, Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(values)
    return Solved(None if objective is None else objective(), duals, bound_duals, solution.iterations, translated)


@SolverFactory.register("millflow.ipopt", doc="IPOPT through cyipopt, with derivatives from CasADi")
class PyomoSolver:
    """Follows Pyomo's convention: a failure comes back as a termination condition."""

    def __init__(self, options: Options | None = None, **ignored: object) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *details: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: BlockData,
        tee: bool = False,
        options: Options | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        **ignored: object,
    ) -> SolverResults:
        limit = {"max_wall_time": float(timelimit)} if timelimit else {}
        equations, objective, solution, translated = _run(model, tee, {**self.options, **limit, **(options or {})})
        results = SolverResults()
        results.solver.name = "millflow.ipopt"
        if solution.converged:
            if load_solutions:
                _load(equations, objective, solution, translated)
            results.solver.status, results.solver.message = SolverStatus.ok, solution.message
            results.solver.termination_condition = TerminationCondition.optimal
            return results
        conditions = dict.fromkeys(LIMIT_STATUSES, TerminationCondition.maxTimeLimit) | {
            -1: TerminationCondition.maxIterations,
            INFEASIBLE_STATUS: TerminationCondition.infeasible,
            4: TerminationCondition.unbounded,
        }
        results.solver.status, results.solver.message = SolverStatus.warning, _explain(equations, solution)
        results.solver.termination_condition = conditions.get(solution.status, TerminationCondition.error)
        return results
