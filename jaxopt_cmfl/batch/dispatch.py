"""Where a batch runs."""

from collections.abc import Generator, Iterable, Iterator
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
    workers, failures = count_workers(workers) if client is None else 0, list[Exception]()

    def until_failure() -> Iterator[Entry]:
        try:
            for entry in entries:  # noqa: UP028 (`yield from` would close a user's generator)
                yield entry
        except Exception as error:  # raised below, once the entries before it have their results
            failures.append(error)

    def groups() -> Generator[Any, None, None]:
        if client is None:
            yield from run_locally(until_failure(), run, workers, count=count, pack=pack)
        else:
            yield from run_on_cluster(until_failure(), run, client, pack)
        if failures:
            raise failures[0]

    return groups()
