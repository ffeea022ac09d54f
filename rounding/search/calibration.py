"""What spare capacity and excess requests are worth near a plan, from sampled days."""

import numpy as np

from rounding.costing.loads import chances_at, find_loads, new_loads
from rounding.costing.transport import cheapest_route, new_transport, set_requests, solve_transport
from rounding.model.problem import PlanArrays, Problem
from rounding.model.sinks import FACILITY, SUBSOURCE, Routes, room, sink_of
from rounding.runtime.arrays import Floats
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
            dearest = routes.cost[i, routes.order[i, -1]] if sites > 1 else 0.0
            route = cheapest_route(routes, t, i, 1.0, dearest)
            prices = t.price[sink_of(i, FACILITY)], t.price[sink_of(i, SUBSOURCE)], route
            excess, facility, _ = room(problem.sites[i], requests[i])
            zone = 2 if excess > 0 else 0 if facility > 0 else 1
            for column in range(3):
                weight = 1.0 if column == zone else _OTHER_DAYS_WEIGHT
                slopes[i, column] += weight * prices[column]
                weights[i, column] += weight
        spend(budget, sites * (40 + sites))
        if out_of_time(budget):
            break
    for i in range(sites):
        for column in range(3):
            slopes[i, column] /= weights[i, column]
    return slopes


@inlined
def _invert(chances: Floats, fraction: float) -> int:
    for c in range(len(chances) - 1, 0, -1):
        fraction -= chances[c]
        if fraction < 0:
            return c
    return 0
