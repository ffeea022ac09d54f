"""Run a batch's chunks on the workers of a Dask cluster."""

import dataclasses
import logging
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from jaxopt_cmfl.batch.chunks import CHUNK_PAIRS, Pace, in_chunks
from jaxopt_cmfl.batch.jobs import Pipeline
from jaxopt_cmfl.errors import CmflError, InputError, brief, import_extra, note
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.outcome import failure
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.version import __version__
from rounding.budget import Clock

_CONNECT_SECONDS = 3
_CHUNKS_PER_THREAD, _CHUNK_SECONDS = 3, 3.0


@contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "cluster")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # our own line says what went wrong
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a bad address raises any of several kinds
        cause = " ".join(str(error).split())
        raise CmflError(
            f"cannot reach a Dask scheduler at {address}: {cause}; is `dask scheduler` running "
            "there?"
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=_CONNECT_SECONDS)


def run_on_cluster(
    entries: Iterable[Entry], pipeline: Pipeline, client: Any
) -> Iterator[list[Result]]:
    """The results in input order. Dask itself solves a lost worker's chunks again elsewhere."""
    distributed, cloudpickle = (
        import_extra("distributed", "cluster"),
        import_extra("cloudpickle", "cluster"),
    )
    if not isinstance(client, distributed.Client):
        raise InputError(f"client: expected a dask.distributed.Client, got {brief(client)}")
    packed = cloudpickle.dumps(pipeline)
    pending: deque[tuple[list[Entry], Any]] = deque()

    def submit(chunk: list[Entry]) -> Any:
        # As bytes, so that Dask does not search the entries for tasks of its own.
        return client.submit(_solve_chunk, __version__, packed, pickle.dumps(chunk), pure=False)

    def collect(chunk: list[Entry], future: Any) -> list[Result]:
        try:
            results = pickle.loads(future.result())
        except distributed.KilledWorker:  # it took down several workers: find which instance did
            if len(chunk) > 1:
                halves = chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]
                return [result for half in halves for result in collect(half, submit(half))]
            message = f"{chunk[0].name}: every worker that took it died; it may need more memory"
            return [failure(chunk[0].name, pipeline.config.objective, message, pipeline.run)]
        pace.observe(chunk, results)
        return [
            dataclasses.replace(result, instance=entry) if isinstance(entry, Instance) else result
            for entry, result in zip(chunk, results, strict=True)
        ]

    try:
        with _cluster_errors():
            if not client.nthreads():
                note("the Dask scheduler has no workers yet; waiting for one")
            pairs = client.submit(_chunk_pairs, __version__, packed, pure=False).result()
        pace = Pace(_CHUNK_SECONDS, pairs)
        room = 0
        for number, chunk in enumerate(in_chunks(entries, pace.pairs)):
            with _cluster_errors():
                if number % 16 == 0:  # workers come and go
                    room = _CHUNKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
                pending.append((chunk, submit(chunk)))
                while pending and (len(pending) >= room or pending[0][1].done()):
                    yield collect(*pending.popleft())
        with _cluster_errors():
            while pending:
                yield collect(*pending.popleft())
    finally:
        pending.clear()  # Dask drops a task once no future refers to it


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except CmflError:
        raise
    except (CancelledError, Exception) as error:
        cause = " ".join(str(error).split())[:300]
        raise CmflError(
            f"the Dask cluster failed with {type(error).__name__}: {cause}; check that the "
            "scheduler "
            "is up, and that it and the workers have this version of jaxopt-cmfl"
        ) from None


@lru_cache(maxsize=4)
def _unpack(version: str, packed: bytes) -> Pipeline:
    """Once per run and worker, so that a user's optimiser is compiled once."""
    if version != __version__:
        raise CmflError(f"a Dask worker has jaxopt-cmfl {__version__}, but this is {version}")
    pipeline: Pipeline = pickle.loads(packed)
    return pipeline


def _chunk_pairs(version: str, packed: bytes) -> int:
    return max(_unpack(version, packed).relaxer.batch_weights, 2 * CHUNK_PAIRS)


def _solve_chunk(version: str, packed: bytes, chunk: bytes) -> bytes:
    pipeline = _unpack(version, packed)
    with Clock() as clock:
        results = pipeline.finish(pipeline.prepare(pickle.loads(chunk)), clock)
    return pickle.dumps([dataclasses.replace(result, instance=None) for result in results])
