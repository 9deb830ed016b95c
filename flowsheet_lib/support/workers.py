"""Many solves at once, in other processes or on a Dask cluster."""

import os
import statistics
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from flowsheet_lib.support.errors import InputError, SolveError
from flowsheet_lib.support.helpers import Helper, Recipe, call, helpers_on, keeping_helpers, start_helpers, was_lost

Thing = TypeVar("Thing")
Other = TypeVar("Other")
Item = TypeVar("Item")
Output = TypeVar("Output")
# The fewest and the most items that tell how long the rest will take. The first is often slow.
TRIAL_ITEMS, TIMED_ITEMS = 3, 9
WORTH_STARTING, MOST_UNASKED = 10.0, 4  # seconds of work, and processes. Each may take half a gigabyte
BACKLOG = 2  # tasks for each helper, so that it has one to go on with while this process is busy


@dataclass(frozen=True)
class Shared(Generic[Thing]):
    """Something costly, such as a translated model, that each worker builds once. `here` is this process's own."""

    build: Callable[..., Thing]
    here: Thing | None = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    base: Recipe = ()  # of the thing that `build` is given, if any

    def local(self) -> Thing:
        return self.build() if self.here is None else self.here

    def then(self, build: Callable[[Thing], Other]) -> "Shared[Other]":
        """Something that each worker makes of this."""
        return Shared(build, build(self.local()), base=self.recipe)

    @property
    def recipe(self) -> Recipe:
        return (*self.base, (self.key, self.build))


@dataclass(frozen=True)
class Workers:
    """Where many solves are done.

    Args:
        jobs: The number of local processes, or -1 for one per core.
        scheduler: The address of a Dask cluster to use instead.
        least_seconds: Work that looks like taking less than this stays in this process, since others are slow to start.
            If it is given, this process is one of the `jobs`, and does not wait for the others.

    Example:
        >>> Workers(jobs=-1)
        Workers(jobs=-1, scheduler=None)
    """

    jobs: int = 1
    scheduler: str | None = None
    least_seconds: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        if self.jobs < 1 and self.jobs != -1:
            raise InputError(f"The number of jobs must be 1 or more, or -1 for one per core, not {self.jobs}.")

    def map(
        self, function: Callable[[Thing, Item], Output], shared: Shared[Thing], items: Sequence[Item]
    ) -> Iterator[Output]:
        """`function(the shared thing, item)` for each item, in order."""
        if self.scheduler:
            yield from self._on_cluster(function, shared, items)
            return
        if self.jobs == 1 or len(items) < 2:
            thing = shared.local()
            yield from (function(thing, item) for item in items)
            return
        with keeping_helpers():
            yield from _Sharing(self, function, shared, items).outputs()

    def _on_cluster(
        self, function: Callable[[Thing, Item], Output], shared: Shared[Thing], items: Sequence[Item]
    ) -> Iterator[Output]:
        try:
            from distributed import Client, KilledWorker  # an optional extra
        except ImportError:
            raise InputError("A scheduler needs Dask: install Millflow with its dask extra.") from None
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.scheduler}: {error}") from None
        with client:
            # The scheduler gives the work of a lost worker to another.
            futures = [client.submit(call, shared.recipe, function, item, pure=False) for item in items]
            try:
                yield from (future.result() for future in futures)
            except KilledWorker as error:
                raise SolveError(f"The same task was lost with several workers: {error}") from None


SERIAL = Workers()


class _Sharing(Generic[Thing, Item, Output]):
    """One call of `Workers.map`. Whoever is free takes the next item."""

    def __init__(
        self, workers: Workers, function: Callable[[Thing, Item], Output], shared: Shared[Thing], items: Sequence[Item]
    ) -> None:
        self._workers, self._function, self._shared, self._items = workers, function, shared, items
        self._taken = 0  # items
        self._tasks: deque[Future] = deque()  # of those whose outputs have yet to be given
        self._seconds: list[float] = []  # that each took here
        self._thing: Thing | None = None

    def outputs(self) -> Iterator[Output]:
        for item in self._items:
            self._hand_out()
            while self._taken < len(self._items) and not (self._tasks and self._tasks[0].done()):
                self._take_one()
                self._hand_out()
            task = self._tasks.popleft()
            yield self._here(item) if was_lost(task) else task.result()

    def _helpers(self) -> list[Helper]:
        workers, recipe = self._workers, self._shared.recipe
        if not workers.least_seconds:
            start_helpers(recipe, min(local_jobs(workers), len(self._items)))
            return helpers_on(recipe)
        if len(self._seconds) >= TRIAL_ITEMS:
            usual = statistics.median(self._seconds[-TIMED_ITEMS:])
            expect_work(workers, self._shared, usual * (len(self._items) - self._taken))
        return [helper for helper in helpers_on(recipe) if helper.is_ready(recipe)]

    def _hand_out(self) -> None:
        helpers = self._helpers()
        while helpers and self._taken < len(self._items):
            helper = min(helpers, key=lambda each: each.backlog)
            if helper.backlog >= BACKLOG:
                return
            self._add(helper.submit(self._shared.recipe, self._function, self._items[self._taken]))

    def _take_one(self) -> None:
        """If this process is not one of the workers, it waits for one of them, unless all have been lost."""
        if self._workers.least_seconds or not helpers_on(self._shared.recipe):
            task: Future = Future()
            task.set_result(self._here(self._items[self._taken]))
            self._add(task)
        else:
            wait([task for task in self._tasks if not task.done()], return_when=FIRST_COMPLETED)

    def _add(self, task: Future) -> None:
        self._tasks.append(task)
        self._taken += 1

    def _here(self, item: Item) -> Output:
        if self._thing is None:
            self._thing = self._shared.local()
        began, output = time.perf_counter(), self._function(self._thing, item)
        self._seconds.append(time.perf_counter() - began)
        return output


def expect_work(workers: Workers, shared: Shared, seconds: float) -> None:
    """Has the other processes begin to build, if so much work is worth it. Call it while `keeping_helpers`."""
    if workers.jobs != 1 and not workers.scheduler and seconds >= workers.least_seconds:
        start_helpers(shared.recipe, local_jobs(workers) - bool(workers.least_seconds))


def local_jobs(workers: Workers) -> int:
    return _cores() if workers.jobs == -1 else workers.jobs


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers_for(jobs: int | None, scheduler: str | None) -> Workers:
    """With no number of `jobs`, the cores are used for whatever is long enough to gain."""
    return Workers(min(_cores(), MOST_UNASKED), scheduler, WORTH_STARTING) if jobs is None else Workers(jobs, scheduler)
