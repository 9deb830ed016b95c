"""Reads one attribute of many Pyomo objects at once. A warm solve would otherwise spend most of its time on that."""

import operator
from collections.abc import Sequence

MISSING = object()


class Attribute:
    """Where a property only hands back a private field, the field is read, which is several times quicker.

    That is tried on every object first, so a Pyomo that keeps its data otherwise is still read rightly.
    """

    def __init__(self, objects: Sequence[object], name: str) -> None:
        self._objects, field = objects, f"_{name}"
        is_plain = all(getattr(each, field, MISSING) is getattr(each, name) for each in objects)
        self._get = operator.attrgetter(field if is_plain else name)

    def read(self) -> list:
        return list(map(self._get, self._objects))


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
