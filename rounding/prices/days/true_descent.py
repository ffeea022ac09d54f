"""Moves costed in full, for where prices misjudge transfers: a lump that fills several sinks."""

from collections.abc import Iterator

import numpy as np

from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import cost_with
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import is_feasible
from rounding.runtime.budget import Budget, is_spent

_GAIN = 1e-9  # relative
_CALL_WORK = 50_000


def descend_truly(
    problem: Problem, plan: PlanArrays, sampling: Sampling, budget: Budget
) -> PlanArrays:
    """Until no change gains, or the budget is spent. The largest customers come first."""
    least, has_gained = cost_with(problem, plan, sampling, budget).total, True
    while has_gained:
        has_gained = False
        for customer in [None, *np.argsort(-problem.covered.max(axis=0), kind="stable").tolist()]:
            for trial in _changes(plan, customer):
                budget.work_left[0] -= _CALL_WORK
                if is_spent(budget):
                    return plan
                if not is_feasible(problem, trial):
                    continue
                cost = cost_with(problem, trial, sampling, budget).total
                if cost < least * (1 - _GAIN):
                    plan, least, has_gained = trial, cost, True
    return plan


def _changes(plan: PlanArrays, customer: int | None) -> Iterator[PlanArrays]:
    """The customer at each other site; or with None, each empty site opened or closed."""
    for i in range(len(plan.is_open)):
        is_open, assignment = plan.is_open.copy(), plan.assignment.copy()
        if customer is None:
            is_open[i] = not is_open[i]
        else:
            is_open[i], assignment[customer] = True, i
        yield PlanArrays(is_open, assignment)
