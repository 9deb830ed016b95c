"""The grade change that makes the least off-specification paper."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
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
from flowsheet_lib.support.measures import Range, measure

BEFORE, CROSSING, AFTER = range(3)  # on the old grade, on neither, and on the new one
ELEMENTS = (8, 8, 12)  # in each of those
LEAD = 1 / 3  # of the duration comes before the crossing
SHORTEST_CROSSING, LONGEST_CROSSING = 1e-3, 10  # of the duration, or of the quickest ramps if they are longer
# Of a band's width. A plan is held to it only at the collocation points, so one that strays between them is made again.
INSIDE = (0.88, 0.7)
STRAYED = 1.02  # times the planned crossing: a run that is off specification for longer has strayed
GENTLE = 1e-3  # the weight of the moves' mean square speed, against the crossing's share of the duration
ON_PACE = 0.3  # and of the production's squared departure from its steady rate, so that it is not slowed for nothing
SLOWER_RAMPS = (1, 1.5, 2.25, 3.5, 5)  # times the quickest ramps that the rates allow
CHECKS = 360  # in the duration: how often the runs look at the paper


@dataclass
class Transition:
    """One way to change grade. `moves` are in SI, as `simulate_over` takes them, and `run` is the flowsheet under them.

    `slowed_tonnes` is what was not made because the machine ran below the grades' steady rates. It is negative if more was.
    """

    off_spec_tonnes: float
    off_spec_minutes: float
    slowed_tonnes: float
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
    if mill.quantity(product).measure.dimension != measure("t/h").dimension:
        raise InputError(f"The product must be a flow of mass, and {product} is not.")
    if still_held := [name for name in bands if roles.is_held(mill.one_name(name))]:
        raise InputError(f"{listing(still_held)} would be held through the change. Give it up to a move, with `hold`.")
    old, new = _steady_values(mill, to, [product, *bands, *map(roles.behind, rates)])
    productions, old, new = (old[0], new[0]), old[1:], new[1:]
    widths = [difference(width, mill.quantity(name).measure, f"band of {name}") for name, width in bands.items()]
    if not (widths and all(widths)):
        raise InputError("Give at least one band, and let each be wider than zero.")
    table = pd.DataFrame({"old": old[: len(bands)], "new": new[: len(bands)], "width": widths}, list(bands))
    targets = dict(zip(rates, new[len(bands) :], strict=True))
    vary, others, step = dict.fromkeys(rates, (None, None)), _other_changes(roles, to, rates), length / sum(ELEMENTS)
    planner = Planner(mill, roles, others, length, step, vary, rates, limits or {}, [product, *bands])
    runner = planner.runner()

    def tried(moves: pd.DataFrame) -> Transition:
        run = planner.checked(runner, moves, moves.index[-1].total_seconds() + length, length / CHECKS)
        return Transition(*_losses(run, product, table, productions), moves, run)

    plans = []
    for moves, crossing in _plans(planner, table, targets, productions, length):
        plans.append(tried(moves))
        if 60 * plans[-1].off_spec_minutes < STRAYED * crossing:
            break
    ramps = [tried(_ramps(planner, targets, slower)) for slower in SLOWER_RAMPS]
    return GradeChange(_least(plans + ramps), _least(ramps), table)


def _least(transitions: list[Transition]) -> Transition:
    """One that breaks a limit, or never reaches the grade, is taken only if all do."""
    return min(transitions, key=lambda each: (len(each.run.warnings), each.off_spec_tonnes))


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


def _plans(
    planner: Planner, bands: pd.DataFrame, targets: Mapping[str, float], productions: tuple[float, float], length: float
) -> Iterator[tuple[pd.DataFrame, float]]:
    """Moves for ever narrower bands, each with the seconds of its crossing.

    That length is a variable, so the objective is smooth: all that is made in it.
    """
    crossing = max(_quickest(planner, targets), SHORTEST_CROSSING * length)
    lengths = np.repeat(np.array([LEAD * length, crossing, (1 - LEAD) * length]) / ELEMENTS, ELEMENTS)
    moment, (production, *qualities) = planner.moment, planner.values
    made, effort = moment.add_outputs([moment.length * production, moment.length * planner.effort])
    on_grade = moment.add_outputs(qualities)
    off_pace = moment.add_outputs([moment.length * (production - each / planner.sizes[0]) ** 2 for each in productions])
    laid, demands = planner.lay_out(lengths)
    phases = np.repeat([BEFORE, CROSSING, AFTER], ELEMENTS)[laid.element_of]
    shortest, longest = (
        np.array([SHORTEST_CROSSING, LONGEST_CROSSING])
        * max(length, crossing)
        / ELEMENTS[CROSSING]
        / moment.usual_length
    )
    laid.choose(LENGTH, np.where(phases == CROSSING, 0, -1), shortest, longest)
    for name, value in targets.items():
        planner.guess(laid, name, phases == CROSSING, (value - planner.start_of(name)) / crossing)
        planner.end_at(laid, name, value)
    demands.weights[laid.output_rows(made)] = laid.weights * (phases == CROSSING)
    demands.weights[laid.output_rows(effort)] = laid.weights * GENTLE
    for output, phase in zip(off_pace, (BEFORE, AFTER), strict=True):
        demands.weights[laid.output_rows(output)] = laid.weights * ON_PACE * (phases == phase)
    scaled = bands.div(planner.sizes[1:], axis=0)
    for inside in INSIDE:
        _keep_on_grade(demands, laid.output_rows(on_grade), scaled.assign(width=inside * scaled["width"]), phases)
        try:
            point = best_point(planner.plant, laid, demands)
        except SolveError:
            if inside == INSIDE[0]:
                raise
            return
        yield (
            planner.moves(laid, point),
            point[laid.columns(LENGTH)][phases == CROSSING][0] * moment.usual_length * ELEMENTS[CROSSING],
        )


def _keep_on_grade(demands: Demands, rows: np.ndarray, bands: pd.DataFrame, phases: np.ndarray) -> None:
    """`rows` is by node and quality, and the `bands` are in those rows' scales."""
    arrival = np.flatnonzero(phases == CROSSING)[-1]
    on_grade = {"old": np.flatnonzero(phases == BEFORE)[1:], "new": np.arange(arrival, len(phases))}
    for own, (name, band) in zip(rows.T, bands.iterrows(), strict=True):
        for grade, nodes in on_grade.items():
            low, high = (band[grade] + side * band["width"] for side in (-1, 1))
            demands.limit(f"the {grade} band of {name}", own[nodes], low, high)


def _quickest(planner: Planner, targets: Mapping[str, float]) -> float:
    """The seconds that the slowest move takes, straight to its target."""
    return max(abs(value - planner.start_of(name)) / planner.fastest[name] for name, value in targets.items())


def _ramps(planner: Planner, targets: Mapping[str, float], slower: float) -> pd.DataFrame:
    times = pd.to_timedelta([0, max(slower * _quickest(planner, targets), 1)], unit="s")
    return pd.DataFrame(
        {name: [planner.start_of(name), value] for name, value in targets.items()}, times.rename("time")
    )


def _losses(
    run: Run, product: str, bands: pd.DataFrame, productions: tuple[float, float]
) -> tuple[float, float, float]:
    """The tonnes and the minutes on neither grade, and the tonnes by which the machine fell short of its steady rates."""
    qualities, flow = run.series(list(bands.index)).to_numpy(), run.series([product])[product].to_numpy()
    old, new = (_within((qualities - bands[grade].to_numpy()) / bands["width"].to_numpy()) for grade in ("old", "new"))
    on_old, on_new = old[1] - old[0], new[1] - new[0]
    on_both = np.maximum(np.minimum(old[1], new[1]) - np.maximum(old[0], new[0]), 0)
    if on_new[-1] < 1:
        run.warnings.append("The paper is not on the new grade when the run ends, so more would be lost after it.")
    seconds, made = np.diff(run.index.total_seconds()), (flow[1:] + flow[:-1]) / 2
    off = 1 - on_old - on_new + on_both
    towards_new = on_new - on_both / 2 + off / 2  # between the grades, the steady rate is taken as midway
    steady = productions[0] + towards_new * (productions[1] - productions[0])
    return float(off * seconds @ made / 1000), float(off @ seconds / 60), float(seconds @ (steady - made) / 1000)


def _within(departures: np.ndarray) -> np.ndarray:
    """From when and until when, as shares of each step, every column is between -1 and 1. Each moves in a straight line."""
    first, rise = departures[:-1], np.diff(departures, axis=0)
    crossings = np.array([(edge - first) / np.where(rise == 0, NEGLIGIBLE, rise) for edge in (-1, 1)])
    entering, leaving = np.nan_to_num(
        np.clip([crossings.min(axis=0).max(axis=1), crossings.max(axis=0).min(axis=1)], 0, 1)
    )
    return np.array([entering, np.maximum(entering, leaving)])
