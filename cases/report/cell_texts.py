"""A table's cells as text, a column at a time. Arrow is several times quicker than Python, and lets other threads run."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

DIGITS = 10  # significant ones
PLAIN = 1e-4, 1e9  # between these, neither Arrow nor Python writes an exponent
NEAR_TIE = 1e-5  # of the last digit. Nearer to a half than this, round-off could round it the wrong way
POWERS_OF_TEN = np.array([float(10**power) for power in range(20)])  # all exact

Texts: TypeAlias = pa.StringArray  # null where a cell is empty


def number_texts(numbers: np.ndarray) -> Texts:
    """As "%.10g" writes them, but for NaN. A number that has been rounded so has those digits as its shortest form."""
    sizes = np.abs(numbers)
    is_plain = (sizes >= PLAIN[0]) & (sizes < PLAIN[1])
    scales = POWERS_OF_TEN[DIGITS - 1 - np.floor(np.log10(np.where(is_plain, sizes, 1))).astype(int)]
    scaled = np.where(is_plain, numbers, 0) * scales
    whole = np.rint(scaled)
    is_settled = (is_plain & (np.abs(scaled - whole) < 0.5 - NEAR_TIE)) | (numbers == 0)
    texts = pa.array(np.copysign(whole / scales, numbers), mask=~is_settled).cast(pa.string())
    rest = ~is_settled & ~np.isnan(numbers)
    if not rest.any():
        return texts
    return pc.replace_with_mask(texts, rest, pa.array([f"{number:.{DIGITS}g}" for number in numbers[rest].tolist()]))


def texts_by(write: Callable[[pd.Series], Sequence[str | None]], column: pd.Series) -> Texts:
    """What `write` makes of a column. It is given each value only once, unless their types may differ."""
    if column.dtype == object:
        return pa.array(write(column), pa.string())
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return pa.array(write(pd.Series(distinct)), pa.string()).take(codes)


def joined(*parts: Texts | str) -> Texts:
    """Cell by cell. It is null wherever any part is."""
    return pc.binary_join_element_wise(*parts, "")


def rows_of(columns: Sequence[Texts], before: Texts | str, between: str, after: str) -> bytes:
    """Every row in turn, in UTF-8."""
    rows = joined(before, pc.binary_join_element_wise(*columns, between, null_handling="replace"), after)
    return pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "")[0].as_buffer().to_pybytes()
