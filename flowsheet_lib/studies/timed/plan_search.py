"""IPOPT on a condensed collocation, and what to say if it finds no plan."""

from dataclasses import dataclass, field

import numpy as np

from flowsheet_lib.dynamics.model.plant import DynamicPlant
from flowsheet_lib.dynamics.schedule import moment
from flowsheet_lib.dynamics.smooth.collocation import Collocation
from flowsheet_lib.dynamics.smooth.condensed import Condensed
from flowsheet_lib.solver.ipopt import minimise_scaled
from flowsheet_lib.solver.program import Options, Program, Solution
from flowsheet_lib.support.errors import SolveError, listing

OPTIONS: Options = {"tol": 1e-7, "acceptable_tol": 1e-5, "max_iter": 200, "mu_init": 1e-2}
STEADYING = 1e-8  # the pull towards the first guess, which keeps still a move that changes nothing
ROOM = 1e-6  # of a scale, beyond a bound. An interior-point method needs that for a flow that stops
MOST_ROUNDS = 6  # of adding the bounds that a plan broke
UNMET = 1e-5  # in a row's scale
TAKES_PART = 0.01  # of the worst limit's blame
MOST_NAMED = 4


@dataclass
class Demands:
    """By row of a collocation: its weight in the objective, its limits, and what to call those."""

    weights: np.ndarray
    low: np.ndarray
    high: np.ndarray
    names: dict[int, str] = field(default_factory=dict)

    @classmethod
    def none(cls, count: int) -> "Demands":
        return cls(np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf))

    def limit(self, name: str, rows: np.ndarray, low: float, high: float) -> None:
        self.low[rows], self.high[rows] = np.maximum(self.low[rows], low), np.minimum(self.high[rows], high)
        self.names |= dict.fromkeys(rows.tolist(), name)


def best_point(plant: DynamicPlant, laid: Collocation, demands: Demands) -> np.ndarray:
    """Few of a mill's flows come near zero, so a flow's bound is added only once a plan has broken it."""
    is_bounded = np.isfinite(laid.lower) | np.isfinite(laid.upper)
    states, unknowns = laid.places[laid.edges[1:], : laid.states], laid.places[1:, laid.states : laid.decided]
    columns = states[is_bounded[states]]
    for _ in range(MOST_ROUNDS):
        point = laid.start = _solved(plant, laid, demands, columns, np.isin(columns, unknowns) * ROOM)
        is_broken = (np.maximum(laid.lower - point, point - laid.upper)[unknowns] > UNMET).any(axis=0)
        if not is_broken.any():
            return point
        columns = np.union1d(columns, unknowns[:, is_broken])
    raise SolveError("No plan was found that keeps every flow above zero.")


def _solved(
    plant: DynamicPlant, laid: Collocation, demands: Demands, columns: np.ndarray, room: np.ndarray
) -> np.ndarray:
    is_limited = np.isfinite(demands.low) | np.isfinite(demands.high)
    rows = np.flatnonzero(is_limited | (demands.weights != 0))
    system, kept = Condensed(laid, rows, columns), np.flatnonzero(np.r_[is_limited[rows], np.ones(len(columns))])
    first = laid.start[system.chosen]
    if np.isnan(system.values(first)).any():
        when = moment(laid.times(laid.start)[system.failed_at])
        raise SolveError(
            f"The flowsheet has no solution at {when}, before any move is tried. `simulate_over` may say why."
        )
    program = Program(
        system,
        first,
        np.ones(len(first), dtype=bool),
        laid.lower[system.chosen],
        laid.upper[system.chosen],
        kept,
        np.r_[demands.low[rows], laid.lower[columns] - room][kept],
        np.r_[demands.high[rows], laid.upper[columns] + room][kept],
        np.r_[demands.weights[rows], np.zeros(len(columns))],
        pull=STEADYING,
        options=OPTIONS,
    )
    solution = minimise_scaled(program)
    point = system.point(solution.point)
    if solution.converged:
        return point
    limits = [*_limits_on_rows(laid, demands, rows), *_limits_on_columns(plant, laid, columns)]
    blamed = _hardest(solution, [limits[at] for at in kept], laid.times(point))
    raise SolveError(f"No plan was found. {solution.message} Hardest to meet: {blamed or 'the rates of the moves'}.")


def _limits_on_rows(laid: Collocation, demands: Demands, rows: np.ndarray) -> list[tuple[str, int]]:
    """Each one's name and node."""
    return [(demands.names.get(row, ""), row // laid.rows.shape[1]) for row in rows.tolist()]


def _limits_on_columns(plant: DynamicPlant, laid: Collocation, columns: np.ndarray) -> list[tuple[str, int]]:
    nodes, positions = np.divmod(columns, laid.places.shape[1])
    names = {at: f"the range of {plant.describe(laid.moment.variables[at].name)}" for at in np.unique(positions)}
    return [(names[at], node) for at, node in zip(positions, nodes, strict=True)]


def _hardest(solution: Solution, limits: list[tuple[str, int]], times: np.ndarray) -> str:
    """The limits that are broken, and then those that push hardest."""
    worst: dict[str, float] = {}
    for blame in np.nan_to_num([solution.violations * (solution.violations > UNMET), np.abs(solution.duals)]):
        for at in np.argsort(-blame)[: np.count_nonzero(blame > TAKES_PART * blame.max(initial=0))]:
            worst.setdefault(limits[at][0], times[limits[at][1]])
    return listing((f"{name} at {moment(time)}" for name, time in worst.items()), MOST_NAMED)
