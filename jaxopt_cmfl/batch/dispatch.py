"""Where a batch runs."""

from collections.abc import Generator, Iterable
from typing import Any

from jaxopt_cmfl.batch.cluster import run_on_cluster
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.batch.jobs import Pack
from jaxopt_cmfl.batch.local import run_locally
from jaxopt_cmfl.io.instances import Entry
from jaxopt_cmfl.pipeline.job import Run


def run_batch(
    entries: Iterable[Entry],
    run: Run,
    workers: int | None,
    client: Any,
    *,
    count: int | None = None,
    pack: Pack = None,
) -> Generator[Any, None, None]:
    """The results in input order, a few at a time, each list as `pack` makes it. Closing it stops
    the work. `count` is the number of entries, if that is known."""
    if client is None:
        return run_locally(entries, run, count_workers(workers), count=count, pack=pack)
    return run_on_cluster(entries, run, client, pack)
