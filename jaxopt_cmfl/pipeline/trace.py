"""A lone solve's best cost and bound over time."""

import math
from contextlib import AbstractContextManager, nullcontext

from jaxopt_cmfl.pipeline.job import Job, Run
from rounding.runtime.budget import repeating
from rounding.runtime.stopwatch import seconds

_POLL_SECONDS = 0.005
_UNTRACED = nullcontext()


def tracing(job: Job, run: Run) -> AbstractContextManager[None]:
    """While the block runs, add a row to the job's trace whenever either has improved."""
    if not run.keeps_trace:
        return _UNTRACED
    began = seconds() - job.seconds

    def sample() -> None:
        _, cost, bound = job.trace[-1] if job.trace else (0, None, None)
        latest = run.bounds()
        row = [
            _finite(min(latest.cost, math.inf if cost is None else cost)),
            _finite(max(latest.bound, -math.inf if bound is None else bound)),
        ]
        if row != [cost, bound]:
            job.trace.append([round(seconds() - began, 6), *row])

    return repeating(sample, _POLL_SECONDS)


def _finite(value: float) -> float | None:
    """None for no plan yet, and for a bound that says nothing."""
    return float(value) if 0 <= value < math.inf else None
