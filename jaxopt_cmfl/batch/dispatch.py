"""Where a batch runs."""

from collections.abc import Generator, Iterable
from typing import Any

from jaxopt_cmfl.batch.cluster import run_on_cluster
from jaxopt_cmfl.batch.threads import count_workers, run_locally
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.pipeline.job import Run


def run_batch(
    entries: Iterable[Entry], run: Run, workers: int | None, client: Any
) -> Generator[list[Result], None, None]:
    """The results in input order, a few at a time. Closing it stops the work."""
    if client is None:
        return run_locally(entries, run, count_workers(workers))
    return run_on_cluster(entries, run, client)
