"""Work in which each item begins in the state that the last one left. One helper can do it while this process goes on."""

import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from flowsheet_lib.support.helpers import MOST_QUEUED, Helper, NotBuilt, helpers_on, keeping_helpers, was_lost
from flowsheet_lib.support.workers import Shared

Thing = TypeVar("Thing")
Item = TypeVar("Item")
State = TypeVar("State")
Output = TypeVar("Output")

MOST_AHEAD = 8  # items that a helper may be given before their outputs are asked for

_left: dict[str, Any] = {}  # in a helper: the state that its last leg ended in, under that leg's name


class _Leg(NamedTuple):
    """One item in a helper. It begins where the leg that it `follows` ended, or else in the `state`."""

    name: str
    item: Any
    follows: str | None
    state: Any


class Relay(Generic[Thing, State, Item, Output]):
    """Gives the output of `function(the shared thing, state, item)` for each item. A ready helper begins at once."""

    def __init__(
        self,
        function: Callable[[Thing, State, Item], tuple[State, Output]],
        shared: Shared[Thing],
        state: State,
        items: Iterable[Item],
    ) -> None:
        self._function, self._shared, self._state, self._items = function, shared, state, iter(items)
        self._ahead: deque[tuple[_Leg, Future]] = deque()
        self._helper: Helper | None = None
        self._hand_out()

    def __iter__(self) -> Iterator[Output]:
        thing = self._shared.local()
        with keeping_helpers():
            while True:
                if self._ahead:
                    leg, task = self._ahead.popleft()
                    found = self._function(thing, self._state, leg.item) if was_lost(task) else task.result()
                elif item := list(islice(self._items, 1)):
                    found = self._function(thing, self._state, item[0])
                else:
                    return
                self._state, output = found
                self._hand_out()
                yield output

    def _hand_out(self) -> None:
        recipe = self._shared.recipe
        if not self._ahead:
            self._helper = next((each for each in helpers_on(recipe) if each.is_ready(recipe)), None)
        if self._helper is None or self._helper.is_lost:
            return
        for item in islice(self._items, max(min(MOST_AHEAD - len(self._ahead), MOST_QUEUED - self._helper.backlog), 0)):
            follows = self._ahead[-1][0].name if self._ahead else None
            leg = _Leg(uuid.uuid4().hex, item, follows, None if follows else self._state)
            self._ahead.append((leg, self._helper.submit(recipe, _run_leg, self._function, leg)))


def _run_leg(thing: Any, function: Callable[[Any, Any, Any], tuple[Any, Any]], leg: _Leg) -> tuple[Any, Any]:
    if leg.follows and leg.follows not in _left:  # as when the helper lay idle, ended and was started again
        raise NotBuilt("A helper has lost the state that its last item left.")
    state, output = function(thing, _left[leg.follows] if leg.follows else leg.state, leg.item)
    _left.clear()
    _left[leg.name] = state
    return state, output
