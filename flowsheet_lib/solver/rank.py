"""Numerical rank of a sparse matrix, by Gaussian elimination with threshold pivoting."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

# A sum this much smaller than its terms has cancelled; an entry this much smaller than its row ever was is round-off.
CANCELLED, ROUND_OFF = 1e-9, 1e-12
PIVOT_THRESHOLD = 0.1  # of the row's largest entry, as is usual in sparse elimination
RELUCTANCE = 1000  # rows of fill-in that are worth taking to keep a column open


class Pivot(NamedTuple):
    row: int
    column: int
    entries: dict[int, float]  # of the row as it then stood, by column


@dataclass
class Elimination:
    dependent_rows: np.ndarray
    open_columns: np.ndarray  # holding these determines every other ordinary column
    open_last: np.ndarray  # the `last` columns that are left to choose
    checked: np.ndarray  # the `last` columns that the rows still tie together once the others are eliminated
    checks: int  # the number of independent such ties
    pivots: list[Pivot]  # in the order in which they were taken

    def undetermined(self, width: int, with_last: bool = False) -> np.ndarray:
        """The ordinary columns that can move while every row holds and the `last` ones stand still, or move too."""
        return np.flatnonzero(np.abs(self.direction(width, with_last)) > ROUND_OFF)

    def direction(self, width: int, with_last: bool = False) -> np.ndarray:
        """One such move, of all the open columns at once."""
        direction = np.zeros(width)
        moving = np.r_[self.open_columns, self.open_last] if with_last else self.open_columns
        direction[moving] = np.random.default_rng(0).uniform(1, 2, len(moving))
        for _, column, row in reversed(self.pivots[: None if with_last else len(self.pivots) - self.checks]):
            terms = [value * direction[other] for other, value in row.items() if other != column]
            if abs(sum(terms)) > CANCELLED * sum(map(abs, terms)):
                direction[column] = -sum(terms) / row[column]
        return direction


def eliminate(
    matrix: sparse.sparray, last: np.ndarray | None = None, keep_open: np.ndarray | None = None
) -> Elimination:
    """Eliminate the ordinary columns of a scaled matrix, then the `last` ones. Both arguments are column masks.

    Where there is a choice, the `keep_open` columns are the ones left open.
    """
    width = matrix.shape[1]
    last = np.zeros(width, dtype=bool) if last is None else last
    work = _Work(sparse.csr_array(matrix), np.zeros(width, dtype=bool) if keep_open is None else keep_open)
    pivots = work.sweep((~last).tolist())
    checked = np.array([column for column in np.flatnonzero(last) if work.columns[column]], dtype=int)
    ties = work.sweep(last.tolist())
    is_open = np.ones(width, dtype=bool)
    is_open[[pivot.column for pivot in pivots + ties]] = False
    left = np.flatnonzero(is_open & ~last), np.flatnonzero(is_open & last)
    return Elimination(np.array(sorted(work.rows), dtype=int), *left, checked, len(ties), pivots + ties)


class _Work:
    """The rows not yet used as pivots, and for each column the rows that hold it."""

    def __init__(self, matrix: sparse.csr_array, keep_open: np.ndarray) -> None:
        self.rows: dict[int, dict[int, float]] = {}
        self.columns: list[set[int]] = [set() for _ in range(matrix.shape[1])]
        self.sizes: list[float] = []
        self.reluctance = (RELUCTANCE * keep_open).tolist()
        starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
        for row in range(matrix.shape[0]):
            span = slice(starts[row], starts[row + 1])
            size = max(map(abs, data[span]), default=0.0)
            self.rows[row] = {c: v for c, v in zip(indices[span], data[span], strict=True) if abs(v) > ROUND_OFF * size}
            self.sizes.append(size)
            for column in self.rows[row]:
                self.columns[column].add(row)

    def sweep(self, allowed: list[bool]) -> list[Pivot]:
        """Pivot on allowed columns, shortest row first to keep the rows sparse."""
        pivots = []
        queue = [(len(entries), row) for row, entries in self.rows.items()]
        heapq.heapify(queue)
        while queue:
            length, row = heapq.heappop(queue)
            entries = self.rows.get(row)
            if entries is None or len(entries) != length:
                continue
            options = [(abs(value), column) for column, value in entries.items() if allowed[column]]
            if not options:
                continue
            least = PIVOT_THRESHOLD * max(options)[0]
            _, _, column = min(
                (len(self.columns[c]) + self.reluctance[c], -size, c) for size, c in options if size >= least
            )
            del self.rows[row]
            for other in entries:
                self.columns[other].discard(row)
            for target in list(self.columns[column]):
                self._subtract(target, entries, column, self.sizes[row])
                heapq.heappush(queue, (len(self.rows[target]), target))
            pivots.append(Pivot(row, column, entries))
        return pivots

    def _subtract(self, target: int, pivot_row: dict[int, float], pivot: int, pivot_size: float) -> None:
        entries, columns = self.rows[target], self.columns
        factor = entries[pivot] / pivot_row[pivot]
        self.sizes[target] = max(self.sizes[target], abs(factor) * pivot_size)
        noise = ROUND_OFF * self.sizes[target]
        for column, value in pivot_row.items():
            old = entries.get(column, 0.0)
            new = old - factor * value
            if column != pivot and abs(new) > noise and abs(new) > CANCELLED * abs(old):
                entries[column] = new
                columns[column].add(target)
            elif old:
                del entries[column]
                columns[column].discard(target)
