"""Differential and algebraic equations in CasADi's symbols: dx/dt = f(x, z, u) and 0 = g(x, z, u)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import casadi
import numpy as np
from casadi import SX
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from flowsheet_lib.solver.scaling import TINY
from flowsheet_lib.solver.system import Buffered, Compiled, column_of, jacobian

# In scaled units. It ties each temperature or share to its last value, which decides it only once its flow has stopped.
ANCHOR = 1e-9
NUDGE = (0.01, 0.05)  # of a scale: the step to a point where no flow is zero by chance
WEIGHT_STEPS = 4  # to each factor of e in a slope, since the matching is surest on whole numbers


@dataclass(frozen=True, eq=False)
class Variable:
    """`symbol` is scaled, and the rest is in SI. `name` may be the Pyomo variable that it stands for."""

    name: object
    symbol: SX
    start: float
    scale: float
    low: float = -math.inf
    high: float = math.inf
    is_flow: bool = False

    @property
    def value(self) -> SX:
        return self.scale * self.symbol


@dataclass
class Draft:
    """The equations while they are being written, all in SI. A row's label is text or a Pyomo constraint."""

    states: list[Variable] = field(default_factory=list)
    unknowns: list[Variable] = field(default_factory=list)
    inputs: list[Variable] = field(default_factory=list)
    rates: dict[object, SX] = field(default_factory=dict)  # by the state's name
    rows: list[SX] = field(default_factory=list)
    labels: list[object] = field(default_factory=list)

    def state(self, name: str, start: float, scale: float) -> SX:
        self.states.append(Variable(name, SX.sym("x"), start, scale))
        return self.states[-1].value

    def unknown(
        self, name: object, start: float, scale: float, bounds: tuple[float, float], is_flow: bool = False
    ) -> SX:
        self.unknowns.append(Variable(name, SX.sym("z"), start, scale, *bounds, is_flow))
        return self.unknowns[-1].value

    def input(self, name: str, start: float, scale: float) -> SX:
        self.inputs.append(Variable(name, SX.sym("u"), start, scale))
        return self.inputs[-1].value

    def equation(self, label: object, residual: SX) -> None:
        self.rows.append(residual)
        self.labels.append(label)

    def slopes(self, rows: Sequence[SX], nudged: bool = False) -> sparse.csr_array:
        """Against the scaled unknowns, at the start or near it."""
        variables = [*self.unknowns, *self.states, *self.inputs]
        point, count = scaled_starts(variables), len(self.unknowns)
        if nudged:
            point[:count] += np.random.default_rng(0).uniform(*NUDGE, count)
        return jacobian(Compiled(symbols_of(variables), count, column_of(list(rows))), point)


def symbols_of(variables: Sequence[Variable]) -> SX:
    return column_of([variable.symbol for variable in variables])


def scaled_starts(variables: Sequence[Variable]) -> np.ndarray:
    return np.array([variable.start / variable.scale for variable in variables], dtype=float)


def row_sizes(slopes: sparse.csr_array) -> np.ndarray:
    return abs(slopes).max(axis=1).toarray().ravel() + TINY if slopes.shape[1] else np.ones(slopes.shape[0])


class Dae:
    """A square, scaled system. Its `values` are the states, then the unknowns, then the inputs."""

    def __init__(self, draft: Draft, slopes: sparse.csr_array) -> None:
        """`slopes` are the rows' against the unknowns, at a point where they are independent."""
        self.states, self.unknowns, self.inputs, self.labels = draft.states, draft.unknowns, draft.inputs, draft.labels
        self.variables = [*self.states, *self.unknowns, *self.inputs]
        first, second = len(self.states), len(self.states) + len(self.unknowns)
        self.x, self.z, self.u = slice(0, first), slice(first, second), slice(second, len(self.variables))
        self.symbols, self.start = symbols_of(self.variables), scaled_starts(self.variables)
        self.scales = np.array([variable.scale for variable in self.variables])
        self.rates = column_of([draft.rates[state.name] / state.scale for state in self.states])
        sizes = row_sizes(slopes)
        self.rows = column_of([row / size for row, size in zip(draft.rows, sizes, strict=True)])
        self._slopes = sparse.csr_array(slopes / sizes[:, None])
        self._positions = {each.name: at for at, each in enumerate(self.variables) if isinstance(each.name, str)}

    def position(self, name: str) -> int:
        return self._positions[name]

    def has_state(self, name: str) -> bool:
        return self._positions.get(name, len(self.variables)) < self.x.stop

    def part(self, which: slice) -> SX:
        return symbols_of(self.variables[which])

    def reader(self, expressions: Sequence[SX]) -> Buffered:
        """A function from the scaled values to these expressions."""
        return Buffered([self.symbols], casadi.densify(column_of([SX(each) for each in expressions])))

    @cached_property
    def decided(self) -> np.ndarray:
        """For each row, the unknown that it has the most to do with. No two rows have the same."""
        costs = self._slopes.copy()
        costs.data = 1 + np.round(-WEIGHT_STEPS * np.log(np.abs(np.nan_to_num(costs.data)) + TINY))
        return min_weight_full_bipartite_matching(costs)[1] if costs.shape[0] else np.zeros(0, dtype=int)

    def anchored_rows(self, anchors: SX | np.ndarray) -> SX:
        """The rows, each with a faint pull of its unknown towards its anchor, so that a stopped flow is not singular."""
        if not self.unknowns:
            return self.rows
        decided = self.decided
        signs = np.sign(self._slopes[np.arange(len(decided)), decided])
        strengths = ANCHOR * signs * [not self.unknowns[at].is_flow for at in decided]
        return self.rows + casadi.DM(strengths) * (self.part(self.z) - anchors)[decided.tolist()]
