import numpy as np
import pytest
from hypothesis import assume, given

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import to_problem
from rounding.costing.loads import request_chances
from rounding.model.obstacles import plain_obstacle
from rounding.model.problem import PlanArrays
from rounding.model.rules import is_feasible
from rounding.prices.loads.model import build_load_model
from rounding.prices.loads.reassignment import anneal
from rounding.prices.loads.siting import complete_plan
from rounding.runtime.budget import Deadline

from helpers import awkward, seeds


def cost_in(model, problem, plan):
    cost = model.fixed[plan.is_open].sum() + np.choose(plan.assignment, model.pair_cost).sum()
    for site, slopes, chances in zip(
        problem.sites, model.slopes, request_chances(problem, plan), strict=True
    ):
        edges = [0, site.capacity, site.capacity + site.subsource_capacity, np.inf]
        zones = np.diff(np.minimum(np.arange(len(chances))[:, None], edges))
        cost += chances @ zones @ slopes
    return cost


def check_every_step(instance, rng, work):
    """False if there was no plan to start from."""
    problem, (sites, customers) = to_problem(instance, "expected"), instance.allocation_cost.shape
    model, budget = (
        build_load_model(problem, rng.uniform(0, 9, (sites, 3))),
        Deadline.never().budget,
    )
    plan = PlanArrays(rng.random(sites) < 0.6, np.full(customers, -1))
    costs = [
        complete_plan(
            model, plan, drop=bool(rng.integers(2)), is_settled=False, budget=budget(work)
        )
    ]
    if costs[0] == np.inf:
        return False
    for step in (
        lambda: costs[0],
        lambda: complete_plan(model, plan, drop=True, is_settled=True, budget=budget(work)),
        lambda: anneal(model, plan, 1.0, work, 1, budget(10 * work)),
    ):
        costs.append(step())
        assert is_feasible(problem, plan) and costs[-1] <= costs[-2] + 1e-6
        assert costs[-1] == pytest.approx(cost_in(model, problem, plan), rel=1e-7, abs=1e-7)
    return True


@given(seeds)
def test_each_step_keeps_the_rules_and_knows_its_cost(seed):
    instance = awkward(seed)
    names = instance.site_names, instance.customer_names
    assume(not plain_obstacle(to_problem(instance, "expected"), *names))
    assume(check_every_step(instance, np.random.default_rng(seed), 1e5))


@pytest.mark.parametrize("family", ["city", "penalty"])
def test_costs_do_not_drift_where_taking_a_customer_out_is_least_stable(family):
    (instance,), rng = cmfl.generate(family, sites=8, customers=400), np.random.default_rng(0)
    assert check_every_step(instance.replace(probability=rng.uniform(0.49, 0.51, 400)), rng, 5e7)
