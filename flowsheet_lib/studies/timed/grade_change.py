"""The grade change that makes the least off-specification paper."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowsheet_lib.dynamics.model.roles import Roles
from flowsheet_lib.dynamics.run import Run
from flowsheet_lib.dynamics.schedule import Change, read_changes, seconds_of
from flowsheet_lib.dynamics.smooth.collocation import LENGTH
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.model.loops import Length, difference
from flowsheet_lib.solver.scaling import NEGLIGIBLE
from flowsheet_lib.studies.timed.plan_search import Demands, best_point
from flowsheet_lib.studies.timed.planner import Planner
from flowsheet_lib.support.errors import InputError, SolveError, listing
from flowsheet_lib.support.measures import Range

BEFORE, CROSSING, AFTER = range(3)  # on the old grade, on neither, and on the new one
ELEMENTS = (8, 8, 12)  # in each of those
LEAD = 1 / 3  # of the duration comes before the crossing
SHORTEST_CROSSING, LONGEST_CROSSING = 1e-3, 10  # of the duration, or of the quickest ramps if they are longer
INSIDE = 0.95  # of a band's width is used, since the plan is checked only at the collocation points
GENTLE = 1e-3  # the weight of the moves' mean square speed, against the crossing's share of the duration
SLOWER_RAMPS = (1, 1.5, 2.25, 3.5, 5)  # times the quickest ramps that the rates allow
CHECKS = 360  # in the duration: how often the runs look at the paper


@dataclass
class Transition:
    """One way to change grade. `moves` are in SI, as `simulate_over` takes them, and `run` is the flowsheet under them."""

    off_spec_tonnes: float
    off_spec_minutes: float
    moves: pd.DataFrame
    run: Run


@dataclass
class GradeChange:
    """`ramps` is the best of several sets of simultaneous linear ramps. `bands` has each grade's centres, and the widths, in SI."""

    best: Transition
    ramps: Transition
    bands: pd.DataFrame


def grade_change(
    mill: Flowsheet,
    to: Mapping[str, float | str],
    *,
    product: str,
    bands: Mapping[str, float | str],
    rates: Mapping[str, float | str],
    duration: Length = "30min",
    limits: Mapping[str, Range] | None = None,
    hold: Mapping[str, str] | None = None,
) -> GradeChange:
    """Find the moves from one steady state to another that make the least paper of neither grade.

    Args:
        mill: The flowsheet, on the old grade. It is left there.
        to: The specifications of the new grade's steady state.
        product: The flow that is off specification while any quality is out of its band.
        bands: By quality, how far it may be from a grade's steady value, such as "0.5 g/m2".
        rates: The specifications or set-points to move, each with its fastest rate, such as "20 m/min per min".
        duration: The time for the moves while the paper is good: a third to prepare, and the rest to settle.
        limits: Quantities to keep within (low, high) all the time, even off specification.
        hold: As for `simulate_over`. Each quality must be free, so give up its specification here.

    Returns:
        The `best` change and the best simultaneous `ramps`. Each has its `off_spec_tonnes` and `off_spec_minutes`,
        from a `run` of the whole flowsheet under its `moves`.

    Raises:
        InputError: A name, a band or a rate is wrong, or a quality is still specified.
        SolveError: No moves within the limits reach the new grade and stay on it.

    Example:
        >>> from flowsheet_lib import Flowsheet, Stock
        >>> from flowsheet_lib.units import Reel
        >>> mill = Flowsheet(Stock("fibre"))
        >>> reel = mill.add("reel", Reel, sheet=mill.feed("sheet", mass_flow="30 t/h", moisture="8 %"))
        >>> _ = mill.product("paper", reel.paper), mill.product("broke", reel.broke)
        >>> change = grade_change(
        ...     mill, {"reel.basis_weight": "50 g/m2"}, product="paper.mass_flow", bands={"reel.basis_weight": "1 g/m2"},
        ...     rates={"reel.speed": "20 m/min per min"}, hold={"reel.speed": "reel.basis_weight"},
        ... )
        >>> round(change.best.off_spec_minutes, 1)
        3.9
    """
    length, roles = seconds_of(duration, "duration"), Roles(mill, mill.loops, hold or {})
    if still_held := [name for name in bands if roles.is_held(mill.one_name(name))]:
        raise InputError(f"{listing(still_held)} would be held through the change. Give it up to a move, with `hold`.")
    old, new = _steady_values(mill, to, [*bands, *map(roles.behind, rates)])
    widths = [difference(width, mill.quantity(name).measure, f"band of {name}") for name, width in bands.items()]
    if not (widths and all(widths)):
        raise InputError("Give at least one band, and let each be wider than zero.")
    table = pd.DataFrame({"old": old[: len(bands)], "new": new[: len(bands)], "width": widths}, list(bands))
    targets = dict(zip(rates, new[len(bands) :], strict=True))
    vary, others, step = dict.fromkeys(rates, (None, None)), _other_changes(roles, to, rates), length / sum(ELEMENTS)
    planner = Planner(mill, roles, others, length, step, vary, rates, limits or {}, [product, *bands])
    moves, runner = _best_moves(planner, table, targets, length), planner.runner()

    def tried(moves: pd.DataFrame) -> Transition:
        run = planner.checked(runner, moves, moves.index[-1].total_seconds() + length, length / CHECKS)
        return Transition(*_off_specification(run, product, table), moves, run)

    ramps = [tried(_ramps(planner, targets, slower)) for slower in SLOWER_RAMPS]
    return GradeChange(
        tried(moves), min(ramps, key=lambda each: (bool(each.run.warnings), each.off_spec_tonnes)), table
    )


def _steady_values(
    mill: Flowsheet, to: Mapping[str, float | str], names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """On the old grade and on the new."""
    with warnings.catch_warnings(action="ignore"):
        old, specifications = mill.simulate().values(names), dict(mill.specifications)
        try:
            with mill.unchanged():
                for name, value in to.items():
                    mill.specify(mill.specified(name).name, value)
                return old, mill.simulate().values(names)
        except SolveError as error:
            raise SolveError(f"The new grade has no steady state. {error}") from None
        finally:
            mill.specifications = specifications


def _other_changes(roles: Roles, to: Mapping[str, float | str], moved: Mapping[str, object]) -> list[Change]:
    """What the new grade specifies, and is neither moved nor given up, steps to its new value at the start."""
    targets = set(map(roles.target_of, moved))
    stays = [name for name in to if roles.is_held(roles.input_named(name)) or roles.behind(name) in roles.set_points]
    return read_changes({"0s": {name: to[name] for name in stays if roles.target_of(name) not in targets}}, roles, 0)


def _best_moves(planner: Planner, bands: pd.DataFrame, targets: Mapping[str, float], length: float) -> pd.DataFrame:
    """The crossing's length is a variable, so the objective is smooth: all that is made in it."""
    crossing = max(_quickest(planner, targets), SHORTEST_CROSSING * length)
    lengths = np.repeat(np.array([LEAD * length, crossing, (1 - LEAD) * length]) / ELEMENTS, ELEMENTS)
    moment, (production, *qualities) = planner.moment, planner.values
    made, effort = moment.add_outputs([moment.length * production, moment.length * planner.effort])
    on_grade = moment.add_outputs(qualities)
    laid, demands = planner.lay_out(lengths)
    phases = np.repeat([BEFORE, CROSSING, AFTER], ELEMENTS)[laid.element_of]
    shortest, longest = (
        np.array([SHORTEST_CROSSING, LONGEST_CROSSING])
        * max(length, crossing)
        / ELEMENTS[CROSSING]
        / moment.usual_length
    )
    laid.choose(LENGTH, np.where(phases == CROSSING, 0, -1), shortest, longest)
    _keep_on_grade(demands, laid.output_rows(on_grade), bands.div(planner.sizes[1:], axis=0), phases)
    for name, value in targets.items():
        planner.guess(laid, name, phases == CROSSING, (value - planner.start_of(name)) / crossing)
        planner.end_at(laid, name, value)
    demands.weights[laid.output_rows(made)] = laid.weights * (phases == CROSSING)
    demands.weights[laid.output_rows(effort)] = laid.weights * GENTLE
    return planner.moves(laid, best_point(planner.plant, laid, demands))


def _keep_on_grade(demands: Demands, rows: np.ndarray, bands: pd.DataFrame, phases: np.ndarray) -> None:
    """`rows` is by node and quality, and the `bands` are in those rows' scales."""
    arrival = np.flatnonzero(phases == CROSSING)[-1]
    on_grade = {"old": np.flatnonzero(phases == BEFORE)[1:], "new": np.arange(arrival, len(phases))}
    for own, (name, band) in zip(rows.T, bands.iterrows(), strict=True):
        for grade, nodes in on_grade.items():
            low, high = (band[grade] + side * INSIDE * band["width"] for side in (-1, 1))
            demands.limit(f"the {grade} band of {name}", own[nodes], low, high)


def _quickest(planner: Planner, targets: Mapping[str, float]) -> float:
    """The seconds that the slowest move takes, straight to its target."""
    return max(abs(value - planner.start_of(name)) / planner.fastest[name] for name, value in targets.items())


def _ramps(planner: Planner, targets: Mapping[str, float], slower: float) -> pd.DataFrame:
    times = pd.to_timedelta([0, np.ceil(slower * _quickest(planner, targets)) or 1], unit="s")
    return pd.DataFrame(
        {name: [planner.start_of(name), value] for name, value in targets.items()}, times.rename("time")
    )


def _off_specification(run: Run, product: str, bands: pd.DataFrame) -> tuple[float, float]:
    """Tonnes and minutes on neither grade. Between two looks, each quality is taken to move in a straight line."""
    qualities, flow = run.series(list(bands.index)).to_numpy(), run.series([product])[product].to_numpy()
    width, good = bands["width"].to_numpy(), []
    for grade in ("old", "new"):
        beyond = (qualities - bands[grade].to_numpy()) / width
        first, rise = beyond[:-1], np.diff(beyond, axis=0)
        crossings = np.array([(edge - first) / np.where(rise == 0, NEGLIGIBLE, rise) for edge in (-1, 1)])
        good.append(np.clip([crossings.min(axis=0).max(axis=1), crossings.max(axis=0).min(axis=1)], 0, 1))
    (old_from, old_until), (new_from, new_until) = np.nan_to_num(good)
    both = np.maximum(np.minimum(old_until, new_until) - np.maximum(old_from, new_from), 0)
    share_off = 1 - np.maximum(old_until - old_from, 0) - np.maximum(new_until - new_from, 0) + both
    seconds = share_off * np.diff(run.index.total_seconds())
    if new_until[-1] < 1 or new_from[-1] > new_until[-1]:
        run.warnings.append("The paper is not on the new grade when the run ends, so more would be lost after it.")
    return float(seconds @ (flow[1:] + flow[:-1]) / 2 / 1000), float(seconds.sum() / 60)
