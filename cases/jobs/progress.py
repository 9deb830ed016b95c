"""How a job tells how far it has got."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]  # takes the items, what they are, and how many
T = TypeVar("T")


def silent(items: Iterable[T], what: str, total: int) -> Iterable[T]:
    return items


def step(progress: Progress, what: str, work: Callable[[], T]) -> T:
    return [work() for _ in progress([0], what, 1)][0]
