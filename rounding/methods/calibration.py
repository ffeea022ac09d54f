"""What spare capacity and excess requests are worth near a plan, from sampled days."""

from typing import Any

import numpy as np

from rounding.costing.days import serve_day
from rounding.costing.loads import chances_at, find_loads, new_loads
from rounding.costing.transport import (
    Transport,
    cheapest_route,
    new_transport,
    set_requests,
    solve_transport,
)
from rounding.model.problem import PlanArrays, Problem
from rounding.model.sinks import FACILITY, SUBSOURCE, Routes, dearest_route, room, sink_of
from rounding.runtime.arrays import Flags, Floats, Records
from rounding.runtime.budget import Budget, out_of_time, spend
from rounding.runtime.jit import inlined, kernel
from rounding.runtime.primitives import random_fraction

_OTHER_DAYS_WEIGHT = 0.02  # they fill in for a zone that the load rarely reaches


@kernel
def sample_slopes(
    problem: Problem, routes: Routes, plan: PlanArrays, seed: int, samples: int, budget: Budget
) -> Floats:
    """Mean transport prices, as the `slopes` of `count_model.without_transfers`."""
    sites, customers = problem.pair_cost.shape
    loads, t, requests = (
        new_loads(sites, customers),
        new_transport(routes),
        np.empty(sites, np.int64),
    )
    find_loads(problem, plan, loads)
    slopes, weights = np.zeros((sites, 3)), np.zeros((sites, 3))
    for sample in range(samples):
        for i in range(sites):
            requests[i] = _invert(chances_at(loads, i), random_fraction(seed, sample * sites + i))
            set_requests(t, problem.sites, i, plan.is_open[i], requests[i])
        solve_transport(routes, t)
        for i in range(sites):
            _add_prices(problem.sites, routes, t, i, requests[i], slopes, weights)
        spend(budget, sites * (40 + sites))
        if out_of_time(budget):
            break
    _divide(slopes, weights)
    return slopes


@kernel
def slopes_on_days(sites: Records, routes: Routes, is_open: Flags, loads: Floats) -> Floats:
    """The same, from the sites' loads on given days."""
    t, slopes, weights = new_transport(routes), np.zeros((len(sites), 3)), np.zeros((len(sites), 3))
    for day in range(len(loads)):
        serve_day(sites, routes, is_open, loads[day], t)
        for i in range(len(sites)):
            _add_prices(sites, routes, t, i, loads[day, i], slopes, weights)
    _divide(slopes, weights)
    return slopes


@inlined
def _add_prices(
    sites: Records, routes: Routes, t: Transport, i: int, load: Any, slopes: Floats, weights: Floats
) -> None:
    route = cheapest_route(routes, t, i, 1.0, dearest_route(routes, i))
    prices = t.price[sink_of(i, FACILITY)], t.price[sink_of(i, SUBSOURCE)], route
    excess, facility, _ = room(sites[i], load)
    zone = 2 if excess > 0 else 0 if facility > 0 else 1
    for column in range(3):
        weight = 1.0 if column == zone else _OTHER_DAYS_WEIGHT
        slopes[i, column] += weight * prices[column]
        weights[i, column] += weight


@inlined
def _divide(slopes: Floats, weights: Floats) -> None:
    for i in range(len(slopes)):
        for column in range(3):
            slopes[i, column] /= weights[i, column]


@inlined
def _invert(chances: Floats, fraction: float) -> int:
    for c in range(len(chances) - 1, 0, -1):
        fraction -= chances[c]
        if fraction < 0:
            return c
    return 0
