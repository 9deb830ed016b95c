"""Work on long arrays, for which NumPy lets other threads run."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from flowsheet_lib.support.memory import release_unused_memory

Item = TypeVar("Item")
Output = TypeVar("Output")


def in_threads(function: Callable[[Item], Output], items: Iterable[Item], threads: int) -> list[Output]:
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        outputs = list(pool.map(function, items))
    release_unused_memory()  # what each thread freed is of no use to this one
    return outputs
