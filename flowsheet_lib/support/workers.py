"""Many solves at once, through joblib or on a Dask cluster."""

import os
import statistics
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from flowsheet_lib.support.errors import InputError, SolveError

Thing = TypeVar("Thing")
Item = TypeVar("Item")
Output = TypeVar("Output")
_built: dict[str, Any] = {}  # in each worker process
_handed_out: list[str] = []  # the key of what the local workers have built
TRIAL_ITEMS = 3  # are timed before any work is handed out. The first is often slow
WORTH_STARTING, MOST_UNASKED = 15.0, 4  # seconds of work, and processes. Each may take half a gigabyte


@dataclass(frozen=True)
class Shared(Generic[Thing]):
    """Something costly, such as a translated model, that each worker builds once. `here` is this process's own."""

    build: Callable[[], Thing]
    here: Thing | None = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def local(self) -> Thing:
        return self.build() if self.here is None else self.here


def _call(key: str, build: Callable[[], Thing], function: Callable[[Thing, Item], Output], item: Item) -> Output:
    name = f"{key} {threading.get_ident()}"  # a model serves one thread
    if name not in _built:
        for old in [old for old in _built if not old.startswith(key)]:
            del _built[old]
        _built[name] = build()
    return function(_built[name], item)


@dataclass(frozen=True)
class Workers:
    """Where many solves are done.

    Args:
        jobs: The number of local processes, or -1 for one per core.
        scheduler: The address of a Dask cluster to use instead.
        least_seconds: Work that looks like taking less than this stays in this process, since others are slow to start.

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
        done, seconds = 0, list[float]()
        if self._stays_here(shared, len(items), seconds):
            thing = shared.local()
        while done < len(items) and self._stays_here(shared, len(items) - done, seconds):
            began, output = time.perf_counter(), function(thing, items[done])
            seconds.append(time.perf_counter() - began)
            done += 1
            yield output
        if done < len(items):
            yield from self._in_processes(function, shared, items[done:])

    def _stays_here(self, shared: Shared, left: int, seconds: list[float]) -> bool:
        """`seconds` has what each item so far took. Once other processes have the shared thing, they cost little."""
        if self.jobs == 1 or left < 2:
            return True
        if not self.least_seconds or shared.key in _handed_out:
            return False
        return len(seconds) < TRIAL_ITEMS or left * statistics.median(seconds) < self.least_seconds

    def _in_processes(
        self, function: Callable[[Thing, Item], Output], shared: Shared[Thing], items: Sequence[Item]
    ) -> Iterator[Output]:
        import joblib  # slow to import, and one process does without it

        _handed_out[:] = [shared.key]
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
            calls = (joblib.delayed(_call)(shared.key, shared.build, function, item) for item in items)
            yield from joblib.Parallel(self.jobs, return_as="generator")(calls)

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
            futures = [client.submit(_call, shared.key, shared.build, function, item, pure=False) for item in items]
            try:
                yield from (future.result() for future in futures)
            except KilledWorker as error:
                raise SolveError(f"The same task was lost with several workers: {error}") from None


SERIAL = Workers()


def workers_for(jobs: int | None, scheduler: str | None) -> Workers:
    """With no number of `jobs`, the cores are used for whatever is long enough to gain."""
    if jobs is not None:
        return Workers(jobs, scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Workers(min(cores, MOST_UNASKED), scheduler, WORTH_STARTING)
