import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from rounding.model.domain import full_domain
from rounding.model.problem import make_problem
from rounding.prices.bound.certificate import SITE_VALUE, certify
from rounding.prices.bound.model import build_bound_model

from helpers import seeds


@settings(max_examples=300)
@given(seeds)
def test_the_choice_of_sites_is_bounded_under_rules_3_and_5_together(seed):
    rng = np.random.default_rng(seed)
    fewest, most = sorted(rng.integers(0, 8, 2).tolist())
    problem = make_problem(
        allocation_cost=np.ones((7, 9)), service_cost=np.ones((7, 9)), transfer_cost=None,
        probability=np.ones(9), requests=None, demand=rng.random(9) * 2 if seed % 2 else None,
        capacity=rng.integers(0, rng.choice([5, 12]), 7), subsource_capacity=0,
        must_open=rng.random(7) < 0.1, min_open_sites=fewest, max_open_sites=most,
    )  # fmt: skip
    values, sites = np.zeros(7, SITE_VALUE), problem.sites
    values["value"] = rng.integers(-6, 10, 7) + rng.integers(-5, 5)
    sets = np.array(list(itertools.product([False, True], repeat=7)))
    has_room = sets @ sites["capacity"] >= problem.covered.sum()
    is_counted = (
        (fewest <= sets.sum(1)) & (sets.sum(1) <= most) & sets[:, sites["must_open"]].all(1)
    )
    model, domain = build_bound_model(problem, 1.0, 1e9), full_domain(problem)
    bound, if_open, if_closed = certify(model, domain, values, np.zeros((7, 9)), np.zeros(9), 1e6)
    costs = sets @ values["value"]
    for is_open, cost in zip(
        sets[has_room & is_counted], costs[has_room & is_counted], strict=True
    ):
        assert bound + np.where(is_open, if_open, if_closed).max() <= cost + 1e-9
    if (has_room & is_counted).any() and has_room[is_counted].all():
        assert bound == pytest.approx(costs[is_counted].min())
