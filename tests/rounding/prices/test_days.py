import numpy as np

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.model.conversion import to_problem
from rounding.model.problem import UNPLACED, PlanArrays
from rounding.prices.days.search import DaySearch
from rounding.runtime.budget import Deadline

from quality.cases import build


def test_whole_costs_round_the_bound_up():
    instance, _ = build("tight-1")
    result = cmfl.solve(instance, config={"cpsat": {"effort": 0}})
    assert result.lower_bound < result.cost and result.lower_bound % 1 == 0


def test_a_set_of_sites_that_is_too_tight_for_a_quick_run_is_tried_again():
    draw, never, were_tight = np.random.RandomState(0), Deadline.never(), 0
    for _ in range(8):
        demand = draw.randint(10, 60, 30)
        exactly_full = np.bincount(np.arange(30) % 10, demand)
        instance = cmfl.Instance(
            draw.randint(0, 100, (11, 30)),
            demand=demand,
            capacity=[*exactly_full, 200],
            opening_cost=[0] * 10 + [10**4],
            hard_capacity=True,
        )
        search = DaySearch(to_problem(instance, None), seed=0, samples=32, work=0)
        nobody = np.full(30, UNPLACED)
        assert search.start_from(PlanArrays(np.ones(11, bool), nobody), never)
        if not search.start_from(PlanArrays(np.arange(11) < 10, nobody), never):
            search.anneal(1.0, 3e8, never)
            were_tight += 1
        assert not search.plan.is_open[10]
    assert were_tight


def test_changes_of_site_close_what_does_not_pay():
    (instance,), never = cmfl.generate("orders"), Deadline.never()
    search = DaySearch(to_problem(instance, None), seed=0, samples=32, work=0)
    assert search.start_from(PlanArrays(np.ones(10, bool), np.full(60, UNPLACED)), never)
    all_open = search.cost
    search.change_sites(np.ones((2, 10)), 1.0, 1e8, never)
    assert search.cost < 0.95 * all_open and not search.plan.is_open.all()
