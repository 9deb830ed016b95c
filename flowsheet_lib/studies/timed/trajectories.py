"""The best moves through time."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import Changes, read_changes, seconds_of
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Length
from flowsheet_lib.model.quantity import QuantityLike
from flowsheet_lib.studies.timed.plan_search import best_point
from flowsheet_lib.studies.timed.planner import Planner
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.measures import Range

CHECKS_IN_STEP = 8  # the run that checks a plan looks so many times in each step


@dataclass
class Trajectory:
    """`moves` are in SI, as `simulate_over` takes them. `objective` is its mean through `run`, in SI."""

    objective: float
    moves: pd.DataFrame
    run: Run


def optimise_over(
    mill: Flowsheet,
    duration: Length,
    step: Length,
    *,
    minimise: QuantityLike | None = None,
    maximise: QuantityLike | None = None,
    vary: Mapping[str, Range],
    rates: Mapping[str, float | str] | None = None,
    limits: Mapping[str, Range] | None = None,
    changes: Changes | None = None,
    hold: Mapping[str, str] | None = None,
) -> Trajectory:
    """Find the moves, from the steady state, that give a quantity its best mean over a time. No tank runs empty or over.

    Args:
        mill: The flowsheet.
        duration: Such as "2h".
        step: Each varied quantity moves in a straight line for this long.
        minimise: A quantity's name, or an expression. Give this or `maximise`.
        maximise: The same.
        vary: The specifications or set-points to move, each with (low, high). An open end is None or "".
        rates: How fast some of them may move, such as "20 m/min per min".
        limits: Other quantities to keep within (low, high) all the time.
        changes: What happens meanwhile, as for `simulate_over`.
        hold: As for `simulate_over`.

    Returns:
        The `moves`, the `run` of the whole flowsheet under them, and the `objective` in that run.

    Raises:
        InputError: A name, a range or a rate is wrong.
        SolveError: There is no plan. The message names the limits that are hardest to meet.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> mill = Flowsheet(Stock("fibre"))
        >>> pulp = mill.product("pulp", mill.feed("stock", mass_flow="10 kg/s", consistency="4 %"))
        >>> moves = {"vary": {"pulp.mass_flow": (0, 20)}, "rates": {"pulp.mass_flow": "1 kg/s per min"}}
        >>> round(optimise_over(mill, "20min", "5min", maximise="pulp.mass_flow", **moves).objective, 3)
        17.5
    """
    if (minimise is None) == (maximise is None):
        raise InputError("Give one of minimise and maximise.")
    goal, end, spacing = (
        minimise if maximise is None else maximise,
        seconds_of(duration, "duration"),
        seconds_of(step, "step"),
    )
    roles = Roles(mill, mill.loops, hold or {})
    timed = read_changes(changes, roles, end)
    planner = Planner(mill, roles, timed, end, spacing, vary, rates or {}, limits or {}, [goal])
    (objective,) = planner.moment.add_outputs([planner.moment.length * planner.values[0]])
    laid, demands = planner.lay_out(planner.lengths())
    demands.weights[laid.output_rows(objective)] = laid.weights if maximise is None else -laid.weights
    moves = planner.moves(laid, best_point(planner.plant, laid, demands))
    run = planner.checked(planner.runner(), moves, end, spacing / CHECKS_IN_STEP)
    return Trajectory(run.total(goal) / end, moves, run)
