"""The errors that a user is meant to read, without a traceback."""

import difflib
from collections.abc import Iterable


class MillflowError(Exception):
    """Base of every error that Millflow raises on purpose."""


class InputError(MillflowError, ValueError):
    """A file, a name, a value or a set of specifications is wrong."""


class SolveError(MillflowError, RuntimeError):
    """The equations could not be solved."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names, or lists them when they are few."""
    names = {str(option).casefold(): str(option) for option in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=2)
    if close:
        return " Did you mean " + " or ".join(repr(names[match]) for match in close) + "?"
    return f" Choose from: {listing(names.values(), 12)}." if 0 < len(names) <= 12 else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """`name`, if it is one of `known`."""
    known = list(known)
    if name not in known:
        raise InputError(f"Unknown {what} {name!r}.{suggestion(name, known)}")
    return name
