"""Other processes on this machine, each of which builds a costly thing once and then works on it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

from flowsheet_lib.support.errors import InputError, MillflowError
from flowsheet_lib.support.process import tune_process

Recipe = tuple[tuple[str, Callable[..., Any]], ...]  # keys and builders. Each is given what the one before it built

IDLE_SECONDS = 300  # after which a helper ends, and gives its memory back
MOST_QUEUED, PASSING_SECONDS = 3, 2.0  # so many unfinished tasks loky passes on to a helper, well within that time
WATCH_SECONDS = 1.0  # between a helper's looks at whether the main process is still there
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class NotBuilt(InputError):
    """A helper that raises this is dropped."""


class _OwnToThread(threading.local):
    """A model serves one thread."""

    def __init__(self) -> None:
        self.built: list[tuple[str, Any]] = []
        self.helpers: list[Helper] = []
        self.users = 0  # of the helpers


_own = _OwnToThread()


def call(recipe: Recipe, function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs in a helper, or in a cluster's worker."""
    built = _own.built
    for depth, (key, build) in enumerate(recipe):
        if depth >= len(built) or built[depth][0] != key:
            del built[depth:]
            try:
                built.append((key, build(built[-1][1]) if depth else build()))
            except MillflowError as error:
                raise NotBuilt(f"A worker could not build the model. {error}") from None
    return function(built[len(recipe) - 1][1], *arguments)


def _begin(main_process: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process stops its helpers
    tune_process()
    if os.name == "posix":  # where a process whose parent is killed gets another
        threading.Thread(target=_end_with, args=(main_process,), daemon=True).start()


def _end_with(main_process: int) -> None:
    while os.getppid() == main_process:
        time.sleep(WATCH_SECONDS)
    os._exit(1)


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """A process that is started meanwhile inherits this, so Ctrl-C does not break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _nothing(thing: object) -> None:
    pass


class Helper:
    """One process. It takes its tasks in turn."""

    def __init__(self) -> None:
        from joblib.externals.loky import ProcessPoolExecutor  # slow to import, and one process does without it

        if os.name == "posix":
            resource_tracker.ensure_running()  # starting it later would let interrupts through again
        self._executor = ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=_begin, initargs=(os.getpid(),), env=ONE_THREAD
        )
        self._tasks: list[Future] = []
        self._building: tuple[str, Future] | None = None
        self.is_lost = False

    def submit(self, recipe: Recipe, function: Callable[..., Any], *arguments: Any) -> Future:
        try:
            with _interrupts_held_back():
                task = self._executor.submit(call, recipe, function, *arguments)
        except BrokenExecutor as error:
            task = Future()
            task.set_exception(error)
        task.add_done_callback(self._note_loss)
        self._tasks = [*self._unfinished(), task]
        return task

    def _note_loss(self, task: Future) -> None:
        self.is_lost |= was_lost(task)

    def _unfinished(self) -> list[Future]:
        return [task for task in self._tasks if not task.done()]

    @property
    def backlog(self) -> int:
        return len(self._unfinished())

    def build(self, recipe: Recipe) -> None:
        """Begins on the first step of the recipe, which is the slow one."""
        if not self.knows(recipe):
            self._building = recipe[0][0], self.submit(recipe[:1], _nothing)

    def knows(self, recipe: Recipe) -> bool:
        return self._building is not None and self._building[0] == recipe[0][0]

    def is_ready(self, recipe: Recipe) -> bool:
        if not (self._building and self.knows(recipe)) or self.is_lost:
            return False
        return self._building[1].done() and self._building[1].exception() is None

    def stop(self) -> None:
        """loky prints a traceback if it is stopped with a task that it has yet to pass on."""
        until = time.monotonic() + PASSING_SECONDS
        while not all(task.running() or task.done() for task in self._tasks) and time.monotonic() < until:
            time.sleep(PASSING_SECONDS / 1000)
        self._executor.shutdown(kill_workers=True)
        self.is_lost = True


def was_lost(task: Future) -> bool:
    """Whether its process died, as when memory runs out, or could not build. This waits for it."""
    return isinstance(task.exception(), BrokenExecutor | NotBuilt)


def helpers_on(recipe: Recipe) -> list[Helper]:
    """Those that have been started on it."""
    return [helper for helper in _own.helpers if helper.knows(recipe) and not helper.is_lost]


def start_helpers(recipe: Recipe, count: int) -> list[Helper]:
    _own.helpers += [Helper() for _ in range(count - len(_own.helpers))]
    for helper in _own.helpers[:count]:
        helper.build(recipe)
    return _own.helpers[:count]


@contextmanager
def keeping_helpers() -> Iterator[None]:
    """When the outermost of these ends, any helper that is still busy is stopped. The others wait for more work."""
    _own.users += 1
    try:
        yield
    finally:
        _own.users -= 1
        if not _own.users:
            _stop([helper for helper in _own.helpers if helper.backlog or helper.is_lost])


def stop_helpers() -> None:
    _stop(_own.helpers)


def _stop(chosen: list[Helper]) -> None:
    _own.helpers = [helper for helper in _own.helpers if helper not in chosen]
    for helper in chosen:
        helper.stop()
