"""A list of expressions as numerical functions, with exact sparse derivatives."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Protocol

import casadi
import numpy as np
from pyomo.core.base.var import VarData
from scipy import sparse

from flowsheet_lib.solver.snapshots import Attribute
from flowsheet_lib.solver.translate import Leaf, Translator
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr

LOT = 40  # rows whose Hessians are built together

Pattern = tuple[np.ndarray, np.ndarray]


class Functions(Protocol):
    """What the solvers need of a system. A point holds the variables, then the parameters."""

    shape: tuple[int, int]

    @property
    def jacobian_pattern(self) -> Pattern: ...
    @property
    def hessian_pattern(self) -> Pattern: ...
    def values(self, point: np.ndarray) -> np.ndarray: ...
    def jacobian_values(self, point: np.ndarray) -> np.ndarray: ...
    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray: ...


def jacobian(system: Functions, point: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((system.jacobian_values(point), system.jacobian_pattern), shape=system.shape)


def entries_among(rows: np.ndarray, chosen: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the entries at these `rows` out of `count`: which are in the `chosen` rows, and in which of those."""
    place = np.full(count, -1)
    place[chosen] = np.arange(len(chosen))
    entries = np.flatnonzero(place[rows] >= 0)
    return entries, place[rows[entries]]


def slopes_of_rows(system: Functions, point: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
    """The same as `jacobian(system, point)[rows]`, and quicker. No row may come twice."""
    down, across = system.jacobian_pattern
    entries, places = entries_among(down, rows, system.shape[0])
    by_row = entries[np.argsort(places, kind="stable")]
    starts = np.searchsorted(np.sort(places), np.arange(len(rows) + 1))
    shape = len(rows), system.shape[1]
    return sparse.csr_array((system.jacobian_values(point)[by_row], across[by_row], starts), shape)


def _pattern_of(matrix: casadi.SX) -> Pattern:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


class Buffered:
    """Calls a CasADi function on NumPy memory, which is many times faster than its Python conversions."""

    def __init__(self, inputs: list[casadi.SX], output: casadi.SX, share_terms: bool = False) -> None:
        self.__setstate__((casadi.Function("f", inputs, [output], {"cse": share_terms}), _pattern_of(output)))

    def __getstate__(self) -> tuple[casadi.Function, Pattern]:
        return self.function, self.pattern

    def __setstate__(self, state: tuple[casadi.Function, Pattern]) -> None:
        self.function, self.pattern = state
        self.inputs = [np.zeros(self.function.numel_in(at)) for at in range(self.function.n_in())]
        self.output = np.zeros(self.function.nnz_out(0))
        self._answered: list[bytes] | None = None
        self.buffer, self.evaluate = self.function.buffer()
        for position, array in enumerate(self.inputs):
            self.buffer.set_arg(position, array.data)
        self.buffer.set_res(0, self.output.data)

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        if (asked := [array.tobytes() for array in self.inputs]) != self._answered:  # a fit's steps often ask twice
            self._answered = None
            self.evaluate()
            self._answered = asked
        return self.output.copy()


def column_of(items: list[casadi.SX]) -> casadi.SX:
    return casadi.vertcat(*items) if items else casadi.SX(0, 1)


class Linearisation:
    """Some rows' values and slopes from one call. It takes longer to make than a function for each, and is far quicker."""

    def __init__(self, point: casadi.SX, unknowns: casadi.SX, rows: casadi.SX) -> None:
        slopes = casadi.jacobian(rows, unknowns)
        self.shape, self.pattern = slopes.shape, _pattern_of(slopes)
        self._both = Buffered([point], casadi.vertcat(rows, casadi.vec(slopes.nz[:])), share_terms=True)

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = self._both(point)
        return both[: self.shape[0]], both[self.shape[0] :]


class Compiled:
    """CasADi `rows` in the symbols of a `point`, of which the first `count` are variables."""

    def __init__(self, point: casadi.SX, count: int, rows: casadi.SX) -> None:
        self._point, self._unknowns, self._rows = point, point[:count, :], casadi.densify(rows)
        self.shape = rows.numel(), count
        self._values = Buffered([point], self._rows)
        self._linearisations: dict[bytes, Linearisation] = {}

    def linearisation(self, rows: np.ndarray) -> Linearisation:
        """Of these `rows`, which keep their places. The others are zero."""
        if (key := rows.tobytes()) not in self._linearisations:
            chosen = casadi.SX.zeros(self.shape[0], 1)
            chosen[rows.tolist(), 0] = self._rows[rows.tolist(), 0]
            self._linearisations[key] = Linearisation(self._point, self._unknowns, chosen)
        return self._linearisations[key]

    @cached_property
    def _jacobian(self) -> Buffered:
        return Buffered([self._point], casadi.jacobian(self._rows, self._unknowns))

    @cached_property
    def _hessian(self) -> Buffered:
        """A few rows at a time, each lot in its own variables. Over all at once, one dense cost row slows every other."""
        weights, (rows, columns) = casadi.SX.sym("w", self.shape[0]), self.jacobian_pattern
        by_length = np.argsort(np.bincount(rows, minlength=self.shape[0]) > LOT, kind="stable")
        entries, down, across = [], [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        lots = np.argsort(by_length) // LOT
        for lot in range(lots.max(initial=-1) + 1):
            own, used = np.flatnonzero(lots == lot).tolist(), np.unique(columns[lots[rows] == lot])
            if len(used):
                # A row with no weight must add nothing, even where its own derivatives are undefined.
                total = casadi.sum1(casadi.if_else(weights[own] != 0, weights[own] * self._rows[own], 0))
                block = casadi.tril(casadi.hessian(total, self._unknowns[used.tolist()])[0])
                first, second = block.sparsity().get_triplet()
                entries += [block.nz[:]] * bool(first)
                down.append(used[first])
                across.append(used[second])
        function = Buffered([self._point, weights], column_of([casadi.vec(each) for each in entries]))
        function.pattern = np.concatenate(down), np.concatenate(across)
        return function

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian.pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian.pattern

    def values(self, point: np.ndarray) -> np.ndarray:
        return self._values(point)

    def jacobian_values(self, point: np.ndarray) -> np.ndarray:
        return self._jacobian(point)

    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The lower triangle of the weighted sum of the rows' Hessians. Entries at the same place add up."""
        return self._hessian(point, weights)


class System(Compiled):
    """Translates `rows` once. `aliases` pairs a variable with the one that stands for it.

    Constants stay symbols, so x**p has no slope at x = 0 even where p is 1. With `fold_constants`, such a figure is
    worked out again with the constants as numbers.
    """

    def __init__(
        self,
        rows: Sequence[Expr],
        labels: Sequence[object] | None = None,
        leaves: Iterable[Leaf] = (),
        aliases: Sequence[tuple[VarData, VarData]] = (),
        fold_constants: bool = False,
    ) -> None:
        translator = Translator({id(copy): original for copy, original in aliases})
        for leaf in leaves:
            translator.symbol(leaf)
        translated = []
        for position, row in enumerate(rows):
            try:
                translated.append(translator.translate(row))
            except InputError as error:
                raise InputError(f"Cannot translate {labels[position] if labels else row}: {error}.") from None
        self.variables, self.parameters = translator.variables, translator.parameters
        self.leaves = self.variables + self.parameters
        self._aliases = aliases
        self._named, self._steps = translator.named, translator.steps
        symbols = [translator.symbols[id(leaf)] for leaf in self.leaves]
        super().__init__(column_of(symbols), len(self.variables), column_of(translated))
        self._folds = fold_constants
        self._last_folded: tuple[bytes, Compiled | None] = b"", None
        self.function = self._values.function

    @cached_property
    def positions(self) -> dict[int, int]:
        """Of each leaf in a point, by its id."""
        found = {id(leaf): position for position, leaf in enumerate(self.leaves)}
        return found | {id(copy): found[id(original)] for copy, original in self._aliases if id(original) in found}

    def __getstate__(self) -> dict[str, object]:
        """Without the ids, which a copy does not keep."""
        return {name: part for name, part in vars(self).items() if name != "positions"}

    def _folded(self, point: np.ndarray, found: np.ndarray, *columns: np.ndarray) -> Compiled | None:
        """The rows with their constants as numbers, if that might mend what was `found` for the unknowns' `columns`."""
        if not self._folds or np.isfinite(found).all():
            return None
        constant = np.array([not leaf.is_variable_type() or leaf.fixed for leaf in self.leaves], dtype=bool)
        if columns and np.isfinite(found[~np.any([constant[each] for each in columns], axis=0)]).all():
            return None
        key, places = constant.tobytes() + point[constant].tobytes(), np.flatnonzero(constant).tolist()
        if places and key != self._last_folded[0]:
            rows = casadi.substitute(self._rows, self._point[places], casadi.SX(casadi.DM(point[places])))
            self._last_folded = key, Compiled(self._point, self.shape[1], rows)
        return self._last_folded[1] if places else None

    def values(self, point: np.ndarray) -> np.ndarray:
        found = self._values(point)
        return folded.values(point) if (folded := self._folded(point, found)) else found

    def jacobian_values(self, point: np.ndarray) -> np.ndarray:
        found = self._jacobian(point)
        if folded := self._folded(point, found, self.jacobian_pattern[1]):
            return np.where(np.isfinite(found), found, jacobian(folded, point)[self.jacobian_pattern])
        return found

    def hessian_values(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found, pattern, shape = self._hessian(point, weights), self.hessian_pattern, (self.shape[1],) * 2
        if folded := self._folded(point, found, *pattern):
            summed = sparse.csr_array((folded.hessian_values(point, weights), folded.hessian_pattern), shape)
            return summed[pattern] / sparse.csr_array((np.ones(len(found)), pattern), shape)[pattern]
        return found

    def uses(self, position: int) -> bool:
        return bool(casadi.depends_on(self._rows, self._point[position]))

    def position(self, leaf: Leaf) -> int:
        return self.positions[id(leaf)]

    def current_point(self) -> np.ndarray:
        """The values that the Pyomo objects hold now, NaN where they hold none."""
        return np.array(self._variable_values.read() + [each.value for each in self.parameters], dtype=float)

    @cached_property
    def _variable_values(self) -> Attribute:
        return Attribute(self.variables, "value")

    def outdated(self) -> bool:
        changed = any(named.expr is not expression for named, expression in self._named)
        return changed or not all(node.is_fixed() for node in self._steps)
