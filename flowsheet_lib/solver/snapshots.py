"""Reads one attribute of many Pyomo objects at once. A warm solve would otherwise spend most of its time on that."""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

# The private field behind each property. A loop that names its field is twice as quick as `attrgetter`.
_FIELD_READERS: dict[str, Callable[[Sequence[Any]], list]] = {
    "active": lambda objects: [each._active for each in objects],
    "expr": lambda objects: [each._expr for each in objects],
    "fixed": lambda objects: [each._fixed for each in objects],
    "value": lambda objects: [each._value for each in objects],
}


class Attribute:
    """Where a property only hands back a private field, the field is read, which is several times quicker.

    That is tried on every object first, so a Pyomo that keeps its data otherwise is still read rightly.
    """

    def __init__(self, objects: Sequence[object], name: str) -> None:
        self._objects, self._name, self._is_plain = objects, name, False
        with suppress(AttributeError):
            self._is_plain = same_objects(self.read(), _FIELD_READERS[name](objects))

    def read(self) -> list:
        if self._is_plain:
            return _FIELD_READERS[self._name](self._objects)
        return list(map(operator.attrgetter(self._name), self._objects))


def same_objects(first: Sequence[object], second: Sequence[object]) -> bool:
    """By identity, since `==` on Pyomo's objects writes an equation."""
    return len(first) == len(second) and all(map(operator.is_, first, second))


class Snapshot:
    """Tells whether any of the objects has had an attribute replaced."""

    def __init__(self, objects: Sequence[object], name: str) -> None:
        self._attribute = Attribute(objects, name)
        self._taken = self._attribute.read()

    def outdated(self) -> bool:
        return not same_objects(self._attribute.read(), self._taken)
