"""How a job tells how far it has got."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Progress(Protocol):
    def __call__(self, items: Iterable[T], what: str, total: int, /) -> Iterable[T]: ...


def silent(items: Iterable[T], what: str, total: int) -> Iterable[T]:
    return items


def step(progress: Progress, what: str, work: Callable[[], T]) -> T:
    return [work() for _ in progress([0], what, 1)][0]
