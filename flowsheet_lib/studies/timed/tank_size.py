"""The smallest tank that rides out a pattern of upsets."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import Changes, read_changes, seconds_of
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Length
from flowsheet_lib.studies.timed.plan_search import best_point
from flowsheet_lib.studies.timed.planner import Planner
from flowsheet_lib.studies.timed.trajectories import CHECKS_IN_STEP
from flowsheet_lib.support.errors import InputError, choose
from flowsheet_lib.support.measures import Range, measure, range_in_si

ROOMY = (
    200  # times what it passes in the whole pattern, and half full: the tank while the swing of its contents is sought
)
LITTLE = 0.01  # of its capacity stands for what a tank passes, if it is idle at the start
NO_SWING = 1e-8  # of that capacity
GENTLE = 1e-6  # the weight of the moves' mean square speed, against the swing as a share of what the tank passes
LEVEL_ERROR = 0.01  # more than this beyond its levels, in the full run, is remarked on


@dataclass
class TankSize:
    """`capacity` is in tonnes and `opening_level` a share. `run` is the flowsheet with that tank, under the `moves`."""

    capacity: float
    opening_level: float
    moves: pd.DataFrame
    run: Run


def size_tank(
    mill: Flowsheet,
    tank: str,
    duration: Length,
    step: Length,
    *,
    changes: Changes,
    vary: Mapping[str, Range],
    rates: Mapping[str, float | str] | None = None,
    levels: Range = ("10 %", "90 %"),
    limits: Mapping[str, Range] | None = None,
    hold: Mapping[str, str] | None = None,
) -> TankSize:
    """Find the least capacity that takes a pattern of upsets, and ends as it began so that the pattern can come again.

    The moves know when each upset will come. Operators who do not will need more room.

    Args:
        mill: The flowsheet. It is left as it was.
        tank: Its name. Its level must be free to move: see `hold`.
        duration: Of the pattern.
        step: Each varied quantity moves in a straight line for this long.
        changes: The pattern, as for `simulate_over`.
        vary: The specifications or set-points to move, such as the broke's return, each with (low, high).
        rates: How fast some of them may move.
        levels: The lowest and the highest that the tank may reach.
        limits: Other quantities to keep within (low, high) all the time.
        hold: As for `simulate_over`.

    Returns:
        The `capacity` in tonnes, the `opening_level`, the `moves`, and the `run` with that tank.

    Raises:
        InputError: A name or a range is wrong, or the level cannot move.
        SolveError: Within the limits, the tank cannot be brought back by the end.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> from flowsheet_lib.units import Tank
        >>> mill = Flowsheet(Stock("fibre"))
        >>> broke = mill.feed("broke", mass_flow="40 t/h", consistency="4 %")
        >>> _ = mill.product("returned", mill.add("tower", Tank, feed=broke, capacity="500 t").discharge)
        >>> found = size_tank(
        ...     mill, "tower", "8h", "1h", changes={"2h": {"broke.mass_flow": "600 t/h for 30min"}},
        ...     vary={"returned.mass_flow": ("0 t/h", "120 t/h")}, hold={"returned.mass_flow": "tower.level_rate"},
        ... )
        >>> round(found.capacity)
        300
    """
    end, spacing, roles = (
        seconds_of(duration, "duration"),
        seconds_of(step, "step"),
        Roles(mill, mill.loops, hold or {}),
    )
    low, high = range_in_si("the levels", levels, measure("%"))
    if not 0 <= low < high <= 1:
        raise InputError("The levels must be two different ones from 0 to 100 %.")
    holdup = mill.holdups()[choose("tank with a capacity", tank, mill.holdups())]
    passed = max(end * mill.simulate().value(holdup.feed.mass_flow), LITTLE * holdup.capacity)
    if f"{tank}.level_rate" in roles.specified or f"{tank}.level" in roles.set_points:
        raise InputError(
            f"The level of {tank} is held or controlled. Give up {tank}.level_rate to a flow, with `hold`."
        )
    with _resized(mill, tank, ROOMY * passed, 0.5):
        timed = read_changes(changes, roles, end)
        planner = Planner(mill, roles, timed, end, spacing, vary, rates or {}, limits or {}, [f"{tank}.contents"])
        moves, below, above = _least_swing(planner, tank, passed)
    if below + above < NO_SWING * ROOMY * passed:
        raise InputError(f"The moves can follow these changes exactly, so {tank} needs no capacity.")
    capacity = (below + above) / (high - low)
    opening = low + below / capacity
    with _resized(mill, tank, capacity, opening):
        run = planner.checked(planner.runner(mill.solved()), moves, end, spacing / CHECKS_IN_STEP)
    least, most = run.extremes(f"{tank}.level")
    if least < low - LEVEL_ERROR or most > high + LEVEL_ERROR:
        run.warnings.append(f"In the full run, {tank} goes from {100 * least:.0f} to {100 * most:.0f} %.")
    return TankSize(capacity / 1000, opening, moves, run)


@contextmanager
def _resized(mill: Flowsheet, tank: str, capacity: float, level: float) -> Iterator[None]:
    holdup = mill.holdups()[tank]
    with mill.unchanged(), holdup.resized(capacity):
        holdup.level.set_value(level)
        yield


def _least_swing(planner: Planner, tank: str, passed: float) -> tuple[pd.DataFrame, float, float]:
    """The moves, and how far the contents go below and above their start, in kg."""
    moment, lengths = planner.moment, planner.lengths()
    gained = (planner.values[0] - 1) * planner.sizes[0] / passed
    below, above = moment.new_input("below", 1.0), moment.new_input("above", 1.0)
    outputs = moment.add_outputs([gained + below, gained - above, gained, below + above, planner.effort])
    laid, demands = planner.lay_out(lengths)
    over_lowest, over_highest, over_start, swing, effort = laid.output_rows(outputs).T
    for name in ("below", "above"):
        laid.choose(name, np.zeros(len(laid.places), dtype=int), low=0)
    demands.limit(f"the lowest level of {tank}", over_lowest[1:], 0, np.inf)
    demands.limit(f"the highest level of {tank}", over_highest[1:], -np.inf, 0)
    demands.limit(f"the return of {tank} to its opening level", over_start[-1:], 0, 0)
    for name in planner.varied:
        planner.end_at(laid, name, planner.start_of(name))
    demands.weights[swing[0]] = 1
    demands.weights[effort] = GENTLE * laid.weights * lengths[laid.element_of] / lengths.sum()
    point = best_point(planner.plant, laid, demands)
    fall, rise = (float(point[laid.columns(name)[0]] * passed) for name in ("below", "above"))
    return planner.moves(laid, point), fall, rise
