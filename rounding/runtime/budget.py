"""When to stop: a repeatable count of work, and a wall clock that kernels can read."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

import numpy as np

from rounding.runtime.arrays import Flags, Floats
from rounding.runtime.jit import inlined
from rounding.runtime.stopwatch import seconds

T = TypeVar("T")

_TICK_SECONDS = 0.01
_WATCH_SECONDS = 0.05
_SECONDS_PER_WORK = 1.5e-9
_SIGNAL_SECONDS = 0.2  # an endless wait would not see Ctrl-C on Windows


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


class Clock:
    """The time in an array, kept up to date by a thread while the `with` block runs.

    Kernels cannot call Python. Leaving the block moves the time to infinity, which stops them.
    """

    def __init__(self) -> None:
        self.now = np.array([seconds()])
        self._endless, self._stopped = Deadline(self.now), threading.Event()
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
            return self._endless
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


@dataclass(frozen=True)
class Deadline:
    now: Floats
    end: float = math.inf
    # Set once the time has cut any step short. Its shares and budgets have the same array.
    has_cut: Flags = field(default_factory=lambda: np.zeros(1, bool))

    @classmethod
    def never(cls) -> "Deadline":
        return cls(np.zeros(1))

    def seconds_left(self) -> float:
        if self.now[0] < self.end:
            return self.end - float(self.now[0])
        self.has_cut[0] = True
        return 0.0

    def affordable(self, work: float) -> float:
        """As much of this work as fits in the time that is left, on an ordinary machine."""
        fits = self.seconds_left() / _SECONDS_PER_WORK
        if fits < work:
            self.has_cut[0] = True
        return min(fits, work)

    def allows(self, work: float) -> bool:
        return self.affordable(work) == work

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this fraction of the time that is left."""
        end = float(self.now[0]) + fraction * self.seconds_left()
        return Deadline(self.now, min(end, self.end), self.has_cut)

    def calling(self, stop: Callable[[], object]) -> AbstractContextManager[None]:
        """Call `stop` once time is up or the run is cancelled, which other solvers cannot see."""
        return repeating(lambda: self.seconds_left() == 0 and stop(), _WATCH_SECONDS)

    def budget(self, work: float) -> "Budget":
        return Budget(np.array([work], dtype=float), self.now, self.end, self.has_cut)


class Budget(NamedTuple):
    """Work is counted in units of roughly a nanosecond, the same on every run."""

    work_left: Floats
    now: Floats
    end: float
    has_cut: Flags

    @property
    def deadline(self) -> Deadline:
        """For code that is not compiled."""
        return Deadline(self.now, self.end, self.has_cut)


@inlined
def spend(budget: Budget, work: float) -> None:
    budget.work_left[0] -= work


@inlined
def out_of_time(budget: Budget) -> bool:
    if budget.now[0] < budget.end:
        return False
    budget.has_cut[0] = True
    return True


def is_spent(budget: Budget) -> bool:
    """`exhausted`, for code that is not compiled."""
    return bool(budget.work_left[0] <= 0 or budget.deadline.seconds_left() == 0)


@inlined
def exhausted(budget: Budget) -> bool:
    return budget.work_left[0] <= 0 or out_of_time(budget)
