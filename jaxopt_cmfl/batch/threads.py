"""Run a batch on this machine: the devices relax one chunk while threads round the last."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from jaxopt_cmfl.batch.jobs import Job, Pipeline, in_chunks, size_of
from jaxopt_cmfl.errors import whole_number
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.result import Result
from rounding.budget import Clock

T = TypeVar("T")

CHUNK_PAIRS = 2**16
_TASKS_PER_WORKER = 4


def count_workers(workers: int | None) -> int:
    if workers is not None:
        return whole_number("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    entries: Iterable[Entry], pipeline: Pipeline, workers: int
) -> Iterator[list[Result]]:
    """The results in input order, a few at a time. Memory does not grow with the batch."""

    def chunk_pairs() -> int:
        has_started = "relaxer" in vars(pipeline)
        return max(pipeline.relaxer.batch_weights, CHUNK_PAIRS) if has_started else CHUNK_PAIRS

    def tasks() -> Iterator[list[Job | Result]]:
        for chunk in in_chunks(entries, chunk_pairs):
            yield from in_chunks(pipeline.prepare(chunk), lambda: pipeline.task_pairs)

    def has_room(pending: deque[tuple[Any, Future[list[Result]]]]) -> bool:
        # A whole chunk of small instances may wait, so that the next is read while they run.
        if len(pending) <= workers:
            return True
        pairs = sum(size_of(task[0]) * len(task) for task, _ in pending)
        return pairs < max(2 * chunk_pairs(), _TASKS_PER_WORKER * workers * pipeline.task_pairs)

    return map_in_order(pipeline.finish, tasks(), workers, has_room)


def map_in_order(
    function: Callable[[Any, Clock], T],
    tasks: Iterable[Any],
    workers: int,
    has_room: Callable[[Any], bool] | None = None,
) -> Iterator[T]:
    """`map` on threads, with a bounded number in flight. Closing it stops their work."""
    pending: deque[tuple[Any, Future[T]]] = deque()
    has_room = has_room or (lambda pending: len(pending) < _TASKS_PER_WORKER * workers)
    pool = ThreadPoolExecutor(workers, thread_name_prefix="cmfl")
    try:
        with Clock() as clock:
            for task in tasks:
                pending.append((task, pool.submit(function, task, clock)))
                while pending and (pending[0][1].done() or not has_room(pending)):
                    yield _result(pending.popleft()[1])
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
