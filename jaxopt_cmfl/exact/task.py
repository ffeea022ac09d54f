"""What an exact solver is asked: a problem, the user's added rows, and our head start."""

import math
from typing import NamedTuple

from jaxopt_cmfl.exact.added_rows import AddedRow, first_broken, with_added_rows
from jaxopt_cmfl.exact.fixing import Fixed
from jaxopt_cmfl.exact.formulation import Formulated, Formulation, formulate
from jaxopt_cmfl.pipeline.engine import Answer
from rounding.model.domain import including
from rounding.model.problem import PlanArrays, Problem

Plans = dict[str, PlanArrays]  # by where each comes from: GIVEN, OURS, MENDED or a solver


class HeadStart(NamedTuple):
    """What is known before the solver runs. A cold run has none of it."""

    plans: Plans
    ours: Answer | None = None
    fixed: Fixed = Fixed()
    ceiling: float = math.inf  # Plans that cost more may have been left out, and the optimum too.
    seconds: float = 0.0


class Task(NamedTuple):
    problem: Problem
    known: HeadStart
    rows: tuple[AddedRow, ...] = ()

    def feasible_plans(self) -> Plans:
        """The known plans that keep the added rows. The first is the solver's start."""
        plans = self.known.plans.items()
        return {source: plan for source, plan in plans if not first_broken(self.rows, plan)}

    def model(self, formulation: Formulation, seed: int, *, integer: bool = False) -> Formulated:
        problem, (domain, counts) = self.problem, self.known.fixed
        for plan in self.known.plans.values():
            domain = domain and including(domain, plan, problem.requests)
        start = next(iter(self.feasible_plans().values()), None)
        found = formulate(
            problem, start, domain, formulation, seed=seed, integer=integer, model=counts
        )
        return found._replace(milp=with_added_rows(found.milp, self.rows))
