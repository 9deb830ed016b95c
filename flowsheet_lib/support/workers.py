"""Many solves at once, through joblib or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from flowsheet_lib.support.errors import InputError, SolveError

Thing = TypeVar("Thing")
Item = TypeVar("Item")
Output = TypeVar("Output")
_built: dict[str, Any] = {}  # in each worker process


@dataclass(frozen=True)
class Shared(Generic[Thing]):
    """Something costly, such as a translated model, that each worker builds once. `here` is this process's own."""

    build: Callable[[], Thing]
    here: Thing | None = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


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

    Example:
        >>> Workers(jobs=-1)
        Workers(jobs=-1, scheduler=None)
    """

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1 and self.jobs != -1:
            raise InputError(f"The number of jobs must be 1 or more, or -1 for one per core, not {self.jobs}.")

    def map(
        self, function: Callable[[Thing, Item], Output], shared: Shared[Thing], items: Sequence[Item]
    ) -> Iterator[Output]:
        """`function(the shared thing, item)` for each item, in order."""
        if self.scheduler:
            yield from self._on_cluster(function, shared, items)
        elif self.jobs == 1 or len(items) < 2:
            thing = shared.build() if shared.here is None else shared.here
            yield from (function(thing, item) for item in items)
        else:
            import joblib  # slow to import, and one process does without it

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
