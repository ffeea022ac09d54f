"""When to stop: a repeatable count of work, and a wall clock that kernels can read."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numba.core import event

from rounding.runtime.arrays import Floats
from rounding.runtime.jit import inlined

T = TypeVar("T")

_TICK_SECONDS = 0.01
_WATCH_SECONDS = 0.05
_SECONDS_PER_WORK = 1.5e-9
_SIGNAL_SECONDS = 0.2  # an endless wait would not see Ctrl-C on Windows

# Each is called with True as a function's compilation starts, and with False when all have ended.
COMPILE_WATCHERS: list[Callable[[bool], None]] = []


@contextmanager
def repeating(action: Callable[[], object], interval: float) -> Iterator[None]:
    """On a thread of its own, for as long as the block runs."""
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(interval):
            action()

    thread = threading.Thread(target=repeat, name="cmfl-watch", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def tell_compile_watchers(*, has_work: bool) -> None:
    for watch in COMPILE_WATCHERS:
        watch(has_work)


class _CompileStarts(event.Listener):
    def on_start(self, _: object) -> None:
        tell_compile_watchers(has_work=True)

    def on_end(self, _: object) -> None:
        """The timer tells of the end, once nothing else is compiling."""


class _CompileTimer(event.Listener):
    """Adds up the time during which any thread compiles a kernel or loads one from the cache."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        # When compiling began, or inf, and the total before. One value, so readers need no lock.
        self._state = math.inf, 0.0

    def on_start(self, _: object) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._state = time.monotonic(), self._state[1]

    def on_end(self, _: object) -> None:
        with self._lock:
            if self._depth == 1:
                since, total = self._state
                self._state = math.inf, total + time.monotonic() - since
                tell_compile_watchers(has_work=False)
            self._depth = max(self._depth - 1, 0)

    def time_aside(self) -> float:
        since, total = self._state
        return min(since, time.monotonic()) - total


_TIMER = _CompileTimer()
event.register("numba:compiler_lock", _TIMER)
event.register("numba:compile", _CompileStarts())


def seconds() -> float:
    """A monotonic time that stands still while Numba compiles, so time limits leave that out."""
    return _TIMER.time_aside()


@contextmanager
def compiling() -> Iterator[None]:
    """For another compiler: `seconds` stands still in this block too."""
    _TIMER.on_start(None)
    try:
        yield
    finally:
        _TIMER.on_end(None)


class Clock:
    """The time in an array, kept up to date by a thread while the `with` block runs.

    Kernels cannot call Python. Leaving the block moves the time to infinity, which stops them.
    """

    def __init__(self) -> None:
        self.now = np.array([seconds()])
        self._stopped = threading.Event()
        self._ticker = threading.Thread(target=self._tick, name="cmfl-clock", daemon=True)

    def __enter__(self) -> Self:
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._ticker.join()
        self.now[0] = math.inf

    def deadline(self, limit: float | None) -> "Deadline":
        if limit is None:
            return Deadline(self.now)
        return Deadline(self.now, seconds() + limit if limit > 0 else -math.inf)

    def _tick(self) -> None:
        while not self._stopped.wait(_TICK_SECONDS):
            self.now[0] = seconds()


def interruptibly(function: Callable[[Clock], T]) -> T:
    """Run on another thread, so that Ctrl-C reaches this one while a kernel runs."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="cmfl")
    try:
        with Clock() as clock:
            return wait_for(pool.submit(function, clock))
    finally:
        pool.shutdown(wait=False)


def wait_for(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=_SIGNAL_SECONDS)
    return future.result()


class Deadline(NamedTuple):
    now: Floats
    end: float = math.inf

    @classmethod
    def never(cls) -> "Deadline":
        return cls(np.zeros(1))

    def seconds_left(self) -> float:
        return 0.0 if self.now[0] >= self.end else self.end - float(self.now[0])

    def work_left(self) -> float:
        """What fits in that time on an ordinary machine. Only for sharing out a time limit."""
        return self.seconds_left() / _SECONDS_PER_WORK

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this fraction of the time that is left."""
        return Deadline(
            self.now, min(float(self.now[0]) + fraction * self.seconds_left(), self.end)
        )

    def calling(self, stop: Callable[[], object]) -> AbstractContextManager[None]:
        """Call `stop` once time is up or the run is cancelled, which other solvers cannot see."""
        return repeating(lambda: self.seconds_left() == 0 and stop(), _WATCH_SECONDS)

    def budget(self, work: float) -> "Budget":
        return Budget(np.array([work], dtype=float), self.now, self.end)


class Budget(NamedTuple):
    """Work is counted in units of roughly a nanosecond, the same on every run."""

    work_left: Floats
    now: Floats
    end: float


@inlined
def spend(budget: Budget, work: float) -> None:
    budget.work_left[0] -= work


@inlined
def out_of_time(budget: Budget) -> bool:
    return budget.now[0] >= budget.end


@inlined
def exhausted(budget: Budget) -> bool:
    return budget.work_left[0] <= 0 or out_of_time(budget)
