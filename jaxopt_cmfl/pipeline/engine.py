"""What an engine is: a function from a problem to an outcome."""

import math
from typing import Any, NamedTuple, Protocol

from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.result import EFFORT_SPENT, GAP_REACHED, PROVED, TIME_LIMIT
from jaxopt_cmfl.pipeline.observer import Observer
from jaxopt_cmfl.pipeline.run import Run
from rounding.methods.best_plan import is_within
from rounding.model.domain import Domain
from rounding.model.problem import PlanArrays, Problem, Start
from rounding.runtime.arrays import Floats
from rounding.runtime.budget import Deadline

COSTING_SHARE = 0.03  # of a time limit, which engines leave for sampling the best plan's cost


class Allowance(NamedTuple):
    """What an engine may spend: the run's effort and devices, and the time until the deadline."""

    run: Run
    deadline: Deadline
    is_region: bool = False  # The problem is part of a larger plan, so nobody needs its bound.
    may_fall_back: bool = False  # If no plan is found, the caller needs time for a looser problem.

    @property
    def config(self) -> Config:
        return self.run.config

    def share(self, fraction: float) -> "Allowance":
        """With this fraction of the time that is left."""
        return self._replace(deadline=self.deadline.share(fraction))


class Answer(NamedTuple):
    plan: PlanArrays
    bound: float = -math.inf
    prices: Floats | None = None  # the customers' in the bound, at the root of any tree
    engine: str | None = None  # the name of the method that has run
    stop: str | None = None  # why that ended
    count_prices: Floats | None = None  # all of the count model's, for fixing variables
    caveats: tuple[str, ...] = ()
    slack: float = 0.0  # how far the bound may overshoot, through another solver's tolerances
    core: Domain | None = None  # holds every better plan
    is_given: bool = False  # the user's own plan, which stays as it is
    exact: dict[str, Any] | None = None  # an exact solver's own outcome


class NoPlan(NamedTuple):
    status: str
    message: str
    stop: str | None = None
    engine: str | None = None
    caveats: tuple[str, ...] = ()
    exact: dict[str, Any] | None = None


Outcome = Answer | NoPlan

# An engine knows no names, so the message is added where the outcome becomes a result.
INFEASIBLE = NoPlan("infeasible", "", PROVED)


class Engine(Protocol):
    def __call__(
        self, problem: Problem, start: Start | None, allowance: Allowance, observer: Observer, /
    ) -> Outcome:
        """Find a plan and a bound. A start that has its open sites is never made worse, if it
        is feasible."""


def why_stopped(cost: float, bound: float, gap: float, deadline: Deadline) -> str:
    """`gap` is the one that the engine was to stop at."""
    if is_within(cost, bound, gap):
        return GAP_REACHED
    return TIME_LIMIT if deadline.has_cut[0] else EFFORT_SPENT
