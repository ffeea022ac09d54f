"""Close the open sites that have no customers and are not needed."""

import numpy as np

from rounding.costing.expectation import Sampling
from rounding.costing.plan_cost import COMPARE, cost_with, stream
from rounding.model.problem import PlanArrays, Problem
from rounding.model.rules import is_feasible
from rounding.runtime.budget import Deadline

_SAME_COST = 1 + 1e-12
_SAMPLES = 256


def without_idle_sites(problem: Problem, plan: PlanArrays, seed: int) -> PlanArrays:
    """A reserve stays if a rule needs it, or if lending its capacity saves anything."""
    is_idle = plan.is_open.copy()
    is_idle[plan.assignment] = False
    if not np.count_nonzero(is_idle):
        return plan
    sampling = Sampling(stream(seed, COMPARE), _SAMPLES, _SAMPLES)
    budget = Deadline.never().budget(0)
    idle = np.flatnonzero(is_idle & ~problem.sites["must_open"])
    groups, cost = [idle[np.argsort(problem.sites["cover"][idle], kind="stable")[::-1]]], None
    while groups:  # halve what cannot close together, and try the smaller sites first
        group, trial = groups.pop(), PlanArrays(plan.is_open.copy(), plan.assignment)
        trial.is_open[group] = False
        if len(group) and is_feasible(problem, trial):
            cost = cost_with(problem, plan, sampling, budget).total if cost is None else cost
            if cost_with(problem, trial, sampling, budget).total <= cost * _SAME_COST:
                plan = trial
                continue
        groups += np.array_split(group, 2) if len(group) > 1 else []
    return plan
