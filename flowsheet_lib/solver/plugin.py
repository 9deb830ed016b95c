"""`solve`, for any smooth Pyomo model."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix

from flowsheet_lib.solver import engines
from flowsheet_lib.solver.checks import FEASIBLE
from flowsheet_lib.solver.equations import Equations
from flowsheet_lib.solver.ipopt import minimise
from flowsheet_lib.solver.program import Options, Program, Solution
from flowsheet_lib.support.errors import InputError, SolveError, listing

MOST_NAMED = 5  # constraints that are not met
LARGEST_INTEGER = 2**31 - 1  # IPOPT's
READ_BY_US = (
    "max_iter",
    "max_wall_time",
    "max_cpu_time",
    "tol",
    "acceptable_tol",
    "constr_viol_tol",
    "bound_relax_factor",
)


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
        options: IPOPT's own. Limits on time and iterations are for all attempts together.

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
    found = attempt(model, tee, options or {})
    if not found.solution.converged:
        raise SolveError(found.explain())
    return found.load()


@dataclass
class Attempt:
    """A solve whose answer is not yet in the model."""

    equations: Equations
    objective: ObjectiveData | None
    solution: Solution
    translated: bool

    def explain(self) -> str:
        solution = self.solution
        worst = [row for row in np.argsort(-solution.violations)[:MOST_NAMED] if solution.violations[row] > FEASIBLE]
        unmet = f" Not met: {listing(self.equations.constraints[row].name for row in worst)}." if worst else ""
        advice = (
            "" if solution.status == engines.INFEASIBLE else " Starting values nearer the answer, or bounds, may help."
        )
        return f"IPOPT found no solution. {solution.message}{unmet}{advice}"

    def suffixes(self) -> dict[str, ComponentMap]:
        """The multipliers, under the names that Pyomo's IPOPT gives them."""
        sign, variables = self._sign(), self.equations.variables
        pushes = self.solution.bound_duals
        return {
            "dual": ComponentMap(zip(self.equations.constraints, (sign * self.solution.duals).tolist(), strict=True)),
            "ipopt_zL_out": ComponentMap(zip(variables, (sign * pushes.clip(min=0)).tolist(), strict=True)),
            "ipopt_zU_out": ComponentMap(zip(variables, (sign * pushes.clip(max=0)).tolist(), strict=True)),
        }

    def _sign(self) -> int:
        return 1 if self.objective is None else int(self.objective.sense)

    def load(self) -> Solved:
        equations, suffixes = self.equations, self.suffixes()
        equations.store(self.solution.point)
        for name, values in suffixes.items():
            suffix = getattr(equations.model, name, None)
            if (
                suffix is not None
                and getattr(suffix, "ctype", None) in (Suffix, ISuffix)
                and suffix.direction & Suffix.IMPORT
            ):
                suffix.clear()
                suffix.update(values)
        bound_duals = ComponentMap(
            zip(equations.variables, (self._sign() * self.solution.bound_duals).tolist(), strict=True)
        )
        objective = None if self.objective is None else self.objective()
        return Solved(objective, suffixes["dual"], bound_duals, self.solution.iterations, self.translated)


def attempt(model: BlockData, tee: bool, options: Options, log: Path | None = None) -> Attempt:
    if not isinstance(model, BlockData | IBlock):
        raise InputError(f"Expected a Pyomo model or one block of it, not {type(model).__name__}.")
    if isinstance(model, IBlock):
        import_module("pyomo.kernel")  # which gives its blocks the usual ways to list their parts
    elif not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Solve what its create_instance() gives.")
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"The model has several active objectives: {listing(o.name for o in objectives)}.")
    objective = objectives[0] if objectives else None
    cache = model.__dict__.setdefault("_millflow_translation", _Translation())
    translated = cache.equations is None or cache.goal is not objective or cache.equations.outdated()
    if translated:
        cache.equations = None  # so that a translation which fails leaves no older one behind
        cache.equations, cache.goal = Equations(model, objectives), objective
    equations = cache.equations
    lower, upper = equations.continuous_bounds()
    rows, weights = np.arange(len(equations.constraints)), np.zeros(equations.system.shape[0])
    weights[len(rows) :] = [int(goal.sense) for goal in objectives]
    free, (low, high) = equations.free() & equations.used(), equations.limits()
    crossed = [equations.variables[at].name for at in np.flatnonzero(free & (lower > upper))]
    if crossed := crossed + [equations.constraints[row].name for row in np.flatnonzero(low > high)]:
        raise InputError(f"The lower bound lies above the upper bound of {listing(crossed)}.")
    stated = {"print_level": 5 if tee else 0} | {name: _plain(name, value) for name, value in options.items()}
    if (named := stated.pop("output_file", None)) and log is None:
        log = Path(str(named))
    if log is not None:
        log.write_bytes(b"")
    program = Program(
        equations.system,
        equations.point(),
        free,
        lower,
        upper,
        rows,
        low,
        high,
        weights,
        options=stated,
        general=True,
        log=log,
    )
    return Attempt(equations, objective, minimise(program), translated)


def _plain(name: str, value: object) -> float | int | str:
    """An option's value as IPOPT takes it, from text such as "100", a numpy number, a path or a truth value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if name in READ_BY_US:
            raise InputError(f"The option {name} takes a number, not {value!r}.") from None
        return str(value)
    return int(number) if number.is_integer() and abs(number) <= LARGEST_INTEGER else number
