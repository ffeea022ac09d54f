"""Run a batch on this machine: the devices relax one chunk while threads round the last."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from jaxopt_cmfl.batch.chunks import CHUNK_PAIRS, Pace, in_chunks, size_of
from jaxopt_cmfl.batch.jobs import Job, Pipeline
from jaxopt_cmfl.errors import whole_number
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.result import Result
from rounding.budget import Clock

T = TypeVar("T")

_TASK_SECONDS, _TASK_PAIRS = 0.1, 2**14  # at most 32 small instances
_TASKS_PER_WORKER = 4


def count_workers(workers: int | None) -> int:
    if workers is not None:
        return whole_number("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    entries: Iterable[Entry], pipeline: Pipeline, workers: int
) -> Iterator[list[Result]]:
    """The results in input order, a few at a time. Memory does not grow with the batch."""

    pace = Pace(_TASK_SECONDS, _TASK_PAIRS)

    def chunk_pairs() -> int:
        has_started = "relaxer" in vars(pipeline)
        return max(pipeline.relaxer.batch_weights, CHUNK_PAIRS) if has_started else CHUNK_PAIRS

    def tasks() -> Iterator[list[Job | Result]]:
        for chunk in in_chunks(entries, chunk_pairs):
            yield from in_chunks(pipeline.prepare(chunk), pace.pairs)

    def finish(task: list[Job | Result], clock: Clock) -> list[Result]:
        results = pipeline.finish(task, clock)
        pace.observe(task, results)
        return results

    def share_of_room(task: list[Job | Result]) -> float:
        # Two chunks of small instances may wait, so that the next is read while they run.
        room = max(2 * chunk_pairs(), _TASKS_PER_WORKER * workers * _TASK_PAIRS)
        return min(sum(map(size_of, task)) / room, 1 / (workers + 1))

    return map_in_order(finish, tasks(), workers, share_of_room)


def map_in_order(
    function: Callable[[Any, Clock], T],
    tasks: Iterable[Any],
    workers: int,
    share_of_room: Callable[[Any], float] | None = None,
) -> Iterator[T]:
    """`map` on threads, until the tasks in flight fill the room. Closing it stops their work."""
    pending: deque[tuple[float, Future[T]]] = deque()
    pool, filled = ThreadPoolExecutor(workers, thread_name_prefix="cmfl"), 0.0
    try:
        with Clock() as clock:
            for task in tasks:
                share = share_of_room(task) if share_of_room else 1 / (_TASKS_PER_WORKER * workers)
                pending.append((share, pool.submit(function, task, clock)))
                filled += share
                while pending and (pending[0][1].done() or filled > 0.999):
                    share, future = pending.popleft()
                    filled -= share
                    yield _result(future)
            while pending:
                yield _result(pending.popleft()[1])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(function: Callable[[Clock], T]) -> T:
    """Run on another thread, so that Ctrl-C reaches this one while a kernel runs."""
    (value,) = map_in_order(lambda _, clock: function(clock), [None], 1)
    return value


def _result(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=0.2)  # an endless wait would not see Ctrl-C on Windows
    return future.result()
