"""Gathers mistakes, so that one pass over the input reports them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from flowsheet_lib.support.errors import InputError

MOST_SHOWN = 60


class Mistakes:
    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, place: object, cause: str) -> None:
        self.found.append(f"{place}: {cause}" if place else cause)

    @contextmanager
    def at(self, place: object = "") -> Iterator[None]:
        """Record an InputError raised inside the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.add(place, line)

    def raise_if_any(self) -> None:
        lines = list(dict.fromkeys(self.found))
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"... and {len(lines) - MOST_SHOWN} more."]
        if lines:
            raise InputError("\n".join(lines))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix an InputError raised inside the block with where it happened."""
    try:
        yield
    except InputError as error:
        lines = [f"{place}: {line}" if place else line for line in str(error).splitlines()]
        raise type(error)("\n".join(dict.fromkeys(lines))) from None
