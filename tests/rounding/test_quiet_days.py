import itertools

import numpy as np
import pytest
from hypothesis import assume, given

from jaxopt_cmfl.model.conversion import to_problem
from rounding.costing.plan_cost import cost_plan
from rounding.model.problem import PlanArrays
from rounding.model.rules import is_feasible
from rounding.quiet_days import without_quiet_days

from helpers import ruled, seeds


@given(seeds)
def test_every_plan_costs_the_same_without_the_quiet_days(seed):
    busy = ruled(seed, "history", 3, 4)
    assume(busy.history.sum(axis=1).max() > 0.4)
    quiet = np.random.default_rng(seed).uniform(0, 0.1, (5, 4))
    instance = busy.replace(history=np.vstack([quiet, busy.history]), capacity=busy.capacity + 0.4)
    whole = to_problem(instance, "history")
    reduced = without_quiet_days(whole)
    assert len(reduced.covered) <= len(busy.history)
    for assignment in itertools.product(range(3), repeat=4):
        plan = PlanArrays(np.isin(range(3), assignment), np.array(assignment))
        assert is_feasible(reduced, plan) == is_feasible(whole, plan)
        if is_feasible(whole, plan):
            costs = [
                cost_plan(each, plan, seed=0, max_samples=1).total for each in (whole, reduced)
            ]
            assert costs[0] == pytest.approx(costs[1], rel=1e-12)
