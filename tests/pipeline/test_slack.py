"""A load within a relative 1e-9 of a capacity fits, on every way to a plan. No larger one does."""

import numpy as np
import pytest

import jaxopt_cmfl as cmfl
from rounding.methods import enumeration

WAYS = {
    "solve": cmfl.solve,
    "repair": lambda instance: cmfl.repair(instance, [None] * 3),
    "cp-sat": lambda instance: cmfl.solve_exact(instance, "cp-sat", cold=True),
    "warm cp-sat": cmfl.solve_exact,
}
SOLVERS = {
    name: lambda instance, name=name: cmfl.solve_exact(instance, name, cold=True)
    for name in ("highs", "scip")
}


def nearly_full(over, size, second_site, **rules):
    """The first site costs 11, and three customers are this much over its capacity."""
    capacity = [3 * size / (1 + over), second_site * size]
    return cmfl.Instance(
        np.zeros((2, 3)), opening_cost=[11, 51], capacity=capacity, demand=[size] * 3, **rules
    )


@pytest.fixture(params=["enumerated", "searched"])
def any_method(request, monkeypatch):
    if request.param == "searched":
        monkeypatch.setattr(enumeration, "count_plans", lambda _: np.inf)


@pytest.mark.parametrize("way", WAYS | SOLVERS)
@pytest.mark.parametrize("size", [1e7, 1 / 3])
@pytest.mark.parametrize("second_site", [900, 0])
@pytest.mark.parametrize("rules", [{"hard_capacity": True}, {"transfer_cost": 1e3}], ids=str)
def test_a_load_just_over_a_capacity_fits(any_method, way, size, second_site, rules):
    result = (WAYS | SOLVERS)[way](nearly_full(8e-10, size, second_site, **rules))
    assert result.cost == 11 and result.lower_bound <= 11


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("size", [1e7, 1 / 3])
def test_a_load_just_beyond_the_slack_does_not(any_method, way, size):
    assert WAYS[way](nearly_full(1.2e-9, size, 900, hard_capacity=True)).cost == 51
    assert WAYS[way](nearly_full(1.2e-9, size, 0, hard_capacity=True)).status == "infeasible"
