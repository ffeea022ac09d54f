"""Where a customer that never asks goes."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import jaxopt_cmfl as cmfl

from helpers import seeds
from oracle import Oracle


@pytest.mark.parametrize(
    "silence",
    [
        {"history": [[3, 4, 0, 0]]},
        {"demand": [3, 4, 0, 0]},
        {"probability": [1, 1, 0, 0]},
        {"probability": [1, 1, 0, 0], "requests": [1, 1, 0, 0]},
    ],
    ids=str,
)
@pytest.mark.parametrize("solve", [cmfl.solve, cmfl.solve_exact])
def test_it_goes_to_the_open_site_that_would_serve_it_most_cheaply(silence, solve):
    service = [[1, 90, 90, 2], [90, 1, 2, 90], [90, 90, 0, 0]]
    instance = cmfl.Instance(0, service_cost=service, opening_cost=5, **silence)
    assert solve(instance).assignment == [0, 1, 1, 0]


@settings(max_examples=30)
@given(seeds)
def test_no_other_places_that_cost_the_same_would_serve_them_more_cheaply(seed):
    rng = np.random.default_rng(seed)
    instance = cmfl.Instance(
        np.where(rng.random((3, 6)) < 0.15, np.inf, rng.integers(0, 2, (3, 6))),
        service_cost=rng.integers(0, 30, (3, 6)),
        min_customers=rng.integers(0, 3, 3),
        opening_cost=1,
        history=[[5, 5, 5, 0, 0, 0]],
    )
    result, oracle = cmfl.solve(instance), Oracle(instance, "history")
    if not result.has_plan:
        assert oracle.optimum() is None
        return
    rivals = [
        instance.service_cost[places, range(3, 6)].sum()
        for places in itertools.product(result.open_sites, repeat=3)
        if oracle.is_feasible(result.open_sites, [*result.assignment[:3], *places])
        and np.array_equal(
            *(oracle.pair[each, range(3, 6)] for each in (places, result.assignment[3:]))
        )
    ]
    assert instance.service_cost[result.assignment[3:], range(3, 6)].sum() == min(rivals)


def test_a_hard_capacity_keeps_room_for_it():
    instance = cmfl.Instance(
        0, service_cost=[[1, 9, 1, 1], [9, 1, 5, 5], [9, 9, 7, 7]], probability=[1, 1, 0, 0],
        capacity=[2, 2, 4], hard_capacity=True, must_open=True,
    )  # fmt: skip
    assert sorted(cmfl.solve(instance).assignment) == [0, 0, 1, 1]


def test_customers_with_no_order_do_not_change_the_others_plan():
    (instance,) = cmfl.generate("orders", sites=8, customers=60)
    fields = {
        "opening_cost": instance.opening_cost,
        "capacity": instance.capacity,
        "outside_cost": 90,
    }

    def solved(silent):
        service = np.hstack([instance.service_cost[:, :silent], instance.service_cost])
        history = np.pad(instance.history, ((0, 0), (silent, 0)))
        result = cmfl.solve(cmfl.Instance(0, service_cost=service, history=history, **fields))
        return result.assignment[silent:], result.lower_bound

    assert solved(0) == solved(25)
