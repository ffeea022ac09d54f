"""The pipeline's steps on a chunk of entries, so that one instance's failure stays its own."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from jaxopt_cmfl.io.instances import BadInstance, Entry, Unread, load
from jaxopt_cmfl.model.conversion import objective_of
from jaxopt_cmfl.model.errors import CmflError, printable
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.result import Result
from jaxopt_cmfl.pipeline.job import Job, Run
from jaxopt_cmfl.pipeline.outcome import NoPlan, failure
from jaxopt_cmfl.pipeline.solve import conclude, grouped, pose, relax, round_and_bound
from rounding.runtime.budget import Clock
from rounding.runtime.stopwatch import seconds

_LONGEST_CAUSE = 300

Pack = Callable[[list[Result]], Any] | None  # what becomes of results where they were solved


class Solved(NamedTuple):
    results: Any
    seconds: float


def solve_chunk(
    chunk: list[Entry], run: Run, clock: Clock, pack: Pack, *, is_remote: bool = False
) -> Solved:
    """With `is_remote`, instances that came with the chunk are not sent back."""
    results = finish(prepare(chunk, run), run, clock)
    if is_remote:
        for entry, result in zip(chunk, results, strict=True):
            if pack or isinstance(entry, Instance):
                vars(result)["instance"] = None
    return Solved(pack(results) if pack else results, seconds_of(results))


def with_instances(chunk: list[Entry], results: list[Result]) -> list[Result]:
    """Undoes `is_remote`. Nobody has these results yet, and a copy of each would be slow."""
    for entry, result in zip(chunk, results, strict=True):
        if isinstance(entry, Instance) and result.status != "error":
            vars(result)["instance"] = entry
    return results


def seconds_of(results: list[Result]) -> float:
    return sum(result.seconds or 0 for result in results)


def prepare(chunk: Iterable[Entry], run: Run) -> list[Job | Result]:
    """Read the entries and start their relaxations. A bad entry is its result already."""
    jobs = [_read(entry, run) for entry in chunk]
    if waiting := _unsolved(jobs):
        _relax(waiting, run)
    return jobs


def finish(jobs: list[Job | Result], run: Run, clock: Clock) -> list[Result]:
    """Never raises."""
    for alike in grouped(
        _unsolved(jobs), lambda job: (id(job.engine), job.problem.pair_cost.shape)
    ):
        try:
            round_and_bound(alike, run, clock)
        except Exception as error:  # each job then starts alone, and only the culprit fails
            _set_apart([job for job in alike if job.outcome is None], error)
            for job in alike:
                if callable(job.start):  # the device's error shows only when it is waited for
                    _relax([job], run)
    return [_conclude(job, run, clock) if isinstance(job, Job) else job for job in jobs]


def _unsolved(jobs: list[Job | Result]) -> list[Job]:
    return [job for job in jobs if isinstance(job, Job) and job.no_plan is None]


def _read(entry: Entry, run: Run) -> Job | Result:
    began, name = seconds(), getattr(entry, "name", "")
    try:
        instance = load(entry)
        name = getattr(instance, "name", "")
        job = pose(instance, run)
        job.count("prepare", seconds() - began - job.seconds)
        return job
    except BadInstance as error:
        return failure(error.name, run.config.objective, str(error), run.record)
    except Exception as error:
        place = entry.place if isinstance(entry, Unread) else name
        message = printable(f"{place}: {_describe(error)}")
        return failure(name, run.config.objective, message, run.record)


def _relax(jobs: list[Job], run: Run) -> None:
    try:
        relax(jobs, run)
    except (MemoryError, RuntimeError) as error:  # such as a device that is out of memory
        if len(jobs) == 1:
            jobs[0].no_plan = NoPlan("error", f"{jobs[0].instance.name}: {_describe(error)}")
            return
        _set_apart(jobs, error)
        for job in jobs:
            _relax([job], run)


def _set_apart(jobs: list[Job], error: Exception) -> None:
    for job in jobs:
        job.caveats += (f"solved alone, after the step for many instances {_describe(error)}",)


def _conclude(job: Job, run: Run, clock: Clock) -> Result:
    try:
        return conclude(job, run, clock)
    except Exception as error:
        message = f"{job.instance.name}: {_describe(error)}"
        return failure(job.instance.name, objective_of(job.problem), message, run.record)


def _describe(error: Exception) -> str:
    if isinstance(error, CmflError):
        return str(error)
    return f"failed with {type(error).__name__}: {' '.join(str(error).split())[:_LONGEST_CAUSE]}"
