"""A chunk of entries on its way: read and sent to the devices, then finished one by one."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxopt_cmfl.config import Config
from jaxopt_cmfl.errors import CmflError
from jaxopt_cmfl.instance import Instance
from jaxopt_cmfl.io.instances import BadInstance, Entry, Unread, load, printable
from jaxopt_cmfl.outcome import (
    Answer,
    NoPlan,
    failure,
    plain_infeasibility,
    result_fields,
)
from jaxopt_cmfl.problem import objective_of, to_problem
from jaxopt_cmfl.result import Result
from jaxopt_cmfl.solve import finish_problem, round_and_bound, solve_problem
from rounding.budget import Clock, Deadline, seconds
from rounding.first_pass import Progress, Start
from rounding.precompile import compile_all_once
from rounding.problem import Problem

if TYPE_CHECKING:
    from jaxopt_cmfl.relaxation.relaxer import Relaxer


@dataclass
class Job:
    instance: Instance
    problem: Problem
    seconds: float = 0.0  # spent on it so far
    start: Callable[[], Start] | None = None  # waits for its relaxation, if it has one
    no_plan: NoPlan | None = None
    progress: Progress | None = None

    def wait_for_start(self) -> Start:
        return Start.cold(self.problem) if self.start is None else self.start()


@dataclass
class Pipeline:
    """One run's settings. It can be pickled, and finds its devices where it is used."""

    config: Config
    device: str = "auto"
    optimizer: Any = None
    run: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        custom = {} if self.optimizer is None else {"optimizer": "custom"}
        self.run = self.config.record(**custom) | self.run

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "relaxer"}

    @cached_property
    def relaxer(self) -> "Relaxer":
        from jaxopt_cmfl.relaxation.relaxer import Relaxer  # bad input is refused without JAX

        return Relaxer(self.config, self.device, self.optimizer)

    def check_device(self) -> None:
        _ = self.relaxer

    @property
    def uses_relaxation(self) -> bool:
        return self.config.relaxation.starts > 0

    def prepare(self, chunk: Iterable[Entry]) -> list[Job | Result]:
        """Read the entries and start their relaxations. A bad entry is its result already."""
        jobs = [self._read(entry) for entry in chunk]
        waiting = [job for job in jobs if isinstance(job, Job) and job.no_plan is None]
        if waiting:
            compile_all_once()
        if waiting and self.uses_relaxation:
            for job, start in zip(waiting, self._relax(waiting), strict=True):
                job.start = start
        return jobs

    def finish(self, jobs: list[Job | Result], clock: Clock) -> list[Result]:
        """Never raises: one instance's failure must not take down the batch."""
        shapes = defaultdict(list)
        for job in jobs:
            if isinstance(job, Job) and job.no_plan is None:
                shapes[job.problem.pair_cost.shape].append(job)
        for alike in shapes.values():
            with suppress(Exception):  # each job then starts alone, and only the culprit fails
                self.begin(alike, clock)
        return [self._conclude_safely(job, clock) if isinstance(job, Job) else job for job in jobs]

    def begin(self, jobs: list[Job], clock: Clock) -> None:
        """Round and bound jobs of one shape together."""
        began, starts = seconds(), [job.wait_for_start() for job in jobs]
        deadline = clock.deadline(
            self._time_left(jobs[0].seconds + (seconds() - began) / len(jobs))
        )
        progress = round_and_bound([job.problem for job in jobs], starts, self.config, deadline)
        pace = (seconds() - began) / sum(each.work_done + 1 for each in progress)
        for job, each in zip(jobs, progress, strict=True):
            job.progress = each
            job.seconds += pace * (each.work_done + 1)

    def _time_left(self, spent: float) -> float | None:
        return None if self.config.time_limit is None else self.config.time_limit - spent

    def _conclude_safely(self, job: Job, clock: Clock) -> Result:
        try:
            return self.conclude(job, clock)
        except Exception as error:
            message = f"{job.instance.name}: {_describe(error)}"
            return failure(job.instance.name, objective_of(job.problem), message, self.run)

    def conclude(self, job: Job, clock: Clock) -> Result:
        began, deadline = seconds() - job.seconds, clock.deadline(self._time_left(job.seconds))
        outcome = self.search(job, deadline)
        fields = result_fields(job.instance, job.problem, outcome, self.config, deadline)
        return Result(**fields, seconds=round(seconds() - began, 6), run=self.run)

    def search(self, job: Job, deadline: Deadline) -> Answer | NoPlan:
        if job.progress is not None:
            return finish_problem(job.problem, job.progress, self.config, deadline)
        return job.no_plan or solve_problem(
            job.problem, job.wait_for_start(), self.config, deadline
        )

    def _read(self, entry: Entry) -> Job | Result:
        began, name = time.perf_counter(), getattr(entry, "name", "")
        try:
            instance = load(entry)
            name = getattr(instance, "name", "")
            problem = to_problem(instance, self.config.objective)
            no_plan = plain_infeasibility(instance, problem)
            return Job(instance, problem, time.perf_counter() - began, no_plan=no_plan)
        except BadInstance as error:
            return failure(error.name, self.config.objective, str(error), self.run)
        except Exception as error:
            place = entry.place if isinstance(entry, Unread) else name
            return failure(
                name, self.config.objective, printable(f"{place}: {_describe(error)}"), self.run
            )

    def _relax(self, jobs: list[Job]) -> list[Callable[[], Start]]:
        relaxer = self.relaxer
        try:
            return relaxer.submit([job.problem for job in jobs])
        except (MemoryError, RuntimeError) as error:  # such as a device that is out of memory
            if len(jobs) > 1:
                return [self._relax([job])[0] for job in jobs]
            return [_raiser(error)]


def _raiser(error: Exception) -> Callable[[], Start]:
    def start() -> Start:
        raise error

    return start


def _describe(error: Exception) -> str:
    if isinstance(error, CmflError):
        return str(error)
    return f"failed with {type(error).__name__}: {' '.join(str(error).split())[:300]}"
